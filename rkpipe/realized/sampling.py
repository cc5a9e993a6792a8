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
    """Return the times by which every symbol has traded again.

    Parameters
    ----------
    times : sequence of m arrays, each of shape (N_i,)
        Each symbol's trade times, strictly increasing and all in one unit.

    Returns
    -------
    ndarray of shape (N,)
        The refresh times, in that unit.

    Examples
    --------
    >>> rkpipe.refresh_times([[1, 2, 5, 9], [3, 4, 8]]).tolist()
    [3, 5, 9]
    """
    if not (times := [np.asarray(series) for series in times]):
        raise DataError("times must hold an array for at least one symbol")
    for position, series in enumerate(times):
        if series.ndim != 1 or len(series) == 0 or not (series[1:] > series[:-1]).all():
            raise DataError(f"times[{position}] must be non-empty, 1-D and strictly increasing")
    merged = np.concatenate(times)
    order = np.argsort(merged, kind="stable")
    in_order = merged[order]
    is_last = np.append(in_order[1:] != in_order[:-1], True)
    clock = in_order[is_last]

    # The refresh time after tau is the latest successor of any trade at or before tau.
    successor = np.concatenate([part for series in times for part in (series[1:], series[-1:])])
    following = np.searchsorted(clock, np.maximum.accumulate(successor[order])[is_last])
    first_to_stop = np.searchsorted(clock, min(series[-1] for series in times))

    chain = [np.searchsorted(clock, max(series[0] for series in times))]
    while chain[-1] < first_to_stop:
        chain.append(following[chain[-1]])
    return clock[chain]


def previous_tick(times: Ints | Floats, prices: Floats, at: Ints | Floats) -> Floats:
    """Return one symbol's last price at or before each of some times.

    Parameters
    ----------
    times : array of shape (N,)
        The times of the prices, in order.
    prices : array of shape (N,)
        Prices or log prices.
    at : array of any shape
        The times to sample, in the unit of `times`. Before any trade, the first price stands in.

    Returns
    -------
    ndarray of the shape of `at`

    Examples
    --------
    >>> rkpipe.previous_tick([5, 8], [1.0, 2.0], [0, 7, 8]).tolist()
    [1.0, 1.0, 2.0]
    """
    if not 0 < len(times) == len(prices) or (np.diff(times) < 0).any():
        raise DataError("times must be in order, non-empty, and as many as prices")
    return np.asarray(prices)[latest_row(times, at)]


def latest_row(times: Ints | Floats, at: Ints | Floats | int) -> Ints:
    """Return the positions that `previous_tick` takes, for times that are known to be in order."""
    return np.asarray(times)[1:].searchsorted(at, side="right")


def trading_time(times: Ints, breaks: Breaks) -> Ints:
    """Return the times on a clock that stands still during the breaks."""
    return times - sum(np.clip(times - start, 0, end - start) for start, end in breaks)


def even_grid(opens: int, closes: int, intervals: int, breaks: Breaks = ()) -> Ints:
    """Return times equally spaced in trading time, as integers: floats cannot hold nanoseconds."""
    whole, rest = divmod(closes - opens - sum(end - start for start, end in breaks), intervals)
    steps = np.arange(intervals + 1)
    grid = opens + steps * whole + steps * rest // intervals
    for start, end in breaks:
        grid[grid > start] += end - start
    return grid


def bottlenecks(times: Sequence[Ints]) -> Ints:
    """Count the refresh times that waited for each symbol. The last wait lasts to the close."""
    refresh, waits = refresh_times(times), []
    for series in times:
        following = np.concatenate([[0], np.searchsorted(series, refresh, side="right")])
        arrival = np.append(series, np.iinfo(np.int64).max)[following]
        waits.append(np.count_nonzero(arrival >= np.append(refresh, np.iinfo(np.int64).max)))
    return np.array(waits)
