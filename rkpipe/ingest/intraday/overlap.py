"""Whether a newer file's rows of a symbol and day replace an older file's, or add to them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.ingest.intraday.parts import Part
from rkpipe.ingest.versions import Difference

BAD_PRINTS = 2  # that a correction may remove at an end of the day, without seeming to be cut


@dataclass(frozen=True)
class Stretch:
    """The rows of one symbol and day that passed the row rules."""

    times: Ints  # sorted, in nanoseconds from midnight
    last_price: float
    venues: frozenset[str]  # empty if the file names none
    spare: int  # rows at either end that a whole copy may lack

    @property
    def length(self) -> int:
        """Return the time from the first row to the last."""
        return int(self.times[-1] - self.times[0])

    def starts_after(self, other: "Stretch") -> bool:
        """Return whether `other` has a start that this lacks."""
        return bool(np.searchsorted(other.times, self.times[0]) > self.spare)

    def is_part_of(self, other: "Stretch") -> bool:
        """Return whether this is `other` with its start or its end cut off."""
        after = len(other.times) - np.searchsorted(other.times, self.times[-1], "right")
        is_cut = self.starts_after(other) or after > self.spare
        return bool(is_cut and np.isin(self.times, other.times).all())


def stretches(parts: Sequence[Part], resolution: int) -> dict[str, Stretch | None]:
    """Return each spelling's rows, or None for one of which no row passed."""
    by_spelling: dict[str, Stretch | None] = {}
    spare = 0 if "stamp" in parts[0].more else BAD_PRINTS  # a bar is more than a print
    for spelling in dict.fromkeys(spelling for part in parts for spelling in part.symbols):
        masks = [(p, p.symbol == p.symbols[spelling][0]) for p in parts if spelling in p.symbols]
        times = np.concatenate([p.tick[mask] for p, mask in masks]).astype(np.int64) * resolution
        prices = np.concatenate([p.price[mask] for p, mask in masks])
        venues = frozenset(p.venues[code] for p, mask in masks for code in np.unique(p.venue[mask]))
        by_spelling[spelling] = None
        if len(times):
            last_price = float(prices[times == times.max()].max())
            by_spelling[spelling] = Stretch(np.sort(times), last_price, venues - {""}, spare)
    return by_spelling


def difference(
    older: Mapping[str, Stretch | None],
    newer: Mapping[str, Stretch | None],
    name_of: Callable[[str], str],
    is_same_file: bool,
    is_first_day: bool,
    is_only_day: bool,
) -> Difference:
    """Compare one day of two files. The flags say what that day is to the newer one."""
    spellings = {name_of(spelling): spelling for spelling in newer}
    covered, repeated, starts_within = [], [], False
    for spelling, old in older.items():
        if (other := spellings.get(name_of(spelling))) is None:
            continue
        new = newer[other]
        if old is None:
            covered.append(spelling)
        elif new is None:
            continue
        elif is_same_file and new.is_part_of(old):  # a download that is cut, or a window's start
            repeated.append(other)
            starts_within |= new.starts_after(old)
        elif _replaces(new, old, is_first_day, is_only_day):
            covered.append(spelling)
        else:
            starts_within |= new.starts_after(old)
    lacking = sorted(older.keys() - covered)
    return Difference(lacking, sorted(covered), repeated=repeated, starts_within=starts_within)


def _replaces(new: Stretch, old: Stretch, is_first_day: bool, is_only_day: bool) -> bool:
    """Another venue, the afternoon, or a late trade in the next day's file only add."""
    if new.venues and old.venues and new.venues.isdisjoint(old.venues):
        return False
    shared = min(old.times[-1], new.times[-1]) - max(old.times[0], new.times[0])
    if is_only_day:  # a file for this day alone is meant for it, however short
        return bool(shared >= min(old.length, new.length) / 2)
    same_end = (new.times[-1], new.last_price) == (old.times[-1], old.last_price)
    if is_first_day and same_end and new.starts_after(old):  # a window that begins within the day
        return False
    return bool(shared >= old.length / 2)
