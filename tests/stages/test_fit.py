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
