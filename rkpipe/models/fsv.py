"""Bayesian factor stochastic volatility, re-estimated by MCMC on every day.

r_t = B f_t + e_t,   B_ij ~ N(0, 1)

Each of the m residuals and q factors has its own AR(1) log variance (see `volatility`); the
factors' have level 0. Returns are divided by their root mean square over the training days, so
the priors mean the same in any unit. The forecast is the posterior predictive mean of
B diag(exp h_f) B' + diag(exp h_e). A day that lacks a return is skipped.

One chain runs through the sample and grows by a day at a time. A full sweep redraws everything.
Between full sweeps, cheap ones redraw only the latest days, on which the forecast mostly rests.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.errors import DataError
from rkpipe.jit import compiled
from rkpipe.models.day import Day, Forecast
from rkpipe.models.volatility import level_likelihood, update_series

BURN_IN_SWEEPS = 2000
SWEPT_DAYS = 5000  # each day's full sweeps cover about this many days, so cost stays linear
FEWEST_FULL_SWEEPS, MOST_FULL_SWEEPS = 3, 25
DRAWS_A_DAY = 200
LATEST_DAYS = 15


class Chain:
    """The sampler's state. Rows of `h` and `theta` are the m residuals, then the q factors."""

    def __init__(self, returns: Floats, factors: int, seed: int) -> None:
        m = returns.shape[1]
        self.rng = np.random.default_rng([seed, factors])
        self.y = np.ascontiguousarray(returns.T)
        self.loadings = self.rng.normal(0.3, 0.1, (m, factors))
        self.h = np.zeros((m + factors, len(returns)))
        self.theta = np.tile([0.0, 0.9, 0.3], (m + factors, 1))

    def add_day(self, returns: Floats) -> None:
        mu, phi, _ = self.theta.T
        self.y = np.column_stack([self.y, returns])
        self.h = np.column_stack([self.h, mu + phi * (self.h[:, -1] - mu)])

    def sweep(self, first: int = 0) -> None:
        """Redraw the states from day `first` on; from day 0, the parameters too."""
        _sweep(self.y, self.loadings, self.h, self.theta, first, self.rng)

    def summed_variances(self, latest: Floats, horizons: Sequence[int]) -> Floats:
        """Return each series' expected sum over each horizon, from draws of `h` on the last day."""
        mu, phi, sigma = self.theta.T
        powers = phi ** np.arange(max(horizons))[:, None]
        spread = sigma**2 * np.cumsum(powers**2, axis=0)
        daily = np.exp(mu + phi * powers * (latest[:, None] - mu) + spread / 2).mean(axis=0)
        return np.cumsum(daily, axis=0)[np.array(horizons) - 1]

    def forecast(self, horizons: Sequence[int] = (1,)) -> Floats:
        """Run the chain on, and return the posterior predictive mean for each horizon."""
        m, days = self.y.shape
        full_sweeps = min(max(SWEPT_DAYS // days, FEWEST_FULL_SWEEPS), MOST_FULL_SWEEPS)
        totals = np.zeros((len(horizons), m, m))
        for _ in range(full_sweeps):
            self.sweep()
            draws = []
            for _ in range(DRAWS_A_DAY // full_sweeps):
                self.sweep(max(1, days - LATEST_DAYS))
                draws.append(self.h[:, -1].copy())
            means = self.summed_variances(np.array(draws), horizons)
            for total, mean in zip(totals, means, strict=True):
                root = self.loadings * np.sqrt(mean[m:])
                total += root @ root.T + np.diag(mean[:m])
        return totals / full_sweeps


def forecasts(
    days: Iterable[Day], factors: int, start: int, horizons: Sequence[int], seed: int
) -> Iterator[list[Forecast]]:
    """Yield forecasts as `forecaster.forecasts` does, passing over days that lack a return."""
    names, rows = zip(*((day.symbols, day.returns) for day in days), strict=True)
    if len(set(names)) > 1:
        raise DataError(f"model fsv{factors} needs the same symbols on every day")
    returns = np.array(rows)
    whole = ~np.isnan(returns).any(axis=1)
    training = returns[:start][whole[:start]]
    if len(training) < 2:
        raise DataError(f"model fsv{factors} needs two training days with every symbol's return")
    scale = math.sqrt(np.mean(training**2)) or 1.0
    chain = Chain(training / scale, factors, seed)
    present = np.ones(len(names[0]), bool)
    for _ in range(BURN_IN_SWEEPS):
        chain.sweep()
    for t in range(start - 1, len(returns)):
        if t >= start and whole[t]:
            chain.add_day(returns[t] / scale)
            for _ in range(10):  # lets the new day's states settle before they count
                chain.sweep(max(1, chain.y.shape[1] - LATEST_DAYS))
        yield [Forecast(names[0], present, scale**2 * S) for S in chain.forecast(horizons)]


@compiled()
def _sweep(
    y: Floats, B: Floats, h: Floats, theta: Floats, first: int, rng: np.random.Generator
) -> None:
    (m, q), days = B.shape, y.shape[1]
    precision, f = np.empty(h.shape), np.zeros((q, days))
    for i in range(m + q):
        for t in range(first, days):
            precision[i, t] = math.exp(-h[i, t])
    work = np.empty((q, q + 1))
    for t in range(first, days):
        _draw_regression(B, y[:, t], precision[:m, t], precision[m:, t], f[:, t], work, rng)
    if first == 0:
        for i in range(m):
            _draw_regression(f.T, y[i], precision[i], np.ones(q), B[i], work, rng)
        for j in range(q):
            _shear(B, f, precision[m + j], j, rng)
        for j in range(q):
            _rescale(B[:, j], f[j], h[m + j], theta[m + j], rng)

    e = np.empty(days)
    for i in range(m):
        for t in range(first, days):
            e[t] = y[i, t]
            for j in range(q):
                e[t] -= B[i, j] * f[j, t]
        update_series(e, h[i], theta[i], first, True, rng)
    for j in range(q):
        update_series(f[j], h[m + j], theta[m + j], first, False, rng)


@compiled()
def _draw_regression(
    x: Floats,
    y: Floats,
    weight: Floats,
    prior_precision: Floats,
    out: Floats,
    work: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw b of y = x b + noise into `out`. LAPACK's overhead would dwarf a 2 x 2 solve."""
    q = len(out)
    for a in range(q):  # the upper Cholesky factor U of the precision, and U'^-1 x'Wy beside it
        for b in range(a, q + 1):
            total = prior_precision[a] if a == b else 0.0
            for i in range(len(y)):
                total += weight[i] * x[i, a] * (x[i, b] if b < q else y[i])
            for c in range(a):
                total -= work[c, a] * work[c, b]
            work[a, b] = math.sqrt(total) if a == b else total / work[a, a]
    for a in range(q - 1, -1, -1):
        total = work[a, q] + rng.standard_normal()
        for b in range(a + 1, q):
            total -= work[a, b] * out[b]
        out[a] = total / work[a, a]


@compiled()
def _shear(B: Floats, f: Floats, weight: Floats, j: int, rng: np.random.Generator) -> None:
    """Move along f_j - a f_k, B_k + a B_j, which leaves Bf alone and which Gibbs steps crawl on."""
    for k in range(len(f)):
        if k == j:
            continue
        precision = pull = 0.0
        for t in range(f.shape[1]):
            precision += weight[t] * f[k, t] ** 2
            pull += weight[t] * f[k, t] * f[j, t]
        for i in range(len(B)):
            precision += B[i, j] ** 2
            pull -= B[i, j] * B[i, k]
        a = pull / precision + rng.standard_normal() / math.sqrt(precision)
        for t in range(f.shape[1]):
            f[j, t] -= a * f[k, t]
        for i in range(len(B)):
            B[i, k] += a * B[i, j]


@compiled()
def _rescale(b: Floats, f: Floats, h: Floats, theta: Floats, rng: np.random.Generator) -> None:
    """Move along (c b, f / c, h - 2 log c), which also leaves Bf alone."""
    mean, precision = level_likelihood(h, theta[1], theta[2])
    shift = mean + rng.standard_normal() / math.sqrt(precision)
    gain = (len(b) * shift - math.expm1(shift) * (b * b).sum()) / 2
    if gain + rng.standard_exponential() > 0:
        c = math.exp(shift / 2)
        for i in range(len(b)):
            b[i] *= c
        for t in range(len(f)):
            f[t], h[t] = f[t] / c, h[t] - shift
