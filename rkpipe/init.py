"""`rkpipe init`: look at some files, and write a config that fits them."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.calendars import load_calendar
from rkpipe.config import Fit
from rkpipe.console import Console, counted, listed
from rkpipe.errors import DataError
from rkpipe.readers.cells import to_labels, to_numbers
from rkpipe.readers.daily import holds_pairs, open_daily, read_daily
from rkpipe.readers.files import find_files, shown
from rkpipe.readers.layout import Layout
from rkpipe.readers.names import Selection, plain_name
from rkpipe.readers.opening import open_table
from rkpipe.readers.sources import Source, sources_in
from rkpipe.readers.trades import LINE_LIMIT, TradeFile

ROWS_TO_LOOK_AT = 10_000_000
BIG_STUDY = 100  # symbols; beyond this, shared refresh times are usually too few
# Layouts that the path gives away, each with its settings. docs/inputs.md shows the same ones.
RECIPES: dict[str, tuple[str, dict[str, Any]]] = {
    "LOBSTER messages": (
        r"_\d{4}-\d\d-\d\d_\d+_\d+_message",
        {
            "header": ["time", "type", "order_id", "size", "price", "direction"],
            "pattern": "{symbol}_{date}_*",
            "time_unit": "s",
            "price_scale": 10000,
            "keep": {"type": ["4", "5"]},
        },
    ),
    "LEAN trades": (
        r"/\d{8}_trade\.zip$",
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


def suggest_config(entries: Sequence[str], console: Console) -> str:
    paths = find_files("rkpipe init", entries, Path.cwd())
    if kinds := _daily_kinds(paths):
        first = next(iter(kinds))
        daily = read_daily(
            kinds[first], first == "covariances", Layout(), Selection(None, {}), range(10**6)
        )
        settings: dict[str, Any] = {kind: _as_entry(own, entries) for kind, own in kinds.items()}
        what, symbols, days, complete = (
            f"daily {' and '.join(kinds)}",
            daily.symbols,
            len(daily.days),
            True,
        )
    else:
        what, layout = _guess_layout(paths)
        symbols, days, complete = _look_through(paths, Layout.model_validate(layout), console)
        settings = {"trades": _as_entry(paths, entries), **layout}
    extent = "" if complete else "at least "
    found = (
        f"{counted(len(paths), 'file')} of {what}: {extent}{counted(len(symbols), 'symbol')} "
        f"({listed(symbols, 5)}) on {extent}{counted(days, 'day')}"
    )
    console.note(f"Found {found}.")
    lines = [f"# {found}.", "# Relative paths start at this file's folder.", "input:"]
    lines += [f"  {key}: {_yaml(value)}" for key, value in settings.items()]
    lines += [f"# symbols: {_yaml(symbols[:3])}  # default: all", "output: out"]
    if not kinds:
        lines += [
            "calendar: XNYS",
            "clean:",
            "  exchange: auto  # each symbol's busiest; or N, or all",
        ]
        if "conditions" in what:
            lines.append("  conditions: all  # these are not TAQ's letters")
        if len(symbols) > BIG_STUDY:
            lines += [
                "kernel:  # so many symbols share few refresh times",
                "  estimator: composite",
                "  thin: drop_symbol",
            ]
    if complete and days < 2:
        console.note("One day is too few to fit a model: run with --until kernel.")
    return "\n".join([*lines, *study_lines(days if complete else None, len(symbols))]) + "\n"


def study_lines(days: int | None, symbols: int) -> list[str]:
    """The `fit` and `forecast` sections for so many days; None is plenty."""
    lines = []
    if days is not None and days < 2:
        lines = ["# One day is too few to fit a model: run with --until kernel."]
    elif days is not None and days <= Fit().train_end:
        train_end = max(2, 2 * days // 3)
        lines = [
            f"fit:  # {days} days are too few for the usual 50 and 100, so the fit is only a trial",
            f"  burn_in: {train_end // 2}",
            f"  train_end: {train_end}",
        ]
    return [*lines, "forecast:", "  models: [ue, ewma, har, combined]  # also: fsv1, fsv2"]


def _daily_kinds(paths: list[Path]) -> dict[str, list[Path]]:
    """Nothing unless all files have a row a day, which times or prices would rule out."""
    kinds: dict[str, list[Path]] = {}
    for path in paths:
        try:
            table = open_daily(path)[0]
            pairs = holds_pairs(table)
        except DataError:
            return {}
        names = {plain_name(name) for name in table.names}
        if not pairs and (
            {"price", "close"} & names
            or {"price", "hour"} & set(Layout().roles(table.names))
            or {"date", "time"} <= names
        ):
            return {}
        kinds.setdefault("covariances" if pairs else "returns", []).append(path)
    return dict(sorted(kinds.items()))


def _guess_layout(paths: list[Path]) -> tuple[str, dict[str, Any]]:
    for name, (in_path, recipe) in RECIPES.items():
        if re.search(in_path, paths[0].as_posix()):
            return name, recipe
    source, layout = sources_in(paths[0])[0], {}
    table = open_table(source, Layout().is_header, LINE_LIMIT)
    what = "trades"
    if (
        re.fullmatch(r"[\d/-]{8,10}", "".join(table.names[:1]))
        and len(table.names) in KIBOT_HEADERS
    ):
        layout["header"] = KIBOT_HEADERS[len(table.names)]
        what, table = "Kibot trades", open_table(source, bool, LINE_LIMIT, layout["header"])
    by_plain_name = {plain_name(name): name for name in table.names}
    roles = Layout().roles(table.names)
    for role, likely in LIKELY_NAMES.items():
        found = [by_plain_name[name] for name in likely if name in by_plain_name]
        if found and role not in roles and "hour" not in roles:
            layout.setdefault("columns", {})[role] = found[0]
    roles = Layout.model_validate(layout).checked_roles(table.names, source)
    if "time" in roles and (unit := _time_unit(to_numbers(table.sample(roles["time"])))):
        if plain_name(table.names[roles["price"]]) != "tradeprice":
            layout["time_unit"] = unit
    if "condition" in roles and any(
        "," in text for text in to_labels(table.sample(roles["condition"])).values
    ):
        what += " with their own conditions"
    return what, _with_pattern(layout, roles, source, paths)


def _time_unit(times: Any) -> str | None:
    """Only for counts since 1970, whose size gives their unit away."""
    if len(times) == 0 or np.isnan(times).any():
        return None
    units = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
    return next((unit for unit, per in units.items() if 6e8 < np.median(times) / per < 4e9), None)


def _with_pattern(
    layout: dict[str, Any], roles: dict[str, int], source: Source, paths: list[Path]
) -> dict[str, Any]:
    """The first pattern under which the file can be read; else the plain layout, to show why not."""
    for pattern in (None, *_patterns(paths, "symbol" not in roles)):
        candidate = layout | ({"pattern": pattern} if pattern else {})
        with suppress(DataError):
            reader = TradeFile(source, Layout.model_validate(candidate), "UTC")
            next(reader.read(bool, lambda _: None), None)
            return candidate
    return layout | ({"pattern": next(_patterns(paths, True))} if "symbol" not in roles else {})


def _patterns(paths: list[Path], needs_symbol: bool) -> Iterator[str]:
    """The symbol is taken to be the first word that differs between paths, or that is a ticker."""
    words = [re.split(r"([-_./])", f"{path.parent.name}/{path.name}") for path in paths]
    name = words[0]
    if needs_symbol:
        first = name.index("/") + 1
        tickers = [i for i in (*range(first, len(name) - 1), first - 2) if name[i].isalpha()]
        differing = [i for i in tickers if len({"".join(own[i : i + 1]) for own in words}) > 1]
        capitals = [i for i in tickers if name[i].isupper()]
        short = [i for i in tickers if len(name[i]) <= 5 and name[i] != "taq"]
        at = next(iter([*differing, *capitals, *short]), first)
        name = [*name[:at], "{symbol}", *name[at + 1 :]]
    text = "".join(name)
    text = text if "{symbol}" in text.partition("/")[0] else text.partition("/")[2]
    if needs_symbol:
        same = len({path.name.partition("_")[2] for path in paths}) == 1 and text.startswith(
            "{symbol}_"
        )
        yield text if same else re.sub(r"(\{symbol\}.).*", r"\1*", text)
    dated = re.sub(r"(19|20)\d\d-?\d\d-?\d\d", "{date}", text, count=1)
    if "{date}" in dated:
        yield dated


def _look_through(
    paths: list[Path], layout: Layout, console: Console
) -> tuple[list[str], int, bool]:
    """The symbols, the number of days that have them all, and whether that is all the input."""
    calendar = load_calendar("XNYS")
    seen: dict[str, set[int]] = {}
    rows = in_hours = 0

    def symbol_days(trades: Any) -> tuple[list[tuple[str, int]], int, int]:
        day = calendar.day_of(trades.time)
        open_now = (trades.time >= calendar.open[day]) & (trades.time <= calendar.close[day])
        keys = np.unique(trades.symbol.codes.astype(np.int64) << 16 | day).tolist()
        return (
            [(trades.symbol.values[k >> 16], k & 0xFFFF) for k in keys],
            len(open_now),
            open_now.sum(),
        )

    sources = (source for path in paths for source in sources_in(path))
    batches = (
        b for own in sources for b in TradeFile(own, layout, calendar.zone).read(bool, symbol_days)
    )
    for pairs, count, inside in batches:
        for symbol, day in pairs:
            seen.setdefault(symbol, set()).add(day)
        rows, in_hours = rows + count, in_hours + inside
        if rows > ROWS_TO_LOOK_AT:
            break
    if not seen:
        raise DataError(f"{shown(paths[0])}: there are no trades, only a header. Export again.")
    if in_hours < rows / 2:
        console.warn(
            "most trades fall outside New York's hours. Check `calendar` and input.timezone."
        )
    complete = rows <= ROWS_TO_LOOK_AT
    days = set.intersection(*seen.values()) if complete else set.union(*seen.values())
    return sorted(seen), len(days), complete


def _as_entry(paths: list[Path], typed: Sequence[str]) -> str | list[str]:
    """A glob if one names just these files, so that tomorrow's file is found too."""
    names = [shown(path) for path in paths]
    if len(names) == 1 and not any(Path(entry).is_dir() for entry in typed):
        return names[0]
    if len(typed) == 1 and len(find_files("", typed, Path.cwd())) == len(paths):
        return typed[0]
    if len(names) == 1:
        return names[0]
    folder = os.path.commonpath([path.parent for path in paths])
    depth = len(paths[0].relative_to(folder).parts)
    pattern = shown(Path(folder, *["*"] * depth)) + "".join(paths[0].suffixes[-2:])
    with suppress(DataError):
        if find_files("", [pattern], Path.cwd()) == paths:
            return pattern
    return names


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    plain = re.fullmatch(r"[\w/][\w./*-]*", str(value)) and value not in ("null", "Null")
    return str(value) if plain else json.dumps(value, ensure_ascii=False)
