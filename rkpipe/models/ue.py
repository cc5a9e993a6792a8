"""Model UE's forecast at the fitted parameters: S_(t+1) = k lam Sigma_t / (n - m - 1)."""

from collections.abc import Iterator
from itertools import islice

from rkpipe.arrays import Floats
from rkpipe.models import Problem
from rkpipe.models.wishart import discounted_sums, forecast_scale


def forecasts(problem: Problem) -> Iterator[Floats]:
    scale = forecast_scale(problem.fitted, problem.covariances.shape[1])
    sums = discounted_sums(problem.covariances, problem.fitted.lam)
    for sigma in islice(sums, problem.start - 1, None):
        yield scale * sigma
