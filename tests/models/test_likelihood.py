import numpy as np
import pytest
from scipy import stats

from rkpipe import DataError, Parameters, fit, sample_posterior
from rkpipe.models.likelihood import Likelihood
from tests.models.markets import without
from tests.support import draw_from_predictive, draw_measures


def last_day(Y, p):
    """log p(Y_T | earlier days), and V_T."""
    V = sum(p.lam ** (len(Y) - 1 - t) * Y[t] for t in range(len(Y) - 1))
    return Likelihood(Y, len(Y) - 1, constrained=False).exact(p), V


def test_it_is_likelihood_times_prior_over_posterior_at_any_state():
    Y, p = draw_measures(6, 4)[0], Parameters(7.5, 21.3, 0.8)
    actual, V = last_day(Y, p)
    X, inv = np.linalg.inv(Y[0]), np.linalg.inv
    expected = (
        stats.wishart.logpdf(Y[-1], p.k, inv(p.k * X))
        + stats.wishart.logpdf(X, p.n, inv(p.k * V))
        - stats.wishart.logpdf(X, p.n + p.k, inv(p.k * (V + Y[-1])))
    )
    assert actual == pytest.approx(expected, rel=1e-11)


def test_one_symbol_gives_a_beta_prime():
    Y, p = draw_measures(6, 1)[0], Parameters(3.3, 9.0, 0.7)
    actual, V = last_day(Y, p)
    assert actual == pytest.approx(stats.betaprime.logpdf(Y[-1], p.k / 2, p.n / 2, scale=V).item())


def test_rank_one_gives_a_multivariate_t():
    r, p, m = draw_measures(9, 3)[1], Parameters(1, 12.0, 0.9), 3
    actual, V = last_day(r[:, :, None] * r[:, None, :], p)
    freedom = p.n - m + 1
    density = stats.multivariate_t.logpdf(r[-1], shape=V / freedom, df=freedom)
    # r and -r give one Y, and its measure is |r|^m times theirs.
    assert actual == pytest.approx(density - m * np.log(np.linalg.norm(r[-1])), rel=1e-10)


@pytest.mark.parametrize("lam", [0.05, 0.5, 0.8517, 0.9999])
def test_interpolation_is_exact_to_rounding(lam):
    likelihood, p = Likelihood(draw_measures(60, 5)[0], 20, False), Parameters(11, 70, lam)
    assert likelihood.interpolated(p) == pytest.approx(likelihood.exact(p), rel=1e-10)


@pytest.mark.parametrize("constrained", [True, False])
def test_draws_from_the_model_give_back_its_parameters(constrained):
    actual = fit(draw_from_predictive(500, 4, k=15, n=200), burn_in=80, constrained=constrained)
    # About three standard errors.
    assert actual.parameters.k == pytest.approx(15, rel=0.06)
    assert actual.parameters.n == pytest.approx(200, rel=0.2)
    assert actual.parameters.lam == pytest.approx(195 / 210, abs=0.015)
    assert not actual.at_edge


def test_at_low_rank_only_n_is_estimated():
    actual = fit(draw_from_predictive(500, 6, k=3, n=80), burn_in=100)
    assert (actual.rank, actual.parameters.k) == (3, 3)
    assert actual.parameters.n == pytest.approx(80, rel=0.2)


def test_a_singular_day_feeds_the_filter_but_not_the_likelihood():
    Y, p = draw_measures(12, 3)[0], Parameters(9, 30, 0.8)
    Y[8, 0, :] = Y[8, :, 0] = 0
    likelihood = Likelihood(Y, 6, True)
    assert likelihood.left_out == (8,)
    expected = sum(last_day(Y[: t + 1], p)[0] for t in (6, 7, 9, 10, 11))
    assert likelihood.exact(p) == pytest.approx(expected)


def test_units_do_not_change_the_fit():
    Y = draw_measures(100, 3)[0]
    assert vars(fit(Y * 1e8).parameters) == pytest.approx(vars(fit(Y).parameters), rel=1e-4)


def test_matrices_that_never_change_have_their_optimum_at_the_edge():
    assert fit(np.tile(np.eye(2), (100, 1, 1))).at_edge


def block_density(Y, V, k, n):
    X, inv = np.linalg.inv(Y), np.linalg.inv
    return (
        stats.wishart.logpdf(Y, k, inv(k * X))
        + stats.wishart.logpdf(X, n, inv(k * V))
        - stats.wishart.logpdf(X, n + k, inv(k * (V + Y)))
    )


def test_a_day_with_gaps_counts_by_its_block_with_fewer_degrees_of_freedom():
    (Y, r), p, absent = draw_measures(9, 4), Parameters(7.5, 21.3, 0.8), np.zeros((9, 4), bool)
    absent[3, 0] = absent[6, [1, 2]] = absent[7, 3] = True
    sigma, expected = np.zeros((4, 4)), 0
    for t, u in enumerate(absent):
        oo, S, whole = np.ix_(~u, ~u), (1 - p.lam) * sigma, Y[t]
        if t >= 5:
            expected += block_density(Y[t][oo], p.lam * sigma[oo], p.k, p.n - u.sum())
        if u.any():
            B = S[:, ~u] @ np.linalg.inv(S[oo])
            whole = S + B @ (Y[t][oo] - S[oo]) @ B.T
        sigma = p.lam * sigma + whole
    likelihood = Likelihood(without(Y, r, absent)[0], 5, False)
    assert likelihood.exact(p) == pytest.approx(expected, rel=1e-11)
    assert likelihood.interpolated(p) == pytest.approx(expected, rel=1e-7)


def test_with_more_symbols_than_bars_small_blocks_are_summed():
    Y, p = draw_measures(5, 10, k=6)[0], Parameters(6.5, 40.0, 0.8)
    Y[4] = draw_measures(1, 10, k=7)[0][0]
    Y[3] = draw_measures(1, 10, k=8)[0][0]
    likelihood, expected = Likelihood(Y, 2, False), 0
    for t in (2, 3, 4):
        V = sum(p.lam ** (t - s) * Y[s] for s in range(t))
        for b in (slice(5), slice(5, 10)):
            expected += block_density(Y[t, b, b], V[b, b], p.k, p.n - 5)
    assert likelihood.composite
    assert likelihood.exact(p) == pytest.approx(expected)


@pytest.mark.parametrize(("m", "k", "n"), [(4, 15, 200), (6, 3, 80)])
def test_parameters_are_recovered_through_gaps(m, k, n):
    Y = draw_from_predictive(250, m, k=k, n=n)
    absent = np.random.default_rng(1).random((250, m)) < 0.1
    absent[[0, -1]] = False
    actual = fit(without(Y, Y[:, 0], absent)[0], burn_in=80)
    assert not actual.composite
    # About three standard errors.
    assert actual.parameters.k == pytest.approx(k, rel=0.1)
    assert actual.parameters.n == pytest.approx(n, rel=0.3)


def test_a_filter_that_is_still_singular_gets_a_memory_well_above_its_width():
    Y = draw_measures(40, 30, k=1)[0]
    actual = fit(Y, burn_in=10)
    assert actual.composite
    assert actual.parameters.k / (1 - actual.parameters.lam) > 2.99 * 30
    with pytest.raises(DataError, match="no posterior"):
        sample_posterior(Y, 100, burn_in=10)


def test_a_symbol_that_never_moves_is_named():
    Y = draw_measures(20, 3)[0]
    Y[:, 1] = Y[:, :, 1] = 0
    with pytest.raises(DataError, match="symbol 1 is 0"):
        fit(Y, burn_in=10)
