"""Whether differences in loss are more than chance. Lower is better; NaN days are left out."""

import math

import numpy as np
from arch.bootstrap import MCS
from arch.covariance.kernel import Bartlett
from scipy.special import ndtr

from rkpipe.arrays import Floats

FEWEST_DAYS = 20
BOOTSTRAP_SAMPLES = 2000


def diebold_mariano(loss: Floats, benchmark: Floats) -> tuple[float, float]:
    """The statistic, negative where `loss` is the lower, and its two-sided p-value.

    The variance is Newey and West's, with their automatic bandwidth.
    """
    difference = loss - benchmark
    difference = difference[~np.isnan(difference)]
    if len(difference) < FEWEST_DAYS or np.ptp(difference) == 0:
        return math.nan, math.nan
    variance = np.asarray(Bartlett(difference).cov.long_run).item()
    statistic = float(difference.mean() / math.sqrt(variance / len(difference)))
    return statistic, float(2 * ndtr(-abs(statistic)))


def confidence_set_p_values(losses: Floats, seed: int) -> Floats:
    """Hansen, Lunde and Nason's p-value for each column of (days, models) losses.

    A model is in the 90% set where its p-value is above 0.1.
    """
    losses = losses[~np.isnan(losses).any(axis=1)]
    if len(losses) < FEWEST_DAYS:
        return np.full(losses.shape[1], np.nan)
    # Models with the same losses would give 0 / 0; they stand or fall together.
    distinct, position = np.unique(losses, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return np.ones(losses.shape[1])
    test = MCS(distinct, size=0.1, reps=BOOTSTRAP_SAMPLES, method="R", seed=seed)
    test.compute()
    return test.pvalues.sort_index().to_numpy().ravel()[position.ravel()]
