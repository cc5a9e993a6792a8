"""HAR-DRD: S = D R D, with one regression for the variances in D and one for the correlations R.

log v_(t+1) - c = b_0 + b_1 (log v_t - c) + b_5 (log v_t,5 - c) + b_22 (log v_t,22 - c)
R_(t+1) - Rbar  = a_1 (R_t - Rbar) + a_5 (R_t,5 - Rbar) + a_22 (R_t,22 - Rbar)

x_t,h is the mean of the last h days; c and Rbar are the means of log v and R over all days so
far. The symbols share their coefficients. With a >= 0 and sum(a) <= 1, R is a mean of
correlation matrices. Further ahead, forecasts stand in for the days between.
"""

from dataclasses import dataclass, replace

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.models import Settings
from rkpipe.models.day import CompletedDay
from rkpipe.models.ewma import EwmaState
from rkpipe.models.matrices import block, correlations, outer, variances
from rkpipe.models.regression import Regression
from rkpipe.models.state import Correlations, DayCounts, Variances, Window

SPANS = np.array([1, 5, 22])
LONGEST = int(SPANS[-1])
PRIOR_SLOPES = np.full(len(SPANS), 0.3)  # for the first days; the data soon outweigh them
VARIANCE_FLOOR = 0.01  # of the symbol's mean so far, because 0 has no logarithm
LARGEST_SURPRISE = 10  # times the forecast: one wild day must not skew years of estimates
LARGEST_CARRY = 0.8  # of one day's uncertainty into the next
ANCHOR = 0.01  # the least weight of the whole history, which keeps a forecast of full rank


@dataclass(frozen=True)
class VarianceModel:
    """The regression for log v, with the days that it looks back on."""

    mean: Variances
    mean_days: DayCounts
    level: Variances  # exp(c); it and all below wait until every symbol has moved
    level_days: DayCounts
    recent: Variances  # (LONGEST, m), the latest first
    days: int
    regression: Regression
    bias: float  # the mean ratio of v to exp(forecast log v)

    @classmethod
    def start(cls, m: int, market: bool = False) -> "VarianceModel":
        """Return the model before any day. `market` adds the regressors' means over the symbols."""
        regression = Regression.start(1 + len(SPANS) * (1 + market))
        zeros = np.zeros(m)
        return cls(zeros, zeros, zeros, zeros, np.zeros((LONGEST, m)), 0, regression, 1.0)

    def updated(self, v: Floats, present: Mask) -> "VarianceModel":
        mean_days, level_days = self.mean_days + 1, self.level_days + 1
        mean = self.mean + (v - self.mean) / mean_days
        if not (self.days or mean.all()):
            return replace(self, mean=mean, mean_days=mean_days)
        v = np.maximum(v, VARIANCE_FLOOR * mean)
        level = self.level * (v / self.level) ** (1 / level_days) if self.days else v
        regression, bias = self.regression, self.bias
        if self.days and present.any():
            x = self._regressors(_trailing_weights(self.days) @ self.recent)[:, present]
            y = np.log(v / self.level)[present]
            ratio = min(np.exp(y - self._coefficients() @ x).mean(), LARGEST_SURPRISE * bias)
            regression = regression.updated(x, y)
            bias += (ratio - bias) / (self.days + 1)
        recent = np.vstack([v, self.recent[:-1]])
        days = self.days + 1
        return VarianceModel(mean, mean_days, level, level_days, recent, days, regression, bias)

    def path(self, horizon: int) -> Floats:
        """Return the variances of the next days, as (horizon, m)."""
        if not self.days:
            return np.tile(self.mean, (horizon, 1))
        b = self._coefficients()
        recent = self.recent
        means = _trailing_weights(self.days) @ recent
        path = [self.level * np.exp(b @ self._regressors(means)) * self.bias]
        bounds = np.vstack([path, means, self.mean])  # young coefficients can be explosive
        spread = 1.0  # the variance of a day's log v, over that of tomorrow's
        for ahead in range(1, horizon):
            recent = np.vstack([path[-1], recent[:-1]])
            means = _trailing_weights(self.days + ahead) @ recent
            # The mean of a logarithm is below the logarithm of the mean, most for one day.
            means /= self.bias ** (spread * np.minimum(ahead, SPANS) / SPANS**2)[:, None]
            spread = 1 + min(b[1] ** 2, LARGEST_CARRY) * spread
            v = self.level * np.exp(b @ self._regressors(means)) * self.bias**spread
            path.append(np.clip(v, bounds.min(axis=0), bounds.max(axis=0)))
        return np.array(path)

    def _regressors(self, means: Floats) -> Floats:
        lags = np.log(means / self.level)
        x = np.ones((len(self.regression.xy), len(self.level)))
        x[1 : 1 + len(SPANS)] = lags
        if len(x) > 1 + len(SPANS):
            x[1 + len(SPANS) :] = lags.mean(axis=1, keepdims=True)
        return x

    def _coefficients(self) -> Floats:
        prior = np.zeros(len(self.regression.xy))
        prior[1 : 1 + len(SPANS)] = PRIOR_SLOPES
        return self.regression.coefficients(prior, 5.0)


@dataclass(frozen=True)
class CorrelationModel:
    """The regression for R, with the days that it looks back on."""

    mean: Correlations
    recent: Window  # LONGEST days, the latest first
    days: int
    regression: Regression

    @classmethod
    def start(cls, m: int) -> "CorrelationModel":
        zeros = np.zeros((m, m))
        return cls(zeros, (zeros,) * LONGEST, 0, Regression.start(len(SPANS)))

    def updated(self, Y: Floats, present: Mask) -> "CorrelationModel":
        R = correlations(Y)
        np.fill_diagonal(R, 1.0)
        regression = self.regression
        if self.days:
            x, y = block(self._gaps(), present), block(R - self.mean, present)
            regression = regression.updated(x.reshape(len(SPANS), -1), y.ravel())
        mean = self.mean + (R - self.mean) / (self.days + 1)
        return CorrelationModel(mean, (R, *self.recent[:-1]), self.days + 1, regression)

    def forecast(self) -> Floats:
        return self.mean + np.einsum("s,sij", self._slopes(), self._gaps())

    def persistence(self, horizon: int) -> Floats:
        """Return the share of tomorrow's distance from Rbar that is left on each later day."""
        weights = self._slopes() @ _trailing_weights(LONGEST)
        gaps = np.ones(LONGEST + horizon - 1)
        for ahead in range(LONGEST, len(gaps)):
            gaps[ahead] = weights[::-1] @ gaps[ahead - LONGEST : ahead]
        return gaps[LONGEST - 1 :]

    def _gaps(self) -> Floats:
        """Return the means over SPANS, less Rbar."""
        gaps = np.empty((len(SPANS), *self.mean.shape))
        total = np.zeros_like(self.mean)
        for gap, first, span in zip(gaps, [0, *SPANS], SPANS, strict=False):
            for R in self.recent[first:span]:
                total += R
            gap[:] = total / min(span, self.days) - self.mean
        return gaps

    def _slopes(self) -> Floats:
        slopes = self.regression.nonnegative_coefficients(PRIOR_SLOPES, 0.1)
        return slopes / max(1, slopes.sum())


@dataclass(frozen=True)
class HarState:
    variance: VarianceModel
    correlation: CorrelationModel
    history: EwmaState


def start(m: int, measured: bool) -> HarState:
    return HarState(VarianceModel.start(m), CorrelationModel.start(m), EwmaState.start(m))


def update(state: HarState, day: CompletedDay, settings: Settings) -> HarState:
    return HarState(
        state.variance.updated(variances(day.Y), day.present),
        state.correlation.updated(day.Y, day.present),
        state.history.updated(day.Y, 1),
    )


def forecast(state: HarState, settings: Settings, horizon: int) -> Floats:
    R = (1 - ANCHOR) * state.correlation.forecast() + ANCHOR * correlations(state.history.mean)
    S = R * outer(np.sqrt(state.variance.path(1)[0]))
    return sum_over_horizon(S, state.variance, state.correlation, horizon)


def sum_over_horizon(
    S: Floats, variance: VarianceModel, correlation: CorrelationModel, horizon: int
) -> Floats:
    """Return the sum of `horizon` days that start at S, and revert as these two models do."""
    if horizon == 1:
        return S
    path = variance.path(horizon)
    left = correlation.persistence(horizon)[:, None]
    D = np.sqrt(variances(S) * path / np.where(path[0] > 0, path[0], 1))
    fading, lasting = np.sqrt(left) * D, np.sqrt(np.maximum(1 - left, 0)) * D
    return fading.T @ fading * correlations(S) + lasting.T @ lasting * correlation.mean


def _trailing_weights(days: int) -> Floats:
    """Return each recent day's weight in the means over SPANS, or over all days while fewer."""
    spans = np.minimum(SPANS, days)[:, None]
    return (np.arange(LONGEST) < spans) / spans
