"""Model `adaptive`: the covariance of the returns, with risk that rises after a fall.

S = D C D        z = r / diag D        C = R + (g - 1) b b'

`variance` gives D, `correlation` gives R, and `market` gives g and b. Each learns its few
coefficients as the days pass, so nothing is fitted beforehand.
"""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models import Settings
from rkpipe.models.absence import completed
from rkpipe.models.adaptive.correlation import CorrelationMix
from rkpipe.models.adaptive.market import MarketScale, leading_direction
from rkpipe.models.adaptive.shock import Shock
from rkpipe.models.adaptive.variance import LogVariances
from rkpipe.models.day import CompletedDay
from rkpipe.models.matrices import outer, variances

FIRST_DAYS = 10  # only start the variances
SETTLING_DAYS = 30  # the correlations of earlier days say nothing of their weights


@dataclass(frozen=True)
class AdaptiveState:
    variance: LogVariances
    correlation: CorrelationMix
    market: MarketScale
    days: int


def start(m: int, measured: bool) -> AdaptiveState:
    return AdaptiveState(
        LogVariances.start(m), CorrelationMix.start(m, measured), MarketScale.start(), 0
    )


def update(state: AdaptiveState, day: CompletedDay, settings: Settings) -> AdaptiveState:
    variance, correlation, market = state.variance, state.correlation, state.market
    d = np.sqrt(variance.forecast())
    squares, Y = day.r**2, day.measured
    if Y is not None:
        Y = completed(Y, day.present, day.S / outer(np.sqrt(variance.night())))
    v = squares if Y is None else variances(Y)
    known = ~np.isnan(day.r) & variance.has_moved
    if state.days >= FIRST_DAYS and known.any():
        C = day.S / outer(d)
        shock = Shock.of(day.r / d, known, C)
        variance = variance.learn(squares, v, variances(day.S), known)
        market = market.updated(leading_direction(correlation.R), shock)
        if state.days > SETTLING_DAYS:
            correlation = correlation.learn(shock)
        correlation = correlation.updated(shock, None if Y is None else Y / outer(d))
        if Y is None:
            v = squares = np.where(day.present, squares, d**2 * variances(shock.product))
    return AdaptiveState(variance.updated(squares, v), correlation, market, state.days + 1)


def forecast(state: AdaptiveState, settings: Settings, horizon: int) -> Floats:
    R = state.correlation.R
    b = R @ leading_direction(R)
    D = np.tile(np.sqrt(state.variance.forecast()), (horizon, 1))
    g = state.market.path(horizon)
    S = np.einsum("hi,hj->ij", D, D)
    S *= R
    for scale, loadings in zip(g - 1, D * b, strict=True):
        S += scale * outer(loadings)
    return S
