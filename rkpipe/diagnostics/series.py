"""What is hard to believe in daily series. Arrays are (T, m), with NaN where a value is lacking.

Values are returns or volatilities. A symbol's usual size is taken from blocks of days, so that it
follows the market's regime.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, true_runs

BLOCK = 60  # days
FEWEST = 10  # values that tell a size; a correlation takes twice as many
MEDIAN_TO_DEVIATION = 1.4826
WILDEST_MARKET = 5  # beyond that, a whole row is more likely to be wrong than to be a crash
TIMES_THE_USUAL, HALVED = 15, 0.49  # a value is impossible if it passes both
TIMES_AT_ANY_SIZE = 80
UNITS, LARGEST_USUAL = 10, 0.12  # a column is in other units if it passes both
UNITS_AT_ANY_SIZE = 40  # or this alone, where percentages are about
DAY_UNITS = 12, 1000  # a day this many times the usual; beyond that, it holds codes for no value
SHRUNK_DAY = 25  # a day is in other units if all of many values are this many times too small
SHORTEST_RUN, CHANCE = 6, 1e-7
MOSTLY_STILL = 2 / 3  # of a block's days
ALMOST_ONE = 0.999
# Smaller ratios, such as 5:4 and 4:3, cannot be told from the bad days of single stocks.
SPLITS = (1.4, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)
SPLIT_TIMES_THE_USUAL = 6
LAG_DAYS, LAG_CORRELATION, LAG_ERRORS = 100, 0.25, 5  # the least that show a market to be late


@dataclass(frozen=True)
class Stretch:
    """Days `start` to `stop` of a symbol, and the size of what was seen there."""

    symbol: int
    start: int
    stop: int
    size: float
    other: int | None = None  # the second symbol of a pair


@dataclass(frozen=True)
class Lag:
    """Symbols that follow others by a day, with the correlations of the clearest pair."""

    followers: list[int]
    follower: int
    leader: int
    same_day: float
    next_day: float


def usual_sizes(values: Floats) -> Floats:
    """Return, as (blocks, m), a robust standard deviation of the values that are not 0."""
    sizes = np.where(values != 0, np.abs(values), np.nan)
    blocks = np.split(sizes, range(BLOCK, len(sizes), BLOCK))
    return MEDIAN_TO_DEVIATION * np.array([_median(block, FEWEST) for block in blocks])


def typical(values: Floats) -> float:
    """Return the usual size in the middle block of the middle symbol; NaN if there is none."""
    return float(_median(usual_sizes(values).reshape(-1, 1))[0])


def impossible(values: Floats, usual: Floats) -> Iterator[Stretch]:
    """Flag single values far beyond the symbol's size in the block before, and the market's."""
    times = np.abs(values) / _expected_sizes(usual, len(values))
    for t in np.flatnonzero((times > TIMES_THE_USUAL).any(axis=1)).tolist():
        market = np.clip(_median(times[t, :, None]), 1, WILDEST_MARKET)
        limit = market * np.where(np.abs(values[t]) > HALVED, TIMES_THE_USUAL, TIMES_AT_ANY_SIZE)
        for i in np.flatnonzero(times[t] > limit).tolist():
            yield Stretch(i, t, t + 1, float(times[t, i]))


def other_units(usual: Floats, in_percent: bool = False) -> Iterator[Stretch]:
    """Flag the blocks in which a symbol's size is out of all proportion to that of the others.

    Among fractions, a tiny series is a peg or a bill. Among values that were read `in_percent`, or
    that are as large as percentages, it is more likely a column of fractions.
    """
    middle = _median(usual.T)[:, None]
    ratios = usual / middle
    odd = (ratios > UNITS) & (usual > LARGEST_USUAL)
    far_apart = (ratios > UNITS_AT_ANY_SIZE) | (ratios < 1 / UNITS_AT_ANY_SIZE)
    odd |= far_apart & (in_percent | (middle > LARGEST_USUAL))
    for i in np.flatnonzero(odd.any(axis=0)).tolist():
        for start, stop in true_runs(odd[:, i]):
            yield Stretch(i, start * BLOCK, stop * BLOCK, float(np.median(ratios[start:stop, i])))


def days_in_other_units(values: Floats, usual: Floats, signed: bool) -> Iterator[Stretch]:
    """Flag the days on which most symbols are out of all proportion to their own past.

    A crash is told apart by its values, if they are `signed`: all fall, and none beyond belief.
    """
    times = np.where(values != 0, values, np.nan) / _expected_sizes(usual, len(values))
    middle = _median(np.abs(times).T)
    counts = np.count_nonzero(~np.isnan(times), axis=1)
    large = (middle > DAY_UNITS[0]) & (middle < DAY_UNITS[1]) & (counts > 1)
    if signed:
        both_ways = (times > DAY_UNITS[0]).any(axis=1) & (times < -DAY_UNITS[0]).any(axis=1)
        beyond_belief = ((values > HALVED) | (values < -1)).any(axis=1)
        large &= both_ways | beyond_belief | (middle > UNITS_AT_ANY_SIZE)
    tiny = ~(np.abs(times) > 1 / SHRUNK_DAY).any(axis=1)
    small = np.zeros(len(values), bool)
    for start, stop in true_runs(tiny & (counts > 0)):
        small[start:stop] = counts[start:stop].sum() >= FEWEST
    for flags in (large, small):
        days = np.flatnonzero(flags)
        # A quiet day in other units looks usual, and must not cut a stretch in two.
        for run in np.split(days, np.flatnonzero(np.diff(days) > FEWEST) + 1) if len(days) else ():
            symbol = int(np.nanargmax(np.abs(times[run[0]])))
            yield Stretch(symbol, int(run[0]), int(run[-1]) + 1, float(np.median(middle[run])))


def splits(returns: Floats, usual: Floats) -> Iterator[Stretch]:
    """Flag the log returns that look like a split. The size is the new shares for an old one.

    Such a move is near a simple ratio, is the symbol's alone, and is not undone a day apart.
    """
    expected = _expected_sizes(usual, len(returns))
    ratios = np.array([*SPLITS, *(1 / ratio for ratio in SPLITS if ratio >= 2)])
    least = np.maximum(SPLIT_TIMES_THE_USUAL * expected, np.log(SPLITS[0]) * 0.8)
    for t, i in np.argwhere(np.abs(returns) > least).tolist():
        others = np.delete(returns[t], i)
        others = others[~np.isnan(others)]
        market = float(np.median(others)) if len(others) else 0
        move = returns[t, i] - market
        ratio = ratios[np.abs(np.log(ratios) + move).argmin()]
        leeway = np.clip(3 * expected[t, i], 0.04, max(0.07, 0.1 * abs(move)))
        is_near = abs(np.log(ratio) + move) < leeway
        around = returns[max(t - 1, 0) : t + 2, i]
        if is_near and move / returns[t, i] > 0.5 and not (around / returns[t, i] < -0.7).any():
            yield Stretch(i, t, t + 1, float(ratio))


def repeats(values: Floats) -> Iterator[Stretch]:
    """Flag runs of one value that are too long for how often the symbol has it otherwise."""
    same = values[1:] == values[:-1]
    for i in np.flatnonzero(same.sum(axis=0) >= SHORTEST_RUN - 1).tolist():
        distinct = values[np.append(True, ~same[:, i]) & ~np.isnan(values[:, i]), i]
        for start, stop in true_runs(same[:, i]):
            if stop - start >= SHORTEST_RUN - 1:
                value = float(values[start, i])
                share = np.sum(distinct == value) / (len(distinct) + FEWEST)
                if share ** (stop - start) < CHANCE:
                    yield Stretch(i, start, stop + 1, value)


def mostly_still(returns: Floats) -> Iterator[Stretch]:
    """Flag each symbol from the first block in which its price stands still on most days."""
    starts = np.arange(0, len(returns), BLOCK)
    zeros = np.add.reduceat((returns == 0).astype(int), starts)
    known = np.add.reduceat((~np.isnan(returns)).astype(int), starts)
    # A bare majority in one block can be chance, but not over the whole history.
    least = np.where(2 * zeros.sum(axis=0) > known.sum(axis=0), 0.5, MOSTLY_STILL)
    still = (known >= BLOCK / 2) & (zeros > least * known)
    for i in np.flatnonzero(still.any(axis=0)).tolist():
        blocks = still[:, i]
        share = zeros[blocks, i].sum() / known[blocks, i].sum()
        yield Stretch(i, int(starts[blocks][0]), len(returns), float(share))


def lag(returns: Floats, usual: Floats) -> Lag | None:
    """Find the symbols whose returns follow those of another symbol on the day before."""
    z = np.clip(returns / np.repeat(usual, BLOCK, axis=0)[: len(returns)], -3, 3)
    known = (~np.isnan(z)).astype(float)
    z = np.nan_to_num(z)
    days = known[1:].T @ known[:-1]
    lagged = _correlations(z[1:], known[1:], z[:-1], known[:-1], LAG_DAYS)
    # Smoothed prices follow each other both ways, unlike markets that close in turn.
    excess = lagged - np.maximum(lagged.T, 0)
    is_late = excess > np.maximum(LAG_CORRELATION, LAG_ERRORS / np.sqrt(np.maximum(days, 1)))
    if not is_late.any():
        return None
    i, j = divmod(int(np.where(is_late, excess, 0).argmax()), len(excess))
    same_day = _correlations(z[:, [i]], known[:, [i]], z[:, [j]], known[:, [j]], LAG_DAYS).item()
    return Lag(np.flatnonzero(is_late.any(axis=1)).tolist(), i, j, same_day, float(lagged[i, j]))


def twins(values: Floats, first: int = 0) -> Iterator[Stretch]:
    """Flag, in each block from day `first` on, the symbols that are almost an earlier column."""
    for start in range(first, len(values), BLOCK):
        block = values[start : start + BLOCK]
        # One wild value that two symbols share must not make them twins.
        known = np.abs(block) < 5 * usual_sizes(block)
        x, weights = np.where(known, block, 0), known.astype(float)
        correlations = _correlations(x, weights, x, weights, 2 * FEWEST)
        alike = np.tril(np.abs(correlations) > ALMOST_ONE, -1)
        for j in np.flatnonzero(alike.any(axis=1)).tolist():
            i = int(alike[j].argmax())
            day = start + int((known[:, i] & known[:, j]).argmax())
            yield Stretch(i, day, day + 1, float(correlations[i, j]), j)


def _expected_sizes(usual: Floats, days: int) -> Floats:
    """Return, as (days, m), the usual size in the block before, or the next best that is known."""
    earlier = np.concatenate([usual[:1], usual[:-1]])
    earlier = np.where(np.isnan(earlier), usual, earlier)
    earlier = np.where(np.isnan(earlier), _median(earlier.T)[:, None], earlier)  # for newcomers
    return np.repeat(earlier, BLOCK, axis=0)[:days]


def _correlations(x: Floats, x_known: Floats, y: Floats, y_known: Floats, fewest: int) -> Floats:
    """Return the correlation of each column of x with each of y, on the days that both have.

    Unknown values are 0. The result is 0 where the days are few, or one of the two hardly moves.
    """
    days = x_known.T @ y_known

    def moments(sums: Floats, squares: Floats) -> tuple[Floats, Floats]:
        spread = days * squares - sums**2
        return sums, np.where((days < fewest) | (spread <= 1e-6 * days * squares), np.inf, spread)

    x_sums, x_spread = moments(x.T @ y_known, (x**2).T @ y_known)
    y_sums, y_spread = (
        (x_sums.T, x_spread.T) if y is x else moments(x_known.T @ y, x_known.T @ y**2)
    )
    return (days * (x.T @ y) - x_sums * y_sums) / np.sqrt(x_spread * y_spread)


def _median(values: Floats, fewest: int = 1) -> Floats:
    """Return the median of each column's known values; the lower of two, so it is one of them."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    middle = np.sort(values, axis=0)[np.maximum(counts - 1, 0) // 2, np.arange(len(counts))]
    return np.where(counts >= fewest, middle, np.nan)
