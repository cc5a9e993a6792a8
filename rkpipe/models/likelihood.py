"""The marginal likelihood of model UE, and its maximum.

log p(Y_t | D_(t-1)) = c(k, n) + (k - m - 1)/2 log|L_t| + n/2 log|V_t| - (n + k)/2 log|Sigma_t|
c(k, n) = log Gamma_m((n + k)/2) - log Gamma_m(n/2) - log Gamma_r(k/2) - r (m - r)/2 log pi

V_t = lam Sigma_(t-1), r is the rank of Y_t, and |L_t| the product of its non-zero eigenvalues.
Under the constraint, 1 / lam = 1 + k / (n - m - 1).
"""

import math
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import minimize
from scipy.special import expit, gammaln

from rkpipe.arrays import Floats
from rkpipe.errors import DataError
from rkpipe.models.matrices import check_covariances, log_determinants, ranks
from rkpipe.models.wishart import Parameters, discounted_sums

LIMIT = 14.0  # on each coordinate: about a million, or a millionth
EDGE = 11.0
PANEL_DEGREE = 12


class Likelihood:
    """The likelihood of the days after `burn_in`, as a function of unbounded coordinates.

    The coordinates are log(n - m - 1); then log(k - m + 1), unless a rank below m fixes k;
    then logit(lam), unless the constraint fixes lam.
    """

    def __init__(self, covariances: Floats, burn_in: int, constrained: bool) -> None:
        Y = check_covariances(covariances)
        if not 1 <= burn_in < len(Y):
            raise DataError(f"burn_in must be from 1 to {len(Y) - 1}; got {burn_in}")
        self._Y, self._burn_in, self.constrained = Y, burn_in, constrained
        self.m = m = Y.shape[1]
        day_ranks = ranks(Y[burn_in:])
        self.rank = rank = int(day_ranks.max())
        self._used = day_ranks == rank
        self.left_out = tuple(burn_in + int(t) for t in np.flatnonzero(~self._used))
        if rank == 0 or (rank < m and self._used.mean() < 0.5):
            raise DataError(
                f"the matrices of {m} symbols are neither of full rank nor of one lower rank "
                f"(ranks run from {day_ranks.min()} to {rank})"
            )
        if (found := ranks(Y[:burn_in].sum(axis=0, keepdims=True))[0]) < m:
            raise DataError(
                f"the {burn_in} burn-in days add up to rank {found}, and {m} symbols need {m}"
            )
        used = Y[burn_in:][self._used]
        self._days = len(used)
        self._log_L = float(
            log_determinants(used).sum()
            if rank == m
            else np.log(np.linalg.eigvalsh(used)[:, -rank:]).sum()
        )
        self.names = ["n", *(["k"] if rank == m else []), *([] if constrained else ["lambda"])]
        self._panels: dict[int, Floats] = {}

    def parameters(self, coordinates: Floats) -> Parameters:
        excess = math.exp(coordinates[0])
        k = self.m - 1 + math.exp(coordinates[1]) if self.rank == self.m else float(self.rank)
        lam = excess / (excess + k) if self.constrained else float(expit(coordinates[-1]))
        return Parameters(k, self.m + 1 + excess, lam)

    def exact(self, parameters: Parameters) -> float:
        return self._combine(parameters, self._determinant_sums(parameters.lam))

    def interpolated(self, parameters: Parameters) -> float:
        """`exact` at a cost that does not grow with the data.

        The data enter through two sums that are smooth in logit(lam). Chebyshev series on unit
        panels, each made when it is first needed, give them to rounding error.
        """
        panel, within = divmod(math.log(parameters.lam / (1 - parameters.lam)), 1)
        if int(panel) not in self._panels:
            nodes = chebyshev.chebpts1(PANEL_DEGREE + 1)
            sums = [self._determinant_sums(expit(panel + (node + 1) / 2)) for node in nodes]
            self._panels[int(panel)] = chebyshev.chebfit(nodes, sums, PANEL_DEGREE)
        basis = np.cos(np.arange(PANEL_DEGREE + 1) * math.acos(2 * within - 1))
        return self._combine(parameters, basis @ self._panels[int(panel)])

    def at(self, coordinates: Floats) -> float:
        if np.abs(coordinates).max() > LIMIT:
            return -math.inf
        try:
            return self.interpolated(self.parameters(coordinates))
        except np.linalg.LinAlgError:  # at low rank, a tiny lam leaves Sigma singular
            return -math.inf

    def _determinant_sums(self, lam: float) -> Floats:
        """The sums of log|V_t| - log|Sigma_t|, and of log|Sigma_t|, over the days used."""
        sigma = islice(discounted_sums(self._Y, lam), self._burn_in - 1, None)
        log_sigma = log_determinants(np.array(list(sigma)))
        ratio = self.m * math.log(lam) - np.diff(log_sigma)
        return np.array([ratio[self._used].sum(), log_sigma[1:][self._used].sum()])

    def _combine(self, parameters: Parameters, sums: Floats) -> float:
        k, n, m, r = parameters.k, parameters.n, self.m, self.rank
        constant = _log_gamma((n + k) / 2, m) - _log_gamma(n / 2, m) - _log_gamma(k / 2, r)
        constant -= r * (m - r) / 2 * math.log(math.pi)
        data = (k - m - 1) * self._log_L + n * sums[0] - k * sums[1]
        return float(self._days * constant + data / 2)


@dataclass(frozen=True)
class Fit:
    """The posterior mode under a flat prior."""

    parameters: Parameters
    log_likelihood: float
    rank: int
    left_out: tuple[int, ...]  # positions of the days of lower rank, which only fed the filter
    at_edge: tuple[str, ...]  # parameters whose optimum is at the edge of their range


def fit(covariances: Floats, *, burn_in: int = 50, constrained: bool = True) -> Fit:
    """Fit model UE to a (T, m, m) stack; the first `burn_in` days only start the filter."""
    likelihood = Likelihood(covariances, burn_in, constrained)
    mode = find_mode(likelihood)
    parameters = likelihood.parameters(mode)
    at_edge = tuple(name for name, x in zip(likelihood.names, mode, strict=True) if abs(x) > EDGE)
    return Fit(
        parameters, likelihood.exact(parameters), likelihood.rank, likelihood.left_out, at_edge
    )


def find_mode(likelihood: Likelihood) -> Floats:
    """The coordinates of the maximum."""
    best = max(_starting_points(likelihood), key=likelihood.at)
    if not math.isfinite(likelihood.at(best)):
        raise DataError("the filtered matrix is singular for every discount factor")
    for step in (0.5, 0.05):  # a fresh simplex undoes a collapse along the ridge in (k, n)
        simplex = best - step * np.copysign(np.eye(len(best) + 1, len(best)), best)
        best = minimize(
            lambda x: -likelihood.at(x),
            best,
            method="Nelder-Mead",
            bounds=[(-LIMIT, LIMIT)] * len(best),
            options={"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-6, "maxfev": 3000},
        ).x
    return best


def _starting_points(likelihood: Likelihood) -> list[Floats]:
    points = []
    full_rank = likelihood.rank == likelihood.m
    for log_k, logit_lam in product(range(-1, 9) if full_rank else [0], (0.5, 1.5, 2.5, 4.5)):
        k = likelihood.m - 1 + math.exp(log_k) if full_rank else likelihood.rank
        known = {"n": math.log(k) + logit_lam, "k": log_k, "lambda": logit_lam}
        points.append(np.array([known[name] for name in likelihood.names], float))
    return points


def _log_gamma(a: float, order: int) -> float:
    """scipy's multigammaln, without the argument checks that are most of its cost."""
    return order * (order - 1) / 4 * math.log(math.pi) + gammaln(a - np.arange(order) / 2).sum()
