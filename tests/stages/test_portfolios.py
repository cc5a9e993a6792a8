"""Weights, scores, horizons and risk in a changing universe, against the stored matrices."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rkpipe.config.keys import Config
from rkpipe.history.sessions import days_a_year, next_day
from tests.stages.forecast_support import (
    DATES,
    DAYS,
    EXIT,
    LISTING,
    TRAIN_END,
    changing_market,
    matrix,
    write_study,
)
from tests.support import Project

Y, r = changing_market()
RETURNS = pd.DataFrame(r, DATES[:DAYS], list("ABCD"))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    project = write_study(Project(tmp_path_factory.mktemp("study")), Y, r, models=["ue"])
    project.result = project("run")
    rows = pd.concat(project.read(f"forecast/{name}.parquet") for name in ("covariances", "next"))
    project.forecasts = {DATES.index(date): matrix(day) for date, day in rows.groupby("date")}
    return project


def qlike(S, days):
    total = pd.DataFrame(Y[days].sum(axis=0), list("ABCD"), list("ABCD"))
    both = [symbol for symbol in S if not np.isnan(total.loc[symbol, symbol])]
    roots = np.linalg.eigvals(np.linalg.solve(S.loc[both, both], total.loc[both, both])).real
    return (roots - np.log(roots) - 1).sum()


def test_a_symbol_has_rows_only_while_it_is_forecast(study):
    symbols = {t: "".join(S) for t, S in study.forecasts.items()}
    days = (LISTING, LISTING + 1, EXIT + 4, EXIT + 5)
    assert [symbols[t] for t in days] == ["ABD", "ABCD", "ABCD", "ABC"]


def test_the_losses_follow_their_definitions(study):
    weights, expected, before = study.read("forecast/weights.parquet"), [], None
    for t in range(TRAIN_END, DAYS):
        S, moves = study.forecasts[t], RETURNS.iloc[t].dropna()
        held, both = RETURNS.iloc[t - 1].dropna().index, S.index.intersection(moves.index)
        w = pd.Series(np.linalg.solve(S.loc[held, held], np.ones(len(held))), held)
        w /= w.sum()
        stored = weights[weights.date == DATES[t]].set_index("symbol").weight
        assert stored.to_dict() == pytest.approx(w.to_dict())
        known, x = S.loc[both, both], moves[both]
        pllh = -(np.linalg.slogdet(known)[1] + x @ np.linalg.solve(known, x)) / 2
        turnover = np.nan if before is None else w.sub(before, fill_value=0).abs().sum()
        expected.append([(w * moves).sum(), pllh, qlike(S, [t]), turnover])
        before = w
    np.testing.assert_allclose(study.read("forecast/losses.parquet").iloc[:, 2:], expected)


def test_a_horizon_is_scored_on_every_window_of_days(study):
    windows = [qlike(3 * study.forecasts[t], slice(t, t + 3)) for t in range(TRAIN_END, DAYS - 2)]
    one, three = study.read("forecast/horizon_scores.parquet").itertuples()
    assert (one.days, one.qlike) == (40, study.read("forecast/scores.parquet").qlike.item())
    assert (three.days, three.qlike) == (38, pytest.approx(np.mean(windows)))
    ahead = study.read("forecast/horizons.parquet")
    assert set(ahead.date) == {DATES[DAYS]}
    np.testing.assert_allclose(matrix(ahead[ahead.horizon == 3]), 3 * study.forecasts[DAYS])


def test_risk_is_that_of_what_has_a_forecast_and_the_rest_is_named(study):
    book, risk = pd.Series({"A": 0.8, "C": -0.3, "D": 0.5}), study.read("forecast/risk.parquet")
    rows = risk[risk.portfolio == "book"]
    assert rows.date.tolist() == DATES[TRAIN_END:]
    for t, row in enumerate(rows.to_dict("records"), TRAIN_END):
        w = book.reindex((S := study.forecasts[t]).index, fill_value=0)
        earned = (w * RETURNS.iloc[t]).sum() if t < DAYS else np.nan
        assert row["volatility"] == pytest.approx(np.sqrt(w @ S @ w))
        assert row["return"] == pytest.approx(earned, nan_ok=True)
    assert (
        f"C has no forecast on 8 days from {DATES[20]} to {DATES[LISTING]}" in study.result.stderr
    )
    assert f"D has no forecast from {DATES[EXIT + 5]} on" in study.result.stderr
    assert "book leaves out D" in study.result.stdout
    assert f"{rows['var'].iloc[-1]:.2%}" in study.result.stdout

    tested = study.read("forecast/backtest.parquet").iloc[1]
    assert (tested.days, tested.breaches) == (40, (rows["return"] < -rows["var"]).sum())
    breaches = rows[rows["return"] < -rows["var"]]
    ratio = -breaches["return"].mean() / breaches.es.mean()
    assert tested.es_ratio == pytest.approx(ratio, nan_ok=True)
    assert tested.bias == pytest.approx((rows["return"] / rows.volatility).std())
    shares = study.read("forecast/risk_shares.parquet").query("portfolio == 'book'")
    expected = (w * (S @ w) / (w @ S @ w)).reindex(shares.symbol)
    np.testing.assert_allclose(shares.share, expected)


def test_dated_holdings_apply_from_their_date(project):
    write_study(project, Y, r, models=["ue"], portfolios={"book": "book.csv"}, end=55)
    project.write("book.csv", f"date,ticker,weight\n{DATES[50]},a,1\n{DATES[53]},B,-2\n")
    project("run")
    risk = project.read("forecast/risk.parquet")
    assert risk.date.tolist() == [*DATES[50:55], DATES[DAYS]]
    np.testing.assert_allclose(risk["return"], [*r[50:53, 0], *-2 * r[53:55, 1], np.nan])
    project("run", "--set", "forecast.portfolios={}")
    assert not (project.out / "forecast/risk.parquet").exists()


def test_a_holding_that_the_study_lacks_is_an_error(project):
    write_study(project, Y, r).write("book.csv", "symbol,weight\nA,1\nXYZ,1\n")
    assert "book.csv, line 3: portfolio book holds XYZ" in project("run", status=1).stderr
    message = project("run", "--set", "forecast.portfolios.book=equl", status=1).stderr
    assert "did you mean equal" in message


def test_the_night_widens_the_forecast_but_leaves_qlike(project, study):
    options = {"models": ["ue"], "span": "close_to_close", "long_only": True}
    assert "Scores from close to close" in write_study(project, Y, 2 * r, **options)("run").stdout
    scores = project.read("forecast/scores.parquet").iloc[0]
    assert scores.span == "close_to_close"
    assert scores.qlike == study.read("forecast/scores.parquet").qlike.item()
    ratios = np.diag(matrix(project.read("forecast/next.parquet")) / study.forecasts[DAYS])
    assert ((ratios > 2) & (ratios < 6)).all()
    assert study.read("forecast/weights.parquet").weight.min() < 0
    assert project.read("forecast/weights.parquet").weight.min() == 0


def test_a_score_that_a_model_cannot_give_is_null(project):
    write_study(project, Y, r, models=["ue", "ewma", "adaptive"], span="close_to_close")("run")
    scores = project.read("forecast/scores.parquet")
    for column in ("qlike", "mcs_p_qlike"):
        assert scores[column].isna().tolist() == [False, False, True]
    assert scores.pllh.notna().all()


def test_daily_prices_name_the_span_that_they_cover(project):
    write_study(project, None, np.exp(r[:25, :2].cumsum(axis=0)), models=["ue"], portfolios={})
    message = project("run", "--set", "input.returns_are=prices").stderr
    assert "Set forecast.span: close_to_close" in message


def test_the_next_day_fits_data_that_never_close():
    config = Config(input={"returns": "returns.csv"})
    days = [str(day.date()) for day in pd.date_range("2023-05-01", "2023-06-30")]
    assert (next_day(days, days[-1], config), days_a_year(days, config)) == ("2023-07-01", 365)
    weekdays = [day for day in days if dt.date.fromisoformat(day).weekday() < 5]
    one_saturday = sorted([*weekdays, "2023-06-24"])
    assert next_day(one_saturday, days[-1], config) == "2023-07-03"
    assert days_a_year(one_saturday, config) == 251
