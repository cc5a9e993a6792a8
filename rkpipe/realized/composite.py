"""The composite realized kernel of Lunde, Shephard and Sheppard (2016).

K_ij = sqrt(v_i v_j) rho_ij, with v_i from symbol i's own univariate kernel, and rho_ij from
the bivariate kernel on the refresh times of that pair alone.

The loop over pairs is compiled, so it restates in scalar form what `sampling`, `bandwidths` and
`kernels` do with whole arrays; the tests hold the two forms equal.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.jit import compiled

SMALLEST_EIGENVALUE = 1e-8
HIGHEST_FLOOR = 0.05


@dataclass(frozen=True)
class BandwidthRule:
    """How a set of symbols with n returns gets its H: the mean of scale_i * n^power.

    `power` is 0 where each symbol's h is settled, and 3/5 where it follows the refresh times.
    """

    scale: Floats  # (m,), NaN where a symbol has no bandwidth
    power: float
    fixed: int  # 0 for none
    shift: int  # weights are parzen(h / (H + shift))


@dataclass(frozen=True)
class Regularised:
    correlations: Floats
    negative_eigenvalues: int
    moved: float  # Frobenius distance from the pairwise matrix, relative to its norm


def pairwise_kernels(
    times: Sequence[Ints],
    log_prices: Sequence[Floats],
    rule: BandwidthRule,
    jitter: int,
    threads: int = 1,
) -> tuple[Floats, Floats]:
    """Return variances (m,) and correlations (m, m); NaN where too few prices allow no jitter."""
    m = len(times)
    all_times, all_prices = np.concatenate(times), np.concatenate(log_prices)
    starts = np.cumsum([0, *map(len, times)])
    settings = (np.array(rule.scale, float), float(rule.power), rule.fixed, rule.shift, jitter)
    upper = np.zeros((m, m))

    def fill(i: int) -> None:
        _fill_row(upper[i], i, all_times, all_prices, starts, *settings)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, range(m)))
    pairs = np.triu(upper, 1)
    return np.diag(upper).copy(), pairs + pairs.T + np.eye(m)


def regularise(correlations: Floats) -> Regularised:
    """Return the pairwise matrix made positive definite, with a unit diagonal.

    Small eigenvalues are raised to a floor: the size of the most negative one, up to 0.05. A
    higher floor would shrink every correlation because of a few thin stocks. A matrix that is
    positive definite already is returned as it is.
    """
    values, vectors = np.linalg.eigh(correlations)
    if values[0] >= SMALLEST_EIGENVALUE:
        return Regularised(correlations, 0, 0.0)
    floor = np.clip(-values[0], SMALLEST_EIGENVALUE, HIGHEST_FLOOR)
    root = vectors * np.sqrt(np.maximum(values, floor))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    result = root @ root.T
    np.fill_diagonal(result, 1.0)
    moved = np.linalg.norm(result - correlations) / np.linalg.norm(correlations)
    return Regularised(result, int((values < 0).sum()), float(moved))


@compiled()
def _fill_row(
    row: Floats,
    i: int,
    times: Ints,
    prices: Floats,
    starts: Ints,
    scale: Floats,
    power: float,
    fixed: int,
    shift: int,
    jitter: int,
) -> None:
    """Write symbol i's variance into row[i], and its correlations with later symbols after it."""
    first = slice(starts[i], starts[i + 1])
    x, y = np.empty(len(times[first])), np.empty(len(times[first]))
    for j in range(i, len(row)):
        second = slice(starts[j], starts[j + 1])
        count = _refresh_pair(times[first], prices[first], times[second], prices[second], x, y)
        if count < 2 * jitter:
            row[j] = np.nan
            continue
        rx, ry = _jittered_returns(x[:count], jitter), _jittered_returns(y[:count], jitter)
        h = np.nanmean(np.array([scale[i], scale[j]])) * (count - 1) ** power
        automatic = 1 if np.isnan(h) else max(1, min(math.ceil(h), len(rx) - 1))
        xx, xy, yy = _bivariate_kernel(rx, ry, (fixed or automatic) + shift)
        if j == i:
            row[j] = xx
        else:  # A price that never moves on the pair's clock has no covariance with the other.
            row[j] = xy / math.sqrt(xx * yy) if xx * yy > 0 else 0.0


@compiled()
def _refresh_pair(tx: Ints, px: Floats, ty: Ints, py: Floats, x: Floats, y: Floats) -> int:
    """Write the pair's prices at its refresh times into x and y, and return how many."""
    a = b = count = 0
    while a < len(tx) and b < len(ty):
        tau = max(tx[a], ty[b])
        while a < len(tx) and tx[a] <= tau:
            a += 1
        while b < len(ty) and ty[b] <= tau:
            b += 1
        x[count], y[count] = px[a - 1], py[b - 1]
        count += 1
    return count


@compiled()
def _jittered_returns(x: Floats, jitter: int) -> Floats:
    inner = x[jitter - 1 : len(x) - jitter + 1]
    returns = inner[1:] - inner[:-1]
    returns[0] += (inner[0] - x[:jitter]).sum() / jitter
    returns[-1] += (x[-jitter:] - inner[-1]).sum() / jitter
    return returns


@compiled(fastmath={"reassoc", "contract"})
def _bivariate_kernel(x: Floats, y: Floats, bandwidth: int) -> tuple[float, float, float]:
    xx = xy = yy = 0.0
    for lag in range(min(bandwidth, len(x))):
        u = lag / bandwidth
        weight = 0.5 if lag == 0 else 1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * (1 - u) ** 3
        x_later, y_later = x[lag:], y[lag:]
        gxx = gxy = gyy = 0.0
        for t in range(len(x_later)):
            gxx += x_later[t] * x[t]
            gxy += x_later[t] * y[t] + y_later[t] * x[t]
            gyy += y_later[t] * y[t]
        xx, xy, yy = xx + 2 * weight * gxx, xy + weight * gxy, yy + 2 * weight * gyy
    return xx, xy, yy
