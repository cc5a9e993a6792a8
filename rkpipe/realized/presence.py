"""Whether a symbol's prices cover a session.

Refresh times run only while every symbol trades, so a late start or an early end shortens the day
for all. A symbol is present if no stretch without a price is too long. Breaks take no time.
"""

from collections.abc import Sequence

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.realized.sampling import Breaks, trading_time

MAX_GAP = 0.1
# The limits at the open, within the day and at the close, in units of `max_gap`. The morning holds
# most variance, and a gap within the day adds noise but loses nothing.
LIMITS = np.array([0.5, 2, 1])
CHANCE = 1e-5
SLOWEST = 3  # a symbol that is this many times slower than the busiest holds it up
HALF_DAY = 0.5


def cut_short(
    times: Sequence[Ints],
    session: Sequence[int],
    breaks: Breaks = (),
    *,
    max_gap: float = MAX_GAP,
    refresh: bool = True,
) -> dict[int, list[tuple[int, int]]]:
    """Return the position of each absent symbol, with the spans that its prices do cover.

    `times` has an increasing array a symbol, in the unit of `session`, the open and the close.
    Without `refresh` times no symbol waits for another, so each may trade at its own pace.
    """
    if not times:
        return {}
    opens, closes = np.array(session)[:, None]
    length = closes[0] - opens[0] - sum(end - start for start, end in breaks)
    counts = np.array([len(series) for series in times])
    # All symbols on one line, each from the open to the close. Between two, the wait is negative.
    line = np.concatenate([part for series in times for part in (opens, series, closes)])
    waits = np.diff(trading_time(line, breaks))
    last = (counts + 2).cumsum() - 2
    first = last - counts

    busiest = counts.argmax()
    if step := _bar_length(waits[first[busiest] + 1 : last[busiest]]):
        # Closes that are read as trades lack one end of the day.
        usual = np.minimum([waits[first[busiest]], step, waits[last[busiest]]], step)
        usual = np.tile(usual, (len(times), 1))
    else:
        pace = np.maximum(counts, counts[busiest] // SLOWEST) if refresh else counts
        usual = length * _by_chance(np.maximum(pace, 1))
    at_open, within, at_close = np.maximum(usual, length * np.minimum(max_gap * LIMITS, 1)).T

    is_short = (waits[first] > at_open) | (waits[last] > at_close)
    waits[first] = waits[last] = 0
    is_short |= np.maximum.reduceat(waits, first) > within
    absent: dict[int, list[tuple[int, int]]] = {i: [] for i in np.flatnonzero(counts == 0).tolist()}
    for i in np.flatnonzero(is_short & (counts > 0)).tolist():
        gaps = np.flatnonzero(waits[first[i] + 1 : last[i]] > within[i])
        starts, ends = times[i][[0, *(gaps + 1)]], times[i][[*gaps, -1]]
        absent[i] = list(zip(starts.tolist(), ends.tolist(), strict=True))
    return absent


def _bar_length(waits: Ints) -> int:
    """Return the wait that most waits equal, as between bars; 0 if there is none."""
    if len(waits) < 3:
        return 0
    middle = np.partition(waits, len(waits) // 2)[len(waits) // 2]
    return int(middle) if 2 * np.count_nonzero(waits == middle) > len(waits) else 0


def _by_chance(trades: Ints) -> Floats:
    """Return the shares of the session that trades at random times hardly ever leave empty.

    The result has a row for each count of trades: at the open, within the day and at the close.
    """
    end = np.minimum(1 - CHANCE ** (1 / trades), HALF_DAY)
    return np.column_stack([end, 1 - (CHANCE / trades) ** (1 / trades), end])
