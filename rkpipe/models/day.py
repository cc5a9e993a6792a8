"""What a model learns from, and what it gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.errors import DataError
from rkpipe.models.absence import completed
from rkpipe.models.matrices import block, check_covariances, outer, variances


@dataclass(frozen=True)
class Day:
    """One usable day, with only the p symbols that were present on it."""

    symbols: tuple[str, ...]
    covariance: Floats | None  # (p, p) as measured; None in a study of returns alone
    returns: Floats  # (p,) over the forecast's span, NaN where there is none

    @property
    def matrix(self) -> Floats:
        """Return Y: the measured matrix, or else r r'."""
        return outer(self.returns) if self.covariance is None else self.covariance


@dataclass(frozen=True)
class CompletedDay:
    """A day for all m symbols of a state. Only the present block of Y may be a target."""

    measured: Floats | None  # (p, p), of the present symbols; None in a study of returns alone
    present: Mask
    r: Floats  # (m,), NaN where there is none
    S: Floats  # (m, m), the model's own forecast of Y

    @cached_property
    def Y(self) -> Floats:
        """Return the (m, m) matrix, with the expected values for the absent symbols."""
        Y_oo = outer(self.r[self.present]) if self.measured is None else self.measured
        return completed(Y_oo, self.present, self.S)


@dataclass(frozen=True)
class Forecast:
    """A matrix for the symbols that have appeared and have not left, in order of arrival."""

    symbols: tuple[str, ...]
    present: Mask  # on the last day
    matrix: Floats


def days_of(covariances: Floats | None, returns: Floats | None) -> list[Day]:
    """Split (T, m, m) and (T, m) arrays, with NaN for the absent, into checked days.

    The symbol in column i is named "symbol i".
    """
    Y = None if covariances is None else np.asarray(covariances, float)
    if Y is not None and (Y.ndim != 3 or Y.shape[1] != Y.shape[2] or Y.size == 0):
        raise DataError(f"covariances must have shape (T, m, m); got {Y.shape}")
    if returns is None and Y is None:
        raise DataError("give covariances, returns or both")
    r = np.full(np.asarray(Y).shape[:2], np.nan) if returns is None else np.asarray(returns, float)
    if r.ndim != 2 or r.size == 0 or (Y is not None and r.shape != Y.shape[:2]):
        shape = "(T, m)" if Y is None else Y.shape[:2]
        raise DataError(f"returns must have shape {shape}; got {r.shape}")
    if np.isinf(r).any():
        raise DataError(
            "day {}: the return of symbol {} is infinite".format(*np.argwhere(np.isinf(r))[0])
        )
    days = []
    names = np.array([f"symbol {i}" for i in range(r.shape[1])], object)
    for t, present in enumerate(~np.isnan(r if Y is None else variances(Y))):
        if not present.any():
            raise DataError(f"day {t}: no symbol is present. Leave out that day.")
        symbols = tuple(names[present])
        matrix = None if Y is None else block(Y[t], present)
        if matrix is not None:
            check_covariances(matrix[None], [f"day {t}"], symbols)
        days.append(Day(symbols, matrix, r[t, present]))
    return days
