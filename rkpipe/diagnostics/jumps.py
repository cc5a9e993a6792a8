"""Moves within a day that are too large to believe.

A move is measured against the volatility of the rest of the symbol's day, and is believed if the
other symbols moved with it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.realized.sampling import latest_row

TIMES_THE_REST = 4
MOST_JUMPS = 20  # of a symbol on a day
FEWEST_MOVES = 10  # that tell a volatility
NEWS_TAKES = 300 * 10**9  # nanoseconds
LARGEST_NEWS = 0.12  # what a stock may well do in that time, however calm its day
LARGEST_CRASH = 0.4  # what all may do at once
SHARED = 0.2  # the part of a move that the others must share
LONGEST_SPIKE = 5  # prices


@dataclass(frozen=True)
class Jump:
    """A move of one symbol that is too large to believe."""

    symbol: int
    at: int  # the price that it leads to; or the first price, if that is the odd one
    size: float  # in log price, from the neighbour to the odd price
    rest: float  # the volatility of the rest of the day
    lasts: bool  # a level shift; otherwise a spike


def jumps(times: Sequence[Ints], prices: Sequence[Floats]) -> Iterator[Jump]:
    """Yield spikes and level shifts, from each symbol's array of times (ns) and of prices."""
    for symbol in _suspects(prices):
        returns = np.diff(np.log(prices[symbol]))
        large, rest = _outstanding(returns)
        known = np.count_nonzero(returns) - len(large) >= FEWEST_MOVES
        while large:
            at = large.pop(0)
            size = float(returns[at])
            start, end = times[symbol][at : at + 2]
            back = bool(large) and large[0] - at <= LONGEST_SPIKE
            back = back and abs(size + returns[large[0]]) < abs(size) / 3
            if back:
                large.pop(0)
            sudden = back or end - start < NEWS_TAKES
            if abs(size) < LARGEST_NEWS and not (known and sudden):
                continue
            if abs(size) < LARGEST_CRASH and _is_shared(times, prices, symbol, start, end, size):
                continue
            if at == 0 and not back:
                yield Jump(symbol, 0, -size, rest, False)
            else:
                yield Jump(symbol, at + 1, size, rest, not back and at + 1 < len(returns))


def _suspects(prices: Sequence[Floats]) -> list[int]:
    """Return the symbols that may have a jump, by a quick test on all at once that misses none.

    All returns that are not outstanding are small beside the largest, so few may be otherwise.
    """
    counts = np.array([len(series) for series in prices], int)
    if not counts.any():
        return []
    squares = np.diff(np.log(np.concatenate(prices)), prepend=0) ** 2
    symbols = np.flatnonzero(counts)
    first = (counts.cumsum() - counts)[symbols]
    squares[first] = 0
    largest = np.maximum.reduceat(squares, first)
    is_large = squares > np.repeat(largest / TIMES_THE_REST**2, counts[symbols])
    are_few = np.add.reduceat(is_large, first) <= _most_jumps(counts[symbols] - 1)
    return symbols[are_few & (largest > 0)].tolist()


def _most_jumps(returns: Ints | int) -> Ints:
    return np.minimum(np.minimum(MOST_JUMPS, np.maximum(2, returns // 8)), returns - 1)


def _outstanding(returns: Floats) -> tuple[list[int], float]:
    """Return where a few returns each dwarf all others together, and those others' volatility."""
    squares = returns**2
    count = int(_most_jumps(len(returns)))
    if count < 1:
        return [], 0.0
    ordered = np.partition(squares, len(squares) - count)
    top = np.sort(ordered[-count:])
    below = ordered[:-count].sum() + np.append(0, top[:-1].cumsum())
    if not (dwarfs := top > TIMES_THE_REST**2 * below).any():
        return [], 0.0
    smallest = dwarfs.argmax()
    return np.flatnonzero(squares >= top[smallest]).tolist(), float(below[smallest] ** 0.5)


def _is_shared(
    times: Sequence[Ints], prices: Sequence[Floats], symbol: int, start: int, end: int, size: float
) -> bool:
    """Tell whether the other symbols made a like move between these times."""
    moves = []
    for other, (time, price) in enumerate(zip(times, prices, strict=True)):
        if other != symbol and len(price):
            after = min(int(np.searchsorted(time, end)), len(price) - 1)
            if abs(move := np.log(price[after] / price[latest_row(time, start)])) < LARGEST_CRASH:
                moves.append(move / size)
    return bool(moves) and bool(np.median(moves) > SHARED)
