"""The findings in one day's cleaned prices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.console import format_list
from rkpipe.diagnostics.jumps import Jump, jumps
from rkpipe.engine.store import read_table
from rkpipe.ingest.intraday.backups import COUNTS
from rkpipe.realized.cleaning import OUTLIER_NEIGHBOURS
from rkpipe.realized.presence import cut_short
from rkpipe.stages.checks.findings import Finding, exclude_remedy
from rkpipe.stages.clean.day_warnings import NEARLY_ALL
from rkpipe.stages.coverage import Coverage, format_span, format_time
from rkpipe.study.records import CleanedDay

CHECK_HOURS = "Check input.timezone and `calendar`."
FEWEST_ROWS = 10
EMPTY_END = 0.04  # of the session; half an hour is more
# For each rule: why rows fail it, the remedy (None for `exclude`), and whether sound data lose
# many rows to it.
RULES = {
    "hours": ("lie outside the session, as after a halt or in another zone", CHECK_HOURS, True),
    "price": ("have no positive price, which marks missing data", None, False),
    "correction": ("count as corrected", "Check input.columns.correction.", False),
    "condition": ("have an irregular condition", "Check clean.conditions.", True),
    "outlier": ("count as outliers", "Check the prices, or unset clean.outliers.", False),
}
Ranges = dict[str, tuple[float, float]]  # each symbol's lowest and highest log price


@dataclass(frozen=True)
class CheckedDay:
    """A day's findings, and what it takes to compare it with the days beside it."""

    findings: list[Finding]
    ranges: Ranges


@dataclass(frozen=True)
class DayCheck:
    """The checks of one day, with all that they need."""

    day: str
    folder: Path
    clean: CleanedDay
    excluded: list[str]
    fixed: list[str]  # the symbols of `universe: fixed`
    coverage: Coverage
    outliers: bool  # whether `clean` removes them

    def run(self) -> CheckedDay:
        """Read the day's cleaned prices and counts, and check them."""
        symbols = [s for s, count in self.clean.prices.items() if count and s not in self.excluded]
        times, prices = self.clean.read(self.folder / f"{self.day}.parquet", symbols)
        counts = read_table(self.folder / COUNTS / f"{self.day}.parquet").to_pydict()
        outside = sum(counts["removed_hours"]) / max(sum(counts["trades"]), 1)
        by_symbol = dict(zip(symbols, times, strict=True))
        findings = [
            *self._jumps(symbols, times, prices),
            *self._removed(counts, by_symbol),
            *(self._shifted(times, outside) or self._cut_short(by_symbol)),
        ]
        ranges = [(math.log(series.min()), math.log(series.max())) for series in prices]
        return CheckedDay(findings, dict(zip(symbols, ranges, strict=True)))

    def _jumps(
        self, symbols: list[str], times: list[Ints], prices: list[Floats]
    ) -> Iterator[Finding]:
        ordered = sorted(jumps(times, prices), key=lambda jump: (jump.symbol, jump.lasts))
        for (i, _), alike in groupby(ordered, key=lambda jump: (jump.symbol, jump.lasts)):
            yield self._jump(symbols[i], times[i], prices[i], list(alike))

    def _jump(self, symbol: str, times: Ints, prices: Floats, alike: list[Jump]) -> Finding:
        jump = max(alike, key=lambda jump: abs(jump.size))
        time, price = format_time(int(times[jump.at]), self.clean.zone), prices[jump.at]
        neighbour = prices[abs(jump.at - 1)]
        scale = f"while the rest of its day has a volatility of {jump.rest:.1%}"
        if len(alike) > 1:
            scale += f" ({len(alike)} such moves in all)"
        exclude = exclude_remedy([symbol], self.day)
        if jump.lasts:
            seen = (
                f"{symbol} goes from {neighbour:g} to {price:g} at {time} and stays there, "
                f"{scale}: a split, or prices of another security or in other units."
            )
            remedy = f"Unless the move is true, {exclude}"
            return Finding(self.day, symbol, "level shift", time, seen, remedy)
        which = {0: "first price", len(prices) - 1: "last price"}.get(jump.at, "price")
        off, cause = f"{abs(math.expm1(jump.size)):.1%} off", "probably a bad print"
        if abs(jump.size) > math.log(1.25):
            off, cause = f"{math.exp(jump.size):.3g} times", "a bad print, or one in other units"
        seen = (
            f"the {which} of {symbol}, {price:g} at {time}, is {off} its neighbour, "
            f"{neighbour:g}, {scale}: {cause}."
        )
        remedy = f"If the price is wrong, {exclude}"
        if not self.outliers and len(prices) > 2 * OUTLIER_NEIGHBOURS:
            remedy = f"To remove such prints set clean.outliers: true; or {exclude}"
        return Finding(self.day, symbol, "spike", time, seen, remedy)

    def _removed(self, counts: dict[str, list[Any]], times: dict[str, Ints]) -> Iterator[Finding]:
        """Flag symbols that lose most of their rows to one rule."""
        rows, kept = np.array(counts["trades"]), np.array(counts["kept"])
        half_session = np.ptp(self.clean.session) / 2
        for rule, (cause, remedy, is_common) in RULES.items():
            removed = np.array(counts[f"removed_{rule}"])
            reached = removed + kept if rule == "outlier" else rows
            shares = removed / np.maximum(reached, 1)
            rows = rows - removed
            for i in np.flatnonzero((shares > 0.5) & (reached >= FEWEST_ROWS)):
                symbol, others = counts["symbol"][i], np.delete(shares, i)
                if is_common and not (len(others) and shares[i] - np.median(others) > 0.5):
                    continue
                if symbol in self.excluded or (rule == "condition" and shares[i] > NEARLY_ALL):
                    continue  # of such a condition, `clean` itself warns
                if rule == "hours" and symbol in times and np.ptp(times[symbol]) > half_session:
                    continue  # the other rows are those of extended hours
                seen = (
                    f"{removed[i]:,} of {reached[i]:,} rows of {symbol} are removed: they {cause}."
                )
                advice = remedy or f"To mend it, {exclude_remedy([symbol], self.day)}"
                yield Finding(self.day, symbol, "most prices removed", "", seen, advice)

    def _shifted(self, times: list[Ints], outside: float) -> list[Finding]:
        """Flag prices that leave one end of the session empty, with about as many outside it."""
        if not times or not 0 < outside <= 0.5:  # of more than half, `clean` itself warns
            return []
        opens, closes = self.clean.session
        span = int(min(time[0] for time in times)), int(max(time[-1] for time in times))
        empty = max(span[0] - opens, closes - span[1]) / max(closes - opens, 1)
        if empty < EMPTY_END or outside < empty / 2:
            return []
        busiest = max(times, key=len)
        if not cut_short([busiest], self.clean.session, self.clean.breaks, max_gap=EMPTY_END):
            return []  # no more than a bar, or than sparse trades leave
        where, session = (format_span(ends, self.clean.zone) for ends in (span, self.clean.session))
        seen = (
            f"the session runs {session}, but has prices only {where}, and {outside:.0%} of the "
            "rows lie outside it: the times seem to be in another zone, or of another market."
        )
        return [Finding(self.day, "", "hours", where, seen, CHECK_HOURS)]

    def _cut_short(self, by_symbol: dict[str, Ints]) -> list[Finding]:
        """Flag symbols of `universe: fixed` that do not cover the session."""
        if not self.fixed or not by_symbol.keys() >= set(self.fixed):  # `sync` says the rest
            return []
        short = self.coverage.shortfalls(self.clean, {s: by_symbol[s] for s in self.fixed})
        if not short:
            return []
        whose = "every symbol's variance" if self.coverage.refresh else "that variance"
        cause = f"a halt or an incomplete file, so {whose} is measured on less than a day"
        remedy = "To leave a symbol out of such a day, set universe: changing."
        if len(short) == len(self.fixed):
            cause = "an incomplete file, a halt, or a pause that the calendar lacks"
            remedy = (
                "Set universe: changing to skip such days, or calendar.breaks for a daily pause."
            )
        covered = format_list((f"{symbol} has {why}" for symbol, why in short.items()), 3)
        seen = f"the day is cut short ({covered}): probably {cause}."
        where = next(iter(short.values())).removeprefix("prices only ")
        return [Finding(self.day, ", ".join(short), "cut short", where, seen, remedy)]
