"""Checks and small operations on stacks of covariance matrices, of shape (T, m, m)."""

from collections.abc import Sequence

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.errors import DataError

ROUNDING = 1e-4  # on the correlation scale: what printing a matrix with few digits can do
NUMERICAL_ZERO = 1e-11


def check_covariances(
    covariances: Floats, days: Sequence[object] | None = None, symbols: Sequence[str] | None = None
) -> Floats:
    """Return the stack as floats if each matrix is a covariance matrix, or name the fault."""
    Y = np.asarray(covariances, float)
    if Y.ndim != 3 or Y.shape[1] != Y.shape[2] or Y.size == 0:
        raise DataError(f"covariances must have shape (T, m, m); got {Y.shape}")
    names = symbols or [f"symbol {i}" for i in range(Y.shape[1])]
    for t, matrix in enumerate(Y):
        day = days[t] if days else f"day {t}"
        size = np.sqrt(np.abs(np.diag(matrix)))
        bound = np.outer(size, size)
        with np.errstate(invalid="ignore"):
            faults = {
                "is missing or not finite": ~np.isfinite(matrix),
                "is a negative variance": np.diag(np.diag(matrix) < 0),
                "differs from its mirror image": np.abs(matrix - matrix.T) > 1e-8 * bound,
                "implies a correlation beyond 1": np.abs(matrix) > (1 + ROUNDING) * bound,
            }
        for fault, entries in faults.items():
            if entries.any():
                i, j = np.argwhere(entries)[0]
                raise DataError(f"{day}: the entry for {names[i]} and {names[j]} {fault}")
        smallest = np.linalg.eigvalsh(correlations(matrix))[0]
        if smallest < -ROUNDING * np.sqrt(len(matrix)):
            raise DataError(
                f"{day}: the matrix is not positive semi-definite "
                f"(its correlations have an eigenvalue of {smallest:.2g})"
            )
    return Y


def variances(covariances: Floats) -> Floats:
    return np.diagonal(covariances, axis1=-2, axis2=-1)


def outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def correlations(covariances: Floats) -> Floats:
    """Return the correlation matrices. A symbol with no variance gets a row of zeros."""
    variance = variances(covariances)
    return covariances / outer(np.sqrt(np.where(variance > 0, variance, 1.0)))


def ranks(covariances: Floats) -> Ints:
    """Return the numerical ranks, on the correlation scale so that units do not matter."""
    values = np.array([np.linalg.eigvalsh(correlations(matrix)) for matrix in covariances])
    # Negative eigenvalues are rounding errors, and positive ones of their size are too.
    zero = np.maximum(NUMERICAL_ZERO * values[:, -1:], -10 * values[:, :1])
    return (values > zero).sum(axis=1)


def log_determinants(covariances: Floats) -> Floats:
    """Return each log determinant, or raise LinAlgError if a matrix is not positive definite."""
    return 2 * np.log(variances(np.linalg.cholesky(covariances))).sum(axis=-1)


def block(matrices: Floats, chosen: Mask | Ints) -> Floats:
    """Return the rows and columns of the chosen symbols, without a copy if all are marked."""
    if chosen.dtype == bool:
        if chosen.all():
            return matrices
        chosen = np.flatnonzero(chosen)
    return matrices.take(chosen, axis=-2).take(chosen, axis=-1)


def cholesky(matrix: Floats, least: float = NUMERICAL_ZERO) -> Floats | None:
    """Return the lower Cholesky factor, or None if the matrix is singular or nearly so.

    Each symbol must keep the share `least` of its variance, given the symbols before it.
    """
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return root if (np.diag(root) ** 2 > least * np.diag(matrix)).all() else None


def is_positive_definite(matrix: Floats) -> bool:
    """Return whether the matrix is finite, and positive definite to working precision."""
    return bool(np.isfinite(matrix).all()) and cholesky(matrix) is not None
