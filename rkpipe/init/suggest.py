"""`rkpipe init`: look through some files, and write a config that fits them."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.config.calendars import load_calendar
from rkpipe.config.daily import Fit
from rkpipe.config.keys import Dates
from rkpipe.console import Console, counted, listed, shown
from rkpipe.errors import DataError
from rkpipe.init.guess import daily_kinds, guess_layout
from rkpipe.readers.streams.files import find_files
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.daily import read_daily
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.trades import TradeFile
from rkpipe.readers.values.names import Selection

ROWS_TO_LOOK_AT = 10_000_000
BIG_STUDY = 100  # symbols; beyond this, shared refresh times are usually too few


@dataclass(frozen=True)
class Contents:
    symbols: list[str]
    days: int
    complete: bool = True  # or only the first rows were looked at

    def __str__(self) -> str:
        extent = "" if self.complete else "at least "
        symbols = f"{counted(len(self.symbols), 'symbol')} ({listed(self.symbols, 5)})"
        return f"{extent}{symbols} on {extent}{counted(self.days, 'day')}"


def suggest_config(entries: Sequence[str], console: Console) -> str:
    paths = find_files("rkpipe init", entries, Path.cwd())
    if kinds := daily_kinds(paths):
        kind, everything = next(iter(kinds)), Selection(None, {})
        daily = read_daily(kinds[kind], kind == "covariances", Layout(), everything, Dates().days())
        what, contents = f"daily {' and '.join(kinds)}", Contents(daily.symbols, len(daily.days))
        settings = {kind: _as_entry(own, entries) for kind, own in kinds.items()}
        tick_lines = []
    else:
        guess = guess_layout(paths)
        what, contents = guess.what, _look_through(paths, Layout(**guess.settings), console)
        settings = {"trades": _as_entry(paths, entries), **guess.settings}
        tick_lines = _tick_lines(guess.taq_conditions, len(contents.symbols))
    found = f"{counted(len(paths), 'file')} of {what}: {contents}."
    console.note(f"Found {found}")
    lines = [
        f"# {found}",
        "# Relative paths start at this file's folder.",
        "input:",
        *(f"  {key}: {_yaml(value)}" for key, value in settings.items()),
        f"# symbols: {_yaml(contents.symbols[:3])}  # default: all",
        "output: out",
        *tick_lines,
        *model_lines(contents.days if contents.complete else None),
    ]
    if contents.complete and contents.days < 2:
        console.note("One day is too few to fit a model: run with --until kernel.")
    return "\n".join(lines) + "\n"


def model_lines(days: int | None) -> list[str]:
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


def _tick_lines(taq_conditions: bool, symbols: int) -> list[str]:
    lines = ["calendar: XNYS", "clean:", "  exchange: auto  # each symbol's busiest; or N, or all"]
    if not taq_conditions:
        lines.append("  conditions: all  # these are not TAQ's letters")
    if symbols > BIG_STUDY:
        lines.append("kernel:  # so many symbols share few refresh times")
        lines += ["  estimator: composite", "  thin: drop_symbol"]
    return lines


def _look_through(paths: list[Path], layout: Layout, console: Console) -> Contents:
    """If all rows are seen, the days counted are those that have every symbol."""
    calendar = load_calendar("XNYS")
    days: dict[str, set[int]] = defaultdict(set)
    rows = in_hours = 0
    readers = (TradeFile(own, layout, calendar.zone) for path in paths for own in sources_in(path))
    for trades in (batch for reader in readers for batch in reader.read(bool, lambda own: own)):
        day = calendar.day_of(trades.time)
        for key in np.unique(trades.symbol.codes.astype(np.int64) << 16 | day).tolist():
            days[trades.symbol.values[key >> 16]].add(key & 0xFFFF)
        rows += len(trades.time)
        inside = (trades.time >= calendar.open[day]) & (trades.time <= calendar.close[day])
        in_hours += int(inside.sum())
        if rows > ROWS_TO_LOOK_AT:
            break
    if not days:
        raise DataError(f"{shown(paths[0])}: there are no trades, only a header. Export again.")
    if in_hours < rows / 2:
        console.warn(
            "most trades fall outside New York's hours. Check `calendar` and input.timezone."
        )
    complete = rows <= ROWS_TO_LOOK_AT
    join = set.intersection if complete else set.union
    return Contents(sorted(days), len(join(*days.values())), complete)


def _as_entry(paths: list[Path], typed: Sequence[str]) -> str | list[str]:
    """A folder or a glob if one names just these files, so that tomorrow's file is found too."""
    if len(typed) == 1 and find_files("", typed, Path.cwd()) == paths:
        return typed[0]
    spelt: Callable[[Path], str] = str if Path(typed[0]).is_absolute() else shown
    if len(paths) == 1:
        return spelt(paths[0])
    folder = os.path.commonpath([path.parent for path in paths])
    depth = len(paths[0].relative_to(folder).parts)
    pattern = spelt(Path(folder, *["*"] * depth)) + "".join(paths[0].suffixes[-2:])
    with suppress(DataError):
        if find_files("", [pattern], Path.cwd()) == paths:
            return pattern
    return [spelt(path) for path in paths]


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    plain = re.fullmatch(r"[\w/][\w./*-]*", str(value)) and value not in ("null", "Null")
    return str(value) if plain else json.dumps(value, ensure_ascii=False)
