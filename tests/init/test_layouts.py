"""From `init` alone to the right cleaned prices, for layouts that it has no list of."""

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.init.exports import NEW_YORK, bars, export, ohlc, since_1970, spelt, ticks
from tests.support import rkpipe

ISO = "%Y-%m-%d %H:%M:%S"
DAYS = ["2024-03-07", "2024-03-08", "2024-03-11"]  # New York's clocks change in between
BARS = bars(DAYS, "09:30-16:00", NEW_YORK)
TICKS = ticks(DAYS, "09:30-16:00", NEW_YORK)
DEAR = ticks(DAYS, "09:30-16:00", NEW_YORK, level=1500)[["start", "price"]]
QUOTES = TICKS.assign(price=(TICKS.bid + TICKS.ask) / 2)
VENUES = np.resize(list("NPK"), len(TICKS))
LONG_DAYS = bars(DAYS, "04:00-20:00", NEW_YORK)
REGULAR = LONG_DAYS[spelt(LONG_DAYS.start, "%H:%M").between("09:30", "15:55")]
COINS = bars(["2024-03-08", "2024-03-09", "2024-03-10"], "00:00-24:00", "UTC", 30)
SHANGHAI = bars(DAYS, "09:30-11:30 13:00-15:00", "Asia/Shanghai")


FUTURE = "2095-03-04 10:00,5\n2095-03-04 10:01,6\n"


def with_auction(frame):
    """Little volume outside the session, but for the closing auction in the bar after it."""
    volume = frame.volume.where(frame.index.isin(REGULAR.index), 50)
    return frame.assign(volume=volume.mask(spelt(frame.start, "%H:%M") == "16:00", 90_000))


def french(number):
    return f"{number:,.3f}".replace(",", "\u00a0").replace(".", ",")


def by_day(name, write):
    return {name.format(day): write(own) for day, own in TICKS.groupby(TICKS.start.dt.date)}


def seconds_of_day(rows):
    return (rows.start - rows.start.dt.normalize()).dt.total_seconds()


LAYOUTS = {
    "one-letter names, extended hours": (
        {"IBM.csv": export({"t": LONG_DAYS.start, **ohlc(with_auction(LONG_DAYS), "o h l c v")})},
        REGULAR,
    ),
    "extended hours without volume, by the end": (
        {"IBM.csv": export({"time": spelt(LONG_DAYS.end, ISO), **ohlc(LONG_DAYS, "o h l c")})},
        REGULAR,
    ),
    "no header, in UTC without saying so": (
        {
            "IBM.Last.txt": export(
                {"t": spelt(BARS.end, "%Y%m%d %H%M%S", "UTC"), **ohlc(BARS)}, False, sep=";"
            )
        },
        BARS,
    ),
    "newest first, with the low before the open": (
        {
            "IBM_30m.csv": export(
                COINS.assign(start=since_1970(COINS.start, "s"))[
                    ["start", "low", "high", "close", "open"]
                ][::-1],
                header=False,
            )
        },
        COINS,
    ),
    "names in Chinese": (
        {
            "x.csv": export(
                {"代码": "IBM", "时间": spelt(SHANGHAI.end, ISO), **ohlc(SHANGHAI, "开 高 低 收")}
            )
        },
        SHANGHAI,
    ),
    "decimal commas, and dates that could be either way": (
        {
            "kurse_IBM.csv": export(
                {
                    "Datum": spelt(TICKS.start, "%d.%m.%Y"),
                    "Zeit": spelt(TICKS.start, "%H:%M:%S"),
                    "Menge": TICKS["size"],
                    "Kurs": TICKS.price,
                },
                sep=";",
                decimal=",",
            )
        },
        TICKS,
    ),
    "thousands set off by a space that does not break": (
        {"IBM.csv": export(DEAR, sep=";", float_format=french)},
        DEAR,
    ),
    "a trade's number that could be a time": (
        {
            "IBM-trades-2024-03.csv": export(
                {
                    "id": 1_500_000_000 + TICKS.index,
                    "price": TICKS.price,
                    "time": since_1970(TICKS.start, "ms"),
                    "maker": TICKS.index % 3 == 0,
                },
                header=False,
            )
        },
        TICKS,
    ),
    "a trade with its quote": (
        {"IBM.txt": export(TICKS.assign(start=spelt(TICKS.start, "%m/%d/%Y %H:%M:%S")), False)},
        TICKS,
    ),
    "quotes, the ask first": (
        {"x.csv": export({"s": "IBM", "t": TICKS.start, "a": TICKS.ask, "b": TICKS.bid}, False)},
        QUOTES,
    ),
    "the best quote beside one venue's": (
        {
            "IBM.csv": export(
                {"time": TICKS.start, "ex": VENUES, "bid": 1, "ask": 2}
                | {"best_bid": TICKS.bid, "best_ask": TICKS.ask}
            )
        },
        QUOTES,
    ),
    "best quotes that only the file's name shows": (
        {"IBM_nbbo.csv": export(TICKS[["start", "bid", "ask"]].assign(ex=VENUES))},
        QUOTES,
    ),
    "the levels of an order book": (
        {
            "IBM.csv": export(
                {"time": TICKS.start, "asks[0].price": TICKS.ask, "bids[0].price": TICKS.bid}
                | {"asks[1].price": TICKS.ask + 0.1, "bids[1].price": TICKS.bid - 0.01}
            )
        },
        QUOTES,
    ),
    "quotes with the last trade and its time": (
        {
            "IBM.csv": export(
                {"trade_time": TICKS.start - pd.Timedelta("20s"), "quote_time": TICKS.start}
                | {"price": TICKS.price, "bid": TICKS.bid, "ask": TICKS.ask}
            )
        },
        QUOTES,
    ),
    "a side a row, without a header": (
        {
            "IBM.csv": export(
                pd.concat([TICKS.assign(ask=0), TICKS.assign(bid=0)])
                .sort_index(kind="stable")
                .loc[:, ["start", "ask", "size", "bid"]],
                header=False,
            )
        },
        QUOTES,
    ),
    "trades among other events": (
        {
            "IBM.csv": export(
                pd.concat([TICKS.assign(action="T"), TICKS.assign(action="A", price=1.0)])
                .sort_index()
                .rename(columns={"start": "time"})
            )
        },
        TICKS,
    ),
    "seconds from midnight, a file a day": (
        by_day(
            "IBM_{:%m%d%Y}.csv",
            lambda own: export({"t": seconds_of_day(own), "p": own.price}, header=False),
        ),
        TICKS,
    ),
    "an order book's coded messages": (
        by_day(
            "IBM_{}_34200000_57600000_message_1.csv",
            lambda own: export(
                {"t": seconds_of_day(own), "type": 4, "id": 7, "size": 1}
                | {"price": (own.price * 1e4).round().astype(int), "side": 1},
                header=False,
            ),
        ),
        TICKS,
    ),
    "a time in words": (
        {
            "IBM.csv": export(
                {"when": spelt(TICKS.start, "%a %b %d %H:%M:%S %Y"), "cost": TICKS.price}
            )
        },
        TICKS,
    ),
    "a column a symbol": (
        {"x.csv": export({"time": TICKS.start, "ibm": TICKS.price, "ko": TICKS.price / 2})},
        TICKS,
    ),
    "two lengths of bar, and an empty file": (
        {
            "AA_5m.csv": "time,open,high,low,close,volume\n",
            "IBM_5m.csv": export({"time": BARS.start, **ohlc(BARS)}),
            "IBM_30m.csv": export({"time": BARS.start, **ohlc(BARS)}).replace(",1", ",2")[:900],
        },
        BARS,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_days_first_and_last_price_are_right(project, layout):
    files, truth = LAYOUTS[layout]
    for name, text in files.items():
        project.write(f"raw/{name}", text)
    project.write("config.yaml", rkpipe("init", project.folder / "raw").stdout)
    project("clean")
    cleaned = project.read("clean").query("symbol == 'IBM'")
    days = truth.groupby(truth.start.dt.date)
    first, last = ("open", "close") if "open" in truth else ("price", "price")
    expected = np.column_stack([days[first].first(), days[last].last()])
    counts = project.read("clean/_counts").query("symbol == 'IBM'")
    np.testing.assert_allclose(counts.open_to_close, np.diff(np.log(expected))[:, 0], atol=1e-12)
    assert cleaned.time.iloc[0] == truth.start.iloc[0].floor("s")
    assert cleaned.price.iloc[0] == pytest.approx(expected[0, 0])


def test_guesses_are_marked_and_the_share_of_rows_is_stated(project):
    text = export({"time": spelt(LONG_DAYS.start, ISO), **ohlc(with_auction(LONG_DAYS))})
    result = rkpipe("init", project.write("IBM.csv", text))
    marked = [line.split(":")[0].strip() for line in result.stdout.splitlines() if "check" in line]
    assert marked == ["pattern", "timezone", "calendar"]
    assert f"keeps {6.5 / 16:.1%} of the {len(LONG_DAYS)} rows" in result.stdout


@pytest.mark.parametrize(
    "content",
    ["", "a,b\nfoo,bar\n", "time,price\n", "\0\1\2", "1\n2\n", "time,price\n" + FUTURE],
)
def test_files_that_cannot_be_read_still_get_a_config_and_their_fault(project, content):
    result = rkpipe("init", project.write("x.csv", content))
    assert yaml.safe_load(result.stdout)["input"]["trades"].endswith("x.csv")
    assert "x.csv: " in result.stderr
    assert "init" not in result.stderr.replace(str(project.folder), "")


def test_a_fault_of_inits_own_is_one_line_and_no_config(project, monkeypatch):
    monkeypatch.setattr("rkpipe.init.suggest.by_kind", lambda paths: paths[99])
    result = rkpipe("init", project.write("x.csv", "time,price\n"), status=1)
    assert "a fault of rkpipe's (IndexError" in result.stderr
    assert not result.stdout


def test_a_few_bad_rows_are_skipped_and_named(project):
    text = export({"time": spelt(BARS.start, ISO), **ohlc(BARS)})
    result = rkpipe("init", project.write("IBM.csv", text.replace(f"{DAYS[0]} 09:30:00", "#NAME?")))
    assert "line 2: the time '#NAME?'" in result.stderr
    assert "skip_bad_rows: true  # check" in result.stdout
