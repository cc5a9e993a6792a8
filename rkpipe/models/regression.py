"""Least squares that learns a day at a time, so that it cannot see the future."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from rkpipe.arrays import Floats


@dataclass(frozen=True)
class Regression:
    """Coefficients start at a `prior`, which counts for `strength` in the units of x'x."""

    xx: Floats
    xy: Floats

    @classmethod
    def start(cls, coefficients: int) -> "Regression":
        return cls(np.zeros((coefficients, coefficients)), np.zeros(coefficients))

    def updated(self, x: Floats, y: Floats, memory: float = 1.0) -> "Regression":
        """Add a day's (coefficients, rows) x and (rows,) y. Earlier days fade by `memory`."""
        return Regression(memory * self.xx + x @ x.T, memory * self.xy + x @ y)

    def coefficients(self, prior: Floats, strength: float | Floats) -> Floats:
        return np.linalg.solve(*self._normal_equations(prior, strength))

    def nonnegative_coefficients(self, prior: Floats, strength: float) -> Floats:
        return _nonnegative_solution(*self._normal_equations(prior, strength))

    def simplex_coefficients(self, prior: Floats, strength: float) -> Floats:
        """Return non-negative coefficients, which a heavy penalty holds to a sum of 1."""
        xx, xy = self._normal_equations(prior, strength)
        penalty = 1e3 * np.trace(xx) / len(xx)
        return _nonnegative_solution(xx + penalty, xy + penalty)

    def _normal_equations(self, prior: Floats, strength: float | Floats) -> tuple[Floats, Floats]:
        # The second term outweighs rounding errors, however large the data become.
        ridge = strength + 1e-10 * np.diag(self.xx)
        return self.xx + np.diag(ridge), self.xy + ridge * prior


def _nonnegative_solution(xx: Floats, xy: Floats) -> Floats:
    root = np.linalg.cholesky(xx)
    return nnls(root.T, np.linalg.solve(root, xy), maxiter=1000)[0]
