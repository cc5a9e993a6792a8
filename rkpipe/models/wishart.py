"""Model UE of Windle and Carvalho: filtering, backward sampling and prediction.

Y_t ~ W(k, (k X_t)^-1)
X_t = T' Psi_t T / lam,   T'T = X_(t-1),   Psi_t ~ Beta(n/2, k/2)

Sigma_t = lam Sigma_(t-1) + Y_t,   Sigma_0 = 0
X_t | D_t             ~ W(n + k, (k Sigma_t)^-1)
X_(t+1) | D_t         ~ W(n, (k lam Sigma_t)^-1)
X_t | X_(t+1), D_t    = lam X_(t+1) + W(k, (k Sigma_t)^-1)

X_t is a precision; the functions here return its inverse, the day's covariance.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.errors import DataError
from rkpipe.models.matrices import check_covariances, ranks

NEGLIGIBLE_WEIGHT = 1e-30


@dataclass(frozen=True)
class Parameters:
    """The parameters of model UE, for m symbols.

    Attributes
    ----------
    k : float
        The degrees of freedom of a day's matrix: above m - 1, or else its rank.
    n : float
        The degrees of freedom of the state, above m + 1.
    lam : float
        The discount factor, above 0 and at most 1.
    """

    k: float
    n: float
    lam: float


@dataclass(frozen=True)
class Filtered:
    """The path of model UE's filter. Row t uses the days up to and including t.

    Attributes
    ----------
    sigma : ndarray of shape (T, m, m)
        The discounted sums Sigma_t.
    mean : ndarray of shape (T, m, m)
        The mean of that day's covariance.
    forecast : ndarray of shape (T, m, m)
        The mean of the next day's covariance.
    """

    sigma: Floats
    mean: Floats
    forecast: Floats


def discounted_sums(values: Iterable[Floats], lam: float) -> Iterator[Floats]:
    """Yield Sigma_1, Sigma_2, ..."""
    total = np.zeros(())
    for value in values:
        total = lam * total + value
        yield total


def forecast_scale(parameters: Parameters, m: int) -> float:
    """Return the factor that turns Sigma_t into the forecast for the next day."""
    return parameters.k * parameters.lam / (parameters.n - m - 1)


def forward_filter(covariances: Floats, parameters: Parameters) -> Filtered:
    """Run model UE's filter through the days.

    Parameters
    ----------
    covariances : ndarray of shape (T, m, m)
        The daily matrices, without gaps.
    parameters : Parameters
        For example those of `fit`.

    Returns
    -------
    Filtered
        Each day's state and forecast. The first days' are too small, because Sigma_0 = 0.
    """
    Y = check_covariances(covariances)
    m = Y.shape[1]
    k, n, lam = (float(column[0]) for column in _columns([parameters], m))
    sigma = np.array(list(discounted_sums(Y, lam)))
    return Filtered(sigma, sigma * k / (n + k - m - 1), sigma * forecast_scale(parameters, m))


def backward_sample(
    covariances: Floats, parameters: Sequence[Parameters], *, start: int = 0, seed: int = 0
) -> Floats:
    """Draw paths of the daily covariance, given all the days.

    Parameters
    ----------
    covariances : ndarray of shape (T, m, m)
        The daily matrices, without gaps.
    parameters : sequence of Parameters
        One for each path. Repeat one to hold it fixed, or pass draws from the posterior.
    start : int, default 0
        The position of the paths' first day, by which the matrices must add up to full rank.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    ndarray of shape (paths, T - start, m, m)
        The covariances, in order of time.
    """
    days = backward_days(check_covariances(covariances), parameters, start, seed)
    return np.stack(list(days)[::-1], axis=1)


def backward_days(
    Y: Floats, parameters: Sequence[Parameters], start: int, seed: int
) -> Iterator[Floats]:
    """Yield the paths a day at a time, as (paths, m, m), from the last day back to `start`."""
    if not 0 <= start < len(Y):
        raise DataError(f"start must be from 0 to {len(Y) - 1}; got {start}")
    k, n, lam = _columns(parameters, Y.shape[1])
    _require_full_rank(Y[: start + 1])
    rng = np.random.default_rng(seed)
    X = np.zeros((len(k), *Y.shape[1:]))
    for t in range(len(Y) - 1, start - 1, -1):
        freedom = n + k if t == len(Y) - 1 else k
        step = _precision_draws(freedom, _stacked(k) * _last_sigma(Y[: t + 1], lam), rng)
        X = _stacked(lam) * X + step
        yield np.linalg.inv(X)


def predictive_mean(covariances: Floats, parameters: Sequence[Parameters]) -> Floats:
    """Forecast the day after the last, on average over draws of the parameters.

    Parameters
    ----------
    covariances : ndarray of shape (T, m, m)
        The daily matrices, without gaps.
    parameters : sequence of Parameters
        Draws from the posterior, or a single estimate.

    Returns
    -------
    ndarray of shape (m, m)
        The expected covariance.
    """
    Y = check_covariances(covariances)
    k, n, lam = _columns(parameters, Y.shape[1])
    scale = k * lam / (n - Y.shape[1] - 1)
    weights = [np.mean(scale * lam**age) for age in range(len(Y))]
    return np.tensordot(weights[::-1], Y, axes=1)


def predictive_sample(
    covariances: Floats, parameters: Sequence[Parameters], *, observed: bool = False, seed: int = 0
) -> Floats:
    """Draw the covariance of the day after the last.

    Parameters
    ----------
    covariances : ndarray of shape (T, m, m)
        The daily matrices, without gaps.
    parameters : sequence of Parameters
        One for each draw.
    observed : bool, default False
        Whether to draw that day's realized measure Y instead, which adds its noise.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    ndarray of shape (draws, m, m)
        The draws.
    """
    Y = check_covariances(covariances)
    k, n, lam = _columns(parameters, Y.shape[1])
    _require_full_rank(Y)
    rng = np.random.default_rng(seed)
    X = _precision_draws(n, _stacked(k * lam) * _last_sigma(Y, lam), rng)
    return _precision_draws(k, _stacked(k) * X, rng) if observed else np.linalg.inv(X)


def _columns(parameters: Sequence[Parameters], m: int) -> Floats:
    """Check the parameters, and return the arrays k, n and lam."""
    if not parameters:
        raise DataError("parameters must hold at least one Parameters")
    for p in set(parameters):
        if not (p.k > m - 1 or p.k in range(1, m)) or not p.n > m + 1 or not 0 < p.lam <= 1:
            raise DataError(
                f"{m} symbols need k > {m - 1} or a whole k >= 1, n > {m + 1}, "
                f"and 0 < lam <= 1; got {p}"
            )
    return np.array([(p.k, p.n, p.lam) for p in parameters], float).T


def _require_full_rank(Y: Floats) -> None:
    if ranks(Y.sum(axis=0, keepdims=True))[0] < Y.shape[1]:
        raise DataError(f"the first {len(Y)} matrices do not add up to full rank; start later")


def _stacked(values: Floats) -> Floats:
    return values[:, None, None]


def _last_sigma(Y: Floats, lam: Floats) -> Floats:
    """Return Sigma_T for each lam, from the data: running the recursion backwards is unstable."""
    distinct, position = np.unique(lam, return_inverse=True)
    ages = np.arange(len(Y))
    ages = ages[ages * np.log(distinct[-1]) > np.log(NEGLIGIBLE_WEIGHT)]
    return np.tensordot(distinct[:, None] ** ages[::-1], Y[-len(ages) :], axes=1)[position]


def _precision_draws(freedom: Floats, inverse_scale: Floats, rng: np.random.Generator) -> Floats:
    """Draw W(freedom, inverse_scale^-1) by Bartlett's decomposition, which covers low rank too."""
    draws, m, _ = inverse_scale.shape
    remaining = freedom[:, None] - np.arange(m)
    bartlett = np.tril(rng.standard_normal((draws, m, m)), -1)
    bartlett[:, range(m), range(m)] = np.sqrt(rng.chisquare(np.where(remaining > 0, remaining, 1)))
    bartlett *= (remaining > 0)[:, None, :]
    root = np.linalg.solve(np.linalg.cholesky(inverse_scale).transpose(0, 2, 1), bartlett)
    return root @ root.transpose(0, 2, 1)
