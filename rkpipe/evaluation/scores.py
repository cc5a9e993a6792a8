"""Scores of covariance forecasts S against returns r and realized measures Y.

w     = S^-1 1 / (1' S^-1 1)
mvp   = sample standard deviation of w'r
pllh  = sum of -(log|S| + r' S^-1 r) / 2
qlike = mean of tr(S^-1 Y) - log|S^-1 Y| - m, over the days with Y of full rank

Weights go to the symbols that were present on the last day, and one with no return earns 0. The
other scores use the symbols that are both forecast and measured.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotri

from rkpipe.arrays import Floats, Mask, positions
from rkpipe.errors import DataError
from rkpipe.evaluation.weights import minimum_variance_weights, without_short_positions
from rkpipe.models.day import Day, Forecast
from rkpipe.models.matrices import (
    block,
    check_covariances,
    cholesky,
    ranks,
    variances,
)

Weights = Mapping[str, float]
CLEARLY_POSITIVE = 1e-4  # as the share of a symbol's variance that the others leave unexplained


@dataclass(frozen=True)
class Scores:
    """The daily losses of a series of forecasts, and their summaries, as `score` returns them.

    NaN stands where the input cannot give a value, and the summaries leave such days out.

    Attributes
    ----------
    weights : ndarray of shape (T, m)
        The minimum-variance portfolio of each day.
    portfolio_returns : ndarray of shape (T,)
        What that portfolio earned.
    daily_pllh, daily_qlike : ndarray of shape (T,)
        Each day's term of `pllh` and of `qlike`.
    daily_turnover : ndarray of shape (T,)
        The sum of the absolute changes in the weights.
    mvp : float
        The standard deviation of `portfolio_returns`. Lower is better.
    pllh : float
        The predictive log likelihood of the returns, without its constant. Higher is better.
    qlike : float
        The mean loss against the measured matrices. Lower is better.
    turnover : float
        The mean of `daily_turnover`.
    """

    weights: Floats
    portfolio_returns: Floats
    daily_pllh: Floats
    daily_qlike: Floats
    daily_turnover: Floats

    @property
    def mvp(self) -> float:
        return deviation_of_known(self.portfolio_returns)

    @property
    def pllh(self) -> float:
        return sum_of_known(self.daily_pllh)

    @property
    def qlike(self) -> float:
        return mean_of_known(self.daily_qlike)

    @property
    def turnover(self) -> float:
        return mean_of_known(self.daily_turnover)


def score(
    forecasts: Floats, *, covariances: Floats | None = None, returns: Floats | None = None
) -> Scores:
    """Score covariance forecasts against what happened on the days that they are for.

    A symbol that is not forecast on a day, or is absent, has NaN there.

    Parameters
    ----------
    forecasts : array of shape (T, m, m)
        Positive definite matrices, each made before its day.
    covariances : array of shape (T, m, m), default None
        The same days' measured matrices, for `qlike`.
    returns : array of shape (T, m), default None
        The same days' returns as fractions, for `mvp` and `pllh`.

    Returns
    -------
    Scores
        The daily losses and their summaries.

    Raises
    ------
    DataError
        If the shapes do not agree, or a forecast is singular.

    Examples
    --------
    >>> import numpy as np, rkpipe
    >>> forecasts = np.tile(np.diag([1e-4, 3e-4]), (2, 1, 1))
    >>> scores = rkpipe.score(forecasts, returns=np.array([[0.01, 0.02], [-0.01, 0.0]]))
    >>> scores.weights[0].round(2).tolist(), round(scores.mvp, 4)
    ([0.75, 0.25], 0.0141)
    """
    S = np.asarray(forecasts, float)
    if S.ndim != 3 or S.shape[1] != S.shape[2] or S.size == 0:
        raise DataError(f"forecasts must have shape (T, m, m); got {S.shape}")
    for name, given, shape in (
        ("covariances", covariances, S.shape),
        ("returns", returns, S.shape[:2]),
    ):
        if given is not None and np.shape(given) != shape:
            raise DataError(f"{name} must have shape {shape}; got {np.shape(given)}")
    Y = None if covariances is None else np.asarray(covariances, float)
    r = np.full(S.shape[:2], np.nan) if returns is None else np.asarray(returns, float)
    present = ~np.isnan(r if Y is None else variances(Y))
    names = [f"symbol {i}" for i in range(S.shape[1])]

    rows = []
    weights = np.zeros(r.shape)
    before = None
    for t, known in enumerate(~np.isnan(variances(S))):
        matrix = _checked_block(S[t], known, names, t)
        if not known.any() or ranks(matrix[None])[0] < len(matrix):
            raise DataError(f"the forecast for day {t} is singular")
        held = present[t - 1, known] if t and present[t - 1, known].any() else known[known]
        scorer = Scorer(Forecast(tuple(compress(names, known)), held, matrix))
        measured = None if Y is None else _checked_block(Y[t], present[t], names, t)
        day = Day(tuple(compress(names, present[t])), measured, r[t, present[t]])
        w = scorer.weights()
        weights[t] = [w.get(name, 0) for name in names]
        rows.append(
            (portfolio_return(w, day), scorer.pllh(day), scorer.qlike([day]), turnover(w, before))
        )
        before = w
    return Scores(weights, *np.array(rows).T)


class Scorer:
    """Scores one forecast. Its methods raise LinAlgError where that is singular."""

    def __init__(self, forecast: Forecast) -> None:
        self.forecast = forecast
        self._roots: dict[bytes, Floats] = {}  # of its blocks, which the scores mostly share

    def checked(self) -> "Scorer":
        """Return the scorer, once its whole forecast has proved positive definite."""
        present = self.forecast.present
        if present.all():
            self.root(present)
            return self
        # With the absent symbols last, the factor of the present ones comes as a leading block.
        root = _root(block(self.forecast.matrix, np.argsort(~present, kind="stable")))
        self._roots[present.tobytes()] = root[: present.sum(), : present.sum()].copy()
        return self

    def root(self, chosen: Mask) -> Floats:
        """Return the Cholesky factor of the block of these symbols."""
        if (key := chosen.tobytes()) not in self._roots:
            self._roots[key] = _root(block(self.forecast.matrix, chosen))
        return self._roots[key]

    def weights(self, long_only: bool = False) -> dict[str, float]:
        """Return the minimum-variance weights of the symbols that were present on the last day."""
        held = self.forecast.present
        w = minimum_variance_weights(self.root(held))
        if long_only:
            w = without_short_positions(block(self.forecast.matrix, held), w)
        return dict(zip(compress(self.forecast.symbols, held), w.tolist(), strict=True))

    def pllh(self, day: Day) -> float:
        r = np.append(day.returns, np.nan)[positions(self.forecast.symbols, day.symbols)]
        if not (known := ~np.isnan(r)).any():
            return math.nan
        u = solve_triangular(self.root(known), r[known], lower=True, check_finite=False)
        return -(_log_determinant(self.root(known)) + float(u @ u)) / 2

    def qlike(self, days: Sequence[Day]) -> float:
        """Return the loss against the sum of the days' matrices; NaN unless that has full rank."""
        by_symbols = defaultdict(list)
        for day in days:
            if day.covariance is None:
                return math.nan
            by_symbols[day.symbols].append(day.covariance)
        rows = np.array([positions(self.forecast.symbols, symbols) for symbols in by_symbols])
        known: Mask = rows.min(axis=0) >= 0
        if not known.any():
            return math.nan
        sums = (reduce(np.add, matrices) for matrices in by_symbols.values())
        Y = reduce(np.add, map(block, sums, rows[:, known]))
        if (measured := _root_if_full_rank(Y)) is None:
            return math.nan
        half = dpotri(self.root(known).T)[0].T  # the lower triangle of S^-1
        trace = float(2 * np.vdot(half, Y) - np.diag(half) @ np.diag(Y))
        return trace + _log_determinant(self.root(known)) - _log_determinant(measured) - len(Y)


def portfolio_return(weights: Weights, day: Day) -> float:
    """Return w'r; NaN if none of the portfolio's symbols has a return."""
    r = np.array([weights.get(symbol, np.nan) for symbol in day.symbols]) * day.returns
    return sum_of_known(r)


def turnover(weights: Weights, before: Weights | None) -> float:
    if before is None:
        return math.nan
    return math.fsum(abs(weights.get(s, 0) - before.get(s, 0)) for s in {*weights, *before})


def sum_of_known(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.sum()) if len(known) else math.nan


def mean_of_known(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def deviation_of_known(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.std(ddof=1)) if len(known) > 1 else math.nan


def _checked_block(matrix: Floats, known: Mask, names: list[str], t: int) -> Floats:
    known_block = block(matrix, known)
    if known.any():
        check_covariances(known_block[None], [f"day {t}"], list(compress(names, known)))
    return known_block


def _root(S: Floats) -> Floats:
    if (root := cholesky(S)) is None:
        raise np.linalg.LinAlgError
    return root


def _log_determinant(root: Floats) -> float:
    return 2 * float(np.log(np.diag(root)).sum())


def _root_if_full_rank(Y: Floats) -> Floats | None:
    if (root := cholesky(Y, CLEARLY_POSITIVE)) is not None:  # which spares the eigenvalues
        return root
    root = cholesky(Y, 0)
    return root if root is not None and ranks(Y[None])[0] == len(Y) else None
