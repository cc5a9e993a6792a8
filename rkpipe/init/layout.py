"""The keys of `input` that say how to read intraday files."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.errors import DataError
from rkpipe.init.columns import name_columns
from rkpipe.init.draft import Draft
from rkpipe.init.paths import largest
from rkpipe.init.price_columns import price_roles
from rkpipe.init.sample import Column, Sample, spread, take_sample
from rkpipe.init.symbols import describe_paths
from rkpipe.init.time_columns import date_order, time_spelling
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.daily_taq import is_daily_taq, refuse_fixed_width
from rkpipe.readers.tables.paths import path_field
from rkpipe.readers.tables.roles import is_polygon
from rkpipe.readers.values.times import date_texts

FILES_FOR_DATES = 15
# These formats, known by their paths, have bare numbers whose meaning no content reveals.
CODED: dict[str, dict[str, Any]] = {
    r"_\d{4}-\d\d-\d\d_\d+_\d+_message": {
        "header": ["time", "type", "order_id", "size", "price", "direction"],
        "pattern": "{symbol}_{date}_*",
        "time_unit": "s",
        "price_scale": 10000,
        "keep": {"type": ["4", "5"]},
    },
    r"/\d{8}_trade\.zip$": {
        "header": ["time", "price", "size", "exchange", "flags", "suspect"],
        "pattern": "{symbol}/{date}_trade.zip",
        "time_unit": "ms",
        "price_scale": 10000,
        "keep": {"suspect": ["0"]},
    },
    r"/\d{8}_quote\.zip$": {
        "header": ["time", "bid", "bid_size", "ask", "ask_size", "source", "flags", "suspect"],
        "pattern": "{symbol}/{date}_quote.zip",
        "time_unit": "ms",
        "price_scale": 10000,
        "keep": {"suspect": ["0"]},
    },
}
ZONE_WORDS = {"UTC": "UTC", "GMT": "UTC", "ET": "America/New_York", "EET": "EET", "CET": "CET"}
_EVENT = re.compile(r"action|(event|tick|msg|record)?type|event")
_TRADE = re.compile(r"t|trd|last|trades?( nb)?", re.IGNORECASE)


def describe_layout(paths: Sequence[Path], draft: Draft) -> Sample:
    """Write how to read the files. Bars start at their stamps, until their hours decide that."""
    refuse_fixed_width(source := sources_in(largest(paths))[0])
    sample = take_sample(source)
    for in_path, settings in CODED.items():
        is_as_wide = len(sample.columns) - len(settings["header"]) in (0, 1)
        if re.search(in_path, paths[0].as_posix()) and is_as_wide and not _has_bars(sample):
            for key, value in settings.items():
                draft.set(f"input.{key}", value)
            return sample
    sample = _trades_only(sample, draft)
    roles = name_columns(sample, draft)
    if "time" in roles:
        _describe_time(sample, roles, draft)
    describe_paths(paths, sample, roles, draft)
    if order := date_order(_dates(paths, roles, draft.get("input.pattern"))):
        why = "no date in the files tells the day from the month"
        draft.set("input.date_order", order[0], "" if order[1] else why, guessed=not order[1])
    _describe_codes(sample, roles, draft)
    return sample


def _has_bars(sample: Sample) -> bool:
    return "close" in price_roles(sample.columns, {0}, None)


def _trades_only(sample: Sample, draft: Draft) -> Sample:
    """Write `input.keep` if trades lie among other events, and return the sample's trades."""
    for name, column in zip(sample.table.names, sample.columns, strict=False):
        trades = sorted(filter(_TRADE.fullmatch, set(column.cells)))
        if _EVENT.fullmatch(plain_name(name)) and trades and set(trades) != set(column.cells):
            draft.guess("input.keep", {name: trades}, "the other rows seem to be no trades")
            rows = [at for at, cell in enumerate(column.cells) if cell in trades]
            columns = [Column([other.cells[at] for at in rows]) for other in sample.columns]
            return replace(sample, columns=columns)
    return sample


def _describe_time(sample: Sample, roles: dict[str, int], draft: Draft) -> None:
    table, column = sample.table, sample.columns[roles["time"]]
    native = pa.types.is_temporal(table.sample(roles["time"]).type)
    if not native and not is_daily_taq(table.names, roles) and (spelling := time_spelling(column)):
        draft.guess(f"input.{spelling[0]}", spelling[1], f"for times such as {column.filled[0]}")
    text = " ".join([table.names[roles["time"]], *table.titles])
    words = re.findall(r"[A-Z]+(?![A-Z+-])", text.upper())
    if zones := [ZONE_WORDS[word] for word in words if word in ZONE_WORDS]:
        draft.set("input.timezone", zones[0], "as the files say")


def _dates(paths: Sequence[Path], roles: dict[str, int], pattern: str | None) -> Iterator[str]:
    """Yield the dates as they are written: in all paths, and in the first rows of some files."""
    if pattern and "{date}" in pattern:
        yield from filter(None, (path_field(path, pattern, "date") for path in paths))
    if (position := roles.get("date", roles.get("time"))) is None:
        return
    for path in spread(paths, FILES_FOR_DATES):
        with suppress(DataError, IndexError):
            cells = take_sample(sources_in(path)[0]).columns[position].filled
            cells = cells if "date" in roles else [cell for cell in cells if not cell.isdigit()]
            texts = set(cells if "date" in roles else date_texts(pa.array(cells, pa.string())))
            if date_order(texts) is None:
                return
            yield from texts


def _describe_codes(sample: Sample, roles: dict[str, int], draft: Draft) -> None:
    if "condition" in roles and not is_polygon(sample.table.names):
        codes = set(sample.columns[roles["condition"]].cells)
        foreign = not all(re.fullmatch(r"[A-Z\d@* ]{0,4}", code) for code in codes)
        if foreign or (codes and all(map(str.isdigit, codes))):
            draft.guess("clean.conditions", "all", "they are not TAQ's, so none is removed")
    if (position := roles.get("price", roles.get("bid"))) is not None:
        numbers = sample.columns[position].numbers
        prices = numbers[numbers > 0]
        if len(prices) and np.median(prices) >= 1e8 and not (prices % 1000).any():
            draft.guess("input.price_scale", 10**9, "the prices seem to count billionths")
