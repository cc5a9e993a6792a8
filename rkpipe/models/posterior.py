"""Random-walk Metropolis for the parameters of model UE, under a flat prior on (k, n, lam).

The chains walk on the likelihood's unbounded coordinates, so the target carries their Jacobian.
Warm-up learns the proposal from the chains' own spread; it is fixed before any draw is kept.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.models.likelihood import Likelihood, find_mode
from rkpipe.models.wishart import Parameters

CHAINS = 4
WARM_UP_ROUNDS = 6
ROUND_LENGTH = 150
FEWEST_DRAWS = 4 * CHAINS


@dataclass(frozen=True)
class Posterior:
    """Draws of model UE's parameters, with diagnostics.

    Attributes
    ----------
    draws : tuple of Parameters
        The draws, one chain after another.
    chain : ndarray of shape (draws,)
        The chain that each came from.
    acceptance : float
        The share of proposals that were accepted.
    ess : dict of str to float
        The effective sample size of each of "k", "n" and "lam" that varies.
    r_hat : dict of str to float
        The split R-hat of the same parameters. Above 1.05, take more draws.
    """

    draws: tuple[Parameters, ...]
    chain: Ints
    acceptance: float
    ess: dict[str, float]
    r_hat: dict[str, float]


def sample_posterior(
    covariances: Floats, draws: int, *, burn_in: int = 50, constrained: bool = True, seed: int = 0
) -> Posterior:
    """Draw model UE's parameters from their posterior, under a flat prior.

    Parameters
    ----------
    covariances : ndarray of shape (T, m, m)
        The daily matrices. An absent symbol has NaN in its row and column.
    draws : int
        The number of draws from the four chains together, at least 16.
    burn_in : int, default 50
        The number of first days that only start the filter.
    constrained : bool, default True
        Whether 1 / lam = 1 + k / (n - m - 1). Otherwise lam is a free parameter.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Posterior
        The draws and their diagnostics.
    """
    return sample(Likelihood(np.asarray(covariances), burn_in, constrained), draws, seed)


def sample(likelihood: Likelihood, draws: int, seed: int) -> Posterior:
    """Warm the chains up from the mode, and return their draws."""
    if draws < FEWEST_DRAWS:
        raise DataError(f"draws must be at least {FEWEST_DRAWS}; got {draws}")
    if likelihood.composite:
        raise DataError(
            "these days have only a composite likelihood, which gives no posterior: their ranks "
            "vary, or the burn-in does not add up to full rank"
        )
    rng = np.random.default_rng(seed)
    size = len(likelihood.names)
    ends = np.tile(find_mode(likelihood), (CHAINS, 1))
    proposal = 0.02 * np.eye(size)
    for _ in range(WARM_UP_ROUNDS):
        paths = np.array([_walk(likelihood, end, proposal, ROUND_LENGTH, rng) for end in ends])
        ends = paths[:, -1]
        # A share of the old proposal keeps the new one alive when no step was accepted.
        spread = np.cov(paths.reshape(-1, size).T) + 0.001 * proposal @ proposal.T
        proposal = 2.38 / math.sqrt(size) * np.linalg.cholesky(spread)

    length = math.ceil(draws / CHAINS)
    paths = np.array([_walk(likelihood, end, proposal, length, rng) for end in ends])
    sampled = [likelihood.parameters(point) for path in paths for point in path]
    values = np.array([astuple(p) for p in sampled]).reshape(CHAINS, length, 3)
    varying = {"k": values[..., 0], "n": values[..., 1], "lam": values[..., 2]}
    if "k" not in likelihood.names:
        del varying["k"]
    return Posterior(
        draws=tuple(sampled[:draws]),
        chain=np.arange(draws) // length,
        acceptance=float(np.diff(paths, axis=1).any(axis=2).mean()),
        ess={name: effective_size(chains) for name, chains in varying.items()},
        r_hat={name: split_r_hat(chains) for name, chains in varying.items()},
    )


def split_r_hat(chains: Floats) -> float:
    """Return Gelman and Rubin's statistic on the halves of (chains, length) draws."""
    half = chains.shape[1] // 2
    within, pooled = _variance_estimates(np.vstack([chains[:, :half], chains[:, -half:]]))
    return math.sqrt(pooled / within) if within > 0 else math.inf


def effective_size(chains: Floats) -> float:
    """Return Geyer's estimate, which sums pairs of autocorrelations while they stay positive."""
    length = chains.shape[1]
    within, pooled = _variance_estimates(chains)
    if within == 0:
        return float(len(chains))
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    autocovariance = np.fft.irfft(power.mean(axis=0))[: length // 2 * 2] / (length - 1)
    pairs = (1 - (within - autocovariance) / pooled).reshape(-1, 2).sum(axis=1)
    return float(chains.size / max(1.0, 2 * pairs[np.cumprod(pairs > 0) > 0].sum() - 1))


def _variance_estimates(chains: Floats) -> tuple[float, float]:
    within = float(chains.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / chains.shape[1]) + float(chains.mean(axis=1).var(ddof=1))


def _log_target(likelihood: Likelihood, point: Floats) -> float:
    log_jacobian = point.sum()
    if not likelihood.constrained:  # d lam / d logit(lam) = e^x / (1 + e^x)^2
        log_jacobian -= 2 * np.logaddexp(0, point[-1])
    return likelihood.at(point) + log_jacobian


def _walk(
    likelihood: Likelihood, point: Floats, proposal: Floats, length: int, rng: np.random.Generator
) -> Floats:
    steps = rng.standard_normal((length, len(point))) @ proposal.T
    slack = rng.standard_exponential(length)  # minus the log of a uniform
    path = np.empty_like(steps)
    current = _log_target(likelihood, point)
    for i, step in enumerate(steps):
        candidate = _log_target(likelihood, point + step)
        if candidate + slack[i] > current:
            point, current = point + step, candidate
        path[i] = point
    return path
