"""The configs that `init` writes for daily prices."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml

from rkpipe.init import holidays, market
from tests.init.exports import trading_days
from tests.support import rkpipe

WEEKDAYS = pd.bdate_range("2024-01-02", periods=60, name="date")


def prices(days=WEEKDAYS, symbols="ABC"):
    steps = np.random.default_rng(0).normal(0, 0.01, (len(days), len(symbols)))
    return pd.DataFrame(50 * np.exp(steps.cumsum(0)), days, list(symbols)).round(4)


def init(project, content=None):
    """Return the config, and its text."""
    if content is not None:
        project.write("raw/prices.csv", content)
    text = rkpipe("init", project.folder / "raw").stdout
    return yaml.safe_load(text), text


def last_return(project, config):
    """Run a config, and return the date and the size of the equal portfolio's last return."""
    project.configure(**config)("run", "--set", "forecast.models=ue")
    row = project.read("forecast/risk.parquet").dropna(subset="return").iloc[-1]
    return pd.Timestamp(row.date), pytest.approx(row["return"], abs=2e-4)


def test_a_small_exchange_is_known_by_its_holidays(project, monkeypatch):
    for module in (holidays, market):  # each calendar that comes first takes time to build
        monkeypatch.setattr(module, "LARGE_EXCHANGES", ("XNYS", "XLON"))
    days = trading_days("ASEX", "2020-01-02", "2020-12-30")
    assert init(project, prices(days).to_csv())[0]["calendar"] == "ASEX"


def test_a_constant_series_is_left_out_and_named(project):
    config, text = init(project, prices().assign(PEG=1.9558, GONE=np.nan).to_csv())
    assert config["symbols"] == ["A", "B", "C"]
    assert "no risk to forecast: PEG." in text


@pytest.mark.parametrize("odd", [lambda table: table.A, lambda table: np.arange(60) // 55 + 3.0])
def test_ue_is_left_out_where_it_could_not_start(project, odd):
    assert init(project, prices().to_csv())[0]["forecast"]["models"] == ["ue", "adaptive"]
    assert init(project, prices().assign(D=odd).to_csv())[0]["forecast"]["models"] == ["adaptive"]


@pytest.mark.parametrize(("closure", "leave_after"), [(1, 10), (14, 15), (50, 10)])
def test_leave_after_outlasts_the_longest_closure(project, closure, leave_after):
    table = prices()
    table.iloc[5 : 5 + closure, 0] = table.iloc[:30, 1] = np.nan
    assert init(project, table.to_csv())[0]["leave_after"] == leave_after


@pytest.mark.parametrize(
    ("resting", "filled", "days"), [("AB", False, 5), ("AB", True, 5), ("A", False, 7)]
)
def test_weekends_go_if_most_symbols_rest(project, resting, filled, days):
    table = prices(pd.date_range("2024-01-01", periods=70))
    table.loc[table.index.day_of_week > 4, list(resting)] = np.nan
    config, _ = init(project, (table.ffill() if filled else table).to_csv())
    assert len(config["calendar"]["days"]) == days


@pytest.mark.parametrize(
    "form", ["title and total", "metadata", "twice", "day first", "a file a day", "partitions"]
)
def test_daily_prices_run_from_init_alone(project, form):
    table = prices(WEEKDAYS[:12])
    long = table.melt(var_name="ticker", value_name="close", ignore_index=False).reset_index()
    if form == "title and total":
        project.write("raw/x.csv", f"Price report,,,\n,,,\n{table.to_csv()}Total (12 days),1,2,3\n")
    elif form == "metadata":
        above = "Series,First,Second,Third\nMultiplier:,1,1,1\nId:,H10/1,H10/2,H10/3\n"
        rows = table.rename_axis("Time Period").to_csv()
        project.write("raw/x.csv", f"{above}{rows}2024-01-20,ND,ND,ND\n")
    elif form == "twice":
        project.write("raw/x.csv", pd.concat([table, table]).sort_index().to_csv())
    elif form == "day first":
        for day, rows in long.groupby("date"):
            project.write(f"raw/{day:%j}.csv", rows.to_csv(index=False, date_format="%d/%m/%Y"))
    elif form == "partitions":
        long.assign(date=long.date.dt.date).to_parquet(
            project.folder / "raw", partition_cols=["date"]
        )
    else:
        for day, rows in long.groupby("date"):
            start = day.tz_localize("America/New_York").value
            bars = rows.drop(columns="date").assign(v=9, o=1, h=2, l=1, window_start=start)
            bars = bars.rename(columns={"close": "c"})
            project.write(f"raw/{day.date()}.csv", bars.to_csv(index=False))
    config, _ = init(project)
    assert last_return(project, config) == (table.index[-1], table.pct_change().iloc[-1].mean())


@pytest.mark.parametrize(("clock", "zone"), [("16:00", "America/New_York"), ("0:00", "CET")])
def test_files_of_one_day_in_utc_are_dated_in_utc_unless_that_gives_sundays(project, clock, zone):
    stamps = (WEEKDAYS[:12] + pd.Timedelta(f"{clock}:00")).tz_localize(zone).tz_convert("UTC")
    for stamp, row in prices(stamps).groupby(level=0):
        project.write(f"raw/{stamp:%j}.csv", row.to_csv())
    result = rkpipe("init", project.folder / "raw", status=None)
    assert ("Set input.timezone" in result.output) == (zone == "CET")
    assert zone == "CET" or yaml.safe_load(result.stdout)["input"]["timezone"] == "UTC"


def test_prices_of_which_some_are_negative_are_not_taken_for_returns(project):
    table = prices()
    table.iloc[::4] *= -1
    assert init(project, table.to_csv())[0]["input"]["returns_are"] == "prices"


@pytest.mark.parametrize("names", [("5", "700"), ("$SPX", "IBM"), ("X/prices", "Y/prices")])
def test_files_do_not_merge_into_fewer_symbols(project, names):
    for name, scale in zip(names, (1, 3), strict=True):
        project.write(f"raw/hk/{name}.csv", (scale * prices(symbols=["Close"])).to_csv())
    assert f"2 symbols ({', '.join(names).replace('/prices', '')})" in init(project)[1]


def test_a_close_beside_unknown_columns_is_no_symbol(project):
    for name, scale in (("IBM", 1), ("KO", 3)):
        table = scale * prices(symbols=["close", "turnover"])
        project.write(f"raw/ticker={name}/part-0.csv", table.assign(ok=True).to_csv())
    assert "2 symbols (IBM, KO)" in init(project)[1]


@pytest.mark.parametrize("member", ["data/{}_daily.csv", "{}/prices.csv"])
def test_the_members_of_an_archive_keep_their_symbols(project, member):
    with zipfile.ZipFile(project.write("raw/x.zip", b""), "w") as archive:
        for name, scale in (("IBM", 1), ("KO", 3)):
            archive.writestr(member.format(name), (scale * prices(symbols=["Close"])).to_csv())
    assert "2 symbols (IBM, KO)" in init(project)[1]


def test_a_cell_that_would_stop_the_run_is_named(project):
    config, text = init(project, f"{prices().to_csv()}2024-03-26,#REF!,1,2\n")
    assert "line 62: A has no single readable value on 2024-03-26" in text
    assert config["input"]["returns_are"] == "prices"


def test_trades_with_an_id_are_no_daily_table(project):
    rows = "".join(f"{n},{50 + n % 3},{1704207600000 + 999 * n}\n" for n in range(200))
    assert "returns" not in init(project, f"id,price,time\n{rows}")[0]["input"]


def test_one_bar_of_many_symbols_at_the_top_of_a_file_is_no_daily_table(project):
    times = pd.date_range("2024-01-02 14:30", periods=3, freq="5min", tz="UTC", name="time")
    table = prices(times, [f"S{n}" for n in range(400)]).stack().rename_axis(["time", "symbol"])
    assert "returns" not in init(project, table.rename("close").to_csv())[0]["input"]
