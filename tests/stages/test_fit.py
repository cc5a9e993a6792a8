"""`fit` on symbols that come and go, and on studies that are too wide."""

import numpy as np
import pytest

import rkpipe
from tests.models.markets import without
from tests.support import draw_measures, write_daily


def test_gaps_give_the_fit_of_the_library_and_paths_for_the_steady_symbols(project):
    absent = np.zeros((40, 4), bool)
    absent[:35, 3] = absent[[5, 22], 1] = True
    Y, r = without(*draw_measures(40, 4), absent)
    fit = {"burn_in": 15, "train_end": 30, "draws": 200, "paths": 200}
    result = write_daily(project, Y, r).configure(universe="changing", fit=fit)("fit")
    row, expected = project.read("fit/params.parquet").iloc[0], rkpipe.fit(Y[:30], burn_in=15)
    assert (row.symbols, row.likelihood) == (3, "exact")
    assert row.n == pytest.approx(expected.parameters.n, rel=1e-5)
    assert "paths leave out B, D" in result.stderr
    last = project.read("fit/smoothed.parquet").query("quantity == 'volatility'")["mean"][-2:]
    block = rkpipe.Parameters(row.k, row.n - 1, row.lam)
    filtered = rkpipe.forward_filter(Y[:, ::2, ::2], block).mean[-1]
    np.testing.assert_allclose(last, np.sqrt(np.diag(filtered)), rtol=0.04)


@pytest.fixture
def wide(project):
    write_daily(project, r=draw_measures(20, 8)[1])
    return project.configure(fit={"burn_in": 5, "train_end": 16})


def test_a_composite_likelihood_is_said_to_be_one(wide):
    assert "composite likelihood" in wide("run").stderr
    assert wide.read("fit/params.parquet").likelihood.item() == "composite"


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [
        ("fit.train_end=7", "Raise fit.train_end to 16"),
        ("forecast={models: [ewma], decay: 0.01}", "Raise forecast.decay"),
        ("fit.draws=100", "Raise fit.burn_in to 16"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_the_fit(wide, setting, remedy):
    assert remedy in wide("run", "--set", setting, status=1).stderr
    assert "fit/params.parquet" not in wide.artifacts()


def test_calibrated_needs_no_more_days_than_symbols(wide):
    wide("run", "--set", "fit.train_end=7", "--set", "forecast.models=[calibrated]")
    assert np.isfinite(wide.read("forecast/scores.parquet").pllh.item())


def test_paths_are_refused_from_nothing_and_after_a_composite_fit(project):
    r = draw_measures(20, 3)[1]
    r[:, 2] = r[:, 1]
    write_daily(project, r=r).configure(fit={"burn_in": 8, "train_end": 16})
    for _ in range(2):
        assert "exact likelihood" in project("fit", "--set", "fit.paths=20", status=2).stderr
        project("fit")


def test_adaptive_alone_needs_no_fit_so_a_constant_series_does_not_stop_it(project):
    r = draw_measures(20, 8)[1]
    r[:, 0] = 0
    write_daily(project, r=r).configure(fit={"burn_in": 3, "train_end": 6})
    both = "forecast.models=[calibrated, adaptive]"
    assert "[adaptive]" in project("run", "--set", both, status=1).stderr
    project("run", "--set", "forecast.models=[adaptive]")
    assert "fit/params.parquet" not in project.artifacts()
    assert np.isfinite(project.read("forecast/scores.parquet").pllh.item())


def test_a_night_of_adaptive_equals_a_run_from_nothing_and_has_no_qlike_overnight(project):
    absent = np.zeros((50, 4), bool)
    absent[:44, 3] = absent[[20, 45], 1] = absent[41:, 2] = True
    Y, r = without(*draw_measures(50, 4), absent)
    write_daily(project, Y[:43], r[:43]).configure(
        universe="changing",
        fit={"burn_in": 15, "train_end": 30},
        forecast={"models": ["adaptive"], "span": "close_to_close", "horizons": [5]},
    )("run")
    write_daily(project, Y, r)("run")
    continued = project.read("forecast/next.parquet")
    project("run", "--force")
    assert continued.equals(project.read("forecast/next.parquet"))
    assert project.read("forecast/scores.parquet").qlike.isna().all()
