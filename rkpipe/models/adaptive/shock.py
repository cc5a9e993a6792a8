"""A day's standardised returns z, seen as a draw from a Student law with covariance C.

With o the p symbols that have a return, u the others, and B = C_uo C_oo^-1:

weight        = (nu + p) / (nu - 2 + z_o' C_oo^-1 z_o)
2 dlog p / dC = weight C_oo^-1 z_o z_o' C_oo^-1 - C_oo^-1
E z_u         = B z_o        var z_u = (C_uu - B C_ou) / weight
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from rkpipe.arrays import Floats, Mask
from rkpipe.models.matrices import outer

FREEDOM = 10  # nu
LARGEST_SHOCK = 100  # in standard deviations; only a price that stood still gets there


@dataclass(frozen=True)
class Shock:
    z: Floats  # (m,), with expected values for the symbols that have no return
    product: Floats  # (m, m), the expected z z'
    distance: float  # the expected z' C^-1 z
    weight: float  # below 1 on a wild day
    known: Mask
    precision: Floats  # (m, m), C_oo^-1 among zeros

    @classmethod
    def of(cls, z: Floats, known: Mask, C: Floats) -> "Shock":
        u = np.flatnonzero(~known)
        precision = _inverse(C)
        spread = np.linalg.inv(precision[np.ix_(u, u)])
        B = -spread @ precision[u]
        if len(u):
            precision += precision[:, u] @ B
        z = np.where(known, np.clip(z, -LARGEST_SHOCK, LARGEST_SHOCK), 0)
        distance = z @ precision @ z
        weight = (FREEDOM + known.sum()) / (FREEDOM - 2 + distance)
        z[u] = B @ z
        product = outer(z)
        product[np.ix_(u, u)] += (spread + spread.T) / (2 * weight)
        return cls(z, product, distance + len(u) / weight, weight, known, precision)

    def gradient(self) -> Floats:
        """Return twice the derivative of the log density with respect to C."""
        G = outer(np.sqrt(self.weight) * (self.precision @ self.z))
        G -= self.precision
        return G


def _inverse(C: Floats) -> Floats:
    """Invert a positive definite matrix, in half the time of `numpy.linalg.inv`."""
    root, failed = dpotrf(C.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError
    triangle = dpotri(root, lower=True, overwrite_c=True)[0].T
    inverse = triangle + triangle.T
    np.fill_diagonal(inverse, triangle.diagonal())
    return inverse
