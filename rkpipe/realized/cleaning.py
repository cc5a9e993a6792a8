"""The cleaning rules that look at conditions, venues and neighbouring prices."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rkpipe.arrays import Floats, Ints, Mask

REGULAR_CONDITIONS = frozenset(" @*")
OFF_EXCHANGE_VENUES = ("D", "4")  # FINRA, in TAQ's letters and in Polygon's numbers
OUTLIER_NEIGHBOURS = 25  # on each side
OUTLIER_DEVIATIONS = 10
BLOCK = 20_000  # rows or times at once, which bounds the memory
WIDEST_SPREAD = 50  # times the day's median


def is_regular(condition: str, allowed: Collection[str]) -> bool:
    """Tell whether each character of a sale condition is regular or allowed."""
    return all(code in REGULAR_CONDITIONS or code in allowed for code in condition)


def venue_name(code: str) -> str:
    """Return the one name of a venue. Nasdaq reports under two letters."""
    code = code.upper()
    return "T" if code == "Q" else code


def busiest_venue(trades: Mapping[str, int]) -> str:
    """Return the exchange with most trades, ties by alphabet. Off-exchange is a last resort."""
    return min(trades, key=lambda venue: (venue in OFF_EXCHANGE_VENUES, -trades[venue], venue))


def time_order(symbols: Ints, times: Ints) -> Ints | slice:
    """Return the index that puts each symbol's rows in order of time. `symbols` is sorted."""
    if ((times[1:] >= times[:-1]) | (symbols[1:] != symbols[:-1])).all():
        return slice(None)
    return np.lexsort((times, symbols))


def median_by_time(
    symbols: Ints, times: Ints, columns: Sequence[Floats]
) -> tuple[Ints, Ints, list[Floats]]:
    """Return the distinct pairs of symbol and time in order, and each column's median at each.

    `symbols` is sorted. A median leaves out NaN, and is NaN if there is nothing else.
    """
    order = time_order(symbols, times)
    times = times[order]
    is_first = np.ones(len(times), bool)
    is_first[1:] = (times[1:] != times[:-1]) | (symbols[1:] != symbols[:-1])
    if is_first.all():  # as bars are
        return symbols, times, [column[order] for column in columns]
    first = np.flatnonzero(is_first)
    size = np.diff(first, append=len(times))
    blocks = [slice(at, at + BLOCK) for at in range(0, len(first), BLOCK)]
    medians = [
        np.concatenate([_medians(values[first[block][0] :], size[block]) for block in blocks])
        for values in (column[order] for column in columns)
    ]
    return symbols[first], times[first], medians


def _medians(values: Floats, size: Ints) -> Floats:
    """Return the median of each of the first runs of `values`, which have these sizes."""
    first = size.cumsum() - size
    # Complex numbers sort by run, then by value, and a stable sort profits from the order.
    pairs = np.empty(first[-1] + size[-1], complex)
    pairs.real, pairs.imag = np.repeat(first, size), values[: len(pairs)]
    if (is_missing := np.isnan(pairs.imag)).any():
        pairs.imag[is_missing] = np.inf
        size = size - np.add.reduceat(is_missing, first)
    pairs.sort(kind="stable")
    low, high = pairs.imag[first + (size - 1) // 2], pairs.imag[first + size // 2]
    return np.where(size > 0, (low + high) / 2, np.nan)


def bars_in_session(
    starts: Ints, length: int | Ints, opens: Ints, closes: Ints, breaks: Ints
) -> tuple[Mask, Ints, Ints]:
    """Return which bars lie at least partly in the session, and their starts and ends within it.

    The hours are each bar's own, or one entry for all; `breaks` is (bar, break, start or end). A
    bar of length 0 counts if it starts in the session.
    """
    first, last = np.maximum(starts, opens), np.minimum(starts + length, closes)
    for pauses, resumes in breaks.transpose(1, 2, 0):
        first = np.where((pauses <= first) & (first < resumes), resumes, first)
        last = np.where((first < pauses) & (pauses < last) & (last <= resumes), pauses, last)
    return first < np.minimum(starts + np.maximum(length, 1), closes), first, last


def carry_forward(symbols: Ints, values: Floats) -> Floats:
    """Replace each NaN by the symbol's latest value, if it has had one. `symbols` is sorted."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return np.where(symbols[latest] == symbols, values[latest], np.nan)


def bad_spreads(bids: Floats, asks: Floats) -> Mask:
    """Flag quotes that lack a side, or whose spread is negative or over 50 times the median."""
    spreads = asks - bids
    is_valid = spreads >= 0
    if not (valid := spreads[is_valid]).any():
        return ~is_valid
    # Where most quotes are locked, every spread would be too wide.
    usual = np.median(valid) or np.median(valid[valid > 0])
    return ~is_valid | (spreads > WIDEST_SPREAD * usual)


def outliers(prices: Floats) -> Mask:
    """Flag prices over 10 mean absolute deviations from the median of their 50 neighbours.

    Near the ends of the day the window slides inwards, so that it keeps its size.
    """
    count = len(prices)
    width = min(2 * OUTLIER_NEIGHBOURS + 1, count)
    if width < 3:
        return np.zeros(count, dtype=bool)
    windows = sliding_window_view(prices, width)
    flags = []
    for rows in np.array_split(np.arange(count), count // BLOCK + 1):
        start = np.clip(rows - OUTLIER_NEIGHBOURS, 0, count - width)
        others = np.arange(width) != (rows - start)[:, None]
        neighbours = windows[start][others].reshape(len(rows), -1)
        median = np.median(neighbours, axis=1)
        deviation = np.abs(neighbours - median[:, None]).mean(axis=1)
        flags.append(np.abs(prices[rows] - median) > OUTLIER_DEVIATIONS * deviation)
    return np.concatenate(flags)
