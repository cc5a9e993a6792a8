"""Putting asynchronous prices on one clock.

tau_1     = max over symbols of the first trade time
tau_(j+1) = max over symbols of the first trade time strictly after tau_j
"""

from collections.abc import Sequence

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError

Breaks = Sequence[Sequence[int]]  # the start and the end of each, in order


def refresh_times(times: Sequence[Ints]) -> Ints:
    """The times by which every symbol has traded again.

    `times` holds one strictly increasing array a symbol, all in one unit.
    """
    if not (times := [np.asarray(own) for own in times]):
        raise DataError("times must hold an array for at least one symbol")
    for position, own in enumerate(times):
        if own.ndim != 1 or len(own) == 0 or not (own[1:] > own[:-1]).all():
            raise DataError(f"times[{position}] must be non-empty, 1-D and strictly increasing")
    merged = np.concatenate(times)
    order = np.argsort(merged, kind="stable")
    in_order = merged[order]
    is_last = np.append(in_order[1:] != in_order[:-1], True)
    clock = in_order[is_last]

    # The refresh time after tau is the latest successor of any trade at or before tau.
    successor = np.concatenate([np.append(own[1:], own[-1]) for own in times])
    following = np.searchsorted(clock, np.maximum.accumulate(successor[order])[is_last])
    first_to_stop = np.searchsorted(clock, min(own[-1] for own in times))

    chain = [np.searchsorted(clock, max(own[0] for own in times))]
    while chain[-1] < first_to_stop:
        chain.append(following[chain[-1]])
    return clock[chain]


def previous_tick(times: Ints | Floats, prices: Floats, at: Ints | Floats) -> Floats:
    """The last price at or before each of `at`; the first price stands in before any trade."""
    if not 0 < len(times) == len(prices) or (np.diff(times) < 0).any():
        raise DataError("times must be in order, non-empty, and as many as prices")
    return np.asarray(prices)[np.maximum(np.searchsorted(times, at, side="right") - 1, 0)]


def trading_time(times: Ints, breaks: Breaks) -> Ints:
    """The times on a clock that stands still during the breaks."""
    return times - sum(np.clip(times - start, 0, end - start) for start, end in breaks)


def even_grid(opens: int, closes: int, intervals: int, breaks: Breaks = ()) -> Ints:
    """Times equally spaced in trading time. In integers: a float cannot hold nanoseconds."""
    whole, rest = divmod(closes - opens - sum(end - start for start, end in breaks), intervals)
    steps = np.arange(intervals + 1)
    grid = opens + steps * whole + steps * rest // intervals
    for start, end in breaks:
        grid[grid > start] += end - start
    return grid


def bottlenecks(times: Sequence[Ints]) -> Ints:
    """For each symbol, how many refresh times waited for it. The last wait lasts to the close."""
    refresh, waits = refresh_times(times), []
    for own in times:
        following = np.concatenate([[0], np.searchsorted(own, refresh, side="right")])
        arrival = np.append(own, np.iinfo(np.int64).max)[following]
        waits.append(np.count_nonzero(arrival >= np.append(refresh, np.iinfo(np.int64).max)))
    return np.array(waits)
