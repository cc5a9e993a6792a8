"""MCMC updates for one univariate stochastic volatility series.

e_t ~ N(0, exp(h_t)),   h_t = mu + phi (h_(t-1) - mu) + sigma eta_t,   h_0 stationary
mu ~ N(0, 10^2),   (phi + 1) / 2 ~ Beta(20, 1.5),   sigma^2 ~ chi^2_1

log e_t^2 - h_t is log chi^2_1, for which the ten-normal mixture of Omori, Chib, Shephard and
Nakajima (2007) stands in. The parameters are drawn given h, and again given (h - mu) / sigma,
which is the interweaving of Kastner and Fruehwirth-Schnatter (2014).
"""

import math

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.jit import compiled

MIXTURE_WEIGHT, MIXTURE_MEAN, MIXTURE_VARIANCE = np.array(
    [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65000, 7.33342),
    ]
).T.copy()
_PRECISION = 1 / MIXTURE_VARIANCE

# The components' cumulative probabilities given log e^2 - h, to be interpolated, because ten
# exponentials a day were most of the sampler's time. Past the reach, the widest takes all.
_REACH, _STEPS_A_UNIT = 30, 64
_GAPS = np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS_A_UNIT + 1)[:, None] - MIXTURE_MEAN
_DENSITY = MIXTURE_WEIGHT * np.sqrt(_PRECISION) * np.exp(-0.5 * _GAPS**2 * _PRECISION)
_CUMULATIVE = (_DENSITY / _DENSITY.sum(axis=1, keepdims=True)).cumsum(axis=1)

MU_VARIANCE = 100.0
PHI_A, PHI_B = 20.0, 1.5
OFFSET = 1e-6  # keeps log e^2 finite at e = 0; the data have unit scale


@compiled()
def update_series(
    e: Floats, h: Floats, theta: Floats, first: int, free_mu: bool, rng: np.random.Generator
) -> None:
    """Redraw h[first:] in place; with `first` = 0, also theta = (mu, phi, sigma)."""
    z, weight = _linearise(e[first:], h[first:], rng)
    _draw_path(z, weight, h, theta, first, rng)
    if first == 0:
        _draw_given_path(h, theta, free_mu, rng)
        _draw_given_shape(z, weight, h, theta, free_mu, rng)


@compiled()
def level_likelihood(h: Floats, phi: float, sigma: float) -> tuple[float, float]:
    """Return the mean and precision of mu's Gaussian likelihood."""
    total, weight = (1 - phi**2) * h[0], 1 - phi**2 + (len(h) - 1) * (1 - phi) ** 2
    for t in range(1, len(h)):
        total += (1 - phi) * (h[t] - phi * h[t - 1])
    return total / weight, weight / sigma**2


@compiled()
def _linearise(e: Floats, h: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw each day's mixture component, so that z_t ~ N(h_t, 1 / weight_t)."""
    z, weight = np.empty(len(e)), np.empty(len(e))
    for t in range(len(e)):
        log_square = math.log(e[t] ** 2 + OFFSET)
        gap = log_square - h[t]
        position = (gap + _REACH) * _STEPS_A_UNIT if abs(gap) < _REACH - 1 else 0.0
        row = int(position)
        threshold = rng.random()
        chosen = 0
        for c in range(9):
            below, above = _CUMULATIVE[row, c], _CUMULATIVE[row + 1, c]
            chosen += below + (position - row) * (above - below) <= threshold
        z[t], weight[t] = log_square - MIXTURE_MEAN[chosen], _PRECISION[chosen]
    return z, weight


@compiled()
def _draw_path(
    z: Floats, weight: Floats, h: Floats, theta: Floats, first: int, rng: np.random.Generator
) -> None:
    """Redraw h[first:] by a Kalman filter forwards and sampling backwards."""
    mu, phi, noise = theta[0], theta[1], theta[2] ** 2
    mean, variance = np.empty(len(z)), np.empty(len(z))
    a, p = (phi * (h[first - 1] - mu), noise) if first else (0.0, noise / (1 - phi**2))
    for t in range(len(z)):
        variance[t] = p / (1 + p * weight[t])
        mean[t] = a + variance[t] * weight[t] * (z[t] - mu - a)
        a, p = phi * mean[t], phi**2 * variance[t] + noise
    x = mean[-1] + math.sqrt(variance[-1]) * rng.standard_normal()
    h[-1] = mu + x
    for t in range(len(z) - 2, -1, -1):
        share = variance[t] / (phi**2 * variance[t] + noise)
        x = mean[t] + phi * share * (x - phi * mean[t])
        x += math.sqrt(share * noise) * rng.standard_normal()
        h[first + t] = mu + x


@compiled()
def _draw_given_path(h: Floats, theta: Floats, free_mu: bool, rng: np.random.Generator) -> None:
    """Redraw theta given h."""
    mu, phi, sigma = theta[0], theta[1], theta[2]
    before = cross = after = 0.0
    for t in range(1, len(h)):
        before += (h[t - 1] - mu) ** 2
        cross += (h[t - 1] - mu) * (h[t] - mu)
        after += (h[t] - mu) ** 2
    start = (h[0] - mu) ** 2

    # Each proposal is the regression's own posterior; the ratio holds what that leaves out.
    proposed = (cross + sigma * math.sqrt(before) * rng.standard_normal()) / before
    if abs(proposed) < 1:
        gain = _phi_rest(proposed, start / sigma**2) - _phi_rest(phi, start / sigma**2)
        phi = proposed if gain + rng.standard_exponential() > 0 else phi
    squares = after - 2 * phi * cross + phi**2 * before + (1 - phi**2) * start
    proposed = squares / (2 * rng.standard_gamma((len(h) - 1) / 2))
    if (sigma**2 - proposed) / 2 + rng.standard_exponential() > 0:
        sigma = math.sqrt(proposed)
    if free_mu:
        mean, precision = level_likelihood(h, phi, sigma)
        total = precision + 1 / MU_VARIANCE
        mu = mean * precision / total + rng.standard_normal() / math.sqrt(total)
    theta[0], theta[1], theta[2] = mu, phi, sigma


@compiled()
def _phi_rest(phi: float, scaled_start: float) -> float:
    """Return the log prior of phi, plus the log density of the first state."""
    prior = (PHI_A - 1) * math.log(1 + phi) + (PHI_B - 1) * math.log(1 - phi)
    return prior + (math.log(1 - phi**2) - (1 - phi**2) * scaled_start) / 2


@compiled()
def _draw_given_shape(
    z: Floats, weight: Floats, h: Floats, theta: Floats, free_mu: bool, rng: np.random.Generator
) -> None:
    """Redraw mu and sigma given s = (h - mu) / sigma, by regressing z_t on 1 and s_t."""
    mu, sigma = theta[0], theta[2]
    w, ws, wss, wz, wsz = 1 / MU_VARIANCE, 0.0, 1.0, 0.0, 0.0
    for t in range(len(h)):
        s = h[t] = (h[t] - mu) / sigma
        w, ws, wss = w + weight[t], ws + weight[t] * s, wss + weight[t] * s * s
        wz, wsz = wz + weight[t] * z[t], wsz + weight[t] * s * z[t]
    if free_mu:
        precision = w - ws**2 / wss
        mu = (wz - ws * wsz / wss) / precision + rng.standard_normal() / math.sqrt(precision)
    sigma = (wsz - ws * mu) / wss + rng.standard_normal() / math.sqrt(wss)
    for t in range(len(h)):
        h[t] = mu + sigma * h[t]
    theta[0], theta[2] = mu, abs(sigma)
