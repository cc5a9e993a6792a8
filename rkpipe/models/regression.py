"""Least squares that learns a day at a time, so that it cannot see the future."""

import numpy as np
from scipy.optimize import nnls

from rkpipe.arrays import Floats


class Regression:
    """Coefficients start at `prior`, which counts for `strength` in the units of x'x.

    With `memory` below 1, each day's weight falls by that factor a day.
    """

    def __init__(self, prior: Floats, strength: float, memory: float = 1.0) -> None:
        self._prior, self._strength, self._memory = prior, strength, memory
        self._xx, self._xy = np.zeros((len(prior), len(prior))), np.zeros(len(prior))

    def learn(self, x: Floats, y: Floats) -> None:
        """One day's rows: x is (coefficients, rows), and y is (rows,)."""
        self._xx = self._memory * self._xx + x @ x.T
        self._xy = self._memory * self._xy + x @ y

    def coefficients(self) -> Floats:
        return np.linalg.solve(*self._normal_equations())

    def nonnegative_coefficients(self) -> Floats:
        xx, xy = self._normal_equations()
        root = np.linalg.cholesky(xx)
        return nnls(root.T, np.linalg.solve(root, xy), maxiter=1000)[0]

    def _normal_equations(self) -> tuple[Floats, Floats]:
        # The second term outweighs rounding errors, however large the data become.
        strength = self._strength + 1e-10 * np.diag(self._xx)
        return self._xx + np.diag(strength), self._xy + strength * self._prior
