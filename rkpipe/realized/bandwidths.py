"""The kernel's bandwidth, from one symbol's prices before they are synchronised.

q      = max(1, floor(ticks / 195))
omega2 = mean over the q offsets of  sum(returns^2) / (2 * number of returns), at every q-th price
iv     = realized variance on a 20-minute grid
h      = c * (omega2 / iv)^(2/5) * n^(3/5)
"""

import math
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.realized.sampling import previous_tick

PAPER_CONSTANT = 0.97
TWO_MINUTE_INTERVALS = 195  # in a session of 6.5 hours
IV_STEP = 20 * 60  # seconds


@dataclass(frozen=True)
class Bandwidth:
    """A bandwidth `h` and what it was made from. `h` is NaN where the prices cannot give one."""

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
    """One symbol's bandwidth for one day; `seconds` count from the open.

    The defaults are Windle and Carvalho's. For the recipe of BNHLS pass `constant=3.5134`, the
    number of refresh-time returns as `n`, and True for both switches.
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
    ticks = len(log_prices)
    n = ticks if n is None else n
    q = max(1, ticks // TWO_MINUTE_INTERVALS)
    omega2 = _noise_variance(log_prices, q, nonzero_returns)
    shifts = np.arange(IV_STEP if subsample_iv else 1)
    iv = _sparse_variance(seconds, log_prices, session_length, shifts)
    h = constant * (omega2 / iv) ** 0.4 * n**0.6 if iv > 0 and min(n, ticks) >= 3 else math.nan
    return Bandwidth(n, q, omega2, iv, h)


def day_bandwidth(h: Floats, returns: int) -> int:
    """The mean of the known `h`, rounded up: at least 1, and below the number of returns."""
    known = h[~np.isnan(h)]
    mean = math.ceil(known.mean()) if len(known) else 1
    return max(1, min(mean, returns - 1))


def _noise_variance(log_prices: Floats, q: int, nonzero_returns: bool) -> float:
    returns = log_prices[q:] - log_prices[:-q]
    if len(returns) == 0:
        return math.nan
    offset = np.arange(len(returns)) % q
    squares = np.bincount(offset, returns**2)
    counts = np.bincount(offset, returns != 0 if nonzero_returns else None)
    moved = counts > 0
    return float(np.mean(squares[moved] / (2 * counts[moved]))) if moved.any() else 0.0


def _sparse_variance(seconds: Floats, log_prices: Floats, length: float, shifts: Ints) -> float:
    # Clipping pins every shifted grid to the open and the close, so each spans the whole day.
    steps = np.arange(-1, math.ceil(length / IV_STEP) + 1) * IV_STEP
    grids = np.clip(shifts[:, None] + steps, 0, length)
    sampled = previous_tick(seconds, log_prices, grids)
    return float((np.diff(sampled) ** 2).sum(axis=1).mean())
