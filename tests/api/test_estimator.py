import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.model_selection import WalkForward, cross_val_predict, online_predict
from skfolio.moments import EWMu
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone

import rkpipe
from rkpipe import ForecastCovariance
from tests.support import ROOT, draw_measures

pytestmark = pytest.mark.filterwarnings("ignore:More than 5% of the return scenarios")


def market(days=130):
    """A lists on day 105, and D is last seen on day 114."""
    returns = draw_measures(days, 4)[1]
    returns[:105, 0] = returns[115:, 3] = returns[50, 2] = np.nan
    return pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=days), list("ABCD"))


def least_variance():
    prior = EmpiricalPrior(EWMu(min_observations=1), ForecastCovariance())
    return MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None)


@pytest.mark.parametrize(("model", "horizon"), [("adaptive", 1), ("adaptive", 5), ("ue", 1)])
def test_it_gives_the_pipelines_forecast(model, horizon):
    X = market()
    expected = rkpipe.forecast(model, returns=X.to_numpy(), horizon=horizon)[-1]
    estimator = clone(ForecastCovariance(model, horizon)).fit(X[:70]).fit(X)
    np.testing.assert_allclose(estimator.covariance_, expected, rtol=1e-9)
    assert np.isnan(estimator.covariance_.diagonal()).tolist() == [False, False, False, True]
    assert np.isfinite(estimator.score(X[-5:]))


@settings(max_examples=4)
@given(st.sets(st.integers(1, 129), min_size=1, max_size=6))
def test_partial_fit_equals_fit(cuts):
    X = market().to_numpy(copy=True)
    X[[0, 60]] = np.nan  # holidays
    estimator = ForecastCovariance()
    for part in np.split(X, sorted(cuts)):
        estimator = pickle.loads(pickle.dumps(estimator.partial_fit(part)))
    np.testing.assert_array_equal(estimator.covariance_, ForecastCovariance().fit(X).covariance_)


def test_also_for_a_model_whose_training_days_come_in_parts():
    X = market()
    estimator = ForecastCovariance("ue").partial_fit(X[:40]).partial_fit(X[40:110])
    whole = ForecastCovariance("ue").fit(X).covariance_
    np.testing.assert_array_equal(estimator.partial_fit(X[110:]).covariance_, whole)


def test_a_walk_forward_holds_each_asset_while_it_is_listed():
    X = market()
    walk = WalkForward(train_size=100, test_size=10, expand_train=True)
    refitted = cross_val_predict(least_variance(), X, cv=walk)
    online = online_predict(least_variance(), X, warmup_size=100, test_size=10)
    forecasts = rkpipe.forecast("adaptive", returns=X.to_numpy())[::10]
    holdings = []
    for first, second, S in zip(refitted, online, forecasts[:3], strict=True):
        listed = np.isfinite(S.diagonal())
        expected = np.zeros(4)
        expected[listed] = np.linalg.solve(S[np.ix_(listed, listed)], np.ones(listed.sum()))
        np.testing.assert_allclose(
            [first.weights, second.weights], [expected / expected.sum()] * 2, atol=1e-4
        )
        holdings.append("".join(X.columns[first.weights != 0]))
    assert holdings == ["BCD", "ABCD", "ABC"]


@pytest.mark.parametrize("options", [{"model": "fsv1"}, {"horizon": 0}, {"horizon": 1.5}])
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        ForecastCovariance(**options).fit(market())


def test_without_skfolio_only_the_estimator_fails_and_says_what_to_install():
    script = (
        "import sys; sys.modules['skfolio'] = sys.modules['sklearn'] = None\n"
        "import rkpipe\nfrom rkpipe import *\nhelp(rkpipe)\nForecastCovariance()"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert "class ForecastCovariance" in done.stdout
    assert done.stderr.rstrip().endswith("pip install -U skfolio")
