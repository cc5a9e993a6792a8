"""The link from a forecast of the session to one from close to close.

Each symbol's variance is multiplied by its weighted mean of r^2 / S_ii over the earlier days.
"""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models.day import CompletedDay
from rkpipe.models.matrices import outer, variances
from rkpipe.models.state import DayCounts, Ratios

DECAY = 0.993
LARGEST_SURPRISE = 25  # five standard deviations
SETTLING_DAYS = 22
POOLED_DAYS = 30  # what the mean of all symbols' ratios counts for in each one's


@dataclass(frozen=True)
class NightState:
    ratios: Ratios
    weights: DayCounts
    days: int


def start(m: int) -> NightState:
    return NightState(np.ones(m), np.ones(m), 0)


def update(state: NightState, day: CompletedDay) -> NightState:
    known = ~np.isnan(day.r) & (variances(day.S) > 0)
    seen = np.divide(day.r**2, variances(day.S), out=np.zeros(len(known)), where=known)
    seen = np.minimum(seen, LARGEST_SURPRISE * _pooled_ratios(state))
    weight = known * settling_weight(state.days)
    weights = np.where(known, DECAY, 1) * state.weights + weight
    return NightState(
        state.ratios + weight / weights * (seen - state.ratios), weights, state.days + 1
    )


def forecast(state: NightState, S: Floats) -> Floats:
    """Return the forecast S of the session with the night added."""
    return S * outer(np.sqrt(_pooled_ratios(state)))


def settling_weight(days: int) -> float:
    """Return a day's weight, which starts low because the first forecasts are poor."""
    return min(1.0, days / SETTLING_DAYS)


def _pooled_ratios(state: NightState) -> Floats:
    common = np.average(state.ratios, weights=state.weights)
    return (state.weights * state.ratios + POOLED_DAYS * common) / (state.weights + POOLED_DAYS)
