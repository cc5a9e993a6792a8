import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rkpipe.evaluation.risk import _observed_tail, backtest, christoffersen, kupiec, tail_risk


def test_the_first_day_has_the_tail_of_a_student_t():
    law = stats.t(5, scale=0.02 * np.sqrt(3 / 5))
    (var,), (es,) = tail_risk(np.array([0.02]), np.array([-0.5]), 0.99)
    assert var == pytest.approx(law.ppf(0.99))
    assert es == pytest.approx(law.expect(lb=var, conditional=True))


def test_later_days_have_that_of_the_days_before():
    z = np.random.default_rng(0).standard_t(4, 500)
    var, es = tail_risk(np.full(500, 2.0), 2 * z, 0.95)
    assert var[450] == pytest.approx(-2 * np.quantile(z[:450], 0.05, method="weibull"))
    assert es[499] == pytest.approx(-2 * np.sort(z[:499])[:24].mean())


@pytest.mark.parametrize("days", [250, 299, 500])
def test_the_shortfall_has_no_bias_on_a_short_history(days):
    law = stats.t(5)
    histories = law.rvs((4000, days), random_state=np.random.default_rng(0))
    var, es = np.array([_observed_tail(sorted(z), 0.01) for z in histories.tolist()]).T
    chance = law.sf(var)
    loss = law.pdf(var) * (5 + var**2) / 4  # E[loss; breach], in closed form
    assert loss.sum() / (chance * es).sum() == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize(("freedom", "size"), [(3, 1), (100, 1), (5, 1.33)])
def test_the_level_is_kept_with_fat_tails_and_a_wrong_volatility(freedom, size):
    rng, breached, beyond = np.random.default_rng(0), [], []
    for _ in range(20):
        volatility = np.exp(rng.normal(-4, 0.5, 1500))
        returns = volatility * size * rng.standard_t(freedom, 1500) * np.sqrt(1 - 2 / freedom)
        var, es = tail_risk(volatility, returns, 0.99)
        breached += list(hit := returns < -var)
        beyond += list(-returns[hit] / es[hit])
    assert 0.008 < np.mean(breached) < 0.012
    assert np.mean(beyond) == pytest.approx(1, abs=0.1)


@given(st.integers(0, 10**6), st.integers(0, 399))
def test_figures_are_in_order_and_ignore_their_own_day(seed, day):
    returns, ones = np.random.default_rng(seed).standard_t(2, 400), np.ones(400)
    returns[::17] = np.nan
    figures = np.array([tail_risk(ones, returns, level) for level in (0.9, 0.99, 0.991, 0.9999)])
    assert (np.diff(figures, axis=0) > -1e-12).all()
    assert (np.diff(figures, axis=1) > -1e-12).all()
    returns[day:] = -9
    np.testing.assert_array_equal(
        np.array(tail_risk(ones, returns, 0.99))[:, : day + 1], figures[1, :, : day + 1]
    )


@pytest.mark.parametrize("breaches", [0, 3, 10])
def test_kupiec_is_the_likelihood_ratio_of_two_binomials(breaches):
    free, stated = stats.binom.logpmf(breaches, 250, [breaches / 250, 0.01])
    assert kupiec(250, breaches, 0.01) == pytest.approx(stats.chi2.sf(2 * (free - stated), 1))


def test_christoffersen_is_the_g_test_of_the_transitions():
    breached = np.isin(np.arange(200), [10, 11, 12, 50, 51, 120])
    expected = stats.chi2_contingency([[190, 3], [3, 3]], False, "log-likelihood").pvalue
    assert christoffersen(breached) == pytest.approx(expected)
    assert christoffersen(np.arange(200) % 50 == 7) > 0.5


def test_a_backtest_counts_the_days_with_a_return_and_tests_only_enough_of_them():
    returns, ones = np.tile([-3, 1, np.nan, 2], 20), np.ones(80)
    tested = backtest(2 * ones, returns, 2.5 * ones, np.tile([4, 9, 9, 9], 20), 0.95)
    assert tested.es_ratio == 0.75
    assert (tested.days, tested.breaches) == (60, 20)
    assert tested.bias == pytest.approx(np.nanstd(returns / 2, ddof=1))
    assert tested.kupiec_p < 1e-6
    assert np.isnan(backtest(ones, returns, ones, ones, 0.99).kupiec_p)
    assert np.isnan(backtest(ones, returns, 5 * ones, 6 * ones, 0.95).es_ratio)
