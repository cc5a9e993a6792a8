"""The rules that judge one row at a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rkpipe.arrays import Ints, Mask
from rkpipe.config.calendars import Calendar
from rkpipe.config.keys import Config
from rkpipe.readers.values.names import Selection, loose
from rkpipe.realized.cleaning import is_regular, venue_name
from rkpipe.stages.clean.parts import VERDICTS, Screened

if TYPE_CHECKING:  # the readers load pandas, which a run with nothing to do can spare
    from rkpipe.readers.tables.trades import Trades
    from rkpipe.readers.values.columns import Labels


@dataclass(frozen=True)
class Rules:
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
        self, calendar: Calendar, days: range, trades: "Trades"
    ) -> tuple[Screened | None, Ints]:
        """What passes on `days` (None if no trade is on them), and the trades' other days."""
        day = calendar.day_of(trades.time)
        inside = (day >= days.start) & (day < days.stop)
        passed_over = np.unique(day[~inside])
        if not inside.any():
            return None, passed_over
        if len(passed_over):
            trades, day = trades[inside], day[inside]

        resolution, midnight = self.config.clean.resolution_ns(), calendar.midnight[day]
        tick = ((trades.time - midnight) // resolution).astype(self.tick_type)
        first = (-((midnight - calendar.open[day]) // resolution)).astype(self.tick_type)
        last = ((calendar.close[day] - midnight) // resolution).astype(self.tick_type)
        allowed, venues = self.config.clean.conditions, trades.exchange.renamed(venue_name)
        failures = {
            "hours": (tick < first) | (tick > last),
            "price": trades.price <= 0,
            "correction": trades.corrected,
            "condition": trades.condition.apply(
                lambda text: "all" not in allowed and not is_regular(text, allowed)
            ),
            "exchange": self._on_other_venue(trades.symbol, venues),
        }
        # A trade is charged to the first rule that it fails.
        verdict, alive = np.zeros(len(tick), np.uint8), np.ones(len(tick), bool)
        for rule, failed in failures.items():
            verdict += (alive & failed).view(np.uint8) * np.uint8(VERDICTS.index(rule))
            alive &= ~failed
        rows = np.flatnonzero(alive)
        screened = Screened(
            symbols=trades.symbol.values,
            venues=venues.values,
            day=day if len(day) == 1 else day[rows],
            symbol=trades.symbol.codes.take(rows),
            venue=venues.codes.take(rows),
            tick=tick.take(rows),
            price=trades.price.take(rows),
            tally=_tally(day, trades.symbol.codes, verdict, len(trades.symbol.values)),
        )
        return screened, passed_over

    def _on_other_venue(self, symbols: "Labels", venues: "Labels") -> Mask:
        chosen = symbols.renamed(self.venue)
        other = np.zeros(len(symbols.codes), bool)
        for venue in set(chosen.values) - {"AUTO", "ALL"}:
            other |= chosen.apply(venue.__eq__) & ~venues.apply({venue, ""}.__contains__)
        return other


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
