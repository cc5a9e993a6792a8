"""The keys of `input` for intraday files: names where the readers know them, else the cells."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.errors import DataError
from rkpipe.init.draft import Draft
from rkpipe.init.paths import patterns
from rkpipe.init.price_columns import price_roles, symbol_column, volume_column
from rkpipe.init.sample import Column, Sample, take_sample
from rkpipe.init.time_columns import date_order, time_kind, time_roles, time_spelling
from rkpipe.readers.streams.files import compile_pattern
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.daily_taq import is_daily_taq, refuse_fixed_width
from rkpipe.readers.tables.intraday import PriceFile
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.roles import holds_bars, is_polygon, symbol_and_role
from rkpipe.readers.tables.wide import wide_columns
from rkpipe.readers.values.names import plain_name
from rkpipe.readers.values.times import date_texts

FILES_FOR_DATES = 15
# Two formats mark their trades by bare numbers, whose meaning no content reveals.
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
}
ZONE_WORDS = {"UTC": "UTC", "GMT": "UTC", "ET": "America/New_York", "EET": "EET", "CET": "CET"}
_EVENT = re.compile(r"action|(event|tick|msg|record)?type|event")
_TRADE = re.compile(r"t|trd|last|trades?( nb)?", re.IGNORECASE)


def describe_layout(paths: Sequence[Path], draft: Draft) -> Sample:
    """Bars are written as stamped by their start; their hours decide that later."""
    refuse_fixed_width(source := sources_in(paths[0])[0])
    sample = take_sample(source)
    for in_path, settings in CODED.items():
        if re.search(in_path, paths[0].as_posix()):
            for key, value in settings.items():
                draft.set(f"input.{key}", value)
            return sample
    sample = _trades_only(sample, draft)
    roles = _name_columns(sample, draft)
    if "time" in roles and roles["time"] < len(sample.columns):
        _describe_time(sample, roles, draft)
    _find_pattern(paths, "symbol" not in roles and bool({"price", "bid"} & roles.keys()), draft)
    if order := date_order(_dates(paths, roles, draft.get("input.pattern"))):
        why = "no date in the files tells the day from the month"
        draft.set("input.date_order", order[0], "" if order[1] else why, guessed=not order[1])
    _describe_codes(sample, roles, draft)
    return sample


def _trades_only(sample: Sample, draft: Draft) -> Sample:
    """Among the events of an order book, or between quotes."""
    for name, column in zip(sample.table.names, sample.columns, strict=False):
        trades = sorted(filter(_TRADE.fullmatch, set(column.cells)))
        if _EVENT.fullmatch(plain_name(name)) and trades and set(trades) != set(column.cells):
            draft.guess("input.keep", {name: trades}, "the other rows seem to be no trades")
            rows = [at for at, cell in enumerate(column.cells) if cell in trades]
            columns = [Column([own.cells[at] for at in rows]) for own in sample.columns]
            return replace(sample, columns=columns)
    return sample


def _name_columns(sample: Sample, draft: Draft) -> dict[str, int]:
    """Writes `bars`, and `header` or `columns`. In a wide table only the time has a role."""
    names, columns = sample.table.names, sample.columns
    bars = holds_bars(names) or any((symbol_and_role(own) or " ")[-1] == "close" for own in names)
    named = Layout(bars="start" if bars else None).roles(names) if sample.has_header else {}
    named = {role: at for role, at in named.items() if at < len(columns)}
    found = _time_by_cells(columns, named)
    clock = {
        at
        for role, at in (named | found).items()
        if role in ("date", "time", "hour", "minute", "second")
    }
    clock |= {at for at, column in enumerate(columns) if time_kind(column)}
    symbol = named["symbol"] if "symbol" in named else symbol_column(columns, clock)
    in_order = _in_time_order(columns, (named | found).get("time"))
    prices = price_roles(in_order, clock, symbol)

    wide = _wide_symbols(sample, bars)
    if wide and (bars or "close" not in prices):
        named = {role: at for role, at in named.items() if at in clock}
    else:
        if bars and _is_running(columns, named) and "close" not in prices and prices:
            bars, named = False, {role: at for role, at in named.items() if role != "price"}
        if not {"price", "bid"} & named.keys():
            found |= prices
            bars |= "close" in prices
        if (symbol is not None and not sample.has_header) or (
            symbol is not None
            and "symbol" not in named
            and _holds_several(columns, symbol, found | named)
        ):
            found["symbol"] = symbol

    if not sample.has_header:
        if "close" in found and (volume := volume_column(columns, max(prices.values()))):
            found["volume"] = volume
        roles = {at: role for role, at in found.items()}
        header = [roles.get(at, name) for at, name in enumerate(names)]
        draft.guess("input.header", header, "the files have no header")
    if "close" in found:
        found["price"] = found.pop("close")
    if sample.has_header:
        unused = {"high", "low", *(("bid", "ask") if "price" in found else ())}
        given = {role: names[at] for role, at in found.items() if role not in unused}
        if given := {role: name for role, name in given.items() if named.get(role) != found[role]}:
            draft.guess("input.columns", given, "told by the cells, as the names are unknown")
    if bars:
        draft.set("input.bars", "start")
    return named | found


def _time_by_cells(columns: list[Column], named: dict[str, int]) -> dict[str, int]:
    """The roles of the time that the names leave open, or give to a column without one."""
    kind = time_kind(columns[named["time"]]) if "time" in named else None
    if "hour" in named or kind == "stamp":
        return {}
    found = time_roles(columns)
    if "time" in named and kind != "date" and (kind or columns[named["time"]].is_numeric):
        counts_rows = not kind and "time" in found and time_kind(columns[found["time"]]) == "stamp"
        if not counts_rows:
            return {role: at for role, at in found.items() if role == "date" and role not in named}
    return found if {"time", "hour"} & found.keys() else {}


def _in_time_order(columns: list[Column], time: int | None) -> list[Column]:
    """Some files start with their newest row."""
    cells = [] if time is None else columns[time].cells
    falls = sum(later < earlier for earlier, later in pairwise(cells))
    return [Column(own.cells[::-1]) for own in columns] if falls > len(cells) / 2 else columns


def _wide_symbols(sample: Sample, bars: bool) -> bool:
    if not sample.has_header:
        return False
    _, symbols = wide_columns(sample.table, Layout(bars="start" if bars else None))
    names = [sample.table.names[min(own.values())] for own in symbols.values()]
    return len(names) > 1 or any(name.isupper() or symbol_and_role(name) for name in names)


def _is_running(columns: list[Column], named: dict[str, int]) -> bool:
    """Ticks may carry the day's open, high and low, which are no bar."""
    opens = columns[named["open"]].cells if "open" in named else []
    return len(opens) > 50 and len(set(opens)) < len(opens) / 50


def _holds_several(columns: list[Column], symbol: int, roles: dict[str, int]) -> bool:
    """Whether a column of words with an unknown name parts the prices into different levels."""
    position = next((roles[role] for role in ("price", "close", "bid") if role in roles), None)
    if position is None:
        return False
    words, prices = np.array(columns[symbol].cells), columns[position].numbers
    levels = [
        np.median(own) for word in set(words) if len(own := prices[(words == word) & (prices > 0)])
    ]
    return len(levels) > 1 and max(levels) > 1.05 * min(levels)


def _describe_time(sample: Sample, roles: dict[str, int], draft: Draft) -> None:
    table, column = sample.table, sample.columns[roles["time"]]
    native = pa.types.is_temporal(table.sample(roles["time"]).type)
    if not native and not is_daily_taq(table.names, roles) and (spelling := time_spelling(column)):
        draft.guess(f"input.{spelling[0]}", spelling[1], f"for times such as {column.filled[0]}")
    text = " ".join([table.names[roles["time"]], *table.titles])
    if words := [
        own for own in re.findall(r"[A-Z]+(?![A-Z+-])", text.upper()) if own in ZONE_WORDS
    ]:
        draft.set("input.timezone", ZONE_WORDS[words[0]], "as the files say")


def _find_pattern(paths: Sequence[Path], needs_symbol: bool, draft: Draft) -> None:
    """The first under which a file can be read; else the plainest, whose error says why not."""
    choices: list[str | None] = [None] * (not needs_symbol)
    choices += patterns(paths, needs_symbol)
    chosen = choices[0] if choices else "{symbol}.*"
    for pattern in choices:
        with suppress(DataError):
            layout = draft.layout(pattern=pattern, date_order="mdy", skip_bad_rows=True)
            if _reads(paths[0], layout) or _reads(paths[0], replace(layout, date_order="dmy")):
                chosen = pattern
                break
    if chosen and (found := compile_pattern(chosen).search(paths[0].as_posix())):
        told = " on ".join(
            found[own].upper() for own in ("symbol", "date") if own in found.groupdict()
        )
        draft.guess("input.pattern", chosen, f"{paths[0].name} holds {told}")


def _reads(path: Path, layout: Layout) -> bool:
    with suppress(DataError):
        next(PriceFile(sources_in(path)[0], layout, "UTC").read(bool, lambda _: None), None)
        return True
    return False


def _dates(paths: Sequence[Path], roles: dict[str, int], pattern: str | None) -> Iterator[str]:
    """As they are written: in all paths, and in the first rows of some files."""
    if pattern and "{date}" in pattern:
        matches = (compile_pattern(pattern).search(path.as_posix()) for path in paths)
        yield from (found["date"] for found in matches if found)
    if (position := roles.get("date", roles.get("time"))) is None:
        return
    for path in paths[:: len(paths) // FILES_FOR_DATES + 1]:
        with suppress(DataError, IndexError):
            cells = take_sample(sources_in(path)[0]).columns[position].filled
            cells = cells if "date" in roles else [cell for cell in cells if not cell.isdigit()]
            found = set(cells if "date" in roles else date_texts(pa.array(cells, pa.string())))
            if date_order(found) is None:
                return
            yield from found


def _describe_codes(sample: Sample, roles: dict[str, int], draft: Draft) -> None:
    if "condition" in roles and not is_polygon(sample.table.names):
        codes = set(sample.columns[roles["condition"]].cells)
        foreign = not all(re.fullmatch(r"[A-Z\d@* ]{0,4}", code) for code in codes)
        if foreign or (codes and all(map(str.isdigit, codes))):
            draft.guess(
                "clean.conditions", "all", "these are not TAQ's letters, so none is removed"
            )
    if (position := roles.get("price", roles.get("bid"))) is not None:
        prices = sample.columns[position].numbers
        if (
            len(prices := prices[prices > 0])
            and np.median(prices) >= 1e8
            and not (prices % 1000).any()
        ):
            draft.guess("input.price_scale", 10**9, "the prices seem to count billionths")
