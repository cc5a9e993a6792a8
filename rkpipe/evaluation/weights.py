"""The portfolio of least variance: minimise w'Sw, with sum(w) = 1 and perhaps w >= 0.

Either way w is proportional to the x that minimises x'Sx - 2 sum(x). With S = LL' that is
|L'x - L^-1 1|^2 less a constant, so for x >= 0 non-negative least squares solves it exactly.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from rkpipe.arrays import Floats
from rkpipe.models.matrices import block


def minimum_variance_weights(root: Floats) -> Floats:
    """Return the weights that are free to be short, from the Cholesky factor L."""
    x = cho_solve((root.T, False), np.ones(len(root)), check_finite=False)
    return x / x.sum()


def without_short_positions(S: Floats, free: Floats) -> Floats:
    """Return the long-only weights, from S and the weights that are free to be short.

    Most symbols end at 0, so they are let in only once they would lower the variance.
    """
    from scipy.optimize import nnls

    if (free >= 0).all():
        return free
    x = np.zeros(len(S))
    admitted = np.zeros(len(S), bool)
    wanted = free >= np.quantile(free, 0.8)
    while wanted.any():
        admitted |= wanted
        root = np.linalg.cholesky(block(S, admitted))
        target = solve_triangular(root, np.ones(len(root)), lower=True)
        scale = np.sqrt(np.diag(S)[admitted])  # nnls suits columns of one size
        x[admitted] = nnls(root.T / scale, target, maxiter=100 * len(root))[0] / scale
        wanted = ~admitted & (S @ x < 1)
    return x / x.sum()
