"""The rules that judge one row at a time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.calendars import Calendar
from rkpipe.config.keys import Config
from rkpipe.config.schedules import Sessions
from rkpipe.ingest.intraday.parts import VERDICTS, ScreenedRows
from rkpipe.readers.tables.bars import LONGEST_BAR, whole_ends
from rkpipe.readers.values.names import Selection, loose
from rkpipe.realized.cleaning import bars_in_session, is_regular, venue_name

if TYPE_CHECKING:  # the readers load pandas, which a run with nothing to do can spare
    from rkpipe.readers.tables.prices import Prices
    from rkpipe.readers.values.columns import Labels


@dataclass(frozen=True)
class RowRules:
    """The rules on hours, prices, corrections, conditions and venues that a config sets."""

    config: Config

    @cached_property
    def selection(self) -> Selection:
        return Selection(self.config.symbols, self.config.input.rename)

    @cached_property
    def _venues(self) -> dict[str, str]:
        by_symbol = self.config.clean.exchange_by_symbol
        return {loose(self.selection.current(s)): venue for s, venue in by_symbol.items()}

    def venue(self, symbol: str) -> str:
        """Return the venue whose rows are kept for a symbol, or AUTO or ALL."""
        key = loose(self.selection.current(symbol))
        return venue_name(self._venues.get(key, self.config.clean.exchange))

    @property
    def tick_type(self) -> type[np.integer[Any]]:
        return np.int32 if self.config.clean.resolution_ns() >= 10**6 else np.int64

    def screen(
        self, calendar: Calendar, days: range, prices: "Prices"
    ) -> tuple[ScreenedRows | None, Ints]:
        """Return what passes on `days`, or None if no row is on them, and the rows' other days."""
        if prices.step and self.config.input.bars == "end":
            prices = replace(prices, time=whole_ends(prices.time, prices.step.length))
        day = (
            self._days_of_bars(calendar, days, prices)
            if prices.step
            else calendar.day_of(prices.time)
        )
        inside = (day >= days.start) & (day < days.stop)
        passed_over = np.unique(day[~inside])
        if not inside.any():
            return None, passed_over
        if len(passed_over):
            prices, day = prices[inside], day[inside]

        # Hours are worked out for each day and only then spread, as rows are far more.
        first = day.min()
        hours, at = calendar.sessions(np.arange(first, day.max() + 1)), day - first
        since_midnight = prices.time - hours.midnight.take(at)
        tick = (since_midnight // self.config.clean.resolution_ns()).astype(self.tick_type)
        allowed = self.config.clean.conditions
        venues = prices.exchange.renamed(venue_name)
        failures = {
            "hours": ~self._may_count(prices, hours[at])
            if prices.step
            else self._outside(tick, hours, at),
            "price": _lacks_price(prices),
            "correction": prices.corrected,
            "condition": prices.condition.apply(
                lambda text: "all" not in allowed and not is_regular(text, allowed)
            ),
            "exchange": self._on_other_venue(prices.symbol, venues),
        }
        # A row is charged to the first rule that it fails.
        verdict = np.zeros(len(tick), np.uint8)
        passes = np.ones(len(tick), bool)
        for rule, failed in failures.items():
            verdict += (passes & failed).view(np.uint8) * np.uint8(VERDICTS.index(rule))
            passes &= ~failed
        rows = np.flatnonzero(passes)
        more = _more_columns(prices, since_midnight)
        screened = ScreenedRows(
            symbols=prices.symbol.values,
            venues=venues.values,
            day=day if len(day) == 1 else day.take(rows),
            symbol=prices.symbol.codes.take(rows),
            venue=venues.codes.take(rows),
            tick=tick.take(rows),
            price=prices.price.take(rows),
            more={name: column.take(rows) for name, column in more.items()},
            tally=_tally(day, prices.symbol.codes, verdict, len(prices.symbol.values)),
        )
        return screened, passed_over

    def _days_of_bars(self, calendar: Calendar, days: range, bars: "Prices") -> Ints:
        """Return the day on which each bar starts, or the next if it only counts on that one."""
        length = bars.step.length if bars.step and bars.step.is_sure else 1
        starts = bars.time - length if self.config.input.bars == "end" else bars.time
        day, next_day = calendar.day_of(starts), calendar.day_of(starts + length - 1)
        crosses = (day < next_day) & (next_day >= days.start) & (day < days.stop)
        if not crosses.any():
            return day
        day, next_day, crosses, _ = np.broadcast_arrays(day, next_day, crosses, starts)
        before, after = (
            self._may_count(bars[crosses], calendar.sessions(one[crosses]))
            for one in (day, next_day)
        )
        day = day.copy()
        day[crosses] = np.where(after & ~before, next_day[crosses], day[crosses])
        return day

    def _may_count(self, bars: "Prices", hours: Sessions) -> Mask:
        """Flag the bars of which some may lie in the session.

        A length that is in doubt can only shrink, when `clean` sees the day's other files.
        """
        length = (bars.step and bars.step.length) or LONGEST_BAR
        starts = bars.time - length if self.config.input.bars == "end" else bars.time
        return bars_in_session(starts, length, hours.open, hours.close, hours.breaks)[0]

    def _outside(self, tick: Ints, hours: Sessions, at: Ints) -> Mask:
        """Flag the ticks outside the session. `at` is each one's row in `hours`."""
        resolution = self.config.clean.resolution_ns()

        def floor(times: Ints) -> Ints:
            return ((times - hours.midnight) // resolution).astype(self.tick_type).take(at)

        def ceiling(times: Ints) -> Ints:
            return floor(times + resolution - 1)

        outside = (tick < ceiling(hours.open)) | (tick > floor(hours.close))
        for pauses, resumes in hours.breaks.transpose(1, 2, 0):
            is_held = (pauses < resumes).take(at)
            outside |= is_held & (tick > floor(pauses)) & (tick < ceiling(resumes))
        return outside

    def _on_other_venue(self, symbols: "Labels", venues: "Labels") -> Mask:
        chosen = symbols.renamed(self.venue)
        other = np.zeros(len(symbols.codes), bool)
        for venue in set(chosen.values) - {"AUTO", "ALL"}:
            other |= chosen.apply(venue.__eq__) & ~venues.apply({venue, ""}.__contains__)
        return other


def _lacks_price(prices: "Prices") -> Mask:
    lacks = ~(prices.price > 0)
    if prices.bid is not None and prices.ask is not None:
        lacks |= (prices.bid <= 0) | (prices.ask <= 0)
    return lacks


def _more_columns(prices: "Prices", since_midnight: Ints) -> dict[str, Floats]:
    """Return what is stored of bars or of quotes besides the price."""
    if prices.step:
        rows = len(prices.time)
        return {
            "open": np.full(rows, np.nan) if prices.open is None else prices.open,
            "stamp": since_midnight.astype(float),
            "length": np.full(rows, float(prices.step.length)),
            "is_sure": np.full(rows, float(prices.step.is_sure)),
        }
    if prices.bid is None or prices.ask is None:
        return {}
    return {"bid": prices.bid, "ask": prices.ask}


def _tally(day: Ints, symbol: Ints, verdict: Ints, symbols: int) -> Ints:
    """Count the rows, as rows of (day, symbol, verdict, count)."""
    first = int(day.min())
    shape = (int(day.max()) - first + 1, symbols, len(VERDICTS))
    keys = np.multiply(symbol, len(VERDICTS), dtype=np.int64)
    keys += verdict
    if shape[0] > 1:
        keys += (day - first) * (symbols * len(VERDICTS))
    if np.prod(shape) < 4 * len(keys):
        counts = np.bincount(keys)
        keys = np.flatnonzero(counts)
        counts = counts[keys]
    else:
        keys, counts = np.unique(keys, return_counts=True)
    days, *rest = np.unravel_index(keys, shape)
    return np.column_stack([days + first, *rest, counts])
