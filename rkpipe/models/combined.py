"""A mix of twelve forecasts, with non-negative weights that are learnt from the past by QLIKE.

Five are exponentially weighted means of Y, from yesterday alone to most of a year. Seven have
HAR's variances: with the correlations of those five, with HAR's own, and with none, which shrinks
a noisy mix. With S the day's forecast and C_j its parts, Fisher scoring of QLIKE is the
regression of S^-1/2 Y S^-1/2 on the S^-1/2 C_j S^-1/2.

Returns can show co-movement over a whole day that prices seconds apart do not. So a weighted mean
of r r' gets a small share, which is learnt in the same way with r r' in place of Y.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from rkpipe.arrays import Floats, Mask
from rkpipe.models import Settings
from rkpipe.models.absence import completed
from rkpipe.models.day import CompletedDay
from rkpipe.models.ewma import EwmaState
from rkpipe.models.har import LARGEST_SURPRISE, CorrelationModel, VarianceModel, sum_over_horizon
from rkpipe.models.matrices import block, cholesky, outer, variances
from rkpipe.models.regression import Regression

DECAYS = np.array([0, 0.7, 0.9, 0.97, 0.995])
PARTS = 2 * len(DECAYS) + 2
MEMORY = 0.996  # of the weights: about a year
SETTLING_DAYS = 22  # earlier means are nearly singular, and would dominate what is learnt
PRIOR_DAYS = 30  # what equal weights count for
LEAST_SHRINKAGE = 1e-4  # keeps the mix positive definite whatever is learnt
RETURNS_DECAY = 0.94
LARGEST_RETURNS_SHARE = 0.1
SHARE_PRIOR_STRENGTH = 300  # a prior standard deviation of 0.08


@dataclass(frozen=True)
class CombinedState:
    means: EwmaState
    variance: VarianceModel
    correlation: CorrelationModel
    weights: Regression
    products: EwmaState  # the mean of r r'
    realized: float  # the sum of the variances that came with a return
    squared: float  # and of those returns' squares
    share: Regression

    @property
    def scale(self) -> float:
        """Return the factor that brings r r' to the level of Y, whatever the returns' units."""
        return self.realized / (self.squared or 1)


def start(m: int, measured: bool) -> CombinedState:
    return CombinedState(
        means=EwmaState.start(m, DECAYS.shape),
        variance=VarianceModel.start(m, market=True),
        correlation=CorrelationModel.start(m),
        weights=Regression.start(PARTS),
        products=EwmaState.start(m),
        realized=0.0,
        squared=0.0,
        share=Regression.start(1),
    )


def update(state: CombinedState, day: CompletedDay, settings: Settings) -> CombinedState:
    weights, share, products = state.weights, state.share, state.products
    known = ~np.isnan(day.r)
    rr = outer(day.r[known])
    if state.correlation.days > SETTLING_DAYS:
        parts = _parts(state)
        mixture = _mixture(state, parts, settings)
        weights = _scoring_step(
            weights, mixture, parts, block(day.Y, day.present), day.present, MEMORY
        )
        if products.weight:
            # A day's returns say little about the share, so none is forgotten.
            gap = state.scale * products.mean - mixture
            target = state.scale * rr - block(mixture, known)
            share = _scoring_step(share, day.S, gap[None], target, known, 1)
    realized = state.realized + float(variances(day.Y)[known].sum())
    squared = state.squared + float(np.trace(rr))
    if known.any():
        expected = day.S * (squared / (realized or 1))
        products = products.updated(completed(rr, known, expected), RETURNS_DECAY)
    return CombinedState(
        means=state.means.updated(day.Y, DECAYS),
        variance=state.variance.updated(variances(day.Y), day.present),
        correlation=state.correlation.updated(day.Y, day.present),
        weights=weights,
        products=products,
        realized=realized,
        squared=squared,
        share=share,
    )


def forecast(state: CombinedState, settings: Settings, horizon: int) -> Floats:
    S = _mixture(state, _parts(state), settings)
    if state.products.weight:
        largest = min(LARGEST_RETURNS_SHARE, 1 / len(S))  # the noise in r r' grows with m
        (share,) = state.share.coefficients(np.array([largest]), SHARE_PRIOR_STRENGTH)
        S += np.clip(share, 0, largest) * (state.scale * state.products.mean - S)
    return sum_over_horizon(S, state.variance, state.correlation, horizon)


def _parts(state: CombinedState) -> Floats:
    """Return the twelve forecasts C_j, as (12, m, m)."""
    means = state.means.mean
    deviations = np.sqrt(state.variance.path(1)[0])
    mean_deviations = np.sqrt(variances(means))
    # Written in place, because at 500 symbols fresh memory costs more than the arithmetic.
    parts = np.empty((PARTS, *means.shape[1:]))
    parts[: len(DECAYS)] = means
    factors = deviations / np.where(mean_deviations > 0, mean_deviations, 1)
    rescaled = np.multiply(means, factors[:, None], out=parts[len(DECAYS) : -2])
    rescaled *= factors[:, :, None]
    parts[-2] = state.correlation.forecast() * outer(deviations)
    parts[-1] = np.diag(deviations**2)
    return parts


def _mixture(state: CombinedState, parts: Floats, settings: Settings) -> Floats:
    assert settings.fitted
    singular = settings.fitted.k < settings.m
    prior = np.append(np.ones(PARTS - 1), singular)  # at full rank, shrinkage must earn its weight
    strength = PRIOR_DAYS * parts.shape[1]
    weights = state.weights.nonnegative_coefficients(prior / prior.sum(), strength)
    weights[-1] = max(weights[-1], LEAST_SHRINKAGE)
    return (weights @ parts.reshape(PARTS, -1)).reshape(parts.shape[1:])


def _scoring_step(
    regression: Regression, S: Floats, parts: Floats, target: Floats, seen: Mask, memory: float
) -> Regression:
    """Return the regression after a Fisher step on the symbols `seen`, which `target` covers."""
    root = cholesky(block(S, seen)) if seen.any() else None
    if root is None:
        return regression
    inverse, _ = dtrtri(root.T)
    x = np.empty((len(parts), *target.shape))
    for row, part in zip(x, parts, strict=True):
        row[:] = _whitened(block(part, seen), inverse)
    y = _whitened(target, inverse)
    excess = max(1, np.trace(y) / len(y) / LARGEST_SURPRISE)
    return regression.updated(x.reshape(len(parts), -1), y.ravel() / excess, memory)


def _whitened(C: Floats, U: Floats) -> Floats:
    """Return U' C U for an upper triangular U, at half the cost of two plain products."""
    return dtrmm(1, U, dtrmm(1, U, C.T, trans_a=True), side=1, overwrite_b=True).T
