"""Symbols that come and go, around every model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from rkpipe.models.absence import completed, with_newcomers
from rkpipe.models.day import days_of
from rkpipe.models.forecaster import Forecaster
from rkpipe.models.matrices import correlations
from tests.models.markets import STATEFUL, run, settings, without
from tests.support import draw_measures

DAYS = 40
SPELLS = st.lists(
    st.tuples(st.integers(0, 3), st.integers(0, DAYS - 1), st.integers(1, DAYS)), max_size=5
)


def market(spells, measured=True):
    """Five symbols, of which the last is never absent."""
    absent = np.zeros((DAYS, 5), bool)
    for symbol, first, length in spells:
        absent[first : first + length, symbol] = True
    Y, r = without(*draw_measures(DAYS, 5), absent)
    return Y if measured else None, r


def test_the_stand_in_is_the_mean_of_a_wishart_matrix_given_its_block():
    rng, S, o = np.random.default_rng(0), draw_measures(1, 4)[0][0], np.array([1, 0, 1, 0], bool)
    seen = 0.02 * rng.standard_normal((5, 2))
    P = np.linalg.inv(S)  # the law of the others given those seen, from the precision
    spread = np.linalg.inv(P[~o][:, ~o])
    z = np.empty((40_000, 5, 4))
    z[..., o] = seen
    z[..., ~o] = rng.multivariate_normal([0, 0], spread, z.shape[:2]) - seen @ P[o][:, ~o] @ spread
    expected = np.einsum("dki,dkj->ij", z, z) / (5 * len(z))
    actual = completed(seen.T @ seen / 5, o, S)
    np.testing.assert_allclose(actual, expected, atol=0.005 * expected.max())


def test_a_singular_forecast_gives_a_stand_in_of_a_sane_size():
    r = draw_measures(3, 6)[1]
    o = np.arange(6) < 5
    Y = completed(np.outer(r[2, o], r[2, o]), o, r[:2].T @ r[:2] / 2)
    assert np.linalg.eigvalsh(correlations(Y))[0] > -1e-12
    assert 0 < Y[5, 5] < 10 * (r**2).max()


@pytest.mark.parametrize("name", ["ue", "ewma"])
def test_a_newcomer_starts_at_its_own_variance_and_the_others_mean_correlations(name):
    Y, r = market([(0, 0, 30)])
    before, after = run(name, Y, r)[29:31]
    assert "symbol 0" not in before.symbols
    assert after.symbols[-1] == "symbol 0"
    assert after.matrix[-1, -1] == pytest.approx(Y[30, 0, 0])
    R = correlations(after.matrix)
    np.testing.assert_allclose(R[-1, :-1], (R[:-1, :-1].sum(axis=1) - 1) / 3)


@pytest.mark.parametrize("name", STATEFUL)
def test_with_returns_alone_a_newcomer_starts_among_the_others(name):
    _, r = market([(0, 0, 30)])
    r[30, 0] = 1e-6
    *others, newcomer = np.diag(run(name, None, r)[30].matrix)
    assert newcomer == pytest.approx(np.median(others), rel=1e-9 if name in ("ue", "ewma") else 0.3)


@given(st.integers(1, 8), st.integers(1, 10), st.integers(1, 30), st.integers(0, 99))
@examples(max_examples=40, derandomize=True, deadline=None)
def test_any_number_of_newcomers_leave_a_matrix_as_definite_as_it_was(m, k, count, seed):
    Y = draw_measures(1, m, k, seed)[0][0]
    values = np.linalg.eigvalsh(correlations(with_newcomers(Y, np.ones(count))))
    assert values[0] > -1e-12
    assert k < m or values[0] > 1e-10


def test_a_symbol_leaves_after_five_days_and_returns_as_a_newcomer():
    Y, r = market([(1, 10, 4), (2, 20, 5)])
    forecasts = run("ue", Y, r)
    assert [t for t, forecast in enumerate(forecasts) if len(forecast.symbols) < 5] == [24]
    assert [t for t, forecast in enumerate(forecasts) if not forecast.present.all()] == [
        *range(10, 14),
        *range(20, 24),
    ]
    assert forecasts[25].symbols[-1] == "symbol 2"
    assert forecasts[25].matrix[-1, -1] == pytest.approx(Y[25, 2, 2])


@pytest.mark.parametrize("name", STATEFUL)
@given(spells=SPELLS, cut=st.integers(12, DAYS - 1), measured=st.booleans())
@examples(max_examples=4, derandomize=True, deadline=None)
def test_a_forecast_is_positive_definite_and_blind_to_later_days(name, spells, cut, measured):
    Y, r = market([(0, 0, 28), *spells], measured)
    whole = run(name, Y, r, close_to_close=True)
    seen = ~np.isnan(r[:cut]).all(axis=0)  # the cut data lack even the columns of later symbols
    short = Y[:cut, seen][:, :, seen] if measured else None
    names = {f"symbol {i}": f"symbol {j}" for i, j in enumerate(np.flatnonzero(seen))}
    for early, forecast in zip(
        run(name, short, r[:cut, seen], close_to_close=True), whole, strict=False
    ):
        assert tuple(names[symbol] for symbol in early.symbols) == forecast.symbols
        np.testing.assert_array_equal(early.matrix, forecast.matrix)
    assert min(np.linalg.eigvalsh(forecast.matrix)[0] for forecast in whole[10:]) > 0


@pytest.mark.parametrize("name", STATEFUL)
def test_a_stored_state_goes_on_bit_for_bit_and_does_not_grow(name):
    model = Forecaster(name, settings(5, close_to_close=True))
    state, resumed, sizes = None, None, []
    for day in days_of(*market([(0, 10, 18), (1, 26, 2), (2, 29, 6)])):
        state = model.update(state, day)
        arrays = model.to_arrays(model.update(resumed, day))
        resumed = model.from_arrays({key: array.copy(order="C") for key, array in arrays.items()})
        sizes.append(sum(array.size for array in arrays.values()))
        np.testing.assert_array_equal(*(model.forecast(one, 3).matrix for one in (state, resumed)))
    assert sizes[0] == sizes[-1]


def test_the_order_within_a_day_does_not_matter():
    model, states = Forecaster("calibrated", settings(5)), [None, None]
    for t, day in enumerate(days_of(*market([(1, 26, 2)]))):
        turned = replace(
            day,
            symbols=day.symbols[::-1],
            covariance=day.covariance[::-1, ::-1],
            returns=day.returns[::-1],
        )
        states = [model.update(states[0], day), model.update(states[1], turned if t else day)]
    np.testing.assert_allclose(*(model.forecast(state).matrix for state in states))


def test_what_stands_in_for_an_absent_symbol_is_no_target():
    (Y, r), model, state = market([(0, 39, 1)]), Forecaster("har", settings(5)), None
    for day in days_of(Y, r):
        state = model.update(state, day)
    # The regressor of the intercept is 1 in each row.
    assert state.model.variance.regression.xx[0, 0] == 39 * 5 - 1
