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

import numpy as np
from scipy.special import chdtrc, stdtrit, xlogy

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.evaluation.comparison import FEWEST_DAYS
from rkpipe.evaluation.scores import Weights, deviation_of_known
from rkpipe.models.day import Forecast

FREEDOM = 5  # of the t
PRIOR_DAYS = 20  # what a size of 1 counts for
ENOUGH_DAYS = 250  # for the earlier days to replace the t
ENOUGH_LOSSES = 2.5  # beyond the level; with fewer, the t still sets a floor
FEWEST_BREACHES = 1  # that must be expected, for a test of them


@dataclass(frozen=True)
class Backtest:
    days: int
    breaches: int
    bias: float  # the standard deviation of z, which should be 1
    kupiec_p: float  # that so many or so few breaches are chance
    christoffersen_p: float  # that breaches following each other are


@dataclass(frozen=True)
class Position:
    """Holdings, as far as they have a forecast."""

    weights: dict[str, float]
    left_out: dict[str, float]
    volatility: float  # NaN if all that is held is left out
    shares: Floats  # of the variance, w_i (Sw)_i / w'Sw, in the order of `weights`

    @classmethod
    def of(cls, holdings: Weights, forecast: Forecast) -> "Position":
        weights = {symbol: holdings[symbol] for symbol in forecast.symbols if symbol in holdings}
        left_out = {symbol: own for symbol, own in holdings.items() if symbol not in weights}
        w = np.array([weights.get(symbol, 0.0) for symbol in forecast.symbols])
        parts = (w * (forecast.matrix @ w))[[symbol in weights for symbol in forecast.symbols]]
        variance = math.nan if left_out and not weights else float(parts.sum())
        return cls(weights, left_out, math.sqrt(variance), parts / (variance or 1))


def tail_risk(volatility: Floats, returns: Floats, level: float) -> tuple[Floats, Floats]:
    """Return each day's value at risk and expected shortfall, from the days before it alone."""
    student, share = _student_tail(level), 1 - level
    earlier: list[float] = []  # values of z, in order
    squares, tails = float(PRIOR_DAYS), []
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


def backtest(volatility: Floats, returns: Floats, var: Floats, level: float) -> Backtest:
    """Test the figures over the days that have a forecast and a return."""
    z = _standardised(volatility, returns)
    breached = (returns < -var)[~np.isnan(z)]
    days, breaches = len(breached), int(breached.sum())
    testable = days >= FEWEST_DAYS and days * (1 - level) >= FEWEST_BREACHES
    return Backtest(
        days,
        breaches,
        deviation_of_known(z),
        kupiec(days, breaches, 1 - level) if testable else math.nan,
        christoffersen(breached) if testable else math.nan,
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
    """A new day falls below the k-th lowest of n with a chance of k / (n + 1)."""
    whole, part = divmod(max(1, share * (len(ordered) + 1)), 1)
    k = int(whole)
    quantile = (1 - part) * ordered[k - 1] + part * ordered[k]
    return -quantile, -(sum(ordered[:k]) + part * quantile) / (k + part)
