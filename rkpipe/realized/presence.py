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
    """The positions of the symbols that are absent, each with the spans that its prices do cover.

    `times` has an increasing array a symbol, in the unit of `session`, the open and the close.
    Without `refresh` times no symbol waits for another, so each may trade at its own pace.
    """
    opens, closes = session
    waits = [
        np.diff(trading_time(np.concatenate([[opens], own, [closes]]), breaks)) for own in times
    ]
    length = closes - opens - sum(end - start for start, end in breaks)
    busiest = max(waits, key=len, default=np.zeros(0, int))
    step = _bar_length(busiest[1:-1])
    absent: dict[int, list[tuple[int, int]]] = {}
    for position, (own, wait) in enumerate(zip(times, waits, strict=True)):
        if len(own) == 0:
            absent[position] = []
            continue
        if step:  # closes that are read as trades lack one end of the day
            usual = np.minimum([busiest[0], step, busiest[-1]], step)
        else:
            pace = max(len(own), len(busiest) // SLOWEST) if refresh else len(own)
            usual = length * _by_chance(pace)
        first, within, last = np.maximum(usual, length * np.minimum(max_gap * LIMITS, 1))
        gaps = np.flatnonzero(wait[1:-1] > within)
        if wait[0] > first or wait[-1] > last or len(gaps):
            starts, ends = own[np.append(0, gaps + 1)], own[np.append(gaps, -1)]
            absent[position] = list(zip(starts.tolist(), ends.tolist(), strict=True))
    return absent


def _bar_length(waits: Ints) -> int:
    """The wait that most waits equal, as between bars; 0 if there is none."""
    if len(waits) < 3:
        return 0
    middle = np.partition(waits, len(waits) // 2)[len(waits) // 2]
    return int(middle) if 2 * np.count_nonzero(waits == middle) > len(waits) else 0


def _by_chance(trades: int) -> Floats:
    """The shares of the session that so many trades at random times hardly ever leave empty."""
    end = min(1 - CHANCE ** (1 / trades), HALF_DAY)
    return np.array([end, 1 - (CHANCE / trades) ** (1 / trades), end])
