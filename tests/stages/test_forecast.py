"""`fit` and `forecast`."""

import datetime as dt

import numpy as np
import pytest

import rkpipe
from tests.support import Project, draw_measures, write_daily


@pytest.fixture
def daily(project):
    return write_daily(project, *draw_measures(130, 3))


def test_the_artifacts_hold_what_the_library_gives(daily):
    Y, r = draw_measures(130, 3)
    printed = daily("run", "--set", "forecast.end=120").stdout
    fit = daily.read("fit/params.parquet").iloc[0]
    assert fit.n == pytest.approx(rkpipe.fit(Y[:100]).parameters.n, rel=1e-5)
    assert f"k = {fit.k:.3f}" in printed

    expected = rkpipe.forward_filter(Y, rkpipe.Parameters(fit.k, fit.n, fit.lam)).forecast
    dates, symbols, S = rkpipe.load_covariances(daily.out / "forecast/covariances.parquet")
    np.testing.assert_allclose(S, expected[99:119])
    assert (dates[0], symbols) == (dt.date(2007, 5, 23), ["A", "B", "C"])  # the 101st weekday
    scores = rkpipe.score(S, covariances=Y[100:120], returns=r[100:120])
    row = daily.read("forecast/scores.parquet").iloc[0]
    assert [row.days, row.mvp, row.pllh] == pytest.approx([20, scores.mvp, scores.pllh])
    np.testing.assert_allclose(daily.read("forecast/losses.parquet").qlike, scores.daily_qlike)

    dates, _, (following,) = rkpipe.load_covariances(daily.out / "forecast/next.parquet")
    np.testing.assert_allclose(following, expected[-1])
    assert dates == [dt.date(2007, 7, 5)]  # the data end on 3 July
    weights = daily.read("forecast/weights.parquet").weight.to_numpy().reshape(21, 3)
    np.testing.assert_allclose(weights[:20], scores.weights)
    assert np.ptp(following @ weights[-1]) < 1e-15


def test_several_models_are_compared_with_ue(daily):
    assert "DM qlike" in daily("run", "--set", "forecast.models=[ue, ewma, har]").stdout
    scores = daily.read("forecast/scores.parquet").set_index("model")
    assert (np.sign(scores.dm_qlike) == np.sign(scores.qlike - scores.qlike["ue"]))[1:].all()
    assert scores.mcs_p_qlike[scores.qlike.idxmin()] == 1
    with pytest.raises(rkpipe.DataError, match="must be one of"):
        rkpipe.load_covariances(daily.out / "forecast/next.parquet")
    har = rkpipe.load_covariances(daily.out / "forecast/covariances.parquet", model="har")
    assert har.matrices.shape == (30, 3, 3)


def test_the_posterior_and_the_smoothed_paths(daily):
    assert "R-hat" in daily("fit", "--set", "fit={draws: 2000, paths: 400}").stdout
    draws, fit = daily.read("fit/posterior.parquet"), daily.read("fit/params.parquet").iloc[0]
    assert draws.groupby("chain").size().tolist() == [500] * 4
    np.testing.assert_allclose(1 / draws.lam, 1 + draws.k / (draws.n - 4))
    smoothed = daily.read("fit/smoothed.parquet")
    assert smoothed.eval("lower < mean < upper").all()
    mode = rkpipe.Parameters(fit.k, fit.n, fit.lam)
    filtered = rkpipe.forward_filter(draw_measures(130, 3)[0], mode).mean[-1]
    last = smoothed.query("quantity == 'volatility'")["mean"][-3:]
    np.testing.assert_allclose(last, np.sqrt(np.diag(filtered)), rtol=0.03)

    daily("fit")
    assert [path.name for path in daily.out.glob("fit/[!_]*.parquet")] == ["params.parquet"]


def test_returns_alone_give_rank_one_and_no_qlike(project):
    write_daily(project, r=draw_measures(103, 3)[1])("run", "--set", "forecast.models=[ue, fsv1]")
    assert project.read("fit/params.parquet").k.item() == 1
    scores = project.read("forecast/scores.parquet")
    assert scores.qlike.isna().all()
    assert scores.pllh.notna().all()


def test_kernels_can_be_the_input_of_another_study(market):
    market("run")
    other = Project(market.folder / "other")
    other.configure(input={"covariances": "../out/kernel"}, fit=market.settings["fit"])("run")
    assert other.read("forecast/next.parquet").equals(market.read("forecast/next.parquet"))


def test_too_few_days_name_the_settings_and_keep_the_kernels(market):
    message = market("run", "--set", "fit.train_end=100", status=1).stderr
    assert all(word in message for word in ("fit.train_end", "fit.burn_in", "--until kernel"))
    assert market.read("kernel").date.nunique() == 8


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("2007-01-04", "2006-01-04", "the dates of the two"), (",B", ",X", "the symbols of the two")],
)
def test_inputs_that_disagree_are_an_error(daily, old, new, cause):
    daily.write("returns.csv", (daily.folder / "returns.csv").read_text().replace(old, new))
    assert cause in daily("run", status=1).stderr


def test_a_singular_day_and_an_optimum_at_the_edge_are_reported(project):
    Y = np.tile(np.eye(2), (100, 1, 1))
    result = write_daily(project, Y)("run")
    assert "edge of the parameter space" in result.stderr
    assert "none is scored" in result.stdout
    Y[60] = 1
    assert "leaves out 1 day" in write_daily(project, Y)("run").stderr
