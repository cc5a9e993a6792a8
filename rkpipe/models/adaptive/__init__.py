"""Model `adaptive`: the covariance of the returns, with risk that rises after a fall.

S = D C D        z = r / diag D        C = k (R - b b') + g b b'

`variance` gives D, `correlation` gives R, and `scales` gives the market's loadings b, its scale g
and the scale k of the rest. Each learns its few coefficients as the days pass, so nothing is
fitted beforehand. Further ahead, D^2 reverts to its long mean, and g and k to 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.models import Settings
from rkpipe.models.absence import completed
from rkpipe.models.adaptive import scales
from rkpipe.models.adaptive.correlation import CorrelationMix
from rkpipe.models.adaptive.shock import Shock
from rkpipe.models.adaptive.variance import LogVariances
from rkpipe.models.day import CompletedDay
from rkpipe.models.matrices import outer, variances

FIRST_DAYS = 10  # only start the variances
SETTLING_DAYS = 30  # the correlations of earlier days say nothing of their weights
VARIANCE_HALF_LIFE = 40  # in days ahead
SCALE_HALF_LIFE = 15  # of g and k


@dataclass(frozen=True)
class AdaptiveState:
    variance: LogVariances
    correlation: CorrelationMix
    market: scales.Scale
    residual: scales.Scale
    days: int


def start(m: int, measured: bool) -> AdaptiveState:
    variance, correlation = LogVariances.start(m), CorrelationMix.start(m, measured)
    return AdaptiveState(variance, correlation, scales.start_market(), scales.start_residual(), 0)


def update(state: AdaptiveState, day: CompletedDay, settings: Settings) -> AdaptiveState:
    v = day.r**2
    if day.measured is not None:
        v[day.present] = variances(day.measured)
    known = ~np.isnan(day.r) & state.variance.has_moved
    if state.days >= FIRST_DAYS and known.any():
        state = _learn(state, day, v, known)
    return replace(state, variance=state.variance.updated(day.r**2, v), days=state.days + 1)


def forecast(state: AdaptiveState, settings: Settings, horizon: int) -> Floats:
    """Return the sum of D C D over the days ahead. Only R stays as it is."""
    R = state.correlation.R
    b = R @ scales.leading_direction(R)
    ahead = np.arange(horizon)
    first, level = state.variance.forecast(), state.variance.level()
    remaining = 0.5 ** (ahead / VARIANCE_HALF_LIFE)[:, None]
    d = np.sqrt(remaining * first + (1 - remaining) * level)
    remaining = 0.5 ** (ahead / SCALE_HALF_LIFE)[:, None]
    g = 1 + remaining * (state.market.forecast() - 1)
    k = 1 + remaining * (state.residual.forecast() - 1)
    total = _sum_of_products(np.sqrt(k) * d)
    return total * (R - outer(b)) + _sum_of_products(np.sqrt(g) * d * b)


def _learn(state: AdaptiveState, day: CompletedDay, v: Floats, known: Mask) -> AdaptiveState:
    """Return the state after all that today's error can teach it."""
    d = np.sqrt(state.variance.forecast())
    dd = outer(d)
    shock = Shock.of(day.r / d, known, day.S / dd)

    R = state.correlation.R
    u = scales.leading_direction(R)
    g = state.market.forecast()
    square = float(u @ shock.product @ u)
    market = scales.update_market(state.market, float(u @ shock.z), square)
    residual = state.residual
    if known.sum() > 1:
        residual = scales.update_residual(residual, (shock.distance - square / g) / (len(d) - 1))

    # D is judged without k. Otherwise each would undo the other, and both would drift.
    expected = d**2 * (variances(R) + (g - 1) * (R @ u) ** 2)
    variance = state.variance.learn(day.r**2, v, expected, known)

    correlation = state.correlation
    if state.days > SETTLING_DAYS:
        correlation = correlation.learn(shock)
    W = None
    if day.measured is not None:
        session = day.S / outer(np.sqrt(state.variance.night()))
        W = completed(day.measured, day.present, session) / dd
    return AdaptiveState(variance, correlation.updated(shock, W), market, residual, state.days)


def _sum_of_products(rows: Floats) -> Floats:
    return outer(rows[0]) if len(rows) == 1 else rows.T @ rows
