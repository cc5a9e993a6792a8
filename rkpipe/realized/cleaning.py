"""The cleaning rules that look at conditions, venues and neighbouring prices."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rkpipe.arrays import Floats, Ints, Mask

REGULAR_CONDITIONS = frozenset(" @*")
OFF_EXCHANGE_VENUES = ("D", "4")  # FINRA, in TAQ's letters and in Polygon's numbers
OUTLIER_NEIGHBOURS = 25  # on each side
OUTLIER_DEVIATIONS = 10
WIDEST_SPREAD = 50  # times the day's median


def is_regular(condition: str, allowed: Collection[str]) -> bool:
    return all(code in REGULAR_CONDITIONS or code in allowed for code in condition)


def venue_name(code: str) -> str:
    """Nasdaq reports under two letters."""
    code = code.upper()
    return "T" if code == "Q" else code


def busiest_venue(trades: Mapping[str, int]) -> str:
    """The exchange with most trades, ties by alphabet; off-exchange only if there is no other."""
    return min(trades, key=lambda venue: (venue in OFF_EXCHANGE_VENUES, -trades[venue], venue))


def median_by_time(times: Ints, prices: Floats) -> tuple[Ints, Floats]:
    """The distinct times in order, and the median price at each. Times must be below 2^53."""
    if len(times) < 1000 and (times[1:] > times[:-1]).all():  # as bars are
        return times, prices
    # Complex numbers sort by time, then by price, and a stable sort profits from a file's order.
    trades = np.empty(len(times), complex)
    trades.real, trades.imag = times, prices
    trades.sort(kind="stable")
    first = np.flatnonzero(np.concatenate([[True], trades.real[1:] != trades.real[:-1]]))
    size = np.diff(first, append=len(trades))
    low, high = (trades.imag[first + at] for at in ((size - 1) // 2, size // 2))
    return trades.real[first].astype(times.dtype), (low + high) / 2


def bars_in_session(
    starts: Ints, length: int | Ints, opens: Ints, closes: Ints, breaks: Ints
) -> tuple[Mask, Ints]:
    """Which bars start while the market is open, and their ends, capped where it next shuts.

    The hours are each bar's own, or one entry for all; `breaks` is (bar, break, start or end).
    """
    counted, ends = (starts >= opens) & (starts < closes), np.minimum(starts + length, closes)
    for pauses, resumes in breaks.transpose(1, 2, 0):
        counted &= (starts < pauses) | (starts >= resumes)
        ends = np.where(starts < pauses, np.minimum(ends, pauses), ends)
    return counted, ends


def bad_spreads(bids: Floats, asks: Floats) -> Mask:
    """Quotes whose spread is negative, or over 50 times the median of the others."""
    spreads = asks - bids
    valid = spreads[spreads >= 0]
    if not valid.any():
        return spreads < 0
    # Where most quotes are locked, every spread would be too wide.
    usual = np.median(valid) or np.median(valid[valid > 0])
    return (spreads < 0) | (spreads > WIDEST_SPREAD * usual)


def outliers(prices: Floats) -> Mask:
    """Prices over 10 mean absolute deviations from the median of their 50 neighbours.

    Near the ends of the day the window slides inwards, so that it keeps its size.
    """
    count = len(prices)
    width = min(2 * OUTLIER_NEIGHBOURS + 1, count)
    if width < 3:
        return np.zeros(count, dtype=bool)
    windows = sliding_window_view(prices, width)
    flags = []
    for rows in np.array_split(np.arange(count), count // 20_000 + 1):  # bounds the memory
        start = np.clip(rows - OUTLIER_NEIGHBOURS, 0, count - width)
        others = np.arange(width) != (rows - start)[:, None]
        neighbours = windows[start][others].reshape(len(rows), -1)
        median = np.median(neighbours, axis=1)
        deviation = np.abs(neighbours - median[:, None]).mean(axis=1)
        flags.append(np.abs(prices[rows] - median) > OUTLIER_DEVIATIONS * deviation)
    return np.concatenate(flags)
