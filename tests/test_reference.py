"""Real data through the command line, against answers from independent tools."""

import numpy as np
import pandas as pd
import pytest

import rkpipe
from rkpipe.models.likelihood import Likelihood
from tests.models.markets import without
from tests.support import rkpipe as command


def expected(reference, name):
    return pd.read_csv(reference / "expected" / f"{name}.csv")


def assert_same_rows(found, wanted, tolerance):
    if "time" in wanted:
        found["time"] = found.time.dt.strftime("%Y-%m-%d %H:%M:%S")
    pd.testing.assert_frame_equal(
        found[wanted.columns], wanted, check_dtype=False, rtol=tolerance, atol=0
    )


def assert_same_kernel(project, wanted):
    _, symbols, (found,) = rkpipe.load_covariances(project.out / "kernel")
    assert symbols == list(wanted.pop("symbol"))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-10 * wanted.max(axis=None))


def assert_digits(row, **figures):
    """To within one unit in the last digit given, for rounding and the other optimiser's error."""
    for name, text in figures.items():
        assert row[name] == pytest.approx(float(text), abs=10 ** -len(text.partition(".")[2])), name


@pytest.mark.parametrize("name", ["monthly_2008", "daily_2018"])
def test_clean_equals_highfrequency(project, reference, name):
    trades = str(reference / f"data/raw-taq/{name}.csv.gz")
    project.configure(input={"trades": trades}, clean={"exchange": "N"})("clean")
    assert_same_rows(
        project.read("clean"), expected(reference, f"raw-taq-{name[-4:]}-clean"), 1e-12
    )


def test_a_day_of_the_papers_stocks(project, reference):
    project.configure(input={"trades": str(reference / "data/dow30-ticks/20070620.csv.gz")})
    project("run", "--until", "kernel")
    assert_same_rows(project.read("sync"), expected(reference, "dow30-20070620-sync"), 1e-12)
    wanted = expected(reference, "dow30-20070620-bandwidth")
    assert_same_rows(project.read("bandwidth"), wanted, 1e-10)
    assert_same_kernel(project, expected(reference, "dow30-20070620-kernel"))
    assert set(project.read("kernel").bandwidth) == {22}

    project.configure(method="bnhls", bandwidth={"fixed": 20}, kernel={"jitter": 1})
    project("run", "--until", "kernel")
    assert_same_kernel(project, expected(reference, "dow30-20070620-kernel-mfe"))


def results(project, *others, **inputs):
    project.configure(input=inputs, forecast={"models": ["ue", "combined", *others]})("run")
    scores = project.read("forecast/scores.parquet").set_index("model")
    return project.read("fit/params.parquet").iloc[0], scores.loc["ue"], scores.loc["combined"]


def test_rk10(project, reference):
    files = {kind: str(reference / f"data/rk10/{kind}.csv") for kind in ("covariances", "returns")}
    fit, ue, combined = results(project, "calibrated", **files)
    assert_digits(fit, k="33.919", n="149.96", lam="0.80380", log_likelihood="26911.3835")
    assert_digits(ue, days="1493.0", mvp="0.0100642", pllh="57025.8", qlike="2.7613")
    assert combined.qlike < 0.92 * ue.qlike
    assert combined.pllh > ue.pllh
    assert combined.mvp <= ue.mvp
    calibrated = project.read("forecast/scores.parquet").iloc[-1]
    assert calibrated.mvp < 0.99 * ue.mvp
    assert calibrated.pllh > ue.pllh + 260


@pytest.fixture
def kernels(reference):
    table = pd.read_csv(reference / "data/rk10/covariances.csv", index_col=0)
    Y, (i, j) = np.zeros((len(table), 10, 10)), np.triu_indices(10)
    Y[:, i, j] = Y[:, j, i] = table
    return Y


def test_the_likelihood_at_one_point_of_rk10(kernels):
    likelihood = Likelihood(kernels[:100], 50, constrained=True)
    found = likelihood.exact(rkpipe.Parameters(30, 150, 139 / 169))
    assert found == pytest.approx(26901.720928, abs=1e-6)


def test_a_tenth_of_rk10_removed_costs_little(kernels):
    absent = np.random.default_rng(1).random(kernels.shape[:2]) < 0.1
    S = rkpipe.forecast("ue", covariances=without(kernels, 0, absent)[0])
    assert 2.7613 < rkpipe.score(S[:-1], covariances=kernels[100:]).qlike < 1.05 * 2.7613


def test_banks6(project, reference):
    fit, ue, combined = results(project, covariances=str(reference / "data/banks6/covariances.csv"))
    assert_digits(fit, k="20.918", n="52.563", lam="0.68535", log_likelihood="9440.7150")
    assert_digits(ue, days="2417.0", qlike="2.7521")
    assert ue[["mvp", "pllh"]].isna().all()
    assert combined.qlike < 0.86 * ue.qlike


def test_all_six_stages_on_bars(project, reference):
    as_trades = {
        "columns": {"time": "datetime", "price": "close"},
        "pattern": "{symbol}_5min.csv.gz",
    }
    fit, ue, combined = results(project, trades=str(reference / "data/dow12-bars"), **as_trades)
    assert project.read("kernel").date.nunique() == 207
    assert_digits(fit, k="26.838", n="168.07", lam="0.85246")
    assert_digits(ue, days="107.0", mvp="0.0060199", pllh="4808.87", qlike="5.1316")
    assert combined.qlike < ue.qlike


def test_five_hundred_stocks(project, reference):
    project.configure(input={"trades": str(reference / "data/sp500-ticks")})
    message = project("run", "--until", "kernel", status=1).stderr
    assert all(word in message for word in ("1 refresh time", "AGN", "composite"))
    project.configure(kernel={"estimator": "composite", "thin": "drop_symbol"})
    assert "AGN is left out" in project("run", "--until", "kernel").stderr
    _, symbols, (matrix,) = rkpipe.load_covariances(project.out / "kernel")
    assert len(symbols) > 500
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_init_gives_a_config_that_runs_on_a_week_of_ticks(project, reference):
    project.write("config.yaml", command("init", reference / "data/five-stocks-ticks").stdout)
    assert "Forecast for 2007-07-17" in project("run").stdout
