"""What every model promises, and what sets each apart."""

import numpy as np
import pytest
from scipy.signal import lfilter

import rkpipe
from rkpipe.models import MODELS
from rkpipe.models.har import VarianceModel
from rkpipe.models.regression import Regression
from tests.models.markets import STATEFUL, matrices, without
from tests.support import draw_measures

START = 30


def forecasts(name, Y, r, start=START, **options):
    return rkpipe.forecast(
        name, covariances=Y, returns=r, burn_in=start // 2, train_end=start, **options
    )


@pytest.mark.parametrize("name", MODELS)
def test_multiplying_the_data_from_a_day_on_changes_no_forecast_up_to_that_day(name):
    (Y, r), t = draw_measures(40, 3), 34
    before = forecasts(name, Y, r)
    Y[t:], r[t:] = 100 * Y[t:], 100 * r[t:]
    after = forecasts(name, Y, r)
    assert len(after) == 40 - START + 1
    assert (after[: t - START + 1] == before[: t - START + 1]).all()
    assert np.trace(after[t - START + 1]) > 1.5 * np.trace(before[t - START + 1])


@pytest.mark.parametrize("name", STATEFUL)
@pytest.mark.parametrize(("m", "k"), [(1, 20), (5, 20), (5, 2), (5, 1)])
def test_forecasts_are_positive_definite_though_a_stock_stands_still(name, m, k):
    Y, r = draw_measures(60, m, k)
    for day in (0, 1, 40, 41):
        Y[day, 0, :] = Y[day, :, 0] = r[day, 0] = 0
    S = matrices(name, Y, r, START, k=k)
    assert np.linalg.eigvalsh(S).min() > 0
    np.testing.assert_allclose(S, S.transpose(0, 2, 1), rtol=1e-12)


@pytest.mark.parametrize("name", STATEFUL)
def test_units_and_the_order_of_symbols_do_not_matter(name):
    Y, r = draw_measures(60, 3)
    other = forecasts(name, 1e4 * Y[:, ::-1, ::-1], 100 * r[:, ::-1])
    np.testing.assert_allclose(other[:, ::-1, ::-1] / 1e4, forecasts(name, Y, r), rtol=1e-4)


def test_ewma_is_the_weighted_mean():
    Y, r = draw_measures(40, 2)
    expected = np.average(Y, axis=0, weights=0.94 ** np.arange(39, -1, -1))
    np.testing.assert_allclose(forecasts("ewma", Y, r)[-1], expected)


def test_har_finds_the_conditional_mean_of_a_known_process():
    logs = lfilter([0.4], [1, -0.7], np.random.default_rng(0).standard_normal((30, 600))).T
    model, ratios, ahead = VarianceModel.start(30), [], np.arange(1, 11)[:, None]
    for t, row in enumerate(logs):
        model = model.updated(np.exp(row), np.ones(30, bool))
        if t >= 500:
            spread = 0.4**2 * (1 - 0.49**ahead) / (1 - 0.49)
            ratios.append(model.path(10) / np.exp(0.7**ahead * row + spread / 2))
    assert np.mean(ratios, axis=(0, 2))[0] == pytest.approx(1, abs=0.02)
    assert np.std(ratios, axis=(0, 2))[0] < 0.05
    np.testing.assert_allclose(np.mean(ratios, axis=(0, 2)), 1, atol=0.04)


@pytest.mark.parametrize("name", ["har", "combined"])
def test_mean_reversion_beats_ue_where_the_truth_reverts(name):
    rng = np.random.default_rng(0)
    scale = np.exp(lfilter([0.25], [1, -0.7], rng.standard_normal((4, 400))).T)
    z = rng.standard_normal((400, 40, 4)) @ np.linalg.cholesky(0.5 * np.eye(4) + 0.5).T
    z *= scale[:, None]
    Y, r = z.transpose(0, 2, 1) @ z / 40, z[:, 0]
    ours, theirs = (
        rkpipe.score(forecasts(model, Y, r, 100)[:-1], covariances=Y[100:]).qlike
        for model in (name, "ue")
    )
    assert ours < 0.9 * theirs


def test_combined_learns_whether_returns_add_to_the_measures():
    rng = np.random.default_rng(0)
    z, Y = rng.standard_normal((1500, 10)), np.tile(np.eye(10), (1500, 1, 1))

    def correlation_moves(true_correlation):
        r = z @ np.linalg.cholesky(true_correlation + (1 - true_correlation) * np.eye(10)).T
        return matrices("combined", Y, r, 1000)[:, 0, 1]

    # At the largest share, a tenth, noise alone would have a standard deviation of 0.018.
    assert correlation_moves(0).std() < 0.009
    assert correlation_moves(0.6).mean() == pytest.approx(0.06, abs=0.01)


def test_combined_copes_with_returns_alone_for_many_symbols():
    Y, _ = draw_measures(250, 25, k=1)
    r = np.sqrt(Y[:, :1, 0]) ** -1 * Y[:, 0]
    ours, theirs = (
        rkpipe.score(forecasts(model, Y, r, 100)[:-1], returns=r[100:]).pllh
        for model in ("combined", "ue")
    )
    assert ours > theirs


def test_learning_by_day_equals_least_squares_at_once():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((3, 50)), rng.standard_normal(50)
    regression = Regression.start(3)
    for rows in np.split(np.arange(50), 10):
        regression = regression.updated(x[:, rows], y[rows])
    actual = regression.coefficients(np.zeros(3), strength=0)
    np.testing.assert_allclose(actual, np.linalg.lstsq(x.T, y, rcond=None)[0])


@pytest.mark.parametrize("name", ["ue", "ewma"])
def test_without_mean_reversion_a_horizon_multiplies_the_day(name):
    Y, r = draw_measures(35, 3)
    np.testing.assert_allclose(matrices(name, Y, r, horizon=5), 5 * matrices(name, Y, r))


@pytest.mark.parametrize("name", ["har", "combined", "calibrated", "adaptive"])
def test_a_storm_is_forecast_to_pass(name):
    rng = np.random.default_rng(0)
    logs = np.append(lfilter([0.2], [1, -0.7], rng.standard_normal(97)), [0.5, 1, 1])
    z = rng.standard_normal((100, 21, 3)) * np.exp(logs)[:, None, None]
    Y, r = z[:, 1:].transpose(0, 2, 1) @ z[:, 1:] / 20, np.exp(logs)[:, None] * np.sign(z[:, 0])
    ((day,), (month,)) = (matrices(name, Y, r, 100, horizon) for horizon in (1, 22))
    assert 22 * np.trace(np.median(Y, axis=0)) < np.trace(month) < 0.9 * 22 * np.trace(day)
    assert np.linalg.eigvalsh(month)[0] > 0


def test_each_symbol_learns_its_own_night():
    ratios, Y = np.array([1.0, 2.0, 4.0]), np.tile(np.eye(3), (600, 1, 1))
    r = np.sqrt(ratios) * np.random.default_rng(0).choice([-1, 1], (600, 3))
    r[::7, 0] = np.nan
    (S,) = matrices("ue", Y, r, 600, close_to_close=True)
    # About 140 days of its own, and 30 of the others' mean.
    np.testing.assert_allclose(np.diag(S), (140 * ratios + 30 * ratios.mean()) / 170, rtol=0.03)
    alone = (matrices("ue", None, r, 600, close_to_close=span) for span in (True, False))
    np.testing.assert_array_equal(*alone)


@pytest.mark.parametrize(("m", "night"), [(6, 1.5), (40, 1.0)])
def test_calibrated_finds_the_covariance_of_returns_that_the_measures_miss(m, night):
    rng = np.random.default_rng(0)
    seen, true = 0.7 * np.eye(m) + 0.3, night * (0.5 * np.eye(m) + 0.5)
    r = rng.standard_normal((400, m)) @ np.linalg.cholesky(true).T
    Y, r = without(
        np.tile(seen, (400, 1, 1)), r, rng.random(r.shape) < 0.02 * (np.arange(400) > 0)[:, None]
    )
    S = matrices("calibrated", Y, r, 380).mean(axis=0)
    assert (S.sum() / true.sum()) ** 0.5 == pytest.approx(1, abs=0.1)
    assert np.trace(np.linalg.solve(S, true)) / m == pytest.approx(1, abs=0.1)


def test_arrays_with_gaps_give_nan_where_there_is_no_forecast():
    absent = np.zeros((45, 3), bool)
    absent[:33, 0] = absent[37:, 2] = True
    S = forecasts("ue", *without(*draw_measures(45, 3), absent))
    days = [START + np.flatnonzero(~np.isnan(S[:, i, i])) for i in range(3)]
    assert [(stay[0], stay[-1]) for stay in days] == [(34, 45), (30, 45), (30, 41)]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("eu", {}, "one of ue"),
        ("calibrated", {"returns": None, "covariances": np.ones((40, 1, 1))}, "needs returns"),
        ("ue", {"returns": np.ones(40)}, "shape"),
        ("ue", {"returns": np.full((40, 2), np.nan)}, "day 0: no symbol"),
        ("ue", {"returns": np.full((40, 2), np.inf)}, "infinite"),
        ("ue", {"train_end": 41}, "train_end <= 40"),
        ("ue", {"horizon": 0}, "horizon"),
        ("ue", {"burn_in": 2, "train_end": 4}, "day 4 is singular"),
        ("fsv1", {"returns": np.where(np.eye(40, 6), np.nan, draw_measures(40, 6)[1])}, "same"),
    ],
)
def test_arrays_that_cannot_work_are_refused(name, options, cause):
    usual = {"returns": draw_measures(40, 6)[1], "burn_in": 10, "train_end": 20}
    with pytest.raises(rkpipe.DataError, match=cause):
        rkpipe.forecast(name, **usual | options)
