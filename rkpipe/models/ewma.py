"""The exponentially weighted mean: S_(t+1) = sum_i d^i Y_(t-i) / sum_i d^i, for a fixed decay d."""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models import Settings
from rkpipe.models.day import Completed
from rkpipe.models.state import Covariances


@dataclass(frozen=True)
class State:
    """One mean, or a stack of them with a decay each."""

    mean: Covariances
    weight: Floats

    @classmethod
    def start(cls, m: int, stack: tuple[int, ...] = ()) -> "State":
        return cls(np.zeros((*stack, m, m)), np.zeros(stack))

    def after(self, Y: Floats, decay: float | Floats) -> "State":
        """A decay of 1 gives the plain mean of all days so far."""
        weight = np.asarray(decay * self.weight + 1)
        gain = 1 / weight[..., None, None]
        mean = (1 - gain) * self.mean
        mean += gain * Y
        return State(mean, weight)


def start(m: int, measured: bool) -> State:
    return State.start(m)


def update(state: State, day: Completed, settings: Settings) -> State:
    return state.after(day.Y, settings.decay)


def forecast(state: State, settings: Settings, horizon: int) -> Floats:
    return horizon * state.mean
