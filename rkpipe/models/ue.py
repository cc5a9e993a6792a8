"""Model UE's forecast at the fitted parameters: S_(t+1) = k lam Sigma_t / (n - m - 1)."""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models import Settings
from rkpipe.models.day import CompletedDay
from rkpipe.models.state import Covariances
from rkpipe.models.wishart import forecast_scale


@dataclass(frozen=True)
class UeState:
    sigma: Covariances


def start(m: int, measured: bool) -> UeState:
    return UeState(np.zeros((m, m)))


def update(state: UeState, day: CompletedDay, settings: Settings) -> UeState:
    assert settings.fitted
    return UeState(settings.fitted.lam * state.sigma + day.Y)


def forecast(state: UeState, settings: Settings, horizon: int) -> Floats:
    assert settings.fitted
    return horizon * forecast_scale(settings.fitted, settings.m) * state.sigma
