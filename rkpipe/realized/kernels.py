"""The multivariate realized kernel.

K = sum over |h| <= H of parzen(h / H) Gamma_h,   Gamma_h = sum over j of r_j r_(j-h)'

With F the returns R filtered by the weights for h >= 0 (halved at h = 0), K = R'F + F'R.
"""

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.errors import DataError


def parzen(x: Floats) -> Floats:
    """Return Parzen's weights, for 0 <= x <= 1."""
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def jittered_returns(log_prices: Floats, jitter: int) -> Floats:
    """Return differences, after replacing the `jitter` prices at each end by their mean."""
    returns = np.diff(log_prices[jitter - 1 : len(log_prices) - jitter + 1], axis=0)
    # Written as corrections, so that a constant price gives returns of exactly 0.
    returns[0] += (log_prices[jitter - 1] - log_prices[:jitter]).sum(axis=0) / jitter
    returns[-1] += (log_prices[-jitter:] - log_prices[-jitter]).sum(axis=0) / jitter
    return returns


def realized_kernel(log_prices: Floats, bandwidth: int, *, jitter: int = 2) -> Floats:
    """Return the Parzen realized kernel, an estimate of one day's covariance matrix.

    Parameters
    ----------
    log_prices : array of shape (N, m)
        Log prices on one clock, as `refresh_times` and `previous_tick` give them.
    bandwidth : int
        Lag h has the weight parzen(h / bandwidth). Pass H + 1 for the weights of BNHLS.
    jitter : int, default 2
        How many prices are averaged at each end of the day. With `bandwidth=1, jitter=1` the
        result is the plain realized covariance.

    Returns
    -------
    ndarray of shape (m, m)
        Symmetric and positive semi-definite, in squared log returns.

    Examples
    --------
    >>> rkpipe.realized_kernel([[0, 0], [1, 2], [0, 1]], bandwidth=1, jitter=1).tolist()
    [[2.0, 3.0], [3.0, 5.0]]

    From the noisy trades of two symbols, which share one price with a daily variance of 0.000234:

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> efficient = rng.normal(0, 1e-4, 23_400).cumsum()
    >>> seconds = [np.unique(rng.integers(0, 23_400, size)) for size in (3000, 800)]
    >>> trades = [(t, efficient[t] + rng.normal(0, 2e-4, len(t))) for t in seconds]
    >>> clock = rkpipe.refresh_times(seconds)
    >>> synced = np.column_stack([rkpipe.previous_tick(t, x, clock) for t, x in trades])
    >>> H = int(np.ceil(np.mean([rkpipe.bandwidth(t, x).h for t, x in trades])))
    >>> rkpipe.realized_kernel(synced, H).round(4).tolist()
    [[0.0002, 0.0002], [0.0002, 0.0002]]
    """
    log_prices = np.asarray(log_prices, float)
    if log_prices.ndim != 2 or not np.isfinite(log_prices).all():
        raise DataError(f"log_prices must be finite, of shape (N, m); got {log_prices.shape}")
    if bandwidth < 1 or jitter < 1:
        raise DataError(f"bandwidth and jitter must be at least 1; got {bandwidth} and {jitter}")
    if len(log_prices) < 2 * jitter:
        raise DataError(f"jitter {jitter} needs {2 * jitter} prices; got {len(log_prices)}")
    returns = jittered_returns(log_prices, jitter).T
    count = returns.shape[1]
    weights = parzen(np.arange(min(bandwidth, count)) / bandwidth)
    weights[0] = 0.5
    filtered = np.array([np.convolve(series, weights)[:count] for series in returns])
    half = returns @ filtered.T
    return half + half.T
