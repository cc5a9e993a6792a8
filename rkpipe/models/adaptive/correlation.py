"""The correlations R: a mix of matrices P_j, with weights w >= 0 that sum to 1.

Three P_j are the correlations of weighted means of z z', and three those of D^-1 Y D^-1 if Y is
measured. One of them, A, also enters in two shrunk forms: A * A element by element, and
a a' with a diagonal of 1, for a = A 1 / sqrt(1' A 1).

With s_j the derivative of the day's log density along P_j, the online Newton step for w is the
regression of s'w + 1 on s.
"""

from dataclasses import dataclass, replace

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models.adaptive.shock import Shock
from rkpipe.models.matrices import correlations, outer
from rkpipe.models.regression import Regression
from rkpipe.models.state import Correlations

RETURN_RATES = 1 - 0.5 ** (1 / np.array([30, 120, 500]))
MEASURED_RATES = 1 - 0.5 ** (1 / np.array([2, 10, 60]))
START = 0.02  # the means start at this times the identity
MEMORY = 0.997
LEAST_WEIGHT = 1e-4
LEAST_RESIDUAL = 1e-7  # on the diagonal of R, for symbols that repeat each other


@dataclass(frozen=True)
class CorrelationMix:
    means: Correlations  # (3, m, m), or (6, m, m) with the measured ones
    regression: Regression
    R: Correlations

    @classmethod
    def start(cls, m: int, measured: bool) -> "CorrelationMix":
        count = len(RETURN_RATES) + (len(MEASURED_RATES) if measured else 0)
        means, regression = np.tile(START * np.eye(m), (count, 1, 1)), Regression.start(count + 2)
        return cls(means, regression, _mix(means, regression))

    def learn(self, shock: Shock) -> "CorrelationMix":
        """Return the mix after a step on w."""
        s = np.tensordot(_parts(self.means), shock.gradient()) / 2
        y = np.array([s @ _weights(self.regression, len(self.R)) + 1])
        return replace(self, regression=self.regression.updated(s[:, None], y, MEMORY))

    def updated(self, shock: Shock, W: Floats | None) -> "CorrelationMix":
        """Return the mix with one more day in its means. W is D^-1 Y D^-1."""
        news = [(RETURN_RATES, np.sqrt(shock.weight) * shock.product)]
        if W is not None:
            size = np.vdot(shock.precision, W) / shock.known.sum()
            news.append((MEASURED_RATES, W / np.sqrt(size) if size > 0 else W))
        days = [(rate, matrix) for rates, matrix in news for rate in rates]
        means = np.array(
            [M + rate * (X - M) for M, (rate, X) in zip(self.means, days, strict=True)]
        )
        return CorrelationMix(means, self.regression, _mix(means, self.regression))


def _parts(means: Floats) -> Floats:
    parts = correlations(means)
    for part in parts:
        np.fill_diagonal(part, 1)
    A = parts[1 if len(parts) == len(RETURN_RATES) else -1]
    sums = A.sum(axis=1) + LEAST_RESIDUAL
    one_factor = outer(sums) / sums.sum()
    np.fill_diagonal(one_factor, 1)
    return np.concatenate([parts, [A * A, one_factor]])


def _weights(regression: Regression, m: int) -> Floats:
    count = len(regression.xy)
    return regression.simplex_coefficients(np.full(count, 1 / count), m) + LEAST_WEIGHT


def _mix(means: Floats, regression: Regression) -> Floats:
    m = means.shape[-1]
    R = np.einsum("j,jab", _weights(regression, m), _parts(means))
    return R + LEAST_RESIDUAL * np.eye(m)
