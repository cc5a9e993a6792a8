"""Daily tables as vendors, pandas and Excel write them."""

import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rkpipe import DataError
from rkpipe.ingest.daily.store import DailyStore
from rkpipe.readers.cells import workbook
from rkpipe.readers.tables.daily import NO_VALUE_CODES, DailyFile
from rkpipe.readers.tables.holdings import read_holdings
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values.names import Selection

NAN = np.nan
DAYS = pd.bdate_range("2024-03-18", periods=20, name="Date")  # Europe's clocks change in them
PRICES = pd.DataFrame({"A": np.arange(20) + 10.5, "B": 70.25 - np.arange(20)}, DAYS)


def read(path, returns_are="prices", **options):
    """Return a file's values by day and symbol, and its warnings."""
    layout = Layout(returns_are=returns_are, **options)
    file = DailyFile(path, False, layout, Selection(None, {}), range(50_000))
    rows = {np.datetime64(day.day, "D"): pd.Series(day.values, day.symbols) for day in file}
    return pd.DataFrame(rows).T, " ".join(map(str, file.warnings))


def assert_prices(frame, expected=PRICES):
    assert list(frame.index) == list(expected.index)
    assert list(frame) == list(expected)
    np.testing.assert_array_equal(frame, expected)


def to_excel(frame):
    frame.to_excel(content := io.BytesIO(), engine="openpyxl")
    return content.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    ("unit", "cell", "value"),
    [
        (None, "-66.0", NAN),
        (None, "-99", NAN),
        (None, "-0.99", -0.99),
        ("percent", "-66", -66),
        ("percent", "-99.99", NAN),
        ("prices", "-99", NAN),
        ("prices", "-99999", NAN),
        (None, "-999.99", NAN),
    ],
)
def test_a_code_is_no_value_where_it_cannot_be_one(project, unit, cell, value):
    path = project.write("x.csv", f"date,A,B\n20240102,{cell},0.5\n")
    frame, warnings = read(path, unit)
    np.testing.assert_array_equal(frame, [[value, 0.5]])
    assert ("for A, a code for no value" in warnings) == np.isnan(value)


@pytest.mark.parametrize(("cell", "is_misread"), [(-66, True), (0.01, False)])
def test_a_file_that_an_earlier_release_misread_is_read_again_once(project, cell, is_misread):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (20, 2)), DAYS, ["A", "B"])
    returns.iloc[15, 0] = cell
    path = project.write("raw/r.csv", returns.to_csv())
    settings = {"universe": "changing", "fit": {"burn_in": 4, "train_end": 10}}
    fresh = type(project)(project.folder / "fresh").configure(
        input={"returns": "../raw"}, **settings
    )
    fresh("run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rkpipe.engine.store.FORMAT_VERSION", 1)
        patch.setattr(DailyStore, "_is_misread", lambda *_: False)
        patch.setitem(NO_VALUE_CODES, "fractions", ())
        project.configure(input={"returns": "raw"}, **settings)("run")
    before = project.modified()
    project("run")
    assert (project.modified() != before) == is_misread
    after = project.modified()
    project("run")
    assert project.modified() == after
    path.unlink()
    project("run")
    pd.testing.assert_frame_equal(*(p.read("forecast/next.parquet") for p in (project, fresh)))


def test_only_crsp_s_prices_lose_their_sign(project):
    content = "PERMNO,date,PRC\n7,20240102,-97\n7,20240103,0\n7,20240104,98.5\n"
    frame, warnings = read(project.write("x.csv", content))
    np.testing.assert_array_equal(frame["7"], [97, NAN, 98.5])
    assert "for 7, a negative price" in warnings
    assert read(project.write("x.csv", content.replace("PRC", "close")))[0].iloc[0, 0] == -97


def test_a_repeated_price_counts_once_unless_it_differs(project):
    content = "Date,Close,Volume\n20240102,5,1\n20240103,6,2\n20240103,6,x\n"
    assert read(project.write("A.csv", content))[0].A.tolist() == [5, 6]
    with pytest.raises(DataError, match="line 4: 2024-01-03 has more than one value for A"):
        read(project.write("A.csv", content.replace("6,x", "7,x")))


@pytest.mark.parametrize(
    "form", ["csv", "parquet", "parquet by ticker", "reset", "long", "xlsx", "long xlsx"]
)
def test_each_symbol_has_its_adjusted_close_or_else_its_close(project, form):
    expected = PRICES.assign(A=PRICES.A.mask(DAYS[3] == DAYS))  # which the close must not fill
    fields = {"Adj Close": expected.assign(B=NAN), "Close": PRICES.assign(A=1.0), "Volume": PRICES}
    table = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    content = {
        "csv": table.to_csv,
        "parquet": table.to_parquet,
        "parquet by ticker": table.swaplevel(axis=1).to_parquet,
        "reset": table.reset_index().to_parquet,
        "long": table.stack(future_stack=True).to_parquet,
        "xlsx": lambda: to_excel(table),
        "long xlsx": lambda: to_excel(table.stack(future_stack=True)),
    }[form]()
    frame, warnings = read(project.write("x", content))
    assert_prices(frame, expected)
    assert "for B, there is no adjusted close" in warnings


def test_a_column_that_is_not_used_can_hold_anything(project):
    odd = {"ok": True, "raw": b"\xff", "tags": [{"q": 1}] * 20, "seen": DAYS, "note": "Q1 call"}
    frame, warnings = read(project.write("x.parquet", PRICES.assign(**odd).to_parquet()))
    assert_prices(frame)
    assert warnings.count("is passed over") == len(odd)


def test_a_preferred_share_is_not_the_common_one(project):
    path = project.write("x.csv", "date,TPC,TpC,ibm\n20240102,1,2,3\n")
    assert read(path)[0].iloc[0].to_dict() == {"IBM": 3, "TPC": 1, "TpC": 2}


SUNDAY_WEEKS = pd.bdate_range("2024-03-17", periods=20, freq="C", weekmask="Sun Mon Tue Wed Thu")
MARKET_TIMES = {
    "America/New_York": (DAYS, ["00:00", "09:30", "16:00", "20:30"]),
    "Europe/Paris": (DAYS, ["00:00", "17:00"]),
    "Asia/Kolkata": (DAYS, ["00:00", "15:30"]),
    "Asia/Tokyo": (DAYS, ["00:00", "15:00"]),
    "Australia/Sydney": (DAYS, ["00:00", "10:00"]),
    "Pacific/Auckland": (DAYS, ["00:00", "10:00"]),
    "Asia/Riyadh": (SUNDAY_WEEKS, ["00:00", "15:00"]),
    "Asia/Jerusalem": (SUNDAY_WEEKS, ["00:00", "17:25"]),
    "Asia/Seoul": (pd.date_range("2024-03-18", periods=20), ["00:00"]),  # it never closes
    "Europe/Rome": (pd.date_range("2024-01-05", periods=20, freq="W-FRI"), ["00:00"]),
    "Asia/Singapore": (pd.date_range("2023-01-31", periods=20, freq="ME"), ["00:00"]),
}


@pytest.mark.parametrize("zone", MARKET_TIMES)
def test_a_stamp_belongs_to_its_own_market_s_date(project, zone):
    days, clocks = MARKET_TIMES[zone]
    for clock in clocks:
        local = (days + pd.Timedelta(f"{clock}:00")).tz_localize(zone).rename("Date")
        in_utc = local.tz_convert("UTC")
        for content in (
            PRICES.set_axis(local).to_csv(),
            PRICES.set_axis(in_utc).to_csv(),
            PRICES.set_axis(in_utc.as_unit("ms").astype("int64")).to_csv(),
            PRICES.set_axis(in_utc).to_parquet(),
        ):
            assert_prices(read(project.write("x", content))[0], PRICES.set_axis(days))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-02-29 16:00:00 America/New_York", "29.02.2024 00:00:00.000 GMT+0900"),
        *("1709164800.0", "2024年2月29日", "2024-02", "2024M02"),
    ],
)
def test_a_date_may_name_its_zone_or_only_its_month(project, stamp):
    assert read(project.write("x.csv", f"Date,A\n{stamp},5\n"))[0].index == ["2024-02-29"]


@pytest.mark.parametrize("ticker_first", [True, False])
def test_a_header_of_two_levels_takes_any_ticker_in_either_order(project, ticker_first):
    expected = PRICES.set_axis(["7203.T", "LOW"], axis=1)
    table = pd.concat({"Low": expected - 1, "Close": expected}, axis=1)
    table = table.swaplevel(axis=1) if ticker_first else table
    flat = table.set_axis(list(map(str, table)), axis=1)
    for content in (table.to_csv(), table.to_parquet(), to_excel(table), flat.to_csv()):
        assert_prices(read(project.write("x", content))[0], expected)


def test_two_markets_midnights_in_one_table_meet_on_their_date(project):
    zones = {"A": "Asia/Tokyo", "B": "America/New_York"}
    parts = [PRICES[name].tz_localize(zone).tz_convert("UTC") for name, zone in zones.items()]
    assert_prices(read(project.write("x.csv", pd.concat(parts, axis=1, sort=True).to_csv()))[0])


def test_too_few_late_stamps_need_the_zone(project):
    path = project.write("x.csv", "date,A\n2024-01-02 23:00:00+00:00,5\n")
    with pytest.raises(DataError, match=r"Set input\.timezone"):
        read(path)
    assert read(path, timezone="Europe/Paris")[0].index[0].day == 3
    assert read(path, timezone="America/Chicago")[0].index[0].day == 2


def test_excel_s_count_of_days_is_a_date_under_that_name(project):
    assert read(project.write("x.csv", "Date,A\n45293,5\n"))[0].index == ["2024-01-02"]
    with pytest.raises(DataError, match="no date column"):
        read(project.write("x.csv", "DJI,A\n45293,5\n"))


def test_a_total_under_the_dates_is_a_footer(project):
    frame, warnings = read(project.write("x.csv", f"{PRICES.to_csv()}Total,4,7\nAverage,2,3\n"))
    assert_prices(frame)
    assert "line 22: 'Total,4,7' starts a footer" in warnings
    assert_prices(read(project.write("x.csv", f"{PRICES.to_csv()}% change,4,7\n"))[0])
    for total in ("Total,,5", "Summe,,5", ",合計,5"):
        assert "footer" in read(project.write("x", f"symbol,date,close\nA,20240102,5\n{total}"))[1]
    with pytest.raises(DataError, match="line 3: '' in column date"):
        read(project.write("x", "symbol,date,close\nA,20240102,5\nSUM,,5"))


def test_a_workbook_is_read_from_its_first_table(project):
    rows = [[None, "Datum", "A", "B"], *([None, *row] for row in PRICES.itertuples())]
    content = xlsx(
        cover=[["Our prices"], ["Author", "Desk"], ["Contact", "Desk"], ["Made", dt.date.today()]],
        contents=[["No", "Sheet"], *([number, "Prices"] for number in range(12))],
        about=[["Date", DAYS[0]], ["Version", 2]],
        hidden=[["Date", "C"], [DAYS[0], 1]],
        prices=[[], ["Closing\nprices"], [], *rows, [], ["Source: our desk"]],
        later=[["Date", "D"], [DAYS[0], 1]],
    )
    frame, warnings = read(project.write("x.xlsx", content))
    assert_prices(frame)
    assert "(sheet prices), line 26: 'Source: our desk' starts a footer" in warnings


def test_bars_in_a_workbook_give_what_they_give_in_csv(project):
    times = pd.date_range("2024-01-02", periods=48, freq="h", name="time")
    bars = pd.DataFrame({"symbol": "A", "close": 50 + np.arange(48) % 7 / 8}, times)
    options = {"input": {"bars": "start"}, "calendar": {"timezone": "UTC"}}
    project.run_on(bars.to_csv(), **options)
    expected = project.prices()
    other = type(project)(project.folder / "other")
    other.run_on(xlsx(bars=[["time", *bars], *bars.itertuples()]), name="b.xlsx", **options)
    assert other.prices() == expected
    assert len(expected) >= 48


def test_holdings_may_be_in_a_workbook(project):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (20, 2)), DAYS, ["A", "7203"])
    project.write("r.csv", returns.to_csv())
    project.write("book.xlsx", xlsx(book=[["Our book"], ["Ticker", "Weight"], [7203, 0.5]]))
    project.configure(
        input={"returns": "r.csv"},
        fit={"burn_in": 4, "train_end": 10},
        forecast={"models": ["ewma"], "portfolios": {"book": "book.xlsx"}},
    )("run")
    earned = project.read("forecast/risk.parquet")["return"].dropna()
    assert earned.iloc[-1] == pytest.approx(returns["7203"].iloc[-1] / 2)


@pytest.mark.parametrize(
    ("weight", "style"), [(0.6, "0%"), (0.6, "0.0%;(0.0%)"), (60, '0"%"'), (60, "General")]
)
def test_a_weight_in_a_workbook_is_the_percentage_that_it_shows(tmp_path, weight, style):
    book = openpyxl.Workbook()
    book.active.append(["Ticker", "Weight %"])
    book.active.append(["A", weight])
    book.active["B2"].number_format = style
    history = book.create_sheet()
    for row in PRICES.itertuples():
        history.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert read_holdings(path).sizes.tolist() == [[0.6]]


def test_a_workbook_that_cannot_be_read_gets_one_message(project, monkeypatch):
    table = [["Date", "A"], [DAYS[0], 1]]
    with zipfile.ZipFile(hollow := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook")
    monkeypatch.setattr(workbook, "MOST_CELLS", 1000)
    for content, cause in [
        (xlsx(notes=[["Nothing yet"]]), "no sheet holds a table"),
        (xlsx(s=[*table, [DAYS[1], "#DIV/0!"]]), "line 3: '#DIV/0!' in column A is not a number"),
        (xlsx(s=table)[:900], "truncated or damaged"),
        (hollow.getvalue(), "cannot be read as an Excel workbook"),
        (xlsx(s=[*table, *[[]] * 40, {"AB": "stray"}]), "over the limit"),
    ]:
        with pytest.raises(DataError, match=cause):
            read(project.write("x.xlsx", content))
