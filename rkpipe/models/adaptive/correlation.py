"""The correlations R: a mix of matrices P_j, with weights w >= 0 that sum to 1.

Three P_j are the correlations of weighted means of z z', and three those of D^-1 Y D^-1 if Y is
measured. The last of them, A, has a long memory, and enters in two shrunk forms too:

A * A        a a' + (E * E)_ij / sqrt(E_ii E_jj)        a = A 1 / sqrt(1' A 1),   E = A - a a'

* multiplies element by element, which keeps a matrix positive definite. It wipes out the small
correlations, which are mostly noise. The second form keeps the market intact, and wipes them out
of the rest, which leaves the sectors.

With s_j the derivative of the day's log density along P_j, the online Newton step for w is the
regression of s'w + 1 on s.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models.adaptive.shock import Shock
from rkpipe.models.matrices import outer, variances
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
        means = np.tile(START * np.eye(m), (count, 1, 1))
        regression = Regression.start(count + 2)
        return cls(means, regression, _mix(means, regression))

    def learn(self, shock: Shock) -> "CorrelationMix":
        """Return the mix after a step on w."""
        G = shock.gradient()
        s = np.array([np.vdot(P, G) for P in _parts(self.means)]) / 2
        y = np.array([s @ _weights(self.regression, len(G)) + 1])
        return replace(self, regression=self.regression.updated(s[:, None], y, MEMORY))

    def updated(self, shock: Shock, W: Floats | None) -> "CorrelationMix":
        """Return the mix with one more day in its means. W is D^-1 Y D^-1."""
        news = [(rate, np.sqrt(shock.weight), shock.product) for rate in RETURN_RATES]
        if W is not None:
            size = np.vdot(shock.precision, W) / shock.known.sum()
            news += [(rate, size**-0.5 if size > 0 else 1, W) for rate in MEASURED_RATES]
        means = np.empty_like(self.means)
        for mean, before, (rate, weight, X) in zip(means, self.means, news, strict=True):
            np.multiply(before, 1 - rate, out=mean)
            mean += rate * weight * X
        return CorrelationMix(means, self.regression, _mix(means, self.regression))


def _parts(means: Floats) -> Iterator[Floats]:
    """Yield each P_j. One at a time they stay in the processor's cache."""
    yield from map(_correlation, means[:-1])
    A = _correlation(means[-1])
    yield A
    yield A * A
    sums = A.sum(axis=1) + LEAST_RESIDUAL
    factor = outer(sums / np.sqrt(sums.sum()))
    E = A - factor
    P = outer((np.maximum(variances(E), 0) + LEAST_RESIDUAL) ** -0.5)
    P *= E
    P *= E
    P += factor
    yield P


def _correlation(mean: Floats) -> Floats:
    P = outer(np.where(variances(mean) > 0, variances(mean), 1) ** -0.5)
    P *= mean
    np.fill_diagonal(P, 1)
    return P


def _weights(regression: Regression, m: int) -> Floats:
    count = len(regression.xy)
    return regression.simplex_coefficients(np.full(count, 1 / count), m) + LEAST_WEIGHT


def _mix(means: Floats, regression: Regression) -> Floats:
    m = means.shape[-1]
    R = np.diag(np.full(m, LEAST_RESIDUAL))
    for w, P in zip(_weights(regression, m), _parts(means), strict=True):
        R += w * P
    return R
