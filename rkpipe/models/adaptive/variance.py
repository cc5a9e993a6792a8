"""Each symbol's variance, from weighted means M_1 ... M_5 of its daily variance v.

log d^2 = log M_5 + beta' x        x = (1, gaps, the gaps' means over the symbols, q)
gap_j   = log(M_j / M_5)           q = log(mean of r^2 / M_5)

v is measured, or else r^2. M_5 has the longest memory, and q brings in the night. All symbols
share beta, which takes one step of Fisher scoring a day.
"""

from dataclasses import dataclass, replace

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.models.regression import Regression
from rkpipe.models.state import DayCounts, Streaks, Variances

DECAYS = 0.5 ** (1 / np.array([1, 4, 16, 64, 256]))[:, None]
PRIOR = np.array([0, 0.2, 0.2, 0.2, 0.2, 0, 0, 0, 0, 0])
MEMORY = 0.999
MEASURED_SHARE = 0.7  # of the target; r^2 is noisier, but it is what the forecast is of
LARGEST_SURPRISE = 25  # five standard deviations
CHANCE_ZEROS = 2  # in a row, from rounding to a tick
REACH = 10  # after a break in the data, the regression would overshoot by far more
SMALLEST_RATIO = 1e-3  # of any mean to M_5, because 0 has no logarithm
STILL_MARKET = 1e-12  # the variance while no symbol has moved, and nothing gives a scale


@dataclass(frozen=True)
class LogVariances:
    means: Variances  # (5, m)
    weights: DayCounts  # (5, m), the days behind each mean
    squares: Variances  # the mean of r^2, with the weights of M_5
    zeros: Streaks  # the days in a row with v = 0
    regression: Regression

    @classmethod
    def start(cls, m: int) -> "LogVariances":
        zeros = np.zeros((len(DECAYS), m))
        return cls(zeros, zeros, np.zeros(m), np.zeros(m), Regression.start(len(PRIOR)))

    @property
    def has_moved(self) -> Mask:
        return self.means[-1] > 0

    def forecast(self) -> Floats:
        """Return d^2 for the next day."""
        return self._slowest() * np.exp(self._predict(self._regressors()))

    def level(self) -> Floats:
        """Return the long mean of r^2."""
        return self._slowest() * self.night()

    def night(self) -> Floats:
        """Return exp(q), each symbol's ratio of squared returns to measured variance."""
        return np.minimum(self._relative(self.squares), 1 / SMALLEST_RATIO)

    def learn(self, squares: Floats, v: Floats, expected: Floats, known: Mask) -> "LogVariances":
        """Return the model after a step on beta, from the symbols that are `known`."""
        x = self._regressors()[:, known]
        target = (1 - MEASURED_SHARE) * squares + MEASURED_SHARE * v * self.night()
        surprise = np.minimum(target / expected, LARGEST_SURPRISE)[known]
        y = self._predict(x) + surprise - 1
        return replace(self, regression=self.regression.updated(x, y, MEMORY))

    def updated(self, squares: Floats, v: Floats) -> "LogVariances":
        """Return the model with one more day in its means. A NaN in `v` leaves a symbol alone."""
        seen = ~np.isnan(v)
        squares = np.where(np.isnan(squares), v * self.night(), squares)
        weights = np.where(seen, DECAYS * self.weights + 1, self.weights)
        # A run of zeros is a stale price and not a calm one, so each mean moves to the next slower.
        zeros = np.where(v == 0, self.zeros + 1, 0)
        news = np.where(zeros > CHANCE_ZEROS, np.vstack([self.means[1:], v]), v)
        means = self.means + np.where(seen, (news - self.means) / weights, 0)
        squares = self.squares + np.where(seen, (squares - self.squares) / weights[-1], 0)
        return LogVariances(means, weights, squares, zeros, self.regression)

    def _slowest(self) -> Floats:
        """Return M_5. A symbol that has never moved counts one day at the others' median."""
        level, moved = self.means[-1], self.has_moved
        if moved.all():
            return level
        typical = np.median(level[moved]) if moved.any() else STILL_MARKET
        return np.where(moved, level, typical / np.maximum(self.weights[-1], 1))

    def _relative(self, means: Floats) -> Floats:
        ratios = np.divide(means, self.means[-1], out=np.ones_like(means), where=self.has_moved)
        return np.maximum(ratios, SMALLEST_RATIO)

    def _regressors(self) -> Floats:
        gaps = np.log(self._relative(self.means[:-1]))
        common = np.broadcast_to(gaps.mean(axis=1, keepdims=True), gaps.shape)
        return np.vstack([np.ones(len(self.squares)), gaps, common, np.log(self.night())])

    def _predict(self, x: Floats) -> Floats:
        """Return beta' x, within reach of the symbol's largest mean."""
        strength = np.full(len(PRIOR), 100 * np.sqrt(len(self.squares) / 10))
        strength[0] = 1
        highest = x[1 : len(DECAYS)].max(axis=0, initial=0) + np.maximum(x[-1], 0) + np.log(REACH)
        return np.minimum(self.regression.coefficients(PRIOR, strength) @ x, highest)
