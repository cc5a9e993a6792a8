"""Model `adaptive`: its equations, what it learns of a known truth, and input that is no market."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_t

import rkpipe
from rkpipe.models import Settings
from rkpipe.models.adaptive.shock import FREEDOM, Shock
from rkpipe.models.day import days_of
from rkpipe.models.forecaster import Forecaster
from rkpipe.models.matrices import correlations, is_positive_definite
from tests.models.markets import without
from tests.models.naive_adaptive import naive_forecasts
from tests.support import draw_measures


def forecasts(r, Y=None, start=2, **options):
    return rkpipe.forecast(
        "adaptive", returns=r, covariances=Y, burn_in=1, train_end=start, **options
    )


def equicorrelated(days, m, rho, rng):
    common, alone = rng.standard_normal((days, 1)), rng.standard_normal((days, m))
    return rho**0.5 * common + (1 - rho) ** 0.5 * alone


@pytest.mark.parametrize("measured", [False, True])
def test_it_follows_its_equations(measured):
    Y, r = draw_measures(70, 4)
    Y = Y if measured else None
    np.testing.assert_allclose(forecasts(r, Y, 10), naive_forecasts(r, Y), rtol=1e-4, atol=1e-10)


def test_the_gradient_is_that_of_the_student_density_of_the_known_returns():
    (C, P), (z, _) = draw_measures(2, 4)
    known = np.array([True, False, True, True])
    z, C, P = 100 * z, correlations(C), correlations(P)

    def log_density(step):
        shape = (C + step * P)[known][:, known] * (FREEDOM - 2) / FREEDOM
        return multivariate_t(shape=shape, df=FREEDOM).logpdf(z[known])

    shock = Shock.of(np.where(known, z, np.nan), known, C)
    slope = (log_density(1e-6) - log_density(-1e-6)) / 2e-6
    assert np.vdot(shock.gradient(), P) / 2 == pytest.approx(slope, rel=1e-5)
    assert shock.z[1] == pytest.approx(C[1, known] @ np.linalg.solve(C[known][:, known], z[known]))


def test_it_learns_that_a_fall_raises_risk_and_correlations():
    rng = np.random.default_rng(0)
    r, trend = np.empty((600, 6)), 0.0
    for t in range(len(r)):
        move = rng.standard_normal()
        r[t] = np.exp(-1.2 * trend) * move + rng.standard_normal(6)
        trend += 0.2 * (move - trend)
    model, state = Forecaster("adaptive", Settings()), None
    for day in days_of(None, r):
        state = model.update(state, day)
    fall, rise = (
        model.update(state, day).S for day in days_of(None, np.outer([-3, 3], np.ones(6)))
    )
    assert fall.sum() > 2 * rise.sum()
    assert correlations(fall).mean() > correlations(rise).mean() + 0.1


def test_it_finds_the_night_and_the_correlations_that_the_measures_miss():
    rng = np.random.default_rng(0)
    night = np.array([1, 1, 1, 2, 2, 2])
    r = equicorrelated(500, 6, 0.6, rng) * night**0.5
    true = (0.6 + 0.4 * np.eye(6)) * np.outer(night, night) ** 0.5
    Y = np.tile(0.3 + 0.7 * np.eye(6), (500, 1, 1))
    S = forecasts(r, Y, 300, close_to_close=True).mean(axis=0)
    np.testing.assert_allclose(correlations(S), correlations(true), atol=0.08)
    assert np.diag(S)[3:].min() > np.diag(S)[:3].max()  # the data pull it slowly from one ratio
    assert S.sum() / true.sum() == pytest.approx(1, abs=0.12)


def test_with_more_symbols_than_days_it_finds_the_market_and_the_sectors():
    rng = np.random.default_rng(0)
    sectors = np.kron(np.eye(10), np.ones((10, 10)))
    true = 0.3 + 0.4 * sectors + 0.3 * np.eye(100)
    (S,) = forecasts(rng.multivariate_normal(np.zeros(100), true, 90), start=90)

    def divergence(S):
        ratio = np.linalg.solve(S, true)
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(S)

    assert divergence(S) < 0.5 * divergence(0.34 + 0.66 * np.eye(100))  # the best without sectors


def test_a_long_absence_does_not_inflate_a_variance():
    r = equicorrelated(400, 4, 0.4, np.random.default_rng(0))
    r[200:, 0] = np.nan
    model, state, path = Forecaster("adaptive", Settings(), leave_after=1000), None, []
    for day in days_of(None, r):
        state = model.update(state, day)
        path.append(state.S[0, 0])
    assert np.mean(path[-50:]) == pytest.approx(1, abs=0.3)


def test_a_price_that_seldom_moves_keeps_its_risk():
    rng = np.random.default_rng(0)
    r = rng.standard_normal((300, 5))
    r[:, 0] = np.where(np.arange(300) % 20 == 0, 20**0.5, 0)  # a mean square of 1
    assert forecasts(r, start=200)[:, 0, 0].min() > 0.3


def test_a_market_that_wakes_up_is_not_overshot():
    r = equicorrelated(260, 2, 0.4, np.random.default_rng(0))
    r[:200] = 0
    assert forecasts(r).max() < 100


def _stand_still(r, day):
    r[:, 0] = 0


def _wake_up(r, day):
    r[:day, 0] = 0


def _fall_asleep(r, day):
    r[day:, 0] = 0


def _all_stand_still(r, day):
    r[:day] = 0


def _drift(r, day):
    r[:, -1] = 1e-4


def _repeat(r, day):
    r[:] = r[:, :1]


def _mirror(r, day):
    r[:, -1] = -r[:, 0]


def _explode(r, day):
    r[day, 0] = 1e4


def _change_units(r, day):
    r[day:] *= 1e4


FAULTS = [_stand_still, _wake_up, _fall_asleep, _all_stand_still, _drift, _repeat, _mirror]
FAULTS += [_explode, _change_units]


@given(
    m=st.sampled_from([1, 2, 3, 60]),
    faults=st.lists(st.tuples(st.sampled_from(FAULTS), st.integers(0, 49)), max_size=3),
    measured=st.booleans(),
    gaps=st.sampled_from([0, 0.1, 0.6]),
    horizon=st.sampled_from([1, 21]),
)
@settings(max_examples=25, derandomize=True, deadline=None)
def test_any_input_gives_a_positive_definite_forecast(m, faults, measured, gaps, horizon):
    rng = np.random.default_rng(m)
    r = 0.01 * equicorrelated(50, m, 0.4, rng)
    for fault, day in faults:
        fault(r, day)
    absent = rng.random(r.shape) < gaps
    absent[np.arange(50), rng.integers(m, size=50)] = False
    Y, r = without(r[:, :, None] * r[:, None], r, absent)
    if measured:
        r[rng.random(r.shape) < gaps] = np.nan
    for S in forecasts(r, Y if measured else None, horizon=horizon):
        listed = ~np.isnan(np.diag(S))
        assert is_positive_definite(S[listed][:, listed])
        np.testing.assert_array_equal(S, S.T)
