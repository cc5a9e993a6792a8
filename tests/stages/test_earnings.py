"""A portfolio earns what its holdings earned, whatever the prices came from."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from rkpipe.config.calendars import load_calendar
from tests.support import HEADER, Project, clock, trade

DAYS = pd.Index(
    [f"{day:%Y-%m-%d}" for day in pd.bdate_range("2023-03-06", periods=24)], name="date"
)
TRAIN_END = 8
PRICES = pd.DataFrame(
    50 * np.exp(np.random.default_rng(0).normal(0, 0.02, (len(DAYS), 3)).cumsum(axis=0)),
    DAYS,
    list("ABC"),
).round(2)


def intraday_rows(kind, day, symbol, close):
    """Return a session of prices every half hour, which ends at `close`."""
    steps = np.random.default_rng([ord(symbol), int(day[-2:])]).normal(0, 0.003, 13)
    path = close * np.exp(steps.cumsum() - steps.sum())
    for second, price in zip(range(36_000, 57_601, 1800), path, strict=True):
        if kind == "trades":
            yield trade(symbol, clock(second), price, day.replace("-", ""))
        elif kind == "bars":
            yield f"{symbol},{day} {clock(second)},{price},{price}"
        else:
            yield f"{symbol},{day} {clock(second)},{price - 0.01},{price + 0.01}"


def study(project, prices=PRICES, kind="daily", book="symbol,weight\nA,1\n", **settings):
    project.write("book.csv", book)
    if kind == "daily":
        project.write("raw/prices.csv", prices.to_csv())
        source = {"returns": "raw", "returns_are": "prices"}
    else:
        header = {
            "trades": HEADER,
            "bars": "symbol,time,open,close",
            "quotes": "symbol,time,bid,ask",
        }
        closes = prices.stack().dropna().items()
        rows = [row for (day, s), close in closes for row in intraday_rows(kind, day, s, close)]
        project.write("raw/prices.csv", "\n".join([header[kind], *rows, ""]))
        source = {"trades": "raw", "bars": "end" if kind == "bars" else None}
    forecast = {"models": ["ewma"], "span": "close_to_close"}
    forecast["portfolios"] = {"book": "book.csv", "equal": "equal"}
    usual = {"universe": "changing", "fit": {"burn_in": 4, "train_end": TRAIN_END}}
    return project.configure(input=source, forecast=forecast, **usual | settings)


def risk(project, portfolio="book"):
    rows = project.read("forecast/risk.parquet").query("portfolio == @portfolio")
    return rows.set_index(rows.date.map(str))


def earned(project, portfolio="book"):
    return risk(project, portfolio)["return"].iloc[:-1]


def without(prices, **days):
    prices = prices.copy()
    for symbol, positions in days.items():
        prices.loc[DAYS[positions], symbol] = np.nan
    return prices


def split(prices, symbol, position, ratio):
    prices = prices.copy()
    prices.loc[DAYS[position:], symbol] /= ratio
    return prices


GAPS = st.lists(st.integers(TRAIN_END + 2, len(DAYS) - 2), max_size=6)


def assert_returns_compound(folder, kind, halts, others, closures):
    prices = without(PRICES, A=halts, B=others).drop(DAYS[sorted(set(closures))])
    project = study(Project(folder), prices, kind, leave_after=7)
    project("run")
    returns = earned(project)
    np.testing.assert_allclose(returns, prices.A.ffill().pct_change()[returns.index], atol=1e-12)
    start = prices.A[: returns.index[0]].iloc[-2]
    assert (1 + returns).prod() == pytest.approx(PRICES.A.iloc[-1] / start)


@pytest.mark.parametrize("kind", ["daily", "bars"])
@settings(max_examples=3)
@given(halts=GAPS, others=GAPS, closures=GAPS)
def test_returns_compound_to_the_change_in_price(tmp_path_factory, kind, halts, others, closures):
    assert_returns_compound(tmp_path_factory.mktemp(kind), kind, halts, others, closures)


@pytest.mark.parametrize("kind", ["trades", "quotes"])  # once cleaned, they go the way of bars
def test_returns_compound_through_halts_and_closures(tmp_path, kind):
    assert_returns_compound(tmp_path, kind, halts=[11, 12, 16, 20], others=[12], closures=[13, 19])


@pytest.mark.parametrize("kind", ["daily", "bars"])
def test_equal_keeps_a_symbol_until_it_has_left(project, kind):
    prices = without(PRICES, B=[11, 12], C=slice(15, None))
    said = study(project, prices, kind, leave_after=3)("run").stderr
    changes = prices.ffill().pct_change()
    changes.loc[DAYS[18:], "C"] = np.nan
    returns = earned(project, "equal")
    np.testing.assert_allclose(returns, changes.mean(axis=1)[returns.index])
    assert f"{DAYS[17]}: C left the study, after 3 days of absence" in said
    assert "raise leave_after" in said

    S = project.read("forecast/covariances.parquet")
    assert risk(project, "equal").volatility[DAYS[12]] == pytest.approx(
        S["cov"][S.date.map(str) == DAYS[12]].mean() ** 0.5
    )


def test_the_models_see_a_daily_price_s_move_across_a_holiday(project):
    prices = without(PRICES, B=[11, 12])
    study(project, prices)("run")
    weights = project.read("forecast/weights.parquet")
    w = weights.pivot(index="date", columns="symbol", values="weight").rename(index=str)
    expected = (w * np.log(prices).ffill().diff()).sum(axis=1)[DAYS[TRAIN_END + 1 :]]
    np.testing.assert_allclose(project.read("forecast/losses.parquet").portfolio_return, expected)
    assert w.B.isna()[DAYS[11:15]].tolist() == [False, True, True, False]


def test_a_short_loses_the_whole_rise_and_given_returns_are_used_as_they_are(project):
    prices = PRICES.copy()
    prices.loc[DAYS[15:], "A"] *= 1.6 * prices.A.iloc[14] / prices.A.iloc[15]
    study(project, prices, book="symbol,weight\nA,-1\n")("run")
    assert earned(project)[DAYS[15]] == pytest.approx(-0.6)
    project.write("returns.csv", np.log(prices).diff()[1:].to_csv())
    project.configure(input={"returns": "returns.csv"})("run")
    assert earned(project)[DAYS[15]] == pytest.approx(-np.log(1.6))


def test_daily_prices_beside_trades_carry_a_skipped_day_s_move(project):
    study(project, PRICES[2:].drop(DAYS[12]), "trades").write("closes.csv", PRICES.to_csv())
    project.configure(input={"trades": "raw", "returns": "closes.csv", "returns_are": "prices"})
    assert project("run").stderr.count("has nothing for") == 1
    assert earned(project)[DAYS[13]] == pytest.approx(PRICES.A.iloc[13] / PRICES.A.iloc[11] - 1)


def test_an_excluded_day_of_a_fixed_universe_costs_no_other(project):
    prices = PRICES.copy()
    prices.loc[DAYS[12], "B"] = 999
    study(project, prices, universe="fixed", exclude={"B": DAYS[12]})("run")
    returns = earned(project, "equal")
    expected = PRICES.drop(DAYS[12]).pct_change().mean(axis=1)
    np.testing.assert_allclose(returns, expected[TRAIN_END + 1 :])


def test_a_coin_s_weekend_is_part_of_its_monday(project):
    week = pd.Index(pd.date_range(DAYS[0], DAYS[-1]).strftime("%Y-%m-%d"), name="date")
    prices = PRICES.reindex(week).fillna({"A": 7})
    calendar = {"timezone": "UTC", "days": ["Mon", "Tue", "Wed", "Thu", "Fri"]}
    assert DAYS[0][:4] not in study(project, prices, calendar=calendar)("run", "--quiet").stderr
    np.testing.assert_allclose(earned(project), PRICES.A.pct_change()[TRAIN_END + 1 :])


@pytest.mark.parametrize("kind", ["daily", "bars"])
def test_splits_mends_any_ratio_without_the_raw_file(project, kind):
    study(project, split(without(PRICES, A=[14]), "A", 14, 1.1), kind)("run")
    (project.folder / "raw/prices.csv").unlink()
    said = project.configure(splits={"a": {DAYS[14]: 1.1}, "X": {DAYS[3]: 2}})("run").stderr
    returns = earned(project)
    np.testing.assert_allclose(
        returns, without(PRICES, A=[14]).A.ffill().pct_change()[returns.index]
    )
    assert "`splits` names X" in said


def test_splits_in_daily_prices_stay_in_until_their_lines_are_pasted(project):
    prices = split(split(split(PRICES, "A", 11, 2), "A", 15, 3), "B", 19, 3.5)
    said = study(project, prices)("run").stderr
    assert earned(project)[DAYS[11]] < -0.45
    lines = re.findall("`(splits: .*?)`", said)
    assert lines[0] == f"splits: {{A: {{{DAYS[11]}: 2}}}}"
    project.config.write_text("\n".join([yaml.safe_dump(project.settings), *lines]))
    project("run")
    np.testing.assert_allclose(earned(project), PRICES.A.pct_change()[TRAIN_END + 1 :])
    assert abs(earned(project, "equal")[DAYS[19]]) < 0.05
    assert project.read("findings").empty


def test_a_split_during_a_halt_is_no_loss(project):
    said = study(project, split(without(PRICES, A=[13, 14]), "A", 14, 4), "bars")("run").stderr
    assert abs(earned(project)[DAYS[15]]) < 0.05
    assert f"splits: {{A: {{{DAYS[15]}: 4}}}}" in said


@pytest.mark.parametrize("kind", ["daily", "trades"])
def test_shares_are_worth_their_last_price(project, kind):
    prices, shares = without(PRICES, B=[12]), pd.Series({"A": 100, "B": -40})
    study(project, prices, kind, "symbol,shares\nA,100\nB,-40\nCASH,5000\n")("run")
    worth = prices.ffill()[shares.index] * shares
    returns = earned(project)
    np.testing.assert_allclose(returns, worth.sum(axis=1).diff()[returns.index])
    S = project.read("forecast/next.parquet").pivot(
        index="symbol_i", columns="symbol_j", values="cov"
    )
    w = worth.iloc[-1].reindex(S.index, fill_value=0)
    assert risk(project).volatility.iloc[-1] == pytest.approx(np.sqrt(w @ S @ w))
    assert (risk(project).unit.iloc[0], risk(project, "equal").unit.iloc[0]) == (
        "money",
        "fraction",
    )
    held = project.read("forecast/risk_shares.parquet").query("portfolio == 'book'")
    assert held.weight.tolist() == pytest.approx([*worth.iloc[-1], 5000])
    assert (held.symbol.iloc[-1], held.share.iloc[-1]) == ("CASH", 0)


@pytest.mark.parametrize(
    "book",
    [
        "symbol,shares\nA,200\n",
        f"date,symbol,shares\n{DAYS[0]},A,100\n",
        f"date,symbol,shares\n{DAYS[0]},A,100\n{DAYS[15]},A,200\n",
    ],
    ids=["today's", "bought before", "counted again"],
)
def test_a_split_leaves_the_worth_of_shares_alone(project, book):
    study(project, split(PRICES, "A", 15, 2), book=book, splits={"A": {DAYS[15]: 2}})("run")
    np.testing.assert_allclose(earned(project), 100 * PRICES.A.diff()[TRAIN_END + 1 :])


def test_a_split_may_be_declared_before_its_day(project):
    study(project, book="symbol,shares\nA,100\n", splits={"A": {"2023-05-01": 2}})("run")
    np.testing.assert_allclose(earned(project), 100 * PRICES.A.diff()[TRAIN_END + 1 :])


def test_shares_from_open_to_close_are_worth_the_close_before(project):
    study(project, kind="bars", book="symbol,shares\nA,100\n")
    project("run", "--set", "forecast.span=open_to_close")
    prices = project.read("clean").query("symbol == 'A'")
    sessions = prices.groupby(prices.time.dt.date).price.agg(["first", "last"])
    expected = 100 * sessions["last"].shift() * (sessions["last"] / sessions["first"] - 1)
    np.testing.assert_allclose(earned(project), expected[TRAIN_END:])


@pytest.mark.parametrize("kind", ["daily", "bars"])
def test_a_vendor_s_new_basis_is_no_move_and_no_split(project, kind):
    book = f"date,symbol,shares\n{DAYS[0]},A,100\n"
    study(project, PRICES[:20], kind, book)("run")
    assert "looks like" not in study(project, PRICES[16:] * [0.5, 1, 1], kind, book)("run").stderr
    np.testing.assert_allclose(earned(project)[DAYS[10:]], 50 * PRICES.A.diff()[10:])


def test_a_night_values_shares_as_a_run_from_nothing_does(project):
    book = "symbol,shares\nA,100\nC,30\n"
    study(project, PRICES[:-1], book=book)("run")
    study(project, 2 * PRICES, book=book)("run")  # the returns stay as they were
    nightly = risk(project)
    project("run", "--force")
    pd.testing.assert_frame_equal(nightly, risk(project))


def test_money_needs_no_prices_but_shares_do(project):
    returns = PRICES.pct_change()[1:].rename(columns={"C": "CASH"})
    study(project, book="symbol,market_value\nA,1000\nCASH,500\n").write("r.csv", returns.to_csv())
    project.configure(input={"returns": "r.csv"})("run")
    np.testing.assert_allclose(earned(project), (1000 * returns.A + 500 * returns.CASH)[TRAIN_END:])
    project.write("book.csv", "symbol,quantity\nA,10\n")
    assert "no prices to value them with" in project("run", status=1).stderr


def test_sessions_that_the_whole_study_lacks_are_named(project):
    said = study(project, PRICES[:20].drop(DAYS[12:18]), "bars")("run").stderr
    assert re.search(f"warning: .*(6 trading days.*{DAYS[12]}|{DAYS[12]}.*6 trading days)", said)


@pytest.mark.parametrize("frequency", ["B", "ME"])
def test_a_hole_in_daily_prices_is_named_once_and_its_move_counts(project, frequency):
    dates = pd.date_range(DAYS[0], periods=len(DAYS) + 12, freq=frequency, name="date")
    prices = PRICES[["A"]].set_axis(dates.delete(range(12, 24)))
    said = study(project, prices, simulated=True)("run", "--quiet").stderr
    assert said.count("has nothing for") == 1
    changes = prices.A.pct_change()[TRAIN_END + 1 :]
    np.testing.assert_allclose(earned(project), changes)
    seen = project.read("forecast/losses.parquet").portfolio_return
    np.testing.assert_allclose(seen, np.log1p(changes))


def test_a_blank_row_on_a_closed_day_is_not_mailed_but_one_on_an_open_day_is(project):
    week = pd.Index(pd.date_range(DAYS[0], DAYS[20]).strftime("%Y-%m-%d"), name="date")
    prices = PRICES[:20].reindex(week)
    assert study(project, prices[:-1])("run", "--quiet").stderr == ""
    assert f"rests on the days up to {DAYS[19]}" in study(project, prices)("run", "--quiet").stderr


def test_a_study_goes_on_past_the_end_of_its_calendar_and_says_so_once(project):
    end = np.datetime64(load_calendar("XBOM").published[-1], "D")
    prices = PRICES.set_axis(pd.bdate_range(end=end + 10, periods=len(DAYS), name="date"))
    for days, notices in ((-1, 1), (None, 0)):
        said = study(project, prices[:days], calendar="XBOM", simulated=True)(
            "run", "--quiet"
        ).stderr
        assert said.count("knows no holidays") == notices
    assert risk(project).index[-1] == str((prices.index[-1] + pd.offsets.BDay()).date())


def test_a_book_that_has_gone_into_cash_earns_nothing(project):
    study(project, book=f"date,symbol,value\n{DAYS[0]},A,100\n{DAYS[20]},CASH,100\n")("run")
    assert (risk(project)[DAYS[20] : DAYS[-1]][["volatility", "var", "return"]] == 0).all(axis=None)
    assert project.read("forecast/backtest.parquet").days[0] == 20 - TRAIN_END - 1


def test_a_day_on_which_only_a_leaver_has_a_price_is_nobody_s_absence(project):
    prices = without(PRICES[["A", "B"]], A=[14, 15, 16], B=[10, 11, 12, 13])
    study(project, prices, leave_after=3)("run")
    assert earned(project)[DAYS[17]] == pytest.approx(PRICES.A.iloc[17] / PRICES.A.iloc[13] - 1)


def test_a_market_s_routine_holidays_are_not_mailed(project):
    prices = without(PRICES, B=[6, 12, 22], C=[23])
    study(project, prices[:-2])("run")
    assert study(project, prices[:-1])("run", "--quiet").stderr == ""
    assert f"{DAYS[23]}: C was absent" in study(project, prices)("run", "--quiet").stderr


def test_real_indices_earn_what_pandas_says(project, reference):
    path = reference / "data/world10-prices/close.csv.gz"
    prices = pd.read_csv(path, index_col="date")["2016-12-01":"2017-08-31"]
    calendar = {"timezone": "UTC", "days": ["Mon", "Tue", "Wed", "Thu", "Fri"]}
    fit = {"burn_in": 20, "train_end": 30}
    study(
        project, prices, book="symbol,weight\nSSEC,1\n", calendar=calendar, fit=fit, leave_after=10
    )
    assert "absent" not in project("run").stderr
    changes = prices.ffill().pct_change().loc[earned(project).index]
    np.testing.assert_allclose(earned(project), changes.SSEC, atol=1e-14)
    np.testing.assert_allclose(earned(project, "equal"), changes.mean(axis=1), atol=1e-14)


def test_a_late_listing_takes_its_place_among_the_symbols(project):
    study(project, without(PRICES, A=slice(11)), book="symbol,weight\nB,1\n")("run")
    for table in ("next", "covariances", "horizons"):
        assert "".join(project.read(f"forecast/{table}.parquet").symbol_j[-3:]) == "ABC"
    S = project.read("forecast/next.parquet")["cov"].to_numpy().reshape(3, 3)
    weights = project.read("forecast/weights.parquet")[-3:]
    assert "".join(weights.symbol) == "ABC"
    assert np.ptp(S @ weights.weight) < 1e-15
    assert risk(project).volatility.iloc[-1] == pytest.approx(S[1, 1] ** 0.5)


def test_a_holdings_file_that_loses_its_earlier_rows_says_so(project):
    study(project, book=f"date,symbol,weight\n{DAYS[12]},A,1\n{DAYS[20]},B,1\n")("run")
    project.write("book.csv", f"date,symbol,weight\n{DAYS[20]},B,1\n")
    assert f"back-test has lost 8 days from {DAYS[12]} on" in project("run", "--quiet").stderr


@pytest.mark.parametrize(
    ("frequency", "periods", "following"),
    [("BME", 26, "2024-03-28"), ("ME", 26, "2024-03-31"), ("W-FRI", 116, "2024-03-28")],
)
def test_a_month_s_or_a_week_s_risk_is_dated_by_its_end(project, frequency, periods, following):
    dates = pd.date_range("2022-01-01", periods=periods, freq=frequency, name="date")
    study(project, PRICES.set_axis(dates[-len(DAYS) :]))("run")
    assert risk(project).index[-1] == following  # the 29th is Good Friday
    assert project.read("findings").empty
