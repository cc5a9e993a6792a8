"""Telling apart the two passes through the hour that is repeated when clocks go back."""

from dataclasses import dataclass, replace

import numpy as np

from rkpipe.arrays import Mask
from rkpipe.readers.tables.prices import Prices
from rkpipe.readers.values.units import DAY, HOUR, MINUTE


@dataclass
class _Progress:
    """How far one symbol's rows have come through one repeated hour."""

    direction: int  # -1 in a file that has its newest rows first
    least_step: int  # a smaller step starts the next pass
    last_time: int | None = None
    passes: int = 0  # that are complete


class RepeatedHours:
    """Follows a file's rows in order: a symbol's second pass starts where its time steps back."""

    def __init__(self) -> None:
        self._progress: dict[tuple[str, int], _Progress] = {}

    def resolve(self, prices: Prices) -> tuple[Prices, Mask]:
        """Return the next batch with its true times, and flag rows whose order does not tell."""
        assert prices.repeats_after is not None
        time = prices.time.copy()
        repeated = prices.repeats_after > 0
        unordered = np.zeros(len(time), bool)
        steps = np.diff(time)
        direction = -1 if np.sign(steps).sum() < 0 else 1
        # Hourly rows show one time twice. Ticks often do, and may be a little out of order.
        least_step = 1 if (np.abs(steps[steps != 0]) >= HOUR).all() else -MINUTE
        for symbol in {prices.symbol.values[code] for code in set(prices.symbol.codes[repeated])}:
            of_symbol = repeated & prices.symbol.apply(symbol.__eq__)
            for day in np.unique(time[of_symbol] // DAY).tolist():
                rows = np.flatnonzero(of_symbol & (prices.time // DAY == day))
                state = self._progress.setdefault((symbol, day), _Progress(direction, least_step))
                steps = np.diff(time[rows], prepend=state.last_time or 0) * state.direction
                starts_pass = steps < state.least_step
                starts_pass[0] &= state.last_time is not None
                passes = state.passes + np.cumsum(starts_pass)
                state.last_time, state.passes = int(time[rows[-1]]), int(passes[-1])
                second = rows[(passes == 1) == (state.direction > 0)]
                time[second] += prices.repeats_after[second]
                unordered[rows] = state.passes > 1
        return replace(prices, time=time, repeats_after=None), unordered
