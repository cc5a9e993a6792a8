import numpy as np
import pytest
from scipy import stats

from rkpipe import DataError, score
from tests.support import draw_measures


def test_the_scores_equal_their_definitions():
    (Y, r), S = draw_measures(30, 3), draw_measures(30, 3, seed=1)[0]
    Y[4] = np.outer(r[4], r[4])
    found = score(S, covariances=Y, returns=r)
    w = np.array([np.linalg.solve(own, np.ones(3)) for own in S])
    w /= w.sum(axis=1, keepdims=True)
    density = sum(stats.multivariate_normal.logpdf(r[t], cov=S[t]) for t in range(30))
    roots = np.linalg.eigvals(np.delete(np.linalg.solve(S, Y), 4, axis=0)).real
    assert found.mvp == pytest.approx(stats.tstd((w * r).sum(axis=1)))
    assert found.pllh == pytest.approx(density + 30 * 3 / 2 * np.log(2 * np.pi))
    assert found.qlike == pytest.approx((roots - np.log(roots) - 1).sum(axis=1).mean())
    assert found.turnover == pytest.approx(np.abs(w[1:] - w[:-1]).sum() / 29)


def test_a_score_without_its_input_is_nan():
    Y, r = draw_measures(5, 2)
    assert np.isnan([score(Y, returns=r).qlike, score(Y, covariances=Y).pllh]).all()
    assert score(Y, covariances=Y).qlike == pytest.approx(0, abs=1e-12)


def test_a_singular_forecast_is_refused():
    with pytest.raises(DataError, match="singular"):
        score(np.ones((2, 2, 2)))


def test_absent_symbols_are_left_out_of_the_scores_and_then_of_the_weights():
    (Y, r), S = draw_measures(3, 3), draw_measures(3, 3, seed=1)[0]
    Y[1, 0] = Y[1, :, 0] = r[1, 0] = np.nan
    found = score(S, covariances=Y, returns=r)
    others = score(S[:, 1:, 1:], covariances=Y[:, 1:, 1:], returns=r[:, 1:])
    assert found.daily_qlike[1] == pytest.approx(others.daily_qlike[1])
    assert found.daily_pllh[1] == pytest.approx(others.daily_pllh[1])
    assert found.portfolio_returns[1] == pytest.approx(found.weights[1, 1:] @ r[1, 1:])
    np.testing.assert_allclose(found.weights[2], [0, *others.weights[2]])
    assert found.daily_turnover[2] == pytest.approx(np.abs(np.diff(found.weights[1:].T)).sum())
