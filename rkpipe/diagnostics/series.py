"""What is hard to believe in daily series. Arrays are (T, m), with NaN where a value is lacking.

Values are returns or volatilities. A symbol's usual size is taken from blocks of days, so that it
follows the market's regime.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Mask

BLOCK = 60  # days
FEWEST = 10  # values that tell a size; a correlation takes twice as many
MEDIAN_TO_DEVIATION = 1.4826
WILDEST_MARKET = 5  # beyond that, a whole row is more likely to be wrong than to be a crash
TIMES_THE_USUAL, HALVED = 15, 0.49  # a value is impossible if it passes both
TIMES_AT_ANY_SIZE = 80
UNITS, LARGEST_USUAL = 10, 0.12  # a column is in other units if it passes both
UNITS_AT_ANY_SIZE = 40
SHORTEST_RUN, CHANCE = 6, 1e-7
ALMOST_ONE = 0.999


@dataclass(frozen=True)
class Stretch:
    symbol: int
    start: int
    stop: int
    size: float
    other: int | None = None


def usual_sizes(values: Floats) -> Floats:
    """(blocks, m): a robust standard deviation of the values that are not 0."""
    sizes = np.where(values != 0, np.abs(values), np.nan)
    blocks = np.split(sizes, range(BLOCK, len(sizes), BLOCK))
    return MEDIAN_TO_DEVIATION * np.array([_median(block, FEWEST) for block in blocks])


def typical(values: Floats) -> float:
    """The usual size in the middle block of the middle symbol; NaN if there is none."""
    return float(_median(usual_sizes(values).reshape(-1, 1))[0])


def impossible(values: Floats, usual: Floats) -> Iterator[Stretch]:
    """Single values far beyond the symbol's size in the block before, and the day's market."""
    earlier = np.concatenate([usual[:1], usual[:-1]])
    earlier = np.where(np.isnan(earlier), usual, earlier)
    earlier = np.where(np.isnan(earlier), _median(earlier.T)[:, None], earlier)  # for newcomers
    times = np.abs(values) / np.repeat(earlier, BLOCK, axis=0)[: len(values)]
    for t in np.flatnonzero((times > TIMES_THE_USUAL).any(axis=1)).tolist():
        market = np.clip(_median(times[t, :, None]), 1, WILDEST_MARKET)
        limit = market * np.where(np.abs(values[t]) > HALVED, TIMES_THE_USUAL, TIMES_AT_ANY_SIZE)
        for i in np.flatnonzero(times[t] > limit).tolist():
            yield Stretch(i, t, t + 1, float(times[t, i]))


def other_units(usual: Floats) -> Iterator[Stretch]:
    """Blocks in which a symbol's size is out of all proportion to that of the others."""
    ratios = usual / _median(usual.T)[:, None]
    odd = (ratios > UNITS) & (usual > LARGEST_USUAL)
    odd |= (ratios > UNITS_AT_ANY_SIZE) | (ratios < 1 / UNITS_AT_ANY_SIZE)
    for i in np.flatnonzero(odd.any(axis=0)).tolist():
        for start, stop in _runs(odd[:, i]):
            yield Stretch(i, start * BLOCK, stop * BLOCK, float(np.median(ratios[start:stop, i])))


def repeats(values: Floats) -> Iterator[Stretch]:
    """Runs of one value that are too long for how often the symbol has that value otherwise."""
    same = values[1:] == values[:-1]
    for i in np.flatnonzero(same.sum(axis=0) >= SHORTEST_RUN - 1).tolist():
        own = values[np.append(True, ~same[:, i]) & ~np.isnan(values[:, i]), i]
        for start, stop in _runs(same[:, i]):
            if stop - start >= SHORTEST_RUN - 1:
                value = float(values[start, i])
                if (np.sum(own == value) / (len(own) + FEWEST)) ** (stop - start) < CHANCE:
                    yield Stretch(i, start, stop + 1, value)


def twins(values: Floats, first: int = 0) -> Iterator[Stretch]:
    """In each block from day `first` on, the symbols that are almost an earlier column."""
    for start in range(first, len(values), BLOCK):
        block = values[start : start + BLOCK]
        # One wild value that two symbols share must not make them twins.
        known = np.abs(block) < 5 * usual_sizes(block)
        correlations = _pairwise_correlations(np.where(known, block, 0), known.astype(float))
        alike = np.tril(np.abs(correlations) > ALMOST_ONE, -1)
        for j in np.flatnonzero(alike.any(axis=1)).tolist():
            i = int(alike[j].argmax())
            day = start + int((known[:, i] & known[:, j]).argmax())
            yield Stretch(i, day, day + 1, float(correlations[i, j]), j)


def _pairwise_correlations(x: Floats, known: Floats) -> Floats:
    """Each on the days that the pair has; 0 if those are few, or if one of the two hardly moves."""
    days, sums, squares = known.T @ known, x.T @ known, (x**2).T @ known
    spread = days * squares - sums**2
    spread[(days < 2 * FEWEST) | (spread <= 1e-6 * days * squares)] = np.inf
    return (days * (x.T @ x) - sums * sums.T) / np.sqrt(spread * spread.T)


def _median(values: Floats, fewest: int = 1) -> Floats:
    """Of each column's known values; the lower of two, so that it is one of the values."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    middle = np.sort(values, axis=0)[np.maximum(counts - 1, 0) // 2, np.arange(len(counts))]
    return np.where(counts >= fewest, middle, np.nan)


def _runs(flags: Mask) -> list[list[int]]:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
