"""Moves within a day that are too large to believe.

A move is measured against the volatility of the rest of the symbol's day, and is believed if the
other symbols moved with it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints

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
    symbol: int
    at: int  # the price that it leads to; or the first price, if that is the odd one
    size: float  # in log price, from the neighbour to the odd price
    rest: float  # the volatility of the rest of the day
    lasts: bool  # a level shift; otherwise a spike


def jumps(times: Sequence[Ints], prices: Sequence[Floats]) -> Iterator[Jump]:
    """Spikes and level shifts, from an array of times (ns) and one of prices for each symbol."""
    for symbol, (own_times, own) in enumerate(zip(times, prices, strict=True)):
        returns = np.diff(np.log(own))
        large, rest = _outstanding(returns)
        known = np.count_nonzero(returns) - len(large) >= FEWEST_MOVES if large else False
        while large:
            at = large.pop(0)
            size, start, end = float(returns[at]), own_times[at], own_times[at + 1]
            back = bool(large) and large[0] - at <= LONGEST_SPIKE
            back = back and abs(size + returns[large[0]]) < abs(size) / 3
            if back:
                large.pop(0)
            sudden = back or end - start < NEWS_TAKES
            if abs(size) < LARGEST_NEWS and not (known and sudden):
                continue
            if abs(size) < LARGEST_CRASH and _shared(times, prices, symbol, start, end, size):
                continue
            if at == 0 and not back:
                yield Jump(symbol, 0, -size, rest, False)
            else:
                yield Jump(symbol, at + 1, size, rest, not back and at + 1 < len(returns))


def _outstanding(returns: Floats) -> tuple[list[int], float]:
    """The positions of the few returns that each dwarf all others together, and those others."""
    squares = returns**2
    count = min(MOST_JUMPS, max(2, len(returns) // 8), len(returns) - 1)
    if count < 1:
        return [], 0.0
    ordered = np.partition(squares, len(squares) - count)
    top = np.sort(ordered[-count:])
    below = ordered[:-count].sum() + np.append(0, top[:-1].cumsum())
    if not (dwarfs := top > TIMES_THE_REST**2 * below).any():
        return [], 0.0
    smallest = dwarfs.argmax()
    return np.flatnonzero(squares >= top[smallest]).tolist(), float(below[smallest] ** 0.5)


def _shared(
    times: Sequence[Ints], prices: Sequence[Floats], symbol: int, start: int, end: int, size: float
) -> bool:
    moves = []
    for other, (own_times, own) in enumerate(zip(times, prices, strict=True)):
        if other != symbol and len(own):
            before = max(int(np.searchsorted(own_times, start, side="right")) - 1, 0)
            after = min(int(np.searchsorted(own_times, end)), len(own) - 1)
            if abs(move := np.log(own[after] / own[before])) < LARGEST_CRASH:
                moves.append(move / size)
    return bool(moves) and bool(np.median(moves) > SHARED)
