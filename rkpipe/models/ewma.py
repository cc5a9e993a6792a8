"""The exponentially weighted mean: S_(t+1) = sum_i d^i Y_(t-i) / sum_i d^i, for a fixed decay d."""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models import Settings
from rkpipe.models.day import CompletedDay
from rkpipe.models.state import Covariances


@dataclass(frozen=True)
class EwmaState:
    """One mean, or a stack of them with a decay each."""

    mean: Covariances
    weight: Floats

    @classmethod
    def start(cls, m: int, stack: tuple[int, ...] = ()) -> "EwmaState":
        return cls(np.zeros((*stack, m, m)), np.zeros(stack))

    def updated(self, Y: Floats, decay: float | Floats) -> "EwmaState":
        """Return the mean with one more day. A decay of 1 gives the plain mean of all days."""
        weight = np.asarray(decay * self.weight + 1)
        gain = 1 / weight[..., None, None]
        mean = (1 - gain) * self.mean
        mean += gain * Y
        return EwmaState(mean, weight)


def start(m: int, measured: bool) -> EwmaState:
    return EwmaState.start(m)


def update(state: EwmaState, day: CompletedDay, settings: Settings) -> EwmaState:
    return state.updated(day.Y, settings.decay)


def forecast(state: EwmaState, settings: Settings, horizon: int) -> Floats:
    return horizon * state.mean
