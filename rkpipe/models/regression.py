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
        return nnls(*self._square_root(prior, strength), maxiter=1000)[0]

    def simplex_coefficients(self, prior: Floats, strength: float) -> Floats:
        """Return the best coefficients that are non-negative and sum to 1."""
        # There |U w - y| = |(U - y 1') w|. A row of ones then changes only the solution's length.
        U, y = self._square_root(prior, strength)
        rows = np.vstack([(U - y[:, None]) / np.linalg.norm(y), np.ones(len(y))])
        w = nnls(rows, np.append(np.zeros(len(y)), 1), maxiter=1000)[0]
        return w / w.sum()

    def _square_root(self, prior: Floats, strength: float) -> tuple[Floats, Floats]:
        """Return U and y such that the coefficients w minimise |U w - y|."""
        xx, xy = self._normal_equations(prior, strength)
        root = np.linalg.cholesky(xx)
        return root.T, np.linalg.solve(root, xy)

    def _normal_equations(self, prior: Floats, strength: float | Floats) -> tuple[Floats, Floats]:
        # The second term outweighs rounding errors, however large the data become.
        ridge = strength + 1e-10 * np.diag(self.xx)
        return self.xx + np.diag(ridge), self.xy + ridge * prior
