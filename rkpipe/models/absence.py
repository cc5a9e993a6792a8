"""The expected values of a symbol that is absent, and the first values of a newcomer.

With S the day's forecast, o the present and u the absent symbols, and B = S_uo S_oo^-1:

Y_uo = B Y_oo        Y_uu = S_uu - B S_ou + B Y_oo B'

That is the mean of a Wishart matrix given its block.
"""

import numpy as np
from scipy.linalg import cho_solve

from rkpipe.arrays import Floats, Mask
from rkpipe.models.matrices import block, cholesky, correlations, outer, variances

NEARLY_SINGULAR = 1e-4  # the share of a symbol's variance that the others leave unexplained
SHRINKAGE = 0.2  # of such a forecast, towards its diagonal


def completed(Y_oo: Floats, o: Mask, S: Floats) -> Floats:
    """Return the whole of Y, from its block for the symbols that `o` marks."""
    if o.all():
        return Y_oo
    if not o.any():
        return S
    u, S_oo = ~o, block(S, o)
    S_uo, S_uu = S[u][:, o], block(S, u)
    root = cholesky(S_oo, NEARLY_SINGULAR)
    if root is None:
        diagonal = np.where(variances(S_oo) > 0, variances(S_oo), 1)
        root = np.linalg.cholesky((1 - SHRINKAGE) * S_oo + SHRINKAGE * np.diag(diagonal))
        S_uo = (1 - SHRINKAGE) * S_uo
        S_uu = (1 - SHRINKAGE) * S_uu + SHRINKAGE * np.diag(variances(S_uu))
    B = cho_solve((root, True), S_uo.T, check_finite=False).T
    Y_uo = B @ Y_oo
    Y_uu = S_uu + (Y_uo - S_uo) @ B.T
    Y = np.block([[Y_oo, Y_uo.T], [Y_uo, (Y_uu + Y_uu.T) / 2]])
    return block(Y, np.argsort(np.argsort(u, kind="stable")))


def with_newcomers(covariances: Floats, first: Floats) -> Floats:
    """Widen (..., m, m) matrices by symbols whose variances are the (..., n) `first`."""
    if covariances.ndim > 2:
        return np.array([with_newcomers(*pair) for pair in zip(covariances, first, strict=True)])
    with_others, mutual = _typical_correlations(correlations(covariances))
    across = np.outer(np.sqrt(first), with_others * np.sqrt(variances(covariances)))
    among = mutual * outer(np.sqrt(first))
    np.fill_diagonal(among, first)
    return np.block([[covariances, across.T], [across, among]])


def _typical_correlations(R: Floats) -> tuple[Floats, float]:
    """Return each symbol's mean correlation with the others, and the mean of those, rho.

    The others may explain at most a share rho of a newcomer, so that any number of newcomers
    leave a matrix positive definite. Otherwise the means are shrunk to those of a symbol that
    follows the others' average, which always meet that bound.
    """
    sums = R.sum(axis=1)
    means = (sums - variances(R)) / max(1, len(R) - 1)
    rho = float(means.mean())
    if rho <= 0:
        return np.zeros(len(R)), 0.0
    root = cholesky(R)
    if root is None or means @ cho_solve((root, True), means) > rho:
        means = rho * sums / sums.mean()
    return means, rho
