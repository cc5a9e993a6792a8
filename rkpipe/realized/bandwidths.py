"""The kernel's bandwidth, from one symbol's prices before they are synchronised.

q      = max(1, floor(ticks / 195))
omega2 = mean over the q offsets of  sum(returns^2) / (2 * number of returns), at every q-th price
iv     = realized variance on a 20-minute grid
h      = c * (omega2 / iv)^(2/5) * n^(3/5)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.realized.sampling import latest_row

PAPER_CONSTANT = 0.97
TWO_MINUTE_INTERVALS = 195  # in a session of 6.5 hours
IV_STEP = 20 * 60  # seconds


@dataclass(frozen=True)
class Bandwidth:
    """One symbol's bandwidth on one day, and what it was made from.

    Attributes
    ----------
    n : int
        The number of prices, unless another was given.
    q : int
        The noise is estimated from every q-th price.
    omega2 : float
        The variance of the noise.
    iv : float
        The day's variance, from prices 20 minutes apart.
    h : float
        The bandwidth. It is NaN for fewer than 3 prices, or if `iv` is 0.
    """

    n: int
    q: int
    omega2: float
    iv: float
    h: float


def bandwidth(
    seconds: Floats,
    log_prices: Floats,
    session_length: float = 23_400,
    *,
    constant: float = PAPER_CONSTANT,
    n: int | None = None,
    subsample_iv: bool = False,
    nonzero_returns: bool = False,
) -> Bandwidth:
    """Estimate one symbol's bandwidth for one day.

    The defaults are Windle and Carvalho's. For the recipe of BNHLS pass `constant=3.5134`, the
    number of refresh-time returns as `n`, and True for both switches.

    Parameters
    ----------
    seconds : array of shape (N,)
        The times of the prices, in order, counted from the open.
    log_prices : array of shape (N,)
    session_length : float, default 23400
        Seconds from the open to the close.
    constant : float, default 0.97
        The c in h = c (omega2 / iv)^(2/5) n^(3/5).
    n : int, default N
    subsample_iv : bool, default False
        Average `iv` over 1,200 grids that are a second apart.
    nonzero_returns : bool, default False
        Count only the returns that are not 0 in the divisor of `omega2`.

    Returns
    -------
    Bandwidth

    Examples
    --------
    >>> estimate = rkpipe.bandwidth([0, 600, 1200, 1800], [0.0, 0.02, 0.01, 0.02])
    >>> round(estimate.h, 2)
    1.69
    """
    seconds, log_prices = np.asarray(seconds, float), np.asarray(log_prices, float)
    if seconds.ndim != 1 or len(seconds) == 0 or seconds.shape != log_prices.shape:
        raise DataError(
            "seconds and log_prices must be non-empty, 1-D and of one length; "
            f"their shapes are {seconds.shape} and {log_prices.shape}"
        )
    if not (np.isfinite(log_prices).all() and (np.diff(seconds) >= 0).all()):
        raise DataError("log_prices must be finite, and seconds in increasing order")
    if seconds[0] < 0 or seconds[-1] > session_length:
        raise DataError(f"seconds count from the open, so must lie in [0, {session_length}]")
    terms = bandwidths(
        [seconds], [log_prices], session_length, constant, n, subsample_iv, nonzero_returns
    )
    return Bandwidth(**{name: values.item() for name, values in terms.items()})


def bandwidths(
    seconds: Sequence[Floats],
    log_prices: Sequence[Floats],
    session_length: float,
    constant: float,
    n: int | None,
    subsample_iv: bool,
    nonzero_returns: bool,
) -> dict[str, NDArray[Any]]:
    """Return each field of `Bandwidth` for all symbols of a day, as an array of shape (m,)."""
    ticks = np.array([len(x) for x in log_prices], np.int64)
    sizes = ticks if n is None else np.full(len(ticks), n)
    q = np.maximum(1, ticks // TWO_MINUTE_INTERVALS)
    omega2 = _noise_variances(log_prices, q, nonzero_returns)
    iv = _sparse_variances(seconds, log_prices, session_length, IV_STEP if subsample_iv else 1)
    is_known = (iv > 0) & (np.minimum(sizes, ticks) >= 3)
    h = constant * (omega2 / np.where(is_known, iv, np.nan)) ** 0.4 * sizes**0.6
    return {"n": sizes, "q": q, "omega2": omega2, "iv": iv, "h": h}


def day_bandwidth(h: Floats, returns: int) -> int:
    """Return the mean of the known `h`, rounded up: at least 1, and below the number of returns."""
    known = h[~np.isnan(h)]
    mean = math.ceil(known.mean()) if len(known) else 1
    return max(1, min(mean, returns - 1))


def _noise_variances(log_prices: Sequence[Floats], q: Ints, nonzero_returns: bool) -> Floats:
    squares, counts = [], []  # for each symbol, an entry for each of its q offsets
    for x, step in zip(log_prices, q.tolist(), strict=True):
        returns = np.zeros((math.ceil(len(x) / step) - 1, step))  # a column for each offset
        np.subtract(x[step:], x[:-step], out=returns.ravel()[: len(x) - step])
        squares.append(np.einsum("ij,ij->j", returns, returns))
        if nonzero_returns:
            counts.append((returns != 0).sum(axis=0))
        else:
            counts.append(np.arange(len(x) - 1, len(x) - 1 - step, -1) // step)
    count, first = np.concatenate(counts), q.cumsum() - q
    estimates = np.concatenate(squares) / (2 * np.maximum(count, 1))
    omega2 = np.add.reduceat(estimates, first) / np.maximum(np.add.reduceat(count > 0, first), 1)
    return np.where([len(x) > 1 for x in log_prices], omega2, np.nan)


def _sparse_variances(
    seconds: Sequence[Floats], log_prices: Sequence[Floats], length: float, shifts: int
) -> Floats:
    # Clipping pins every shifted grid to the open and the close, so each spans the whole day.
    steps = np.arange(-1, math.ceil(length / IV_STEP) + 1) * IV_STEP
    grids = np.clip(np.arange(shifts, dtype=float)[:, None] + steps, 0, length)
    sampled = (x[latest_row(t, grids)] for t, x in zip(seconds, log_prices, strict=True))
    returns = (x[:, 1:] - x[:, :-1] for x in sampled)
    return np.array([np.vdot(r, r) for r in returns]) / shifts
