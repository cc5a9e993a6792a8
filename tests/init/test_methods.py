"""The estimator, the fit and the models, and configs for daily tables."""

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from rkpipe.init.draft import Draft
from rkpipe.init.method import describe_models
from rkpipe.stages.fit.limits import obstacle
from tests.init.exports import NEW_YORK, bars, export, ohlc, ticks, trading_days
from tests.support import rkpipe

DAYS = trading_days("XLON", "2024-03-01", "2024-08-30")


def init(project, *paths):
    return yaml.safe_load(rkpipe("init", *(paths or [project.folder / "raw"])).stdout)


@pytest.mark.parametrize("every", [1, 3])
def test_bars_get_the_sum_of_their_squared_returns_however_thin_a_neighbour_is(project, every):
    days = ["2024-03-04", "2024-03-05"]
    frames = [bars(days, "09:30-16:00", NEW_YORK, seed=seed) for seed in range(3)]
    for name, frame in zip("ABC", (*frames[:2], frames[2][::every]), strict=True):
        project.write(f"raw/{name}.csv", export({"time": frame.start, **ohlc(frame)}))
    config = init(project)
    assert config["universe"] == "changing"
    project.configure(**config)("run")
    variances = project.read("kernel").query("symbol_i == symbol_j == 'A'")["cov"]
    first = frames[0][:78]
    assert variances.iloc[0] == pytest.approx(
        np.sum(np.diff(np.log([first.open[0], *first.close])) ** 2)
    )


def test_more_symbols_than_bars_raise_no_warning(project):
    frames = [bars(["2024-03-04"], "09:30-16:00", NEW_YORK, 65, seed=seed) for seed in range(8)]
    rows = pd.concat(frame.assign(symbol=f"S{at}") for at, frame in enumerate(frames))
    project.write("raw/x.csv", export({"time": rows.start, **ohlc(rows), "symbol": rows.symbol}))
    assert "warning" not in project.configure(**init(project))("run").stderr


def test_symbols_that_share_few_refresh_times_get_the_composite_kernel(project):
    frames = [ticks(["2024-03-04"], "09:30-16:00", NEW_YORK, seed=0)[::3]] * 12
    frames[0] = frames[0][::13]
    rows = pd.concat(frame.assign(symbol=f"S{at}") for at, frame in enumerate(frames))
    project.write("raw/x.csv", export(rows.rename(columns={"start": "time"})))
    assert init(project)["kernel"]["estimator"] == "composite"


@pytest.mark.parametrize(
    ("days", "seeds", "models"),
    [(8, (0, 1), ["ue", "adaptive"]), (4, (0, 1), ["adaptive"]), (8, (0, 0), ["adaptive"])],
)
def test_ue_is_left_out_where_it_cannot_be_fitted(project, days, seeds, models):
    for name, seed in zip("AB", seeds, strict=True):
        frame = bars(pd.bdate_range("2024-03-04", periods=days), "09:30-16:00", NEW_YORK, seed=seed)
        project.write(f"raw/{name}.csv", export({"time": frame.start, **ohlc(frame)}))
    assert init(project)["forecast"]["models"] == models


@given(st.integers(3, 3000), st.integers(1, 700))
def test_no_setting_is_written_that_cannot_work(days, m):
    draft = Draft()
    draft.set("input.returns", "returns.csv")
    describe_models(days, m, 1, True, draft)
    config = draft.config()
    assert obstacle(config, m) is None
    assert config.fit.train_end < days
    assert config.forecast.models in (["ue", "adaptive"], ["adaptive"])
    assert (config.forecast.keep_days is not None) == (m >= 50)


@pytest.mark.parametrize("holds", ["fractions", "percent", "prices"])
def test_daily_tables_are_told_apart_and_dated_by_their_holidays(project, holds):
    returns = np.random.default_rng(0).normal(0, 0.01, (len(DAYS), 2))
    values = {
        "fractions": returns,
        "percent": 100 * returns,
        "prices": np.exp(4 + returns.cumsum(0)),
    }
    project.write("raw/x.csv", pd.DataFrame(values[holds], DAYS, ["A", "B"]).to_csv())
    config = init(project)
    assert config["input"].get("returns_are", "fractions") == holds
    assert config["calendar"] == "XLON"
    assert config["forecast"]["span"] == "close_to_close"


def test_daily_prices_with_the_symbol_in_the_path_and_no_weekend(project):
    days = pd.date_range("2024-01-01", periods=40)
    for seed, name in enumerate(("BTC-USD", "ETH-USD")):
        frame = bars(days, "00:00-24:00", "UTC", 1440, seed=seed)
        project.write(f"raw/daily_{name}_2024.csv", export({"date": days, **ohlc(frame)}))
    project.configure(**init(project))("run", "--set", "forecast.models=ue")
    forecast = project.read("forecast/next.parquet")
    assert set(forecast.symbol_i) == {"BTC-USD", "ETH-USD"}
    assert str(forecast.date[0])[:10] == "2024-02-10"  # a Saturday


@pytest.mark.parametrize("header", [True, False])
def test_daily_bars_with_unknown_names_or_none(project, header):
    frame = bars(DAYS, "00:00-24:00", "UTC", 1440)
    columns = {"Datum": DAYS, **ohlc(frame, "Erster Hoch Tief Schluss Umsatz")}
    project.write("raw/SAP.csv", export(columns, header))
    project.configure(**init(project))("run", "--set", "forecast.models=ue")
    returns = project.read("forecast/risk.parquet")["return"].dropna()
    assert returns.iloc[-1] == pytest.approx(frame.close.pct_change().iloc[-1], abs=1e-5)


@pytest.mark.parametrize(
    ("spans", "last_stage"), [("09:30-16:00", "kernel"), ("10:00-10:05", "clean")]
)
def test_symbols_on_different_days_run_as_far_as_they_can(project, spans, last_stage):
    for name, days in (("A", ["2024-03-04"]), ("B", ["2024-03-05", "2024-03-06"])):
        frame = bars(days, spans, NEW_YORK, 1)
        project.write(f"raw/{name}.csv", export({"time": frame.start, **ohlc(frame)}))
    config = init(project)
    assert config["run"]["until"] == last_stage
    project.configure(**config)("run")
