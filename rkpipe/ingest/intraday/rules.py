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
from rkpipe.readers.tables.bars import whole_ends
from rkpipe.readers.values.names import Selection, loose
from rkpipe.realized.cleaning import bars_in_session, is_regular, venue_name

if TYPE_CHECKING:  # the readers load pandas, which a run with nothing to do can spare
    from rkpipe.readers.tables.prices import Prices
    from rkpipe.readers.values.columns import Labels


@dataclass(frozen=True)
class RowRules:
    config: Config

    @cached_property
    def selection(self) -> Selection:
        return Selection(self.config.symbols, self.config.input.rename)

    @cached_property
    def _venues(self) -> dict[str, str]:
        by_symbol = self.config.clean.exchange_by_symbol
        return {loose(self.selection.current(s)): venue for s, venue in by_symbol.items()}

    def venue(self, symbol: str) -> str:
        """AUTO, ALL, or a venue."""
        key = loose(self.selection.current(symbol))
        return venue_name(self._venues.get(key, self.config.clean.exchange))

    @property
    def tick_type(self) -> type[np.integer[Any]]:
        return np.int32 if self.config.clean.resolution_ns() >= 10**6 else np.int64

    def screen(
        self, calendar: Calendar, days: range, prices: "Prices"
    ) -> tuple[ScreenedRows | None, Ints]:
        """What passes on `days` (None if no row is on them), and the rows' other days."""
        if prices.step and self.config.input.bars == "end":
            prices = replace(prices, time=whole_ends(prices.time, prices.step.length))
        day = calendar.day_of(self._starts(prices))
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
        allowed, venues = self.config.clean.conditions, prices.exchange.renamed(venue_name)
        bid, ask = prices.bid, prices.ask
        lowest = prices.price if bid is None or ask is None else np.minimum(bid, ask)
        failures = {
            "hours": self._bar_outside(prices, hours[at])
            if prices.step
            else self._outside(tick, hours, at),
            "price": ~(lowest > 0),
            "correction": prices.corrected,
            "condition": prices.condition.apply(
                lambda text: "all" not in allowed and not is_regular(text, allowed)
            ),
            "exchange": self._on_other_venue(prices.symbol, venues),
        }
        # A row is charged to the first rule that it fails.
        verdict, alive = np.zeros(len(tick), np.uint8), np.ones(len(tick), bool)
        for rule, failed in failures.items():
            verdict += (alive & failed).view(np.uint8) * np.uint8(VERDICTS.index(rule))
            alive &= ~failed
        rows = np.flatnonzero(alive)
        screened = ScreenedRows(
            symbols=prices.symbol.values,
            venues=venues.values,
            day=day if len(day) == 1 else day.take(rows),
            symbol=prices.symbol.codes.take(rows),
            venue=venues.codes.take(rows),
            tick=tick.take(rows),
            price=prices.price.take(rows),
            more={name: own.take(rows) for name, own in _more(prices, since_midnight).items()},
            tally=_tally(day, prices.symbol.codes, verdict, len(prices.symbol.values)),
        )
        return screened, passed_over

    def _starts(self, prices: "Prices") -> Ints:
        """The time that decides a row's day. That of a bar's end may be the next day's midnight."""
        if prices.step is None or self.config.input.bars == "start":
            return prices.time
        return prices.time - (prices.step.length if prices.step.is_sure else 1)

    def _outside(self, tick: Ints, hours: Sessions, at: Ints) -> Mask:
        def ticks(times: Ints, sign: int) -> Ints:
            """Rounded down, or with a negative sign up."""
            whole = sign * (times - hours.midnight) // self.config.clean.resolution_ns()
            return (sign * whole).astype(self.tick_type).take(at)

        outside = (tick < ticks(hours.open, -1)) | (tick > ticks(hours.close, 1))
        for pauses, resumes in hours.breaks.transpose(1, 2, 0):
            outside |= (
                (pauses < resumes).take(at)
                & (tick > ticks(pauses, 1))
                & (tick < ticks(resumes, -1))
            )
        return outside

    def _bar_outside(self, prices: "Prices", hours: Sessions) -> Mask:
        """A bar whose length is in doubt is judged again when its day's other files are at hand."""
        assert prices.step
        spans = hours.open, hours.close, hours.breaks
        counted = bars_in_session(self._starts(prices), 0, *spans)[0]
        if self.config.input.bars == "end" and not prices.step.is_sure:
            counted |= bars_in_session(prices.time - (prices.step.length or 1), 0, *spans)[0]
        return ~counted

    def _on_other_venue(self, symbols: "Labels", venues: "Labels") -> Mask:
        chosen = symbols.renamed(self.venue)
        other = np.zeros(len(symbols.codes), bool)
        for venue in set(chosen.values) - {"AUTO", "ALL"}:
            other |= chosen.apply(venue.__eq__) & ~venues.apply({venue, ""}.__contains__)
        return other


def _more(prices: "Prices", since_midnight: Ints) -> dict[str, Floats]:
    if prices.step:
        rows = len(prices.time)
        return {
            "open": np.full(rows, np.nan) if prices.open is None else prices.open,
            "stamp": since_midnight.astype(float),
            "length": np.full(rows, float(prices.step.length)),
            "is_sure": np.full(rows, float(prices.step.is_sure)),
        }
    return (
        {} if prices.bid is None or prices.ask is None else {"bid": prices.bid, "ask": prices.ask}
    )


def _tally(day: Ints, symbol: Ints, verdict: Ints, symbols: int) -> Ints:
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
