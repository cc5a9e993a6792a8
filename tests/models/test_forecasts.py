"""What every model promises, and what sets each apart."""

import numpy as np
import pytest
from scipy.signal import lfilter

import rkpipe
from rkpipe.models import MODELS, Problem
from rkpipe.models.regression import Regression
from tests.support import draw_measures

START = 30
WITHOUT_SAMPLING = ["ue", "ewma", "har", "combined"]


def forecasts(name, Y, r, start=START):
    fitted = rkpipe.fit(Y[:start], burn_in=start // 2).parameters
    return np.array(list(MODELS[name].forecasts(Problem(Y, r, start, fitted, 0.94, 0))))


@pytest.mark.parametrize("name", MODELS)
def test_multiplying_the_data_from_a_day_on_changes_no_forecast_up_to_that_day(name):
    (Y, r), t = draw_measures(40, 3), 34
    before = forecasts(name, Y, r)
    Y[t:], r[t:] = 100 * Y[t:], 100 * r[t:]
    after = forecasts(name, Y, r)
    assert len(after) == 40 - START + 1
    assert (after[: t - START + 1] == before[: t - START + 1]).all()
    assert np.trace(after[t - START + 1]) > 1.5 * np.trace(before[t - START + 1])


@pytest.mark.parametrize("name", WITHOUT_SAMPLING)
@pytest.mark.parametrize(("m", "k"), [(1, 20), (5, 20), (5, 2), (5, 1)])
def test_forecasts_are_positive_definite_though_a_stock_stands_still(name, m, k):
    Y, r = draw_measures(60, m, k)
    for day in (0, 1, 40, 41):
        Y[day, 0, :] = Y[day, :, 0] = r[day, 0] = 0
    S = forecasts(name, Y, r)
    assert np.linalg.eigvalsh(S).min() > 0
    np.testing.assert_allclose(S, S.transpose(0, 2, 1), rtol=1e-12)


@pytest.mark.parametrize("name", WITHOUT_SAMPLING)
def test_units_and_the_order_of_symbols_do_not_matter(name):
    Y, r = draw_measures(60, 3)
    other = forecasts(name, 1e4 * Y[:, ::-1, ::-1], 100 * r[:, ::-1])
    np.testing.assert_allclose(other[:, ::-1, ::-1] / 1e4, forecasts(name, Y, r), rtol=1e-4)


def test_ewma_is_the_weighted_mean():
    Y, r = draw_measures(40, 2)
    expected = np.average(Y, axis=0, weights=0.94 ** np.arange(39, -1, -1))
    np.testing.assert_allclose(forecasts("ewma", Y, r)[-1], expected)


def test_har_finds_the_conditional_mean_of_a_known_process():
    logs = lfilter([0.4], [1, -0.7], np.random.default_rng(0).standard_normal((8, 2000))).T
    found = np.array(list(variance_forecasts(np.exp(logs))))
    ratios = found[1000:] / np.exp(0.7 * logs[1000:] + 0.4**2 / 2)
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert ratios.std() < 0.05


@pytest.mark.parametrize("name", ["har", "combined"])
def test_mean_reversion_beats_ue_where_the_truth_reverts(name):
    rng = np.random.default_rng(0)
    scale = np.exp(lfilter([0.25], [1, -0.7], rng.standard_normal((4, 400))).T)
    z = rng.standard_normal((400, 40, 4)) @ np.linalg.cholesky(0.5 * np.eye(4) + 0.5).T
    z *= scale[:, None]
    Y, r = z.transpose(0, 2, 1) @ z / 40, z[:, 0]
    ours, theirs = (
        rkpipe.score(forecasts(own, Y, r, 100)[:-1], covariances=Y[100:]).qlike
        for own in (name, "ue")
    )
    assert ours < 0.9 * theirs


def test_combined_learns_whether_returns_add_to_the_measures():
    rng = np.random.default_rng(0)
    z, Y = rng.standard_normal((1500, 10)), np.tile(np.eye(10), (1500, 1, 1))

    def correlation_moves(true_correlation):
        r = z @ np.linalg.cholesky(true_correlation + (1 - true_correlation) * np.eye(10)).T
        problem = Problem(Y, r, 1000, rkpipe.Parameters(20, 100, 0.8), 0.94, 0)
        return np.array([S[0, 1] for S in MODELS["combined"].forecasts(problem)])

    # At the largest share, a tenth, noise alone would have a standard deviation of 0.018.
    assert correlation_moves(0).std() < 0.009
    assert correlation_moves(0.6).mean() == pytest.approx(0.06, abs=0.01)


def test_combined_copes_with_returns_alone_for_many_symbols():
    Y, _ = draw_measures(250, 25, k=1)
    r = np.sqrt(Y[:, :1, 0]) ** -1 * Y[:, 0]
    ours, theirs = (
        rkpipe.score(forecasts(own, Y, r, 100)[:-1], returns=r[100:]).pllh
        for own in ("combined", "ue")
    )
    assert ours > theirs


def test_learning_by_day_equals_least_squares_at_once():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((3, 50)), rng.standard_normal(50)
    regression = Regression(np.zeros(3), strength=0)
    for rows in np.split(np.arange(50), 10):
        regression.learn(x[:, rows], y[rows])
    np.testing.assert_allclose(regression.coefficients(), np.linalg.lstsq(x.T, y, rcond=None)[0])
