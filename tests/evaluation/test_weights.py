from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from rkpipe.evaluation.weights import minimum_variance_weights, without_short_positions


def long_only(S):
    return without_short_positions(S, minimum_variance_weights(np.linalg.cholesky(S)))


def market(m, seed, spread=0.5):
    rng = np.random.default_rng(seed)
    loadings = rng.normal([1, 0, 0], 0.5, (m, 3))
    sizes = 0.01 * np.exp(rng.normal(0, spread, m))
    return (loadings @ loadings.T + np.diag(rng.uniform(0.01, 2, m))) * np.outer(sizes, sizes)


@given(st.integers(1, 7), st.integers(0, 10**6), st.sampled_from([0.1, 3]))
def test_long_only_weights_are_the_best_of_every_subset_of_symbols(m, seed, spread):
    S, feasible = market(m, seed, spread), []
    for chosen in (list(own) for size in range(m) for own in combinations(range(m), size + 1)):
        w = np.zeros(m)
        w[chosen] = np.linalg.solve(S[np.ix_(chosen, chosen)], np.ones(len(chosen)))
        if (w >= 0).all():
            feasible.append(w / w.sum())
    best = min(feasible, key=lambda w: w @ S @ w)
    np.testing.assert_allclose(long_only(S), best, atol=1e-9)


def test_they_agree_with_a_general_solver():
    S = market(40, 0) * 1e4
    theirs = minimize(
        lambda w: w @ S @ w,
        np.full(40, 1 / 40),
        jac=lambda w: 2 * S @ w,
        bounds=[(0, 1)] * 40,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        options={"ftol": 1e-15, "maxiter": 500},
    )
    np.testing.assert_allclose(long_only(S), theirs.x, atol=1e-6)


def test_at_500_symbols_no_trade_lowers_the_variance():
    S = market(500, 0)
    w = long_only(S)
    marginal = S @ w / (w @ S @ w)
    assert (w.min(), w.sum()) == (0, pytest.approx(1))
    np.testing.assert_allclose(marginal[w > 0], 1, rtol=1e-9)
    assert (marginal[w == 0] > 1).all()
