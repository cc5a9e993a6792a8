"""The exponentially weighted mean: S_(t+1) = sum_i d^i Y_(t-i) / sum_i d^i, for a fixed decay d."""

from collections.abc import Iterable, Iterator
from itertools import islice

from rkpipe.arrays import Floats
from rkpipe.models import Problem
from rkpipe.models.wishart import discounted_sums


def forecasts(problem: Problem) -> Iterator[Floats]:
    return islice(weighted_means(problem.covariances, problem.decay), problem.start - 1, None)


def weighted_means(values: Iterable[Floats], decay: float) -> Iterator[Floats]:
    """The mean after each day. A decay of 1 gives the plain mean of all days so far."""
    weight = 0.0
    for total in discounted_sums(values, decay):
        weight = decay * weight + 1
        yield total / weight
