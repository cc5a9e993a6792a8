"""Names, times and shapes that no setting describes."""

import re

import pandas as pd
import pyarrow as pa
import pytest

from rkpipe.errors import DataError
from rkpipe.readers.streams.sources import Source
from rkpipe.readers.tables.intraday import PriceFile
from rkpipe.readers.tables.layout import Layout
from tests.readers.samples import DAILY_TAQ, parquet


@pytest.fixture
def read(project):
    """A file's rows as (symbol, time in New York, price)."""

    def rows(content, **layout):
        source = Source(project.write("A.csv", content))
        file = PriceFile(source, Layout(**layout), "America/New_York")
        found = []
        for batch in file.read(bool, lambda own: own):
            times = pd.to_datetime(batch.time, utc=True).tz_convert("America/New_York")
            symbols = batch.symbol.apply(str, object)
            found += zip(symbols, map(str, times.tz_localize(None)), batch.price, strict=True)
        return found

    return rows


@pytest.mark.parametrize(
    ("names", "cells", "layout"),
    [
        ("Date", "20180102 093000", {}),
        ("DT", "20180102T0930", {}),
        ("Date Time", "20180102093000", {}),
        ("time", "201801020930", {}),
        ("time", "20180102 093000 0000000", {}),
        ("time", "2018-01-02 09.30.00", {}),
        ("time", "20180102 08:30:00 America/Chicago", {}),
        ("Local time", "02.01.2018 16:30:00.000 GMT+0200", {"date_order": "dmy"}),
        ("Gmt time", "2018.01.02 14:30", {}),
        ("timestamp_utc", "2018-01-02 15:30", {"timezone": "Europe/Oslo"}),
        ("", "2018-01-02 09:30:00-05:00", {}),
        ("ts_recv,ts_event", "1,1514903400000000000", {}),
        ("unix", "1514903400", {}),
        ("transact_time", "1514903400000.0", {}),
        ("<DATE>,<TIME>", "20180102,093000", {}),
        ("date,time", "20180102,93000", {}),
        ("date,time", "20180102,093000000", {}),
        ("date,time", "01022018,0930", {"date_order": "mdy"}),
        ("day,hour,min,sec", "2018-01-02,9,30,0", {}),
        ("date,time", "180102,930", {"time_format": "%y%m%d %H%M"}),
        ("date,time", "20180102,9h30", {"time_format": "%Hh%M"}),
        ("time", "Tue Jan 2 14:30 +0000 2018", {"time_format": "%a %b %d %H:%M %z %Y"}),
    ],
)
def test_spellings_of_one_time(read, names, cells, layout):
    content = f"{names},ticker,last\n{cells},A,5\n"
    assert read(content, **layout) == [("A", "2018-01-02 09:30:00", 5)]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("20120201 000003660", "2012-02-01 00:00:03.660000"),
        ("2019-06-04 01-PM", "2019-06-04 13:00:00"),
        ("2019-06-04 12-AM", "2019-06-04 00:00:00"),
        ("1970-06-04 10:00:00", "1970-06-04 10:00:00"),
    ],
)
def test_other_times(read, cell, expected):
    assert read(f"time,symbol,price\n{cell},A,5\n")[0][1] == expected


def test_epochs_of_several_units(read):
    content = "time,symbol,price\n" + "".join(f"1514903400{'000' * n},A,5\n" for n in range(4))
    assert read(content) == [("A", "2018-01-02 09:30:00", 5)] * 4


@pytest.mark.parametrize("zone", ["US/Eastern", "-05:00"])
def test_parquet_times_and_dates_with_a_zone(read, zone):
    def zoned(seconds):
        return pa.array([seconds * 1000]).view(pa.timestamp("ms", zone))

    expected, rest = [("A", "2018-01-02 09:30:00", 5)], {"symbol": ["A"], "price": [5]}
    assert read(parquet(time=zoned(1514903400), **rest)) == expected
    assert read(parquet(date=zoned(1514869200), time=["9:30:00"], **rest)) == expected


@pytest.mark.parametrize(
    ("date", "time"),
    [
        ("2018-01-02", "2018-01-02 10:00:00"),
        ("2018-01-02", "2018-01-03T00:30:00Z"),
        ("2018-01-08", "2018-01-05 21:00:00"),  # Friday evening is Monday's
    ],
)
def test_a_date_column_that_agrees(read, date, time):
    assert len(read(f"date,time,symbol,price\n{date},{time},A,5\n")) == 1


FIXED_WIDTH = "  06202007".ljust(71) + "\r\n093000123NIBM" + " " * 13 + "@F  000000100" + "0" * 38


@pytest.mark.parametrize(
    ("content", "layout", "cause"),
    [
        ("date,time,sym,price\n20180102,2018-01-03 10:00:00,A,5\n", {}, "line 2: the time '2018"),
        ("time,sym,price\n1969-06-04 10:00:00,A,5\n", {}, "before 1970"),
        ("time,sym,price\n#NAME?,A,5\n", {}, "a spreadsheet's error"),
        ("time,sym,price\n2 of May at 9,A,5\n", {}, "input.time_format"),
        ("time,sym,price\n2018-01-02 9:30,A,5\n", {"time_format": "%d %H"}, "does not fit"),
        ("time,sym,price\n1514903400000000,A,5\n", {"time_unit": "ms"}, "needs no input.time_unit"),
        ("date,time,sym,price\n20180102,34200000,A,5\n", {}, "Give their unit"),
        ("date,A,B\n2018-01-02,5,6\n", {}, "input.returns_are"),
        ("time,Preis,Menge\n2018-01-02 9:30,5,100\n2018-01-02 9:31,5,7\n", {}, "no price column"),
        ("time,A.Open,A.Close\n2018-01-02 9:30,5,6\n", {}, "Set input.bars"),
        (FIXED_WIDTH, {}, "Daily TAQ in the fixed-width format"),
        (DAILY_TAQ * 2, {}, "joined"),
    ],
)
def test_refusals(read, content, layout, cause):
    with pytest.raises(DataError, match=re.escape(cause)):
        read(content, **layout)


@pytest.mark.parametrize("pattern", ["yyyy-MM-dd", "%Q", "%H %H", "%H %"])
def test_a_time_format_that_is_none(project, pattern):
    said = project.run_on([], input={"time_format": pattern}, status=None).stderr
    assert "expected a strptime pattern" in said


def test_a_column_for_each_symbol_whatever_its_ticker(read):
    content = "DT,DAY,LOW,ibm\n2018-01-02 09:30,1,,3\n2018-01-02 09:31,1.01,2,NA\n"
    assert [row[::2] for row in read(content)] == [
        ("DAY", 1),
        ("DAY", 1.01),
        ("LOW", 2),
        ("IBM", 3),
    ]


@pytest.mark.parametrize("time", ["Date", ""])
def test_tickers_that_are_names_for_a_time(read, time):
    found = read(f"{time},T,DT,C,V\n2018-01-02 09:30,1,2,3,4\n")
    assert [row[::2] for row in found] == [("T", 1), ("DT", 2), ("C", 3), ("V", 4)]


@pytest.mark.parametrize(("end", "time"), [("start", "09:30:00"), ("end", "09:35:00")])
def test_bars_with_both_ends(read, end, time):
    content = "date,close_time,sym,close\n2018-01-02 09:30,2018-01-02 09:35,A,5\n"
    assert read(content, bars=end) == [("A", f"2018-01-02 {time}", 5)]


def test_bars_of_several_symbols_side_by_side(project):
    project.run_on(
        "Price,Close,Close,Open,Open,Volume,Volume\nTicker,A,B,A,B,A,B\nDatetime,,,,,,\n"
        "2018-01-02 14:30:00+00:00,2,20,1,10,7,7\n2018-01-02 14:31:00+00:00,3,30,9,90,7,7\n",
        input={"bars": "start"},
        symbols=["B"],
    )
    assert [row[::2] for row in project.prices()] == [("B", 10), ("B", 20), ("B", 30)]


def night_of_two_passes(minutes, symbols="AB", by_symbol=False):
    """Return rows around the end of New York's summer time. A price is its time in UTC."""
    times = pd.date_range("2026-11-01 02:00Z", "2026-11-01 10:00Z", freq=f"{minutes}min")
    rows = [(symbol, time) for time in times for symbol in symbols]
    return [
        f"{symbol},{time.tz_convert('America/New_York'):%Y-%m-%d %H:%M},{time.value // 10**9}\n"
        for symbol, time in (sorted(rows) if by_symbol else rows)
    ]


def read_in_utc(project, rows, threads=1, **layout):
    source = Source(project.write("t.csv", "symbol,time,price\n" + "".join(rows)))
    file = PriceFile(source, Layout(**layout), "America/New_York")
    batches = list(file.read(bool, lambda batch: batch, threads))
    times = [time // 10**9 for batch in batches for time in batch.time]
    return times, [price for batch in batches for price in batch.price]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("by_symbol", [False, True])
@pytest.mark.parametrize(("minutes", "copies"), [(60, 1), (30, 1), (5, 3)])
@pytest.mark.parametrize("block_bytes", [300, 10**6])
def test_a_repeated_hour_is_told_by_the_order_of_rows(
    project, monkeypatch, order, by_symbol, minutes, copies, block_bytes
):
    monkeypatch.setattr("rkpipe.readers.cells.text.BLOCK_BYTES", block_bytes)
    rows = night_of_two_passes(minutes, "AB" * copies, by_symbol)[::order]
    times, prices = read_in_utc(project, rows, threads=2)
    assert len(times) == len(rows)
    assert times == prices


def test_a_repeated_hour_out_of_order_is_refused_or_skipped(project):
    rows = night_of_two_passes(15, "A") * 2
    with pytest.raises(DataError, match=r"repeated .* 2026-11-01, and the rows of A"):
        read_in_utc(project, rows)
    times, prices = read_in_utc(project, rows, skip_bad_rows=True)
    assert len(times) == len(rows) - 16
    assert times == prices


def test_an_hour_that_clocks_skip_is_refused(read):
    with pytest.raises(DataError, match=r"line 2: .* is skipped when clocks change"):
        read("symbol,time,price\nA,2026-03-08 02:30,5\n")


def test_small_letters_of_a_preferred_share_stay_in_a_header(read):
    rows = read("time,TpC,TPC,ibm,Bp\n2018-01-02 09:30,1,2,3,4\n")
    assert [(symbol, price) for symbol, _, price in rows] == [
        ("TpC", 1),
        ("TPC", 2),
        ("IBM", 3),
        ("BP", 4),
    ]


def test_a_padded_count_is_not_taken_for_a_clock(read):
    with pytest.raises(DataError, match="are numbers"):
        read("symbol,date,time,price\nA,20180102,000000000000000900,5\n")
