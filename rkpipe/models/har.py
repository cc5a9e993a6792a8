"""HAR-DRD: S = D R D, with one regression for the variances in D and one for the correlations R.

log v_(t+1) - c = b_0 + b_1 (log v_t - c) + b_5 (log v_t,5 - c) + b_22 (log v_t,22 - c)
R_(t+1) - Rbar  = a_1 (R_t - Rbar) + a_5 (R_t,5 - Rbar) + a_22 (R_t,22 - Rbar)

x_t,h is the mean of the last h days; c and Rbar are the means of log v and R over all days so
far. The symbols share their coefficients. With a >= 0 and sum(a) <= 1, R is a mean of
correlation matrices.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models import Problem
from rkpipe.models.ewma import weighted_means
from rkpipe.models.matrices import correlations, outer, variances
from rkpipe.models.regression import Regression

HORIZONS = (1, 5, 22)
PRIOR_SLOPES = np.full(len(HORIZONS), 0.3)  # for the first days; the data soon outweigh them
VARIANCE_FLOOR = 0.01  # of the symbol's mean so far, because 0 has no logarithm
LARGEST_SURPRISE = 10  # times the forecast: one wild day must not skew years of estimates
ANCHOR = 0.01  # the least weight of the whole history, which keeps a forecast of full rank


def forecasts(problem: Problem) -> Iterator[Floats]:
    Y = problem.covariances
    parts = zip(
        variance_forecasts(variances(Y)),
        correlation_forecasts(Y),
        weighted_means(Y, 1),
        strict=True,
    )
    for variance, correlation, mean in islice(parts, problem.start - 1, None):
        yield ((1 - ANCHOR) * correlation + ANCHOR * correlations(mean)) * outer(np.sqrt(variance))


def variance_forecasts(realized: Floats, market: bool = False) -> Iterator[Floats]:
    """After each row of (T, m) variances, the next day's.

    With `market`, each regressor's mean over the symbols is a regressor too.
    """
    so_far = np.array(list(weighted_means(realized, 1)))
    waiting = np.count_nonzero(~so_far.all(axis=1))  # until every symbol has moved
    yield from so_far[:waiting]
    realized, so_far = realized[waiting:], so_far[waiting:]
    floored = np.maximum(realized, VARIANCE_FLOOR * so_far)

    market_slopes = np.zeros(len(HORIZONS) if market else 0)
    regression = Regression(np.concatenate([[0], PRIOR_SLOPES, market_slopes]), 5.0)
    ratios = 1.0  # of variances to exp(forecast log): their mean undoes the logarithm's bias
    days = zip(
        _trailing_means(floored, floored.shape[1:]), weighted_means(np.log(floored), 1), strict=True
    )
    for t, (means, level) in enumerate(days):
        lags = np.log(means) - level
        common = np.broadcast_to(lags.mean(axis=1, keepdims=True), lags.shape)
        x = np.vstack([np.ones_like(level), lags, *([common] if market else [])])
        median = np.exp(level + regression.coefficients() @ x)
        bias = ratios / (t + 1)
        yield median * bias
        if t + 1 < len(floored):
            regression.learn(x, np.log(floored[t + 1]) - level)
            ratios += min(np.mean(floored[t + 1] / median), LARGEST_SURPRISE * bias)


def correlation_forecasts(Y: Floats) -> Iterator[Floats]:
    """After each of (T, m, m) covariances, the next day's correlations."""
    regression, total = Regression(PRIOR_SLOPES, 0.1), np.zeros(Y.shape[1:])
    for t, means in enumerate(_trailing_means(map(_unit_diagonal, Y), total.shape)):
        total += means[0]
        long_run = total / (t + 1)
        gaps = means - long_run
        slopes = regression.nonnegative_coefficients()
        yield long_run + np.tensordot(slopes / max(1, slopes.sum()), gaps, axes=1)
        if t + 1 < len(Y):
            target = _unit_diagonal(Y[t + 1]) - long_run
            regression.learn(gaps.reshape(len(HORIZONS), -1), target.ravel())


def _unit_diagonal(covariance: Floats) -> Floats:
    result = correlations(covariance)
    np.fill_diagonal(result, 1.0)
    return result


def _trailing_means(values: Iterable[Floats], shape: tuple[int, ...]) -> Iterator[Floats]:
    """After each value, its means over HORIZONS, or over all days while there are fewer."""
    longest = max(HORIZONS)
    ring = np.zeros((longest, *shape))
    for t, value in enumerate(values):
        ring[t % longest] = value
        ages, spans = (t - np.arange(longest)) % longest, np.minimum(HORIZONS, t + 1)[:, None]
        yield np.tensordot((ages < spans) / spans, ring, axes=1)
