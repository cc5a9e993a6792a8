"""A mix of twelve forecasts, with non-negative weights that are learnt from the past by QLIKE.

Five are exponentially weighted means of Y, from yesterday alone to most of a year. Seven have
HAR's variances: with the correlations of those five, with HAR's own, and with none, which shrinks
a noisy mix. With S the day's forecast and C_j its parts, Fisher scoring of QLIKE is the
regression of S^-1/2 Y S^-1/2 on the S^-1/2 C_j S^-1/2.

Returns can show co-movement over a whole day that prices seconds apart do not. So a weighted mean
of r r' gets a small share, which is learnt in the same way with r r' in place of Y.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models import Problem
from rkpipe.models.ewma import weighted_means
from rkpipe.models.har import LARGEST_SURPRISE, correlation_forecasts, variance_forecasts
from rkpipe.models.matrices import correlations, is_positive_definite, outer, variances
from rkpipe.models.regression import Regression

DECAYS = (0, 0.7, 0.9, 0.97, 0.995)
MEMORY = 0.996  # of the weights: about a year
SETTLING_DAYS = 22  # earlier means are nearly singular, and would dominate what is learnt
PRIOR_DAYS = 30  # what equal weights count for
LEAST_SHRINKAGE = 1e-4  # keeps the mix positive definite whatever is learnt
RETURNS_DECAY = 0.94
LARGEST_RETURNS_SHARE = 0.1
SHARE_PRIOR_STRENGTH = 300  # a prior standard deviation of 0.08


def forecasts(problem: Problem) -> Iterator[Floats]:
    Y, r = problem.covariances, problem.returns
    mixed = _mixtures(Y, singular=problem.fitted.k < Y.shape[1])
    if not np.isnan(r).any():
        mixed = _with_returns(mixed, Y, r)
    return islice(mixed, problem.start - 1, None)


def _mixtures(Y: Floats, singular: bool) -> Iterator[Floats]:
    count, m = 2 * len(DECAYS) + 2, Y.shape[1]
    prior = np.append(np.ones(count - 1), singular)  # at full rank, shrinkage must earn its weight
    regression = Regression(prior / prior.sum(), PRIOR_DAYS * m, MEMORY)
    days = zip(
        variance_forecasts(variances(Y), market=True),
        correlation_forecasts(Y),
        *(weighted_means(Y, decay) for decay in DECAYS),
        strict=True,
    )
    for t, (variance, correlation, *means) in enumerate(days):
        shapes = np.concatenate([correlations(np.array(means)), [correlation, np.eye(m)]])
        parts = np.concatenate([means, shapes * outer(np.sqrt(variance))])
        weights = regression.nonnegative_coefficients()
        weights[-1] = max(weights[-1], LEAST_SHRINKAGE)
        forecast = np.tensordot(weights, parts, axes=1)
        yield forecast
        if SETTLING_DAYS <= t < len(Y) - 1:
            _learn(regression, forecast, parts, Y[t + 1])


def _with_returns(mixtures: Iterator[Floats], Y: Floats, r: Floats) -> Iterator[Floats]:
    # r r' is scaled to the level of Y so far, so that the units of the returns do not matter.
    realized, squared = (np.cumsum(own.sum(axis=1)) for own in (variances(Y), r**2))
    scales = realized / np.where(squared > 0, squared, 1)
    largest = min(LARGEST_RETURNS_SHARE, 1 / Y.shape[1])  # the noise in r r' grows with m
    # A day's returns say little about the share, so none is forgotten.
    regression = Regression(np.array([largest]), SHARE_PRIOR_STRENGTH)
    days = zip(mixtures, weighted_means(map(outer, r), RETURNS_DECAY), strict=True)
    for t, (mixture, products) in enumerate(days):
        gap = scales[t] * products - mixture
        forecast = mixture + np.clip(regression.coefficients()[0], 0, largest) * gap
        yield forecast
        if SETTLING_DAYS <= t < len(Y) - 1:
            _learn(regression, forecast, gap[None], scales[t] * outer(r[t + 1]) - mixture)


def _learn(regression: Regression, forecast: Floats, parts: Floats, target: Floats) -> None:
    if is_positive_definite(forecast):
        whiten = np.linalg.inv(np.linalg.cholesky(forecast))
        x, y = whiten @ parts @ whiten.T, whiten @ target @ whiten.T
        excess = max(1, np.trace(y) / len(y) / LARGEST_SURPRISE)
        regression.learn(x.reshape(len(parts), -1), y.ravel() / excess)
