"""Guessing what files hold and how to read them. Only `init` guesses, and it shows its guess."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.errors import DataError
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.streams.sources import Source, sources_in
from rkpipe.readers.tables.daily import open_daily
from rkpipe.readers.tables.daily_columns import holds_pairs
from rkpipe.readers.tables.layout import Layout, is_daily_taq
from rkpipe.readers.tables.trades import LINE_LIMIT, TradeFile
from rkpipe.readers.values.columns import to_labels, to_numbers
from rkpipe.readers.values.names import plain_name
from rkpipe.readers.values.times import SECOND, UNITS


@dataclass(frozen=True)
class Guess:
    what: str
    settings: dict[str, Any]  # for the config's `input`
    taq_conditions: bool = True


# Layouts that the path gives away. docs/inputs.md shows the same ones.
BY_PATH = {
    r"_\d{4}-\d\d-\d\d_\d+_\d+_message": Guess(
        "LOBSTER messages",
        {
            "header": ["time", "type", "order_id", "size", "price", "direction"],
            "pattern": "{symbol}_{date}_*",
            "time_unit": "s",
            "price_scale": 10000,
            "keep": {"type": ["4", "5"]},
        },
    ),
    r"/\d{8}_trade\.zip$": Guess(
        "LEAN trades",
        {
            "header": ["time", "price", "size", "exchange", "flags", "suspect"],
            "pattern": "{symbol}/{date}_trade.zip",
            "time_unit": "ms",
            "price_scale": 10000,
            "keep": {"suspect": ["0"]},
        },
    ),
}
KIBOT_HEADERS = {
    4: ["date", "time", "price", "size"],
    6: ["date", "time", "price", "bid", "ask", "size"],
    7: ["date", "time", "open", "high", "low", "price", "volume"],
}
LIKELY_NAMES = {"price": ("close", "last", "px"), "time": ("siptimestamp", "tsevent", "ts", "date")}


def daily_kinds(paths: list[Path]) -> dict[str, list[Path]]:
    """The files of covariances and of returns; nothing if any file has times or prices."""
    kinds: dict[str, list[Path]] = {}
    for path in paths:
        try:
            table = open_daily(path)[0]
            pairs = holds_pairs(table)
        except DataError:
            return {}
        names = {plain_name(name) for name in table.names}
        priced = "close" in names or {"price", "hour"} & set(Layout().roles(table.names))
        if not pairs and (priced or {"date", "time"} <= names):
            return {}
        kinds.setdefault("covariances" if pairs else "returns", []).append(path)
    return dict(sorted(kinds.items()))


def guess_layout(paths: list[Path]) -> Guess:
    """From the first file, and from how the paths differ."""
    for in_path, guess in BY_PATH.items():
        if re.search(in_path, paths[0].as_posix()):
            return guess
    source, what = sources_in(paths[0])[0], "trades"
    table = open_table(source, Layout().is_header, LINE_LIMIT)
    settings: dict[str, Any] = {}
    if len(table.names) in KIBOT_HEADERS and re.fullmatch(r"[\d/-]{8,10}", table.names[0]):
        what, settings["header"] = "Kibot trades", KIBOT_HEADERS[len(table.names)]
        table = open_table(source, bool, LINE_LIMIT, settings["header"])
    if columns := _likely_columns(table.names):
        settings["columns"] = columns
    roles = Layout(**settings).checked_roles(table.names, source)
    times = to_numbers(table.sample(roles["time"])) if "time" in roles else np.zeros(0)
    if not is_daily_taq(table.names, roles) and (unit := _unit_since_1970(times)):
        settings["time_unit"] = unit
    if pattern := _working_pattern(settings, source, paths, "symbol" not in roles):
        settings["pattern"] = pattern
    conditions = to_labels(table.sample(roles["condition"])).values if "condition" in roles else []
    return Guess(what, settings, taq_conditions=not any("," in text for text in conditions))


def _likely_columns(names: list[str]) -> dict[str, str]:
    roles, by_plain_name = Layout().roles(names), {plain_name(name): name for name in names}
    return {
        role: by_plain_name[name]
        for role, likely in LIKELY_NAMES.items()
        for name in reversed(likely)
        if name in by_plain_name and not {role, "hour"} & roles.keys()
    }


def _unit_since_1970(times: Floats) -> str | None:
    """The size of such a count gives its unit away."""
    typical = np.median(times) if len(times) else 0
    return next((name for name, unit in UNITS.items() if 6e8 < typical * unit / SECOND < 4e9), None)


def _working_pattern(
    settings: dict[str, Any], source: Source, paths: list[Path], needs_symbol: bool
) -> str | None:
    """The first under which the file can be read; else the plainest, whose error says why not."""
    patterns = list(_patterns(paths, needs_symbol))
    for pattern in patterns:
        with suppress(DataError):
            reader = TradeFile(source, Layout(**settings, pattern=pattern), "UTC")
            next(reader.read(bool, lambda _: None), None)
            return pattern
    return patterns[0]


def _patterns(paths: list[Path], needs_symbol: bool) -> Iterator[str | None]:
    """A partitioned folder's; then from the name, without the date and with it."""
    if partitioned := _partition_pattern(paths[0]):
        yield partitioned
    text = _with_symbol(paths) if needs_symbol else paths[0].name
    if not needs_symbol:
        yield None
    elif text.startswith("{symbol}_") and len({p.name.partition("_")[2] for p in paths}) == 1:
        yield text
    else:
        yield re.sub(r"(\{symbol\}.).*", r"\1*", text)
    if "{date}" in (dated := re.sub(r"(19|20)\d\d-?\d\d-?\d\d", "{date}", text, count=1)):
        yield dated


def _partition_pattern(path: Path) -> str | None:
    """For folders such as date=2007-06-20, whose files lack that column."""
    keys = [folder.partition("=")[0] if "=" in folder else "" for folder in path.parent.parts]
    fields = {at: role for role, at in Layout().roles(keys).items() if role in ("symbol", "date")}
    if not fields:
        return None
    folders = range(min(fields), len(keys))
    return "".join(f"{keys[i]}={{{fields[i]}}}/" if i in fields else "*/" for i in folders) + "*"


def _with_symbol(paths: list[Path]) -> str:
    """The first path's end, with {symbol} for the word that varies or that looks like a ticker."""
    split = [re.split(r"([-_./])", f"{path.parent.name}/{path.name}") for path in paths]
    words = split[0]
    name = words.index("/") + 1
    candidates = [i for i in (*range(name, len(words) - 1), name - 2) if words[i].isalpha()]
    varying = [i for i in candidates if len({"".join(own[i : i + 1]) for own in split}) > 1]
    capitals = [i for i in candidates if words[i].isupper()]
    short = [i for i in candidates if len(words[i]) <= 5 and words[i] != "taq"]
    at = [*varying, *capitals, *short, name][0]
    return "".join([*words[0 if at < name else name : at], "{symbol}", *words[at + 1 :]])
