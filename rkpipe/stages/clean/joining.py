"""Cleaning one day: join its parts, choose venues, and take medians."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, Ints
from rkpipe.config.calendars import Calendar, day_number, load_calendar
from rkpipe.config.keys import Config
from rkpipe.console import listed
from rkpipe.engine.tasks import Result
from rkpipe.realized.cleaning import busiest_venue, median_by_time, outliers
from rkpipe.stages.by_day import day_column
from rkpipe.stages.clean.cleaned import CleanedDay
from rkpipe.stages.clean.parts import VERDICTS, Batch, Part, group_rows
from rkpipe.stages.clean.rules import Rules

NEARLY_ALL = 0.95
RULES = (*VERDICTS[1:], "same_time", "outlier")


@dataclass(frozen=True)
class _Piece:
    """One symbol's trades in one part."""

    origin: tuple[str, str]  # the file, and how to name it
    removed: list[int]
    venue: Ints
    tick: Ints
    price: Floats


@dataclass(frozen=True)
class _SymbolDay:
    name: str
    files: list[str]
    removed: dict[str, int]
    venue: str | None
    ticks: Ints
    prices: Floats

    @property
    def trades(self) -> int:
        return sum(self.removed.values()) + len(self.prices)

    def loses_nearly_all_to(self, rule: str) -> bool:
        before = sum(self.removed[earlier] for earlier in RULES[: RULES.index(rule)])
        return self.removed[rule] > NEARLY_ALL * (self.trades - before)

    def open_to_close(self) -> float | None:
        return math.log(self.prices[-1] / self.prices[0]) if len(self.prices) else None


def clean_day(day: str, batches: list[Batch], config: Config) -> Result:
    calendar, number = load_calendar(config.calendar), day_number(day)
    symbols = list(_clean_symbols(day, [(own.file, own.read()) for own in batches], config))
    sizes = [len(own.prices) for own in symbols]
    names = pa.array([own.name for own in symbols], pa.string())
    ticks = np.concatenate([np.zeros(0, np.int64), *(own.ticks for own in symbols)])
    times = calendar.midnight[number] + ticks * config.clean.resolution_ns()
    prices = {
        "symbol": names.take(np.repeat(np.arange(len(symbols)), sizes)),
        "time": pa.array(times, pa.timestamp("ns", calendar.zone)),
        "price": np.concatenate([np.zeros(0), *(own.prices for own in symbols)]),
    }
    counts = {
        "date": day_column(day, len(symbols)),
        "symbol": names,
        "venue": pa.array([own.venue for own in symbols], pa.string()),
        "trades": pa.array([own.trades for own in symbols], pa.int64()),
        **{
            f"removed_{rule}": pa.array([own.removed[rule] for own in symbols], pa.int64())
            for rule in RULES
        },
        "kept": pa.array(sizes, pa.int64()),
        "open_to_close": pa.array([own.open_to_close() for own in symbols], pa.float64()),
    }
    cleaned = CleanedDay(
        prices={own.name: len(own.prices) for own in symbols},
        returns={own.name: own.open_to_close() for own in symbols},
        session=[int(calendar.open[number]), int(calendar.close[number])],
        zone=calendar.zone,
    )
    warnings = [f"{day}: {text}" for text in _warnings(symbols, calendar, number, config)]
    return Result([pa.table(prices), pa.table(counts)], cleaned, warnings)


def _clean_symbols(day: str, parts: list[tuple[str, Part]], config: Config) -> Iterator[_SymbolDay]:
    rules = Rules(config)
    names = rules.selection.names({s for _, part in parts for s in part.symbols}, day)
    venues = sorted({venue for _, part in parts for venue in part.venues})
    pieces: dict[str, list[_Piece]] = defaultdict(list)
    for file, part in parts:
        order, ends = group_rows(
            part.symbol, 1 + max((code for code, *_ in part.symbols.values()), default=0)
        )
        venue_codes = np.array([venues.index(venue) for venue in part.venues], np.uint16)
        for spelling, (code, *counts) in part.symbols.items():
            if spelling in names:
                rows = order[ends[code] - counts[0] : ends[code]]
                origin = Path(file).name + f" (as {spelling})" * (spelling != names[spelling])
                columns = venue_codes.take(part.venue[rows]), part.tick[rows], part.price[rows]
                pieces[names[spelling]].append(_Piece((file, origin), counts[1:], *columns))

    for name, own in sorted(pieces.items()):
        yield _clean_symbol(name, own, venues, rules.venue(name) == "ALL", config.clean.outliers)


def _clean_symbol(
    name: str, pieces: list[_Piece], venues: list[str], pooled: bool, drop_outliers: bool
) -> _SymbolDay:
    removed = dict.fromkeys(RULES, 0)
    removed.update(zip(RULES, np.sum([p.removed for p in pieces], axis=0).tolist(), strict=False))
    codes = np.concatenate([piece.venue for piece in pieces])
    ticks = np.concatenate([piece.tick for piece in pieces])
    prices = np.concatenate([piece.price for piece in pieces])
    counts = zip(venues, np.bincount(codes).tolist(), strict=False)
    present = {venue: count for venue, count in counts if venue and count}
    # Where the config names a venue, it is the only one left by now.
    venue = None if not present else "all" if pooled else busiest_venue(present)
    if len(present) > 1 and not pooled:
        rows = np.flatnonzero(np.array([own in (venue, "") for own in venues]).take(codes))
        removed["exchange"] += len(ticks) - len(rows)
        ticks, prices = ticks[rows], prices[rows]
    if before := len(ticks):
        ticks, prices = median_by_time(ticks, prices)
        removed["same_time"] = before - len(ticks)
    if drop_outliers:
        bad = outliers(prices)
        ticks, prices, removed["outlier"] = ticks[~bad], prices[~bad], int(bad.sum())
    files = [label for _, label in sorted({piece.origin for piece in pieces})]
    return _SymbolDay(name, files, removed, venue, ticks, prices)


def _warnings(
    symbols: list[_SymbolDay], calendar: Calendar, day: int, config: Config
) -> Iterator[str]:
    trades = sum(own.trades for own in symbols)
    outside = sum(own.removed["hours"] for own in symbols)
    if not calendar.trading[day]:
        yield (
            f"calendar {calendar.name} is closed, so all {trades:,} trades are removed. "
            "If the market was open, correct `calendar` or input.timezone."
        )
    elif outside > trades / 2:
        yield (
            f"{outside / trades:.0%} of the trades fall outside the trading hours. If the times "
            f"are not in {config.input.timezone or calendar.zone}, set input.timezone."
        )
    for rule, key in (("condition", "clean.conditions"), ("exchange", "clean.exchange")):
        if starved := [own.name for own in symbols if own.loses_nearly_all_to(rule)]:
            yield f"{key} removes nearly all trades of {listed(starved)}. Check that setting."
    if split := [own for own in symbols if len(own.files) > 1]:
        yield (
            f"the trades of {listed(own.name for own in split)} come from more than one file or "
            f"ticker ({listed(split[0].files, 3)}), and are pooled. If those overlap, remove one."
        )
