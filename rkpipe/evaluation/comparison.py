"""Whether differences in loss are more than chance. Lower is better; NaN days are left out.

z_0 = sum of d_t / sqrt(T)
z_j = sum of d_t cos(pi j (t - 1/2) / T) sqrt(2 / T),    j = 1 ... v = 0.4 T^(2/3)
t   = z_0 / sqrt(mean of z_j^2)

The z of a difference d with mean 0 are close to independent normals of one variance, even where d
is autocorrelated. So t has Student's law with v degrees of freedom, which allows for the error in
the variance that makes the usual tests reject too often (Lazarus, Lewis, Stock and Watson, 2018).
"""

import math

import numpy as np
from scipy.special import stdtr

from rkpipe.arrays import Floats

FEWEST_DAYS = 30
SAMPLES = 2000


def diebold_mariano(loss: Floats, benchmark: Floats) -> tuple[float, float]:
    """Return the statistic, negative where `loss` is the lower, and its two-sided p-value."""
    difference = loss - benchmark
    difference = difference[~np.isnan(difference)]
    if len(difference) < FEWEST_DAYS or np.ptp(difference) == 0:
        return math.nan, math.nan
    z = _cosine_sums(difference)
    statistic = float(z[0] / np.sqrt(np.mean(z[1:] ** 2)))
    return statistic, float(2 * stdtr(len(z) - 1, -abs(statistic)))


def confidence_set_p_values(losses: Floats, seed: int) -> Floats:
    """Return Hansen, Lunde and Nason's p-value for each column of (days, models) losses.

    The worst model leaves in turn, by the largest t of any pair. Its law among equally good models
    is found by drawing all the z anew. A model is in the 90% set where its p-value is above 0.1.
    One that has no loss on any day takes no part, and gets NaN.
    """
    p_values = np.full(losses.shape[1], np.nan)
    scored = ~np.isnan(losses).all(axis=0)
    losses = losses[:, scored]
    losses = losses[~np.isnan(losses).any(axis=1)]
    if len(losses) >= FEWEST_DAYS and scored.sum() > 1:
        distinct, column = np.unique(losses, axis=1, return_inverse=True)
        p_values[scored] = _eliminate(distinct, seed)[column.ravel()]
    return p_values


def _eliminate(losses: Floats, seed: int) -> Floats:
    """Return the p-value at which each of these distinct models leaves the set."""
    models = losses.shape[1]
    z = _cosine_sums(losses - losses.mean(axis=1, keepdims=True))
    # A few z make the models seem more alike than they are, and the test too ready to reject. So
    # their covariance starts from as many z as there are models, in which none is like another.
    prior = np.sqrt(models * np.mean(z[1:] ** 2)) * np.eye(models)
    root = np.linalg.qr(np.vstack([z[1:], prior]), mode="r")  # up to a scale, which t ignores
    draws = np.random.default_rng(seed).standard_normal((SAMPLES, len(z), models)) @ root
    observed, sampled = _pairwise_t(z), _pairwise_t(draws)

    p_values = np.ones(models)
    left = np.arange(models)
    p_value = 0.0
    while len(left) > 1:
        excess = observed[left][:, left].max(axis=1)
        by_chance = sampled[:, left][:, :, left].max(axis=(1, 2))
        p_value = max(p_value, float(np.mean(by_chance >= excess.max())))
        p_values[left[excess.argmax()]] = p_value
        left = np.delete(left, excess.argmax())
    return p_values


def _cosine_sums(x: Floats) -> Floats:
    days = len(x)
    frequencies = np.arange(int(0.4 * days ** (2 / 3)) + 1)
    basis = np.cos(np.outer(frequencies, np.arange(days) + 0.5) * np.pi / days)
    basis[1:] *= math.sqrt(2)
    return basis @ x / math.sqrt(days)


def _pairwise_t(z: Floats) -> Floats:
    """Return the t of each model's loss less each other's, from (..., v + 1, models) sums."""
    t = np.zeros((*z.shape[:-2], z.shape[-1], z.shape[-1]))
    for i, j in zip(*np.triu_indices(z.shape[-1], 1), strict=True):
        d = z[..., i] - z[..., j]
        spread = np.sqrt(np.mean(d[..., 1:] ** 2, axis=-1))
        t[..., i, j] = d[..., 0] / np.where(spread > 0, spread, np.inf)
    return t - t.swapaxes(-1, -2)
