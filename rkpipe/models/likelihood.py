"""The marginal likelihood of model UE, and its maximum.

log p(Y_t | D_(t-1)) = c(k, n) + (k - m - 1)/2 log|L_t| + n/2 log|V_t| - (n + k)/2 log|Sigma_t|
c(k, n) = log Gamma_m((n + k)/2) - log Gamma_m(n/2) - log Gamma_r(k/2) - r (m - r)/2 log pi

V_t = lam Sigma_(t-1), r is the rank of Y_t, and |L_t| the product of its non-zero eigenvalues.
Under the constraint, 1 / lam = 1 + k / (n - m - 1). A block of p symbols has the same law, with p
in place of m and n - (m - p) in place of n: see `blocks`.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import minimize
from scipy.special import expit, gammaln

from rkpipe.arrays import Floats
from rkpipe.errors import DataError
from rkpipe.models import LEAVE_AFTER
from rkpipe.models.blocks import choose_blocks, filtered
from rkpipe.models.day import Day, days_of
from rkpipe.models.matrices import log_determinants
from rkpipe.models.wishart import Parameters, discounted_sums

LIMIT = 14.0  # on each coordinate: about a million, or a millionth
EDGE = 11.0
PANEL_DEGREE = 12
ROUGH_DEGREE = 6  # under gaps each node costs a pass of the filter; this is good to 7 digits
LEAST_MEMORY = 3  # k / (1 - lam) over m: small blocks favour less than a wide matrix can bear


class Likelihood:
    """The likelihood of the days after `burn_in`, as a function of unbounded coordinates.

    The coordinates are log(n - m - 1); then log(k - rank + 1), unless the matrices are singular,
    which makes k their rank; then logit(lam), unless the constraint fixes lam.
    """

    def __init__(
        self,
        data: Floats | Sequence[Day],
        burn_in: int,
        constrained: bool,
        leave_after: int = LEAVE_AFTER,
    ) -> None:
        days = days_of(data, None) if isinstance(data, np.ndarray) else data
        if not 1 <= burn_in < len(days):
            raise DataError(f"burn_in must be from 1 to {len(days) - 1}; got {burn_in}")
        self._days = days
        self._burn_in = burn_in
        self.constrained = constrained
        self._leave_after = leave_after
        choice = choose_blocks(days, burn_in, leave_after)
        self.m, self.rank, self.composite = choice.m, choice.rank, choice.composite
        self._blocks = blocks = choice.blocks
        self._whole = not self.composite and all(day.symbols == days[0].symbols for day in days)
        self._degree = PANEL_DEGREE if self._whole else ROUGH_DEGREE
        self.left_out = tuple(t for t in range(burn_in, len(days)) if t not in blocks)
        sizes = np.concatenate([np.full(len(day.rank), day.size) for day in blocks.values()])
        log_L = np.concatenate([day.log_L() for day in blocks.values()])
        self._counts = Counter(sizes.tolist())
        self._lacking = self.m - sizes
        self._log_L = float(log_L.sum()), float(self._lacking @ log_L)
        estimated = ["k"] if self.rank == sizes.max() else []
        self.names = ["n", *estimated, *([] if constrained else ["lambda"])]
        self._panels: dict[int, Floats] = {}

    def parameters(self, coordinates: Floats) -> Parameters:
        excess = math.exp(coordinates[0])
        k = self.rank - 1 + math.exp(coordinates[1]) if "k" in self.names else float(self.rank)
        lam = excess / (excess + k) if self.constrained else float(expit(coordinates[-1]))
        if self.composite and lam < (least := 1 - k / (LEAST_MEMORY * self.m)):
            excess, lam = k * least / (1 - least) if self.constrained else excess, least
        return Parameters(k, self.m + 1 + excess, lam)

    def exact(self, parameters: Parameters) -> float:
        """Return the log likelihood."""
        return self._combine(parameters, self._determinant_sums(parameters.lam))

    def interpolated(self, parameters: Parameters) -> float:
        """Return the value of `exact`, at a cost that does not grow with the data.

        The data enter through three sums that are smooth in logit(lam). Chebyshev series on unit
        panels, each made when it is first needed, give them all but exactly.
        """
        panel, within = divmod(math.log(parameters.lam / (1 - parameters.lam)), 1)
        if int(panel) not in self._panels:
            self._panels[int(panel)] = self._series(panel)
        basis = np.cos(np.arange(self._degree + 1) * math.acos(2 * within - 1))
        return self._combine(parameters, basis @ self._panels[int(panel)])

    def at(self, coordinates: Floats) -> float:
        """Return the log likelihood at these coordinates, or -inf where there is none."""
        if np.abs(coordinates).max() > LIMIT:
            return -math.inf
        value = self.interpolated(self.parameters(coordinates))
        return -math.inf if math.isnan(value) else value

    def _series(self, panel: float) -> Floats:
        nodes = chebyshev.chebpts1(self._degree + 1)
        try:
            sums = [self._determinant_sums(expit(panel + (node + 1) / 2)) for node in nodes]
        except np.linalg.LinAlgError:  # at low rank, a small lam leaves Sigma singular
            return np.full((len(nodes), 3), np.nan)
        return chebyshev.chebfit(nodes, sums, self._degree)

    def _determinant_sums(self, lam: float) -> Floats:
        """Sum over the blocks log|V_t| - log|Sigma_t|, log|Sigma_t|, and the first times m - p."""
        if self._whole:  # then one factorisation serves two days
            sums = discounted_sums((day.matrix for day in self._days), lam)
            logs = log_determinants(np.array(list(islice(sums, self._burn_in - 1, None))))
            used = np.array(list(self._blocks)) - self._burn_in
            ratio, log_sigma = (self.m * math.log(lam) - np.diff(logs))[used], logs[1:][used]
        else:
            pairs = []
            for t, state in enumerate(filtered(self._days[:-1], lam, self._leave_after), 1):
                if blocks := self._blocks.get(t):
                    V = lam / (1 - lam) * blocks.of_state(state.S)
                    pairs.append([log_determinants(V), log_determinants(V + blocks.measured())])
            log_V, log_sigma = np.concatenate(pairs, axis=1)
            ratio = log_V - log_sigma
        return np.array([ratio.sum(), log_sigma.sum(), self._lacking @ ratio])

    def _combine(self, parameters: Parameters, sums: Floats) -> float:
        k, n, m = parameters.k, parameters.n, self.m
        constants = 0.0
        for p, count in self._counts.items():
            r = min(self.rank, p)
            n_p = n - (m - p)
            constant = _log_gamma((n_p + k) / 2, p) - _log_gamma(n_p / 2, p) - _log_gamma(k / 2, r)
            constants += count * (constant - r * (p - r) / 2 * math.log(math.pi))
        data = (k - m - 1) * self._log_L[0] + n * sums[0] - k * sums[1] + self._log_L[1] - sums[2]
        return float(constants + data / 2)


@dataclass(frozen=True)
class Fit:
    """Model UE's maximum likelihood estimate, which is the posterior mode under a flat prior.

    Attributes
    ----------
    parameters : Parameters
        The estimate.
    log_likelihood : float
        Its height, over the days after the burn-in.
    rank : int
        The rank of the matrices, or of the small blocks if the likelihood is composite.
    left_out : tuple of int
        The positions of the days of lower rank, which only fed the filter.
    at_edge : tuple of str
        The parameters whose optimum is at the edge of their range.
    composite : bool, default False
        Whether the likelihood is a sum over small blocks of symbols.
    """

    parameters: Parameters
    log_likelihood: float
    rank: int
    left_out: tuple[int, ...]
    at_edge: tuple[str, ...]
    composite: bool = False


def fit(covariances: Floats, *, burn_in: int = 50, constrained: bool = True) -> Fit:
    """Fit model UE by maximum likelihood.

    Parameters
    ----------
    covariances : ndarray of shape (T, m, m)
        The daily matrices. An absent symbol has NaN in its row and column.
    burn_in : int, default 50
        The number of first days that only start the filter.
    constrained : bool, default True
        Whether 1 / lam = 1 + k / (n - m - 1). Otherwise lam is a free parameter.

    Returns
    -------
    Fit
        The estimate, with n stated for the symbols of the last day.

    Examples
    --------
    Returns alone give matrices of rank 1, so k is known.

    >>> import numpy as np
    >>> r = np.random.default_rng(0).normal(0, 0.01, (100, 3))
    >>> rkpipe.fit(r[:, :, None] * r[:, None, :]).parameters.k
    1.0
    """
    return maximum(Likelihood(np.asarray(covariances), burn_in, constrained))


def maximum(likelihood: Likelihood) -> Fit:
    """Return the fit at the likelihood's maximum."""
    mode = find_mode(likelihood)
    parameters = likelihood.parameters(mode)
    at_edge = tuple(name for name, x in zip(likelihood.names, mode, strict=True) if abs(x) > EDGE)
    height = likelihood.exact(parameters)
    return Fit(
        parameters, height, likelihood.rank, likelihood.left_out, at_edge, likelihood.composite
    )


def find_mode(likelihood: Likelihood) -> Floats:
    """Return the coordinates of the maximum."""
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
    full_rank = "k" in likelihood.names
    for log_k, logit_lam in product(range(-1, 9) if full_rank else [0], (0.5, 1.5, 2.5, 4.5)):
        k = likelihood.rank - 1 + math.exp(log_k) if full_rank else likelihood.rank
        known = {"n": math.log(k) + logit_lam, "k": log_k, "lambda": logit_lam}
        points.append(np.array([known[name] for name in likelihood.names], float))
    return points


def _log_gamma(a: float, order: int) -> float:
    """Return scipy's multigammaln, without the argument checks that are most of its cost."""
    return order * (order - 1) / 4 * math.log(math.pi) + gammaln(a - np.arange(order) / 2).sum()
