"""A portfolio's risk over one day, and tests of it.

volatility = sqrt(w'Sw)        z = w'r / volatility
var        = volatility x the quantile of -z at the level
es         = volatility x the mean of -z beyond that quantile

The law of z is that of the portfolio's earlier days. While those are few it is Student's t, with
the size that they have had.
"""

import math
from bisect import insort
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.special import chdtrc, stdtrit, xlogy

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.evaluation.comparison import FEWEST_DAYS
from rkpipe.evaluation.scores import deviation_of_known

FREEDOM = 5  # of the t
PRIOR_DAYS = 20  # what a size of 1 counts for
ENOUGH_DAYS = 250  # for the earlier days to replace the t
ENOUGH_LOSSES = 2.5  # beyond the level; with fewer, the t still sets a floor
FEWEST_BREACHES = 1  # that must be expected, for a test of them


@dataclass(frozen=True)
class Backtest:
    """How a value at risk has fared. The fields are columns of backtest.parquet."""

    days: int
    breaches: int
    bias: float  # the standard deviation of z, which should be 1
    kupiec_p: float  # that so many or so few breaches are chance
    christoffersen_p: float  # that breaches following each other are
    es_ratio: float  # the mean loss on breach days over the one stated, which should be 1


def tail_risk(volatility: Floats, returns: Floats, level: float) -> tuple[Floats, Floats]:
    """Return each day's value at risk and expected shortfall, from the days before it alone."""
    student = _student_tail(level)
    share = 1 - level
    earlier: list[float] = []  # values of z, in order
    squares = float(PRIOR_DAYS)
    tails = []
    for z in _standardised(volatility, returns).tolist():
        days = len(earlier)
        size = math.sqrt(squares / (days + PRIOR_DAYS))
        var, es = size * student[0], size * student[1]
        if days >= ENOUGH_DAYS:
            seen = _observed_tail(earlier, share)
            few = days * share < ENOUGH_LOSSES
            var, es = (max(var, seen[0]), max(es, seen[1])) if few else seen
        tails.append((var, es))
        if not math.isnan(z):
            insort(earlier, z)
            squares += z * z
    quantiles, means = np.reshape(tails, (-1, 2)).T
    return volatility * quantiles, volatility * means


def backtest(
    volatility: Floats, returns: Floats, var: Floats, es: Floats, level: float
) -> Backtest:
    """Test the figures over the days that have a forecast and a return."""
    z = _standardised(volatility, returns)
    known = ~np.isnan(z)
    breached = (returns < -var)[known]
    days, breaches = len(breached), int(breached.sum())
    stated = es[known][breached].sum()
    testable = days >= FEWEST_DAYS and days * (1 - level) >= FEWEST_BREACHES
    return Backtest(
        days,
        breaches,
        deviation_of_known(z),
        kupiec(days, breaches, 1 - level) if testable else math.nan,
        christoffersen(breached) if testable else math.nan,
        float(-returns[known][breached].sum() / stated) if stated > 0 else math.nan,
    )


def kupiec(days: int, breaches: int, rate: float) -> float:
    """Return the p-value of the likelihood ratio test that breaches come at this rate."""
    counts = np.array([breaches, days - breaches])
    return _ratio_test(counts, days * np.array([rate, 1 - rate]))


def christoffersen(breached: Mask) -> float:
    """Return the p-value of the test that a breach is as likely after a breach as after none."""
    if breached.sum() < 2:
        return math.nan
    counts = np.bincount(2 * breached[:-1] + breached[1:], minlength=4).reshape(2, 2)
    return _ratio_test(counts, np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum())


def _ratio_test(counts: Ints, expected: Floats) -> float:
    statistic = 2 * (xlogy(counts, counts) - xlogy(counts, expected)).sum()
    return float(chdtrc(1, max(statistic, 0)))


def _standardised(volatility: Floats, returns: Floats) -> Floats:
    return returns / np.where(volatility > 0, volatility, np.nan)


def _student_tail(level: float) -> tuple[float, float]:
    """Return the quantile and the mean beyond it, at a variance of 1."""
    v, q = FREEDOM, float(stdtrit(FREEDOM, level))
    density = math.gamma((v + 1) / 2) / math.gamma(v / 2) / math.sqrt(v * math.pi)
    density *= (1 + q * q / v) ** (-(v + 1) / 2)
    unit = math.sqrt((v - 2) / v)
    return unit * q, unit * density / (1 - level) * (v + q * q) / (v - 1)


def _observed_tail(ordered: list[float], share: float) -> tuple[float, float]:
    """Return the quantile of the losses and their mean beyond it, as a new day will meet them.

    A new day falls below the k-th lowest of n with a chance of k / (n + 1). If it does, it is
    like any of the k - 1 lowest, so the k-th itself has no part in the mean. Both figures are
    interpolated between whole k.
    """
    whole, part = divmod(max(1, share * (len(ordered) + 1)), 1)
    k = int(whole)
    quantile = (1 - part) * ordered[k - 1] + part * ordered[k]
    mean = (1 - part) * fmean(ordered[: max(k - 1, 1)]) + part * fmean(ordered[:k])
    return -quantile, -mean
