import numpy as np
import pytest

import rkpipe
from rkpipe import DataError, Parameters
from tests.support import draw_measures

P = Parameters(k=9, n=40, lam=0.8)


def sigma(Y, lam):
    return sum(lam**age * matrix for age, matrix in enumerate(Y[::-1]))


def assert_mean(draws, expected):
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - expected) < 4.5 * error).all()


def test_the_filter_equals_its_closed_form():
    Y = draw_measures(10, 3)[0]
    actual, expected = rkpipe.forward_filter(Y, P), sigma(Y[:7], 0.8)
    np.testing.assert_allclose(actual.sigma[6], expected)
    np.testing.assert_allclose(actual.mean[6], 9 * expected / (40 + 9 - 4))
    np.testing.assert_allclose(actual.forecast[6], (1 - 0.8) * expected)  # P meets the constraint


@pytest.mark.parametrize("k", [9, 2])
def test_backward_samples_have_the_closed_form_mean(k):
    Y, p = draw_measures(10, 3, k)[0], Parameters(k, 40, 0.8)
    precisions = np.linalg.inv(rkpipe.backward_sample(Y, [p] * 4000, start=2))
    expected = (p.n + k) / k * np.linalg.inv(sigma(Y, p.lam))
    for t in range(9, 1, -1):
        assert_mean(precisions[:, t - 2], expected)
        expected = p.lam * expected + np.linalg.inv(sigma(Y[:t], p.lam))


def test_each_path_follows_its_own_parameters():
    Y, other = draw_measures(10, 3)[0], Parameters(5, 90, 0.95)
    paths = rkpipe.backward_sample(Y, [P, other] * 2000)
    for half, p in ((paths[::2], P), (paths[1::2], other)):
        assert_mean(half[:, -1], rkpipe.forward_filter(Y, p).mean[-1])


@pytest.mark.parametrize("observed", [False, True])
def test_predictive_draws_have_the_mean_of_the_forecasts(observed):
    Y, draws = draw_measures(10, 3)[0], [P, Parameters(5, 90, 0.95)]
    expected = np.mean([rkpipe.forward_filter(Y, p).forecast[-1] for p in draws], axis=0)
    np.testing.assert_allclose(rkpipe.predictive_mean(Y, draws), expected)
    assert_mean(rkpipe.predictive_sample(Y, draws * 3000, observed=observed), expected)


@pytest.mark.parametrize(
    "p", [Parameters(1.5, 40, 0.8), Parameters(9, 4, 0.8), Parameters(9, 40, 2)]
)
def test_parameters_outside_their_range_are_refused(p):
    with pytest.raises(DataError, match="3 symbols need"):
        rkpipe.forward_filter(draw_measures(5, 3)[0], p)


@pytest.mark.parametrize(
    ("matrix", "fault"),
    [
        ([[1, 0], [0, np.nan]], "not finite"),
        ([[1, 0], [0, -1]], "negative variance"),
        ([[1, 0.1], [0.2, 1]], "mirror image"),
        ([[1, 2], [2, 1]], "beyond 1"),
        ([[1, -0.9, -0.9], [-0.9, 1, -0.9], [-0.9, -0.9, 1]], "not positive semi-definite"),
    ],
)
def test_what_is_no_covariance_matrix_is_refused(matrix, fault):
    with pytest.raises(DataError, match=f"day 1.*{fault}"):
        rkpipe.forward_filter([np.eye(len(matrix)), matrix], P)
