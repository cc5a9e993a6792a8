import numpy as np
import pandas as pd
import pytest

from rkpipe.realized.cleaning import bad_spreads
from tests.support import HEADER, trade

QUOTES = "SYMBOL,DATE,TIME,BID,OFR,EX,COND\n"


def quote(time, bid, ask, ex="N"):
    return f"A,20070620,{time},{bid},{ask},{ex},R\n"


def test_each_rule_of_quotes(project, either_parser):
    rows = [
        quote("9:29:59", 10, 11),
        # The median of the mids would be 10.75.
        *(quote("10:00:00", 10, 11), quote("10:00:00", 9, 12.5), quote("10:00:00", 10.5, 12)),
        *(quote("10:00:01", 0, 11), quote("10:00:01", 10, ""), quote("10:00:01", 1, 2, ex="P")),
        quote("10:00:02", 11, 10),
        *(quote("10:00:03", 10, 11), quote("10:00:04", 10, 11), quote("10:00:05", 10, 10)),
        *(quote("10:00:06", 10, 60), quote("10:00:07", 10, 61), quote("10:00:08", 10, 11)),
    ]
    assert "warning" not in project.run_on(QUOTES + "".join(rows)).stderr
    assert [price for _, _, price in project.prices()] == [11, 10.5, 10.5, 10, 35, 10.5]
    (counts,) = project.read("clean/_counts/2007-06-20.parquet").to_dict("records")
    rules = ("hours", "price", "exchange", "same_time")
    assert [counts[f"removed_{rule}"] for rule in rules] == [1, 4, 1, 2]
    assert counts["trades"] == len(rows)


def test_a_market_that_is_mostly_locked_keeps_its_spreads():
    assert bad_spreads(np.ones(7), np.array([1, 1, 1, 1, 2, 2, 99.0])).tolist() == [0] * 6 + [1]


def test_a_price_column_comes_before_the_mid(project):
    content = "symbol,timestamp,price,bid,ask\nA,2007-06-20 10:00:00,10,11,13\n"
    project.run_on(content)
    assert project.prices()[0][2] == 10
    project.run_on(content, input={"columns": {"price": None}})
    assert project.prices()[0][2] == 12


def test_trades_and_quotes_of_one_symbol_are_not_pooled(project):
    project.write("raw/quotes.csv", QUOTES + quote("10:00:00", 10, 11))
    project.write("raw/trades.csv", f"{HEADER}\n{trade()}\n")
    message = project.configure(input={"trades": "raw"})("clean", status=1).stderr
    assert "both trades and quotes" in message


def test_real_quotes_give_the_sample_of_highfrequency(project, reference):
    project.configure(
        input={"trades": str(reference / "data/quotes/raw_2018.csv.gz")},
        clean={"exchange": "N", "resolution": "1ms"},
    )("clean")
    expected = pd.read_csv(reference / "expected/raw-quotes-2018-clean.csv.gz", parse_dates=["DT"])
    found = project.read("clean")
    assert found.time.dt.tz_localize(None).tolist() == expected.DT.tolist()
    assert found.price.to_numpy() == pytest.approx(expected.MIDQUOTE.to_numpy(), rel=1e-12)


@pytest.mark.parametrize("none", ["0", ""])
def test_rows_of_one_side_give_the_mid_of_the_latest_of_each(project, either_parser, none):
    sides = [(10, none), (none, 12), (11, none), (none, none), (none, 13)]
    project.run_on(QUOTES + "".join(quote(f"10:00:0{n}", *side) for n, side in enumerate(sides)))
    assert [(time[-2:], mid) for _, time, mid in project.prices()] == [
        ("01", 11),
        ("02", 11.5),
        ("04", 12),
    ]


def test_an_empty_side_among_full_rows_is_unchanged(project):
    sides = [(10, 12), (11, ""), (11, 13), ("", 14)]
    project.run_on(QUOTES + "".join(quote(f"10:00:0{n}", *side) for n, side in enumerate(sides)))
    assert [mid for _, _, mid in project.prices()] == [11, 11.5, 12, 12.5]


def test_a_venue_that_lacks_a_side_before_the_open_is_not_one_sided(project):
    rows = [quote("4:00:00", 10, 0)] * 400 + [quote("10:00:00", 10, 12)] * 100
    project.run_on(QUOTES + "".join([*rows, quote("10:00:01", 11, 0)]))
    assert [price for _, _, price in project.prices()] == [11]


@pytest.mark.parametrize("code", ["9223372036854775807", "9223372036.854775807", "9999999999"])
def test_a_code_for_no_price_is_none(project, either_parser, code):
    rows = [quote("10:00:00", 10, 12), quote("10:00:01", code, code), quote("10:00:02", 10, code)]
    project.run_on(QUOTES + "".join(rows))
    assert [price for _, _, price in project.prices()] == [11]
    assert project.read("clean/_counts/2007-06-20.parquet").removed_price.tolist() == [2]
