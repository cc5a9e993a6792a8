import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from rkpipe.models import volatility
from rkpipe.models.fsv import Chain


def test_the_mixture_is_close_to_the_log_of_a_chi_square():
    z = np.linspace(-15, 3, 200)
    parts = stats.norm.pdf(z[:, None], volatility.MIXTURE_MEAN, volatility.MIXTURE_VARIANCE**0.5)
    exact = stats.chi2.pdf(np.exp(z), 1) * np.exp(z)
    np.testing.assert_allclose(parts @ volatility.MIXTURE_WEIGHT, exact, atol=5e-4)


@pytest.mark.parametrize("gap", [-45, -8.31, -1.007, 0.4, 2.93, 45])
def test_components_are_drawn_by_bayes_rule(gap):
    means, variances = volatility.MIXTURE_MEAN, volatility.MIXTURE_VARIANCE
    exact = volatility.MIXTURE_WEIGHT * stats.norm.pdf(gap, means, variances**0.5)
    e, rng = np.ones(200_000), np.random.default_rng(0)
    _, weights = volatility._linearise(e, -gap * e, rng)
    shares = (weights[:, None] == 1 / variances).mean(axis=0)
    np.testing.assert_allclose(shares, exact / exact.sum(), atol=0.004)  # 3.5 standard errors


def test_the_sampler_recovers_known_parameters():
    rng, days, m = np.random.default_rng(0), 1200, 6
    B = np.column_stack([np.linspace(0.6, 1.2, m), np.tile([0.6, -0.6], m // 2)])
    mu = np.append(np.linspace(-2, -1, m), [0, 0])
    h = mu[:, None] + lfilter([0.25], [1, -0.95], rng.standard_normal((m + 2, days)))
    shocks = np.exp(h / 2) * rng.standard_normal(h.shape)
    chain, thetas, paths = Chain((B @ shocks[m:] + shocks[:m]).T, factors=2, seed=0), [], []
    for sweep in range(1200):
        chain.sweep()
        if sweep >= 400 and sweep % 4 == 0:
            # The factors' order and signs are not identified, but each day's covariance is.
            thetas.append(chain.theta.copy())
            paths.append(covariances(chain.loadings, chain.h))
    actual, truth = np.mean(paths, axis=0), covariances(B, h)
    theta = np.mean(thetas, axis=0)
    np.testing.assert_allclose(theta[:m, 0], h[:m].mean(axis=1), atol=0.4)
    assert theta[:, 1].mean() == pytest.approx(0.95, abs=0.03)
    assert theta[:, 2].mean() == pytest.approx(0.25, abs=0.06)
    assert np.linalg.norm((actual - truth).mean(axis=0)) < 0.12 * np.linalg.norm(truth.mean(axis=0))
    assert np.corrcoef(np.log([actual[:, 0, 0], truth[:, 0, 0]]))[0, 1] > 0.7
    lower, upper = np.quantile(np.array(paths)[:, :, 0, 0], [0.05, 0.95], axis=0)
    assert 0.8 < np.mean((lower < truth[:, 0, 0]) & (truth[:, 0, 0] < upper)) < 0.97


def covariances(B, h):
    m, variances = len(B), np.exp(h.T)
    return (B * variances[:, None, m:]) @ B.T + variances[:, :m, None] * np.eye(m)


def test_returns_of_exactly_zero_leave_the_forecast_sound():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((150, 3)) * (rng.random((150, 3)) > 0.05)
    returns[-1] = 0
    chain = Chain(returns, factors=1, seed=0)
    for _ in range(300):
        chain.sweep()
    assert (np.abs(np.log(np.linalg.eigvalsh(chain.forecast()))) < 1.5).all()


def test_a_horizon_sums_the_variances_of_simulated_paths():
    chain, rng = Chain(np.ones((5, 1)), 1, seed=0), np.random.default_rng(0)
    chain.theta[:] = mu, phi, sigma = -1, 0.8, 0.3
    h, total = np.full(50_000, 2.0), 0
    for _ in range(10):
        h = mu + phi * (h - mu) + sigma * rng.standard_normal(len(h))
        total += np.exp(h).mean()
    np.testing.assert_allclose(chain.summed_variances(np.full((1, 2), 2.0), [10]), total, rtol=0.01)
