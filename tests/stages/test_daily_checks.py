"""Suspect daily data are named, once; sound data and true crashes are not."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rkpipe.config.keys import Config
from rkpipe.diagnostics import series
from rkpipe.stages.checks.dates import check_dates
from tests.support import draw_measures, write_daily, write_day


def findings(project):
    table = project.read("findings")
    return list(zip(table.date.map(str), table.symbol, table.kind, table["where"], strict=True))


def returns(days=200, m=4):
    return np.random.default_rng(0).standard_t(4, (days, m)) * 0.007


def daily_findings(project, Y=None, r=None):
    write_daily(project, Y, r)
    calendar = {"timezone": "UTC"}
    messages = project.configure(calendar=calendar)("run", "--until", "fit", status=None).stderr
    return [row[1:] for row in findings(project)], messages


@pytest.mark.parametrize("value", [-99.99, 999, -1, np.log(0.5)])
@pytest.mark.parametrize("day", [0, 130, 199])
def test_an_impossible_return_is_found(value, day):
    r = returns()
    r[day, 2] = value
    assert [(s.symbol, s.start) for s in series.impossible(r, series.usual_sizes(r))] == [(2, day)]


def test_a_crash_is_believed_but_not_a_row_of_codes():
    r = returns()
    r[100], r[120, 0], r[150] = -0.25, -0.4, -99.99
    assert {s.start for s in series.impossible(r, series.usual_sizes(r))} == {150}


def test_a_thin_stock_may_have_runs_of_zeros():
    r = returns(2000)
    r[np.random.default_rng(1).random(2000) < 0.4, 0] = 0
    r[500:507, :2] = 0
    assert [(s.symbol, s.start, s.stop) for s in series.repeats(r)] == [(1, 500, 507)]


def test_twins_are_found_through_gaps_and_not_made_by_a_shared_code():
    r = returns()
    r[30, :2] = -99.99
    r[120:, 3] = r[120:, 2]
    r[::7, 3] = np.nan
    assert [(s.symbol, s.other, s.start) for s in series.twins(r)] == [(2, 3, 120)]


def test_each_fault_of_returns_is_named_with_its_line_and_only_once(project):
    r = returns(m=6)
    r[150, 0], r[170:, 2], r[:, 5] = -99.99, 0, r[:, 4] + 1e-6 * r[:, 3]
    r[:, 1] *= 100
    flagged, messages = daily_findings(project, r=r[:-1])
    assert sorted(flagged) == [
        ("A", "impossible value", "returns.csv, line 152"),
        ("B", "other units", "returns.csv, line 2"),
        ("C", "run of one value", "returns.csv, line 172"),
        ("E, F", "near duplicate", ""),
    ]
    assert messages.count("probably") == 4
    again, messages = daily_findings(project, r=r)
    assert again == flagged
    assert "probably" not in messages


def test_faults_of_covariances(project):
    Y, _ = draw_measures(120, 3)
    Y[:, 2], Y[:, :, 2] = Y[:, 1], Y[:, :, 1].copy()
    Y[:, 2, 2] = Y[:, 1, 1] * 1.0001
    Y[70, 0, 0] = 9999
    flagged, _ = daily_findings(project, Y)
    assert [row[:2] for row in flagged] == [("B, C", "near duplicate"), ("A", "impossible value")]


def test_returns_in_percent_beside_covariances(project):
    Y, r = draw_measures(110, 2)
    assert "different units" in daily_findings(project, Y, 100 * r)[1]


def test_prices_in_cents_are_other_units_and_no_splits(project):
    prices = np.exp(returns().cumsum(axis=0))
    prices[-5:] *= 100
    write_daily(project, r=prices)
    project.configure(calendar={"timezone": "UTC"})("fit", "--set", "input.returns_are=prices")
    assert [row[1:3] for row in findings(project)] == [("", "other units")]


def test_a_special_session_is_no_other_market():
    dates = sorted([*pd.bdate_range("2022-12-01", periods=200).strftime("%Y-%m-%d"), "2023-01-07"])
    config = Config(input={"returns": "returns.csv"}, calendar={"timezone": "UTC"})
    assert check_dates(dates, dates, config, dt.date(2024, 1, 1)) == ([], [])


def test_weekends_do_not_fit_the_calendar(project):
    dates = pd.date_range("2023-03-01", periods=110, name="date")
    pd.DataFrame(returns(110, 2), dates, ["A", "B"]).to_csv(project.folder / "r.csv")
    assert "do not fit calendar XNYS" in project.configure(input={"returns": "r.csv"})("fit").stderr
    assert findings(project) == [("2023-03-04", "", "calendar", "")]


def test_a_peg_is_no_column_in_other_units():
    r = returns()
    r[:, 1] /= 100
    assert list(series.other_units(series.usual_sizes(r))) == []
    for values, in_percent in ((r, True), (100 * r, False)):
        assert [s.symbol for s in series.other_units(series.usual_sizes(values), in_percent)] == [1]


@pytest.mark.parametrize(("days", "factor"), [(1, 100), (70, 100), (3, 0.01)])
def test_new_days_in_other_units_are_one_finding(project, days, factor):
    r = returns()
    r[-days:] *= factor
    _, messages = daily_findings(project, r=r)
    first = str(pd.bdate_range("2007-01-03", periods=200)[-days].date())
    assert findings(project) == [(first, "", "other units", f"returns.csv, line {202 - days}")]
    assert "other units than the days before" in messages


@pytest.mark.parametrize(("scale", "fall"), [(1, -0.25), (4, -0.6)])
def test_a_crash_is_no_day_in_other_units(scale, fall):
    r = scale * returns()
    r[100] = fall
    assert list(series.days_in_other_units(r, series.usual_sizes(r), signed=True)) == []


@pytest.mark.parametrize(
    ("move", "everyone", "ratio"),
    [(1 / 2, False, 2), (0.66, False, 1.5), (10.1, False, 0.1), (0.8, False, None),
     (0.58, False, None), (1.5, False, None), (0.5, True, None)],
)  # fmt: skip
def test_what_looks_like_a_split_in_daily_prices(move, everyone, ratio):
    r = returns()
    r[100, slice(None) if everyone else 1] = np.log(move)
    sizes = [s.size for s in series.splits(r, series.usual_sizes(r))]
    assert sizes == ([ratio] if ratio else [])
    r[101] = -r[100]  # a bad price, which comes back
    assert list(series.splits(r, series.usual_sizes(r))) == []


def test_a_price_of_one_day_a_week_is_stale_but_a_thin_stock_s_is_not(project):
    r = returns(600)
    r[np.arange(600) % 5 > 0, 1] = 0
    r[np.random.default_rng(1).random(600) < 0.4, 2] = 0
    flagged, messages = daily_findings(project, r=r)
    assert flagged == [("B", "stale price", "")]
    assert "on 80% of the days" in messages


def test_markets_that_follow_by_a_day_are_one_finding(project):
    r, market = returns(400), np.random.default_rng(1).normal(0, 0.01, 400)
    r += market[:, None]
    assert series.lag(r, series.usual_sizes(r)) is None
    r[1:, 2:] -= np.diff(market)[:, None]
    flagged, messages = daily_findings(project, r=r)
    assert flagged == [("", "asynchronous closes", "")]
    assert "C, D follow other symbols by a day" in messages


@pytest.mark.parametrize(
    ("date", "text"),
    [("2008-06-04", "days past the others"), ("1997-01-03", "days before the others")],
)
def test_a_stray_date_is_a_finding_and_no_hole(project, date, text):
    write_daily(project, r=returns(110, 2))
    with (project.folder / "returns.csv").open("a") as file:
        file.write(f"{date},0.01,0.02\n")
    messages = project.configure(calendar={"timezone": "UTC"})("fit").stderr
    assert findings(project) == [(date, "", "stray date", "")]
    assert text in messages
    assert "has nothing for" not in messages


def test_a_day_of_trades_in_the_future_is_a_finding(market):
    ahead = str(pd.bdate_range(pd.Timestamp.now() + pd.Timedelta(days=5), periods=1)[0].date())
    write_day(market.folder / "raw", ahead)
    assert f"{ahead}: this date lies in the future" in market("run", "--until", "fit").stderr


@pytest.mark.parametrize(
    ("holes", "named"), [([30], 1), ([30, 50, 70], 0), ([9, 30, 50, 70, 71, 72], 1)]
)
def test_a_calendar_of_weekdays_expects_holidays(holes, named):
    dates = list(pd.bdate_range("2022-12-01", periods=100).delete(holes).strftime("%Y-%m-%d"))
    config = Config(input={"returns": "returns.csv"}, calendar={"timezone": "UTC"})
    assert len(check_dates(dates, dates, config, dt.date(2024, 1, 1))[1]) == named


@pytest.mark.parametrize("name", ["rk10", "banks6", "dow30-returns"])
def test_real_crises_raise_no_alarm(project, reference, name):
    files = {path.stem: str(path) for path in (reference / "data" / name).glob("*.csv")}
    project.configure(input=files)("fit")
    assert findings(project) == []
