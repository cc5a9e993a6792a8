"""Whether a newer file's rows of a symbol and day replace an older file's, or add to them."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.ingest.intraday.parts import Part
from rkpipe.ingest.versions import Difference

BAD_PRINTS = 2  # that a correction may remove at an end of the day, without seeming to be cut


@dataclass(frozen=True)
class NewerDay:
    """What the day that is compared is to the newer file."""

    is_same_file: bool  # which has overwritten the older one
    is_only: bool
    is_first: bool
    opens_window: bool  # it is the first, and the file starts and ends later than the older one


@dataclass(frozen=True)
class DayRows:
    """The rows of one symbol and day that passed the row rules."""

    times: Ints  # sorted, in nanoseconds from midnight
    prices: Floats
    venues: frozenset[str]  # empty if the file names none
    spare: int  # rows at either end that a whole copy may lack

    @property
    def length(self) -> int:
        """Return the time from the first row to the last."""
        return int(self.times[-1] - self.times[0])

    def starts_after(self, other: "DayRows") -> bool:
        """Return whether `other` has a start that this lacks."""
        return bool(np.searchsorted(other.times, self.times[0]) > self.spare)

    def is_part_of(self, other: "DayRows") -> bool:
        """Return whether this is `other` with its start or its end cut off."""
        after = len(other.times) - np.searchsorted(other.times, self.times[-1], "right")
        is_cut = self.starts_after(other) or after > self.spare
        return bool(is_cut and np.isin(self.times, other.times).all())

    def ends_like(self, other: "DayRows") -> bool:
        """Return whether the two end at one time, and the close is not all that differs."""
        is_close_changed = self.prices[-1] != other.prices[-1]
        is_rescaled = len(self.prices) > 1 and self.prices[-2] not in other.prices[-2:-1]
        return bool(self.times[-1] == other.times[-1] and (is_rescaled or not is_close_changed))


def rows_by_symbol(parts: Sequence[Part], resolution: int) -> dict[str, DayRows | None]:
    """Return each spelling's rows, or None for one of which no row passed."""
    pieces = defaultdict(list)
    for part in parts:
        order = np.argsort(part.symbol, kind="stable")
        codes = part.symbol[order]
        for spelling, (code, *_) in part.symbols.items():
            start, stop = bisect_left(codes, code), bisect_right(codes, code)
            pieces[spelling].append((part, order[start:stop]))
    return {spelling: _stretch(rows, resolution) for spelling, rows in pieces.items()}


def difference(
    older: Mapping[str, DayRows | None],
    newer: Mapping[str, DayRows | None],
    name_of: Callable[[str], str],
    day: NewerDay,
) -> Difference:
    """Compare one day of two files."""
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
        elif _is_other_venue(new, old):
            starts_within |= new.starts_after(old)
        elif _is_window_start(new, old, day):
            repeated.append(other)
            starts_within = True
        elif day.is_same_file and new.is_part_of(old):  # a download that is cut
            repeated.append(other)
            starts_within |= new.starts_after(old)
        elif _replaces(new, old, day):
            covered.append(spelling)
        else:
            starts_within |= new.starts_after(old)
    lacking = sorted(older.keys() - covered)
    return Difference(lacking, sorted(covered), repeated=repeated, starts_within=starts_within)


def _stretch(pieces: Sequence[tuple[Part, Ints]], resolution: int) -> DayRows | None:
    """Join one spelling's rows, which are given by their positions in each part."""
    ticks = np.concatenate([part.tick[rows] for part, rows in pieces])
    if not len(ticks):
        return None
    prices = np.concatenate([part.price[rows] for part, rows in pieces])
    venues = {part.venues[code] for part, rows in pieces for code in np.unique(part.venue[rows])}
    spare = 0 if "stamp" in pieces[0][0].more else BAD_PRINTS  # a bar is more than a print
    order = np.lexsort((prices, ticks))
    times = ticks[order].astype(np.int64) * resolution
    return DayRows(times, prices[order], frozenset(venues - {""}), spare)


def _is_other_venue(new: DayRows, old: DayRows) -> bool:
    return bool(new.venues and old.venues and new.venues.isdisjoint(old.venues))


def _is_window_start(new: DayRows, old: DayRows, day: NewerDay) -> bool:
    """Return whether a file of several days begins within this one, and repeats the rest of it."""
    is_late = new.times[0] > old.times[0] if day.opens_window else new.starts_after(old)
    return bool(day.is_first and not day.is_only and is_late and new.ends_like(old))


def _replaces(new: DayRows, old: DayRows, day: NewerDay) -> bool:
    """The afternoon, or a late trade in the next day's file, only adds to the day."""
    shared = min(old.times[-1], new.times[-1]) - max(old.times[0], new.times[0])
    # A file for this day alone is meant for it, however short.
    return bool(shared >= (min(old.length, new.length) if day.is_only else old.length) / 2)
