"""Whether a later file's trades of a symbol and day replace an earlier file's, or add to them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.ingest.intraday.parts import Part

BAD_FIRST_PRINTS = 2  # that a correction may remove without seeming to start late


@dataclass(frozen=True)
class Stretch:
    """The trades of one symbol and day that passed the row rules."""

    times: Ints  # sorted, in nanoseconds from midnight
    last_price: float
    venues: frozenset[str]  # empty if the file names none

    @property
    def length(self) -> int:
        return int(self.times[-1] - self.times[0])


def stretches(parts: Sequence[Part], resolution: int) -> dict[str, Stretch | None]:
    """By spelling. None for a symbol of which no trade passed."""
    found: dict[str, Stretch | None] = {}
    for spelling in dict.fromkeys(spelling for part in parts for spelling in part.symbols):
        rows = [(p, p.symbol == p.symbols[spelling][0]) for p in parts if spelling in p.symbols]
        times = np.concatenate([part.tick[own] for part, own in rows]).astype(np.int64) * resolution
        prices = np.concatenate([part.price[own] for part, own in rows])
        venues = frozenset(p.venues[code] for p, own in rows for code in np.unique(p.venue[own]))
        found[spelling] = None
        if len(times):
            last_price = float(prices[times == times.max()].max())
            found[spelling] = Stretch(np.sort(times), last_price, venues - {""})
    return found


def replaces(theirs: Stretch | None, ours: Stretch | None, day: str, their_days: list[str]) -> bool:
    """Another venue, the afternoon, or a late trade in the next day's file only add."""
    if ours is None or theirs is None:
        return ours is None
    if theirs.venues and ours.venues and theirs.venues.isdisjoint(ours.venues):
        return False
    shared = min(ours.times[-1], theirs.times[-1]) - max(ours.times[0], theirs.times[0])
    if their_days == [day]:  # a file for this day alone is meant for it, however short
        return bool(shared >= min(ours.length, theirs.length) / 2)
    same_end = (theirs.times[-1], theirs.last_price) == (ours.times[-1], ours.last_price)
    starts_late = np.searchsorted(ours.times, theirs.times[0]) > BAD_FIRST_PRINTS
    if day == their_days[0] and same_end and starts_late:  # a window that begins within the day
        return False
    return bool(shared >= ours.length / 2)
