from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

from rkpipe import Parameters, sample_posterior
from rkpipe.models.likelihood import Likelihood
from rkpipe.models.posterior import effective_size, split_r_hat
from tests.support import draw_from_predictive


# Few days make the posterior wide, so that a missing Jacobian would move its mean.
@pytest.mark.parametrize(("k", "constrained"), [(6, True), (2, True), (2, False)])
def test_the_draws_agree_with_quadrature_under_a_flat_prior(k, constrained):
    m, Y = 3, draw_from_predictive(45, 3, k=k, n=14, seed=1)
    ks = np.linspace(2.5, 12, 60) if k > m else [k]
    ns = np.linspace(4.05, 60, 200)
    if constrained:
        grid = [(a, n, 1 / (1 + a / (n - m - 1))) for a, n in product(ks, ns)]
    else:
        grid = list(product(ks, ns, np.linspace(0.4, 0.998, 100)))
    likelihood = Likelihood(Y, 10, constrained)
    heights = np.array([likelihood.interpolated(Parameters(*point)) for point in grid])
    weights, grid = np.exp(heights - heights.max()), np.array(grid, float)
    mean = np.average(grid, axis=0, weights=weights)
    spread = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))

    posterior = sample_posterior(Y, 24_000, burn_in=10, constrained=constrained)
    for name, size in posterior.ess.items():
        i, draws = ["k", "n", "lam"].index(name), [getattr(p, name) for p in posterior.draws]
        assert np.mean(draws) == pytest.approx(mean[i], abs=4 * spread[i] / np.sqrt(size))
        assert np.std(draws) == pytest.approx(spread[i], rel=0.08)
        assert size > 1500
        assert posterior.r_hat[name] < 1.01
    assert 0.2 < posterior.acceptance < 0.55


def test_the_effective_size_of_an_autoregression():
    chains = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((4, 20_000)))
    assert effective_size(chains) == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)


def test_r_hat_notices_chains_that_disagree_or_drift():
    chains = np.random.default_rng(0).standard_normal((4, 1000))
    assert split_r_hat(chains) < 1.01
    assert split_r_hat(chains + np.arange(4)[:, None]) > 1.3
    assert split_r_hat(chains + np.linspace(0, 3, 1000)) > 1.2
