"""The length of a file's bars."""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.readers.values.units import DAY, MINUTE, SECOND

LONGEST_BAR = DAY // 2  # a longer gap is a night
ENOUGH_STEPS = 3  # of the usual length; a thin symbol's first few can be multiples of it


@dataclass(frozen=True)
class BarLength:
    """The length of a bar, and whether the file has enough bars to be sure of it."""

    length: int  # in nanoseconds; 0 if no symbol has two bars within a day
    is_sure: bool


def usual_step(symbols: Ints, times: Ints) -> BarLength:
    """Return the commonest gap between a symbol's bars, whatever the order of the rows."""
    order = np.lexsort((times, symbols))
    gaps = np.diff(times[order])[np.diff(symbols[order]) == 0]
    gaps = gaps[(gaps > 0) & (gaps <= LONGEST_BAR)]
    if len(gaps) == 0:
        return BarLength(0, is_sure=False)
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = int(lengths[counts.argmax()])
    shared = int(np.gcd.reduce(lengths))
    # A thin symbol skips most bars, and then its gaps have only the bar's length in common.
    if np.mean(gaps % usual > 0) > 1 / 3 and (shared >= MINUTE or shared == lengths[0]):
        usual = shared
    return BarLength(usual, is_sure=int(np.sum(gaps == usual)) >= ENOUGH_STEPS)


def whole_ends(times: Ints, length: int) -> Ints:
    """Round up the ends of bars that are stamped with their last instant, as 09:34:59.999."""
    unit = MINUTE if length % MINUTE == 0 else SECOND
    short = -times % unit
    return np.where(short <= min(SECOND, (length or MINUTE) // 60), times + short, times)
