"""Scores of covariance forecasts S against returns r and realized measures Y.

w     = S^-1 1 / (1' S^-1 1)
mvp   = sample standard deviation of w'r
pllh  = sum of -(log|S| + r' S^-1 r) / 2
qlike = mean of tr(S^-1 Y) - log|S^-1 Y| - m, over the days with Y of full rank
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.errors import DataError
from rkpipe.models.matrices import check_covariances, log_determinants, ranks


@dataclass(frozen=True)
class Scores:
    """Losses by day, and their summaries. NaN stands where the input cannot give a value."""

    weights: Floats  # (T, m), of the minimum-variance portfolio
    portfolio_returns: Floats  # (T,)
    daily_pllh: Floats
    daily_qlike: Floats
    daily_turnover: Floats  # sum of |w_t - w_(t-1)|

    @property
    def mvp(self) -> float:
        enough = len(self.portfolio_returns) > 1
        return float(self.portfolio_returns.std(ddof=1)) if enough else math.nan

    @property
    def pllh(self) -> float:
        return float(self.daily_pllh.sum()) if len(self.daily_pllh) else math.nan

    @property
    def qlike(self) -> float:
        return _mean_of_known(self.daily_qlike)

    @property
    def turnover(self) -> float:
        return _mean_of_known(self.daily_turnover)


def score(
    forecasts: Floats, *, covariances: Floats | None = None, returns: Floats | None = None
) -> Scores:
    """Score (T, m, m) forecasts against the same days' (T, m, m) measures and (T, m) returns."""
    S = check_covariances(forecasts)
    for name, given, shape in (
        ("covariances", covariances, S.shape),
        ("returns", returns, S.shape[:2]),
    ):
        if given is not None and np.shape(given) != shape:
            raise DataError(f"{name} must have shape {shape}; got {np.shape(given)}")
    if (singular := np.flatnonzero(ranks(S) < S.shape[1])).size:
        raise DataError(f"the forecast for day {singular[0]} is singular")
    Y = np.zeros_like(S) if covariances is None else check_covariances(covariances)
    r = np.full(S.shape[:2], np.nan) if returns is None else np.asarray(returns, float)
    return score_days(S, Y, realized_log_determinants(Y), r)


def realized_log_determinants(Y: Floats) -> Floats:
    """NaN on singular days. Every model's qlike needs these, so they are worked out once."""
    full = ranks(Y) == Y.shape[1] if len(Y) else []
    return np.array([log_determinants(y) if ok else np.nan for y, ok in zip(Y, full, strict=True)])


def score_days(forecasts: Iterable[Floats], Y: Floats, log_det_Y: Floats, r: Floats) -> Scores:
    days, m = r.shape
    weights, pllh, qlike = np.empty((days, m)), np.empty(days), np.empty(days)
    for t, S in enumerate(forecasts):
        precision, log_det = np.linalg.inv(S), log_determinants(S)
        weights[t] = precision.sum(axis=1) / precision.sum()
        pllh[t] = -(log_det + r[t] @ precision @ r[t]) / 2
        qlike[t] = (precision * Y[t]).sum() + log_det - log_det_Y[t] - m
    turnover = np.abs(np.diff(weights, axis=0, prepend=np.nan)).sum(axis=1)
    return Scores(weights, (weights * r).sum(axis=1), pllh, qlike, turnover)


def minimum_variance_weights(S: Floats) -> Floats:
    direction = np.linalg.solve(S, np.ones(len(S)))
    return direction / direction.sum()


def _mean_of_known(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan
