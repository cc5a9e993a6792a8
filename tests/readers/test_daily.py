from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rkpipe import DataError
from rkpipe.history.daily_join import DailyJoin, SnapshotInUse
from rkpipe.init.daily_look import look_at_daily
from rkpipe.readers.cells import text
from rkpipe.readers.tables.daily import DailyFile
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values.names import Selection
from tests.support import draw_measures

NAN = np.nan
ALWAYS = range(-50_000, 50_000)
CLEAN = "date,NA_NA,ON_NA,ON_ON\n2007-06-19,1.5,0.25,2\n2007-06-20,3,-0.5,4\n"
EXPECTED = [[[1.5, 0.25], [0.25, 2]], [[3, -0.5], [-0.5, 4]]]
SAVED = {
    "lower triangle": CLEAN,
    "upper triangle": CLEAN.replace("ON_NA", "NA_ON"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "title and empty rows": f"Kernels\n\n{CLEAN},,,\n",
    "header case": CLEAN.title(),
    "unnamed dates": CLEAN.replace("date", ""),
    "R's row names": CLEAN.replace("date,", ""),
    "R's write.table": '"NA_NA" "ON_NA" "ON_ON"\n"2007-06-19" 1.5 0.25 2\n"2007-06-20" 3 -0.5 4\n',
    "stamped at the close": CLEAN.replace("-19", "-19 16:00:00").replace("-20", "-20T13:00"),
    "latest first, day first": "Date,NA_NA,ON_NA,ON_ON\n20/6/07,3,-.5,4\n19/6/07,1.5,.25,2\n",
    "long": "date,symbol_i,symbol_j,cov\n"
    + "".join(
        f"2007-06-{19 + t},{a},{b},{EXPECTED[t][i][j]}\n"
        for t in (0, 1)
        for i, a in enumerate(["NA", "ON"])
        for j, b in enumerate(["NA", "ON"])
    ),
}


def join(paths, pairs=False, symbols=None, changing=False, days=ALWAYS, **options):
    selection, layout = Selection(symbols, options.pop("rename", {})), Layout(**options)
    files = [DailyFile(path, pairs, layout, selection, days) for path in paths]
    sources = [
        SnapshotInUse(as_snapshot(*pair), 0, ALWAYS, True)
        for pair in zip(files, paths, strict=True)
    ]
    holds = "covariances" if pairs else layout.returns_are or "fractions"
    joined = DailyJoin(sources, holds, selection, days, days)
    rows = list(joined.read(days, {}))
    for row in () if changing else rows:
        joined.require_whole_day(row.day, {})
    notices = [*(n for file in files for n in file.warnings), *joined.notices()]
    return SimpleNamespace(
        symbols=joined.symbols,
        dates=[str(np.datetime64(row.day, "D")) for row in rows],
        values=np.array([row.values for row in rows]),
        lines=[row.lines.tolist() for row in rows],
        warnings=" ".join(map(str, notices + [n for row in rows for n in row.notices])),
    )


def as_snapshot(file, path):
    def read(days):
        return (values for values in file if values.day in days)

    return SimpleNamespace(days=file.days, symbols=file.symbols, original=path, read=read)


def read(project, content, pairs=True, **options):
    return join([project.write("daily.csv", content)], pairs, **options)


def day(date):
    return int(np.datetime64(date, "D").astype(int))


@pytest.mark.parametrize("form", SAVED)
def test_covariances_however_they_were_saved(project, form):
    result = read(project, SAVED[form])
    assert result.symbols == ["NA", "ON"]
    assert result.dates == ["2007-06-19", "2007-06-20"]
    np.testing.assert_array_equal(result.values, EXPECTED)


def test_returns_follow_the_order_of_symbols_and_ignore_gaps_in_others(project):
    result = read(project, ",date,A,B,C\n0,2007-06-19,0.1,,0.3\n", pairs=False, symbols=["C", "A"])
    assert result.values.tolist() == [[0.3, 0.1]]


@pytest.mark.parametrize(("pairs", "name"), [(True, "A_A"), (False, "A")])
def test_a_column_of_words_is_passed_over_with_a_warning(project, pairs, name):
    result = read(project, f"date,{name},Notes\n2007-06-19,1,\n2007-06-20,2,checked\n", pairs)
    assert (result.symbols, result.values.ravel().tolist()) == (["A"], [1, 2])
    assert "column Notes holds no numbers" in result.warnings


@pytest.mark.parametrize("cell", ["#VALUE!", "0.5%", "inf", "1.2.3"])
def test_an_unreadable_cell_is_no_absence(project, cell):
    content = f"date,A,B\n2007-06-19,1,{cell}\n2007-06-20,2,3\n"
    with pytest.raises(DataError, match=r"line 2: .* in column B is not a number"):
        read(project, content, pairs=False, changing=True)
    assert read(project, content, pairs=False, symbols=["A"]).values.tolist() == [[1], [2]]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "#N/A", "."])
def test_an_empty_cell_is_an_absence_if_the_universe_changes(project, cell):
    content = f"date,A,B\n2007-06-18,,\n\n2007-06-19,1,{cell}\n2007-06-20,2,3\n"
    result = read(project, content, pairs=False, changing=True)
    np.testing.assert_array_equal(result.values, [[NAN, NAN], [1, NAN], [2, 3]])
    assert result.lines == [[2, 2], [4, 4], [5, 5]]
    with pytest.raises(DataError, match=r"line 4: .* no value for B. Set `universe: changing`"):
        read(project, content, pairs=False, days=range(day("2007-06-19"), 50_000))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("-0.5", ""), "line 3: 2007-06-20 lacks a covariance of NA, ON"),
        (CLEAN.replace("06-20", "06-19"), "2007-06-19 has more than one value"),
        (CLEAN.replace("06-20", "06-31"), "line 3: .* is not a date"),
        ("date,A_A,B_B\n2007-06-19,1,2\n", "lacks a covariance of A, B"),
        ("date,A,B\n2007-06-19,1,2\n", "is not A_B"),
    ],
)
def test_a_gap_or_a_repeat_is_an_error(project, content, cause):
    with pytest.raises(DataError, match=cause):
        read(project, content)


@settings(max_examples=12)
@given(st.integers(0, 99), st.sampled_from(["wide", "long", "shuffled", "parquet", "folder"]))
def test_covariances_with_absences_come_back_in_any_layout(tmp_path_factory, seed, form):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp(form)
    present = rng.random((6, 3)) < 0.7
    present[np.arange(6), np.arange(6) % 3] = True
    Y = np.where(present[:, :, None] & present[:, None], draw_measures(6, 3, seed=seed)[0], NAN)
    dates = pd.bdate_range("1969-12-29", periods=6).date
    rows = [(dates[t], "ABC"[i], "ABC"[j], y) for (t, i, j), y in np.ndenumerate(Y) if i <= j]
    table = pd.DataFrame(rows, columns=["date", "symbol_i", "symbol_j", "cov"]).dropna()
    if form == "wide":
        wide = table.assign(pair=table.symbol_i + "_" + table.symbol_j)
        wide.pivot(index="date", columns="pair", values="cov").to_csv(folder / "Y")
    elif form in ("long", "shuffled"):
        (table if form == "long" else table.sample(frac=1, random_state=seed)).to_csv(folder / "Y")
    else:
        for name, part in table.groupby("date") if form == "folder" else [("Y", table)]:
            part.to_parquet(folder / str(name))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", 200)
        result = join(sorted(folder.iterdir()), pairs=True, changing=True)
    assert result.dates == list(map(str, dates))
    np.testing.assert_allclose(result.values, Y, rtol=1e-14)


def test_a_day_is_given_before_the_rest_of_the_file_is_read(project, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 50)
    rows = [f"2007-06-{d:02},{'x' if d == 28 else d}\n" for d in range(1, 29)]
    path = project.write("Y.csv", "date,A_A\n" + "".join(rows))
    days = iter(DailyFile(path, True, Layout(), Selection(None, {}), ALWAYS))
    assert next(days).values.tolist() == [[1]]
    with pytest.raises(DataError, match="line 29"):
        list(days)


def test_a_symbol_that_lacks_covariances_is_absent_with_a_warning(project):
    result = read(project, "date,A_A,A_B,A_C,B_B,B_C,C_C\n2007-06-19,2,1,,3,,4\n", changing=True)
    np.testing.assert_array_equal(result.values[0], [[2, 1, NAN], [1, 3, NAN], [NAN] * 3])
    assert "line 2: 2007-06-19 lacks a covariance of C." in result.warnings


@pytest.mark.parametrize("order", [np.triu_indices(4), np.tril_indices(4), np.indices((4, 4))])
@pytest.mark.parametrize("k", [2, 20])
def test_the_values_show_the_order_of_numbered_columns(project, order, k):
    Y, path = draw_measures(12, 4, k)[0], project.folder / "vech.csv"
    table = pd.DataFrame(
        Y[:, order[0], order[1]].reshape(12, -1), pd.date_range("2020", periods=12)
    )
    table.rename(columns=lambda at: f"V{at + 1}").to_csv(path, index_label="date")
    result = join([path], pairs=True, symbols=list("DCBA"))
    assert result.symbols == list("DCBA")
    np.testing.assert_allclose(result.values, Y, rtol=1e-14)
    look = look_at_daily([path])
    assert (look.key, look.numbered, len(look.symbols)) == ("covariances", True, 4)
    assert "each row is a covariance matrix" in join([path]).warnings
    with pytest.raises(DataError, match="List all 4 in `symbols`"):
        join([path], pairs=True, symbols=list("ABC"))


RETURNS = {
    "wide": "date,A,DAY\n1926-07-01,.01,-.02\n1926-07-02,.03,\n",
    "a ticker for a date's name": ",A,DAY\n19260701,.01,-.02\n19260702,.03,\n",
    "dates by another name": "Datum;A;DAY\n1926-07-01;0,01;-0,02\n1926-07-02;0,03;\n",
    "long": "ticker,date,r\nA,19260701,.01\nA,19260702,.03\nDAY,19260701,-.02\n",
    "melted": "date,variable,value\n19260701,A,.01\n19260701,DAY,-.02\n19260702,A,.03\n",
    "CRSP": "PERMNO,date,PRC,RET,RETX\nA,19260701,5,.01,0\nA,19260702,5,.03,0\n"
    "DAY,19260701,-5,-.02,0\nDAY,19260702,,C,C\n",
    "with a footer": "date,A,DAY\n1926-07-01,.01,-.02\n1926-07-02,.03,\n\nSource: our desk,,\n",
}


@pytest.mark.parametrize("form", RETURNS)
def test_returns_however_they_were_saved(project, form):
    result = read(project, RETURNS[form], pairs=False, changing=True)
    assert (result.symbols, result.dates) == (["A", "DAY"], ["1926-07-01", "1926-07-02"])
    np.testing.assert_array_equal(result.values, [[0.01, -0.02], [0.03, NAN]])
    look = look_at_daily([project.folder / "daily.csv"])
    assert look.layout.returns_are == "fractions"
    assert np.isfinite(look.values).sum(axis=1).tolist() == [2, 1]


@pytest.mark.parametrize("block", [1, 60, 10_000])
def test_the_first_of_ken_frenchs_tables_is_read(project, monkeypatch, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    content = (
        "This file was created using the 202504 CRSP database.\r\n"
        "Missing data are indicated by -99.99 or -999.\r\n\r\n"
        "  Average Value Weighted Returns -- Daily\r\n,Food,Beer\r\n"
        "19260701,   0.50, -99.99\r\n19260702,  -1.25,   2.00\r\n\r\n"
        "  Average Equal Weighted Returns -- Daily\r\n,Food,Beer\r\n"
        "19260701,   7.00,   7.00\r\n\r\nCopyright 2025 Eugene F. Fama and Kenneth R. French\r\n"
    )
    result = read(project, content, pairs=False, changing=True, returns_are="percent")
    np.testing.assert_array_equal(result.values, [[NAN, 0.005], [0.02, -0.0125]])
    assert "line 9: 'Average Equal Weighted Returns -- Daily' starts another" in result.warnings
    assert "for BEER, a code for no value" in result.warnings
    assert look_at_daily([project.folder / "daily.csv"]).layout.returns_are == "percent"


def test_tickers_that_sound_like_fields_stay_tickers(project):
    result = read(project, "date,SYM,RET\n20200102,1e-05,0.2\n20200103,0.1,0.3\n", pairs=False)
    assert (result.symbols, result.values.tolist()) == (["RET", "SYM"], [[0.2, 1e-5], [0.3, 0.1]])


@pytest.mark.parametrize("stamp", ["2020-01-02 00:00Z", "2020-01-02 21:00-05:00"])
def test_a_stamp_in_parquet_gives_the_date_of_its_own_zone(project, stamp):
    content = pd.DataFrame({"date": pd.to_datetime([stamp]), "A": 0.1}).to_parquet()
    assert read(project, content, pairs=False).dates == ["2020-01-02"]


@pytest.mark.parametrize(
    "stamp", ["2001-09-10 04:00:00+00:00", "2001-09-10T04:00Z", "1000094400", "1000080000000"]
)
def test_an_early_instant_in_utc_gives_its_date(project, stamp):
    assert read(project, f"time,A\n{stamp},0.1\n", pairs=False).dates == ["2001-09-10"]


def test_the_config_may_name_the_columns_of_a_symbols_file(project):
    path = project.write("BMW.txt", "20200102,7,10\n20200103,7,20\n")
    layout = {"header": ["Datum", "Erster", "Schluss"], "columns": {"value": "Schluss"}}
    result = join([path], returns_are="prices", **layout)
    assert (result.symbols, result.values.tolist()) == (["BMW"], [[10], [20]])
    assert look_at_daily([path], Layout(**layout)).layout.returns_are == "prices"


def test_a_percent_sign_needs_the_setting(project):
    content = "date,A\n2007-06-19,1.5%\n"
    assert read(project, content, pairs=False, returns_are="percent").values.tolist() == [[0.015]]
    with pytest.raises(DataError, match="returns_are: percent"):
        read(project, content, pairs=False)


def write_prices(folder, form, prices):
    fields = {"Open": prices + 1, "High": prices + 2, "Close": prices + 3, "Adj Close": prices}
    both = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    if form == "a file a symbol":
        for symbol in prices:
            both.xs(symbol, axis=1, level=1).dropna().to_csv(folder / f"{symbol}.csv.gz")
        return sorted(folder.iterdir())
    table = {
        "wide": prices,
        "long": prices.melt(var_name="symbol", value_name="close", ignore_index=False).dropna(),
        "yfinance": both,
        "yfinance by ticker": both.swaplevel(axis=1),
        "quantmod": both.set_axis([f"{s}.{field}" for field, s in both.columns], axis=1),
    }[form]
    table.to_csv(folder / "prices.csv")
    return [folder / "prices.csv"]


@pytest.mark.parametrize(
    "form", ["wide", "long", "a file a symbol", "yfinance", "yfinance by ticker", "quantmod"]
)
def test_prices_however_they_were_saved(tmp_path, form):
    dates = pd.bdate_range("2020-01-06", periods=8, name="Date")
    prices = pd.DataFrame(50 * np.exp(draw_measures(8, 2)[1].cumsum(0)), dates, ["A", "LOW"])
    prices.iloc[3, 1] = NAN
    paths = write_prices(tmp_path, form, prices)
    assert look_at_daily(paths).layout.returns_are == "prices"
    result = join(paths, changing=True, returns_are="prices")
    assert result.symbols == ["A", "LOW"]
    np.testing.assert_allclose(result.values, prices)


def test_a_price_of_zero_is_an_error(project):
    with pytest.raises(DataError, match=r"line 3: .* not positive"):
        read(project, "date,A\n20200102,1\n20200103,0\n", False, returns_are="prices")


def test_monthly_data_get_a_warning(project):
    rows = "".join(f"2020-{month:02}-28,0.01\n" for month in range(1, 9))
    assert "as in monthly data" in read(project, f"date,A\n{rows}", pairs=False).warnings


def test_an_old_ticker_and_its_new_one_are_one_series(project):
    content = "date,OLD,NEW\n20200102,1,\n20200103,,2\n"
    assert read(project, content, False, rename={"OLD": "NEW"}).values.tolist() == [[1], [2]]
    with pytest.raises(DataError, match="2020-01-03 has more than one value for NEW"):
        read(project, content.replace(",,2", ",3,2"), False, rename={"OLD": "NEW"})


def test_files_may_overlap_if_they_agree(project):
    first = project.write("first.csv", "date,A,B\n20200102,1,\n")
    same = project.write("same.csv", "date,A,B\n20200102,1,2\n")
    other = project.write("other.csv", "date,A,B,C\n20200102,7,8,9\n")
    assert join([first, same]).values.tolist() == [[1, 2]]
    with pytest.raises(DataError, match=r"first.csv, .*other.csv: .* more than one value for A"):
        join([first, other], changing=True)


@pytest.mark.parametrize(
    "content",
    [
        "date,A,B\n" + "".join(f"2020-01-02 10:0{at},1,2\n" for at in range(9)),
        "symbol,date,time,price\n" + "".join(f"A,20200102,10:0{at},1\n" for at in range(9)),
        "20200102,1,2\n20200103,1,2\n",
    ],
)
def test_other_tables_are_not_taken_for_daily_ones(project, content):
    assert look_at_daily([project.write("other.csv", content)]) is None
