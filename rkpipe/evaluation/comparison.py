"""Whether differences in loss are more than chance. Lower is better; NaN days are left out.

The arch package has both procedures, and the tests hold these to it. Importing it alone would
take half the time of a nightly run.
"""

import math

import numpy as np

from rkpipe.arrays import Floats

FEWEST_DAYS = 20
BOOTSTRAP_SAMPLES = 2000


def diebold_mariano(loss: Floats, benchmark: Floats) -> tuple[float, float]:
    """The statistic, negative where `loss` is the lower, and its two-sided p-value."""
    difference = loss - benchmark
    difference = difference[~np.isnan(difference)]
    if len(difference) < FEWEST_DAYS or np.ptp(difference) == 0:
        return math.nan, math.nan
    statistic = float(difference.mean()) / math.sqrt(
        _long_run_variance(difference) / len(difference)
    )
    return statistic, math.erfc(abs(statistic) / math.sqrt(2))


def confidence_set_p_values(losses: Floats, seed: int) -> Floats:
    """Hansen, Lunde and Nason's p-value for each column of (days, models) losses.

    The worst model leaves in turn, by the range statistic. A model is in the 90% set where its
    p-value is above 0.1.
    """
    losses = losses[~np.isnan(losses).any(axis=1)]
    if len(losses) < FEWEST_DAYS:
        return np.full(losses.shape[1], np.nan)
    mean = losses.mean(axis=0)
    errors = _bootstrap_means(losses, seed) - mean
    errors = errors[:, :, None] - errors[:, None, :]
    spread = np.sqrt((errors**2).mean(axis=0))
    spread[spread == 0] = np.inf  # a model against itself, or against its twin
    observed, sampled = (mean[:, None] - mean) / spread, errors / spread

    p_values, left, p_value = np.ones(len(mean)), np.arange(len(mean)), 0.0
    while len(left) > 1:
        excess = observed[left][:, left].max(axis=1)
        by_chance = sampled[:, left][:, :, left].max(axis=(1, 2))
        p_value = max(p_value, float(np.mean(by_chance >= excess.max())))
        p_values[left[excess.argmax()]] = p_value
        left = np.delete(left, excess.argmax())
    return p_values


def _long_run_variance(x: Floats) -> float:
    """Bartlett's kernel, with the automatic bandwidth of Newey and West (1994)."""
    days, x = len(x), x - x.mean()
    gamma, lags = np.correlate(x, x, "full")[days - 1 :] / days, np.arange(days)
    pilot = slice(1, int(4 * (days / 100) ** (2 / 9)) + 1)
    slope = 2 * lags[pilot] @ gamma[pilot] / (gamma[0] + 2 * gamma[pilot].sum())
    bandwidth = np.clip(1.1447 * (slope**2 * days) ** (1 / 3), 1, days)
    weights = np.maximum(1 - lags / bandwidth, 0)
    return float(2 * weights @ gamma - gamma[0])


def _bootstrap_means(losses: Floats, seed: int) -> Floats:
    """Of samples of circular blocks, each as long as the square root of the number of days."""
    days, length = len(losses), math.isqrt(len(losses))
    sums = np.cumsum(np.vstack([losses, losses]), axis=0)
    lengths = np.diff([*range(0, days, length), days])
    starts = np.random.default_rng(seed).integers(days, size=(BOOTSTRAP_SAMPLES, len(lengths)))
    return (sums[starts + lengths] - sums[starts]).sum(axis=1) / days
