"""Faults that once gave a wrong number in silence, and the stored readings that they touch."""

import lzma
from dataclasses import replace

import numpy as np
import pytest

from rkpipe.config.keys import Config
from rkpipe.ingest.intraday.legacy import legacy_bug
from rkpipe.ingest.intraday.parts import StoredPart
from rkpipe.ingest.intraday.reading import ScanMetadata, row_settings, scan_file
from rkpipe.stages.clean.joining import clean_day
from rkpipe.study.study import Study
from tests.readers.samples import DAILY_TAQ
from tests.support import HEADER, trade

POLYGON = "ticker,conditions,exchange,price,sip_timestamp\n" + "".join(
    f'A,"{conditions}",{venue},{price},{1514903400 + price}000000000\n'
    for price, (conditions, venue) in enumerate(
        [("", 10), ("14,41", 10), ("14,37,41", 10), ("2", 10), ("999", 10), *[("", 4)] * 9], 1
    )
)
WRDS = f"{HEADER}\n{trade()}\n"
EVENING = {"timezone": "Asia/Shanghai", "open": "21:00", "close": "15:00"}


def prices(project):
    return [price for _, _, price in project.prices()]


def test_polygons_conditions_and_its_off_exchange_venue(project):
    project.run_on(POLYGON)
    assert prices(project) == [1, 2]
    project.run_on(POLYGON, clean={"conditions": ["F", "I"]})
    assert prices(project) == [1, 2, 3]
    assert "are ignored" in project.run_on(POLYGON, input={"columns": {"condition": None}}).stderr
    assert prices(project) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(("wanted", "other"), [("TPC", "TpC"), ("TpC", "TPC"), ("ABC", "AB.C")])
def test_another_security_does_not_stand_in_on_a_day_without_the_symbol(project, wanted, other):
    rows = [
        trade(wanted, date="20070619"),
        *(trade(other, price=99, date=d) for d in (20070619, 20070620)),
    ]
    project.run_on(rows, symbols=[wanted])
    assert prices(project) == [10]


def test_a_spelling_that_changes_between_files_is_joined_with_a_warning(project):
    project.write("raw/1.csv", f"{HEADER}\n{trade('BRKB', date='20070619')}\n")
    project.write("raw/2.csv", f"{HEADER}\n{trade('BRK.B')}\n")
    said = project.configure(input={"trades": "raw"}, symbols=["BRK.B"])("clean").stderr
    assert "input.rename: {BRKB: BRK.B}" in said
    assert prices(project) == [10, 10]


def test_a_print_in_the_lunch_break_is_removed(project):
    times = ["11:30:00.5", "11:30:01", "12:29:59.9", "12:30:00"]
    rows = [trade(date="20241105", time=time, price=n) for n, time in enumerate(times, 1)]
    project.run_on(rows, calendar="XTKS")
    assert prices(project) == [1, 4]


def test_friday_evening_belongs_to_monday(project):
    stamps = [(20210813, "21:30:00"), (20210814, "15:00:00"), (20210816, "10:00:00")]
    rows = [trade(date=date, time=time, price=n) for n, (date, time) in enumerate(stamps, 1)]
    project.run_on(rows, calendar=EVENING)
    assert project.read("clean/2021-08-16.parquet").price.tolist() == [1, 3]


def test_an_empty_correction_or_venue_is_none(project, either_parser):
    project.run_on([trade(corr=""), trade(time="11:00:00", corr="NA", ex="")])
    assert prices(project) == [10, 10]


def test_daily_taq_without_its_trailer_is_cut_short(project):
    content = DAILY_TAQ.partition("END")[0]
    assert "cut short" in project.run_on(content, name="EQY_US_ALL_TRADE_20180102").stderr


def test_a_day_takes_only_its_own_symbols_from_wider_parts(project):
    rows = [trade(symbol, price=n) for n, symbol in enumerate("ABC", 1)]
    path, parts = project.write("t.csv", "\n".join([HEADER, *rows])), project.folder / "parts"
    reading = scan_file(path, "t.csv", parts, Config(input={"trades": "t"}), range(10**5), 1).record
    batch = StoredPart(
        "t.csv", parts, parts, *reading.days["2007-06-20"][0], without=frozenset("C")
    )
    result = clean_day("2007-06-20", [batch], Config(input={"trades": "t"}, symbols=["B", "C"]))
    assert np.array(result.tables[0]["price"]).tolist() == [2]


def fault(project, name="t.csv", content=None, size=10**8, record=(), input=(), **settings):
    config = Config(input={"trades": name, **dict(input)}, **settings)
    stored = row_settings(Study(config, project.config, ""))
    facts = {"file": name, "days": {"2024-11-05": []}, "symbols": ["A"], "other_symbols": []}
    facts |= {"range": [], "passed_over": [], "notes": [], "rows": 1, "trades": 1, "bad_rows": 0}
    path = project.write(name, content) if content else None
    return legacy_bug(
        ScanMetadata(**facts | dict(record)), stored, size, path, project.folder / "lost"
    )


LONG = {"symbols": ["BTC-USD-20240628-C"]}


@pytest.mark.parametrize(
    ("case", "named"),
    [
        ({"name": "t.csv.bz2"}, "bzip2"),
        ({"content": lzma.compress(WRDS.encode())}, "xz"),
        ({"record": LONG}, "16 bytes"),
        ({"record": LONG, "name": "t.csv.gz", "size": 10**6}, "16 bytes"),
        ({"name": "EQY_US_ALL_TRADE_20180102.gz"}, "Daily TAQ"),
        ({"content": DAILY_TAQ}, "Daily TAQ"),
        ({"input": {"columns": {"time": "sip_timestamp"}}}, "Polygon"),
        ({"content": POLYGON}, "Polygon"),
        ({"record": {"bad_rows": 1}}, "empty correction"),
        ({"record": {"symbols": ["TpC"]}, "symbols": ["TPC"]}, "TpC"),
        ({"record": {"symbols": ["AB.C", "ABC"]}, "symbols": ["ABC"]}, "AB.C"),
        ({"calendar": "XTKS"}, "breaks"),
        ({"calendar": EVENING}, "evening"),
        ({"content": WRDS.replace("10:00", "2007-06-21 10:00")}, "date column"),
    ],
)
def test_readings_that_a_fault_could_have_touched(project, case, named):
    assert named in fault(project, **case)


@pytest.mark.parametrize(
    "case",
    [
        {"name": "t.csv.gz"},
        {"content": WRDS},
        {"record": LONG, "size": 10**6},
        {"record": {"symbols": ["BRK.B"]}, "symbols": ["brkb"]},
        {"calendar": {"timezone": "UTC"}},
        {"name": "t.csv.xz", "record": {"revision": 1}},
    ],
)
def test_readings_that_none_could(project, case):
    assert fault(project, **case) is None


def bug_of_0_2(project, content, name="t.csv", is_gone=False, input=(), **settings):
    """Scan a file as today, and ask what a bug of 0.2.0 could have done to it."""
    config = Config(input={"trades": name, **dict(input)}, **settings)
    path, parts = project.write(name, content), project.folder / "parts"
    scan = replace(scan_file(path, name, parts, config, range(10**5), 1).record, revision=1)
    stored = row_settings(Study(config, project.config, ""))
    return legacy_bug(scan, stored, 1, None if is_gone else path, parts)


def bars(first, minutes, count):
    starts = (first + minutes * n for n in range(count))
    rows = (f"A,2007-06-20 {start // 60}:{start % 60:02},1,2\n" for start in starts)
    return "symbol,time,open,close\n" + "".join(rows)


def quotes(names, *rows):
    return f"symbol,time,{names}\n" + "".join(f"A,2007-06-20 10:00,{row}\n" for row in rows)


BARS = {"input": {"bars": "start"}}
BOOK = "symbol,ts_recv,ts_event,bid_px_00,ask_px_00\nA,1514903400,1514903400,1,2\n"


@pytest.mark.parametrize(
    ("content", "case", "named"),
    [
        (bars(8 * 60, 60, 9), BARS, "before the open"),
        (bars(8 * 60, 60, 9), BARS | {"is_gone": True}, "before the open"),
        (bars(0, 240, 3) + "A,2007-06-20 12:00,1,2\n", BARS, "before the open"),
        (quotes("ex,best_bid,best_ask", "N,1,2"), {}, "best bid"),
        (quotes("bid,ask,best_bid,best_ask", "1,2,1,2"), {}, "best bid"),
        (quotes("bid,ask", "1,0", "0,2"), {}, "one side"),
        (BOOK, {}, "last trade"),
        ("time,TpC,IBM\n2007-06-20 10:00,1,2\n", {}, "TpC"),
        (
            "time,price\n2007-06-20 10:00,1\n",
            {"name": "TpC", "input": {"pattern": "{symbol}"}},
            "TpC",
        ),
        (
            f"{HEADER}\n{trade(date=20071102)}\n{trade(date=20071104)}\nA,\n",
            {"input": {"skip_bad_rows": True}},
            "repeat",
        ),
    ],
)
def test_scans_that_a_bug_of_0_2_could_have_touched(project, content, case, named):
    assert named in bug_of_0_2(project, content, **case)


@pytest.mark.parametrize(
    ("content", "case"),
    [
        (WRDS, {}),
        (f"{WRDS}A,\n", {"input": {"skip_bad_rows": True}}),
        (bars(8 * 60, 5, 120), BARS),
        (bars(8 * 60 + 30, 60, 9), BARS),
        (bars(10 * 60, 60, 5), BARS),  # no bar was dropped
        (bars(9 * 60 + 10, 35, 3), BARS),  # a thin symbol's
        (quotes("best_bid,best_ask", "1,2"), {}),
        (quotes("ex,bid,ask", "N,1,0", "N,1,2"), {}),
        (BOOK, {"input": {"columns": {"time": "ts_recv"}, "price_scale": 1e9}}),
    ],
)
def test_scans_that_no_bug_of_0_2_could(project, content, case):
    assert bug_of_0_2(project, content, **case) is None


def test_a_stored_code_for_no_price_is_found_after_the_file_is_gone(project, monkeypatch):
    monkeypatch.setattr("rkpipe.readers.tables.rows.without_no_value_codes", lambda prices: prices)
    content = quotes("bid,ask", "1,2", f"1,{2**63 - 1}")
    assert "no price" in bug_of_0_2(project, content, is_gone=True, input={"price_scale": 1e9})
