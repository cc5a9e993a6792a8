"""Small simulated studies, each as the nights on which its files came, changed and went.

A night maps a path to its new text, or to None if the file is removed. A release stores the study
after all nights but the last, which is an ordinary one. A record holds its own copy of the nights,
so a change here affects only the releases to come.
"""

import json

import numpy as np
import pandas as pd

from tests.support import HEADER, draw_measures, random_day

HOLIDAYS = pd.to_datetime(["2007-07-04", "2007-09-03"])
SESSIONS = list(pd.bdate_range("2007-06-04", "2007-09-28").drop(HOLIDAYS).strftime("%Y-%m-%d"))
SHORT_FIT = {"burn_in": 1, "train_end": 4}
LONG_FIT = {"burn_in": 4, "train_end": 14}
BOOK = """date,symbol,weight
2007-06-04,A,0.6
2007-06-04,B,-0.2
2007-06-14,B,0.5
2007-06-14,C,0.5
"""
STUDIES = {}  # name: (the first release that can run it, the function that gives its nights)


def since(*release):
    def register(function):
        STUDIES[function.__name__] = release, function
        return function

    return register


def config(**settings):
    return {"config.yaml": json.dumps({"simulated": True, **settings})}


def csv(table):
    return table.to_csv(float_format="%.14g", lineterminator="\n")


def daily_returns(days, seed=0):
    dates = pd.Index(SESSIONS[:days], name="date")
    return pd.DataFrame(draw_measures(days, 3, seed=seed)[1], dates, list("ABC"))


def daily_prices(days):
    return 50 * np.exp(daily_returns(days).cumsum())


def daily_covariances(days, rank=20):
    matrices = draw_measures(days, 3, rank)[0]
    pairs = zip(*np.tril_indices(3), strict=True)
    columns = {f"{'ABC'[i]}_{'ABC'[j]}": matrices[:, i, j] for i, j in pairs}
    return pd.DataFrame(columns, pd.Index(SESSIONS[:days], name="date"))


def trades_of(*days, symbols="AB", seed=0):
    rows = [row for day in days for row in random_day(SESSIONS[day], symbols, 40, seed)]
    return "\n".join([HEADER, *rows, ""])


def quarter_hour_bars(days, symbols):
    """Return bars that are stamped by their start, indexed by the number of their day."""
    rng, tables = np.random.default_rng(0), []
    clock = list(pd.date_range("2007-06-04 09:30", periods=26, freq="15min").strftime("%H:%M:%S"))
    market = rng.normal(0, 0.002, (days, 27))  # the first step of a day is the night's
    for symbol in symbols:
        steps = market + rng.normal(0, 0.002, market.shape)
        prices = (50 * np.exp(steps.cumsum())).reshape(steps.shape).round(3)
        columns = {"symbol": symbol, "date": np.repeat(SESSIONS[:days], 26), "time": clock * days}
        columns |= {"open": prices[:, :-1].ravel(), "close": prices[:, 1:].ravel()}
        tables.append(pd.DataFrame(columns, np.repeat(range(days), 26)))
    return pd.concat(tables)


def bars_of(table, first, last):
    return csv(table[(table.index >= first) & (table.index <= last)].set_index("symbol"))


def bar_config(**settings):
    inputs = {"trades": "raw", "bars": "start"}
    return config(input=inputs, kernel={"jitter": 1}, fit=SHORT_FIT, **settings)


def risk(*models, **settings):
    portfolios = {"market": "equal", "book": "book.csv"}
    return {"models": models, "portfolios": portfolios, "levels": [0.95, 0.99], **settings}


@since(0, 1)
def returns():
    """A file that grows by a row."""
    table = daily_returns(26)
    settings = config(input={"returns": "raw"}, fit=LONG_FIT, forecast={"models": ["ue", "ewma"]})
    return [settings | {"raw/r.csv": csv(table[:25])}, {"raw/r.csv": csv(table)}]


@since(0, 1)
def covariances():
    """Matrices and returns, in a file each that grows."""
    matrices, table = daily_covariances(26), daily_returns(26)
    inputs = {"covariances": "raw/matrices", "returns": "raw/returns"}
    settings = config(input=inputs, fit=LONG_FIT, forecast={"models": ["ue", "combined"]})
    first, second = (
        {"raw/matrices/c.csv": csv(matrices[:days]), "raw/returns/r.csv": csv(table[:days])}
        for days in (25, 26)
    )
    return [settings | first, second]


@since(0, 1)
def trades():
    """A day that lacks a symbol, one on which it is thin, and one that is missing."""
    settings = config(input={"trades": "raw"}, kernel={"min_prices": 10}, fit=SHORT_FIT)
    thin = "\n".join([*random_day(SESSIONS[3], "B", 5), ""])
    files = {
        "raw/first.csv": trades_of(0, 1),
        "raw/lacking.csv": trades_of(2, symbols="A"),
        "raw/thin.csv": trades_of(3, symbols="A") + thin,
        "raw/later.csv": trades_of(5, 6, 7),
    }
    return [settings | files, {"raw/next.csv": trades_of(8)}]


@since(0, 3)
def posterior():
    """Draws of the parameters, and smoothed paths."""
    settings = config(input={"trades": "raw"}, fit=SHORT_FIT | {"draws": 20, "paths": 20})
    return [settings | {"raw/first.csv": trades_of(*range(5))}, {"raw/next.csv": trades_of(5)}]


@since(0, 2)
def covariances_with_gaps():
    """A day without a matrix, a missing return and an impossible one."""
    matrices, table = daily_covariances(26).drop(SESSIONS[17]), daily_returns(26)
    table.loc[SESSIONS[20], "B"] = 3.0
    table.loc[SESSIONS[22], "C"] = np.nan
    inputs = {"covariances": "raw/matrices", "returns": "raw/returns"}
    settings = config(input=inputs, universe="changing", fit=LONG_FIT)
    return [
        settings | {"raw/matrices/1.csv": csv(matrices[:-1]), "raw/returns/1.csv": csv(table[:-1])},
        {"raw/matrices/2.csv": csv(matrices[-1:]), "raw/returns/2.csv": csv(table[-1:])},
    ]


@since(0, 2)
def covariances_composite():
    """A burn-in short of full rank, which needs the composite likelihood, and an excluded day."""
    matrices = daily_covariances(26, rank=1)
    settings = config(
        input={"covariances": "raw"}, fit=LONG_FIT | {"burn_in": 2}, exclude={"A": [SESSIONS[19]]}
    )
    return [settings | {"raw/1.csv": csv(matrices[:25])}, {"raw/2.csv": csv(matrices[25:])}]


@since(0, 2)
def returns_archived():
    """Files that go, are overwritten, are corrected under a new name, or are no longer named."""
    table, corrected = daily_returns(31), daily_returns(31, seed=1)
    files = {
        "raw/kept/gone.csv": csv(table[3:12]),
        "raw/kept/wrong.csv": csv(table[12:20]),
        "raw/kept/overwritten.csv": csv(table[20:30]),
        "raw/tried/unnamed.csv": csv(table[:3]),
    }
    return [
        config(input={"returns": ["raw/kept", "raw/tried"]}, fit=LONG_FIT) | files,
        {"raw/kept/gone.csv": None, "raw/kept/wrong.csv": None},
        {
            "raw/kept/correction.csv": csv(corrected[15:17]),
            "raw/kept/overwritten.csv": csv(corrected[24:30]),
        },
        config(input={"returns": "raw/kept"}, fit=LONG_FIT),
        {"raw/kept/next.csv": csv(table[30:])},
    ]


@since(0, 2)
def prices_rolling():
    """A window that moves on. The vendor rescales a symbol at a dividend, and then loses a row."""
    table = daily_prices(29)
    rescaled = table * [1, 0.98, 1]
    lacking = rescaled.drop(SESSIONS[22])
    windows = [
        table[:24],
        table[15:25],
        rescaled[16:26],
        lacking[17:26],
        lacking[18:27],
        lacking[19:],
    ]
    nights = [{"raw/prices.csv": csv(window)} for window in windows]
    inputs = {"returns": "raw", "returns_are": "prices"}
    forecast = risk("ue", span="close_to_close")
    nights[0] |= config(input=inputs, fit=LONG_FIT, forecast=forecast) | {"book.csv": BOOK}
    return nights


@since(0, 2)
def prices_with_gaps():
    """A symbol lists late, and another has no price on two days."""
    table = daily_prices(26)
    table.loc[SESSIONS[:3], "C"] = table.loc[SESSIONS[18:20], "B"] = np.nan
    inputs = {"returns": "raw", "returns_are": "prices"}
    settings = config(input=inputs, universe="changing", fit=LONG_FIT, forecast=risk("ue"))
    return [
        settings | {"book.csv": BOOK, "raw/prices.csv": csv(table[:25])},
        {"raw/prices.csv": csv(table)},
    ]


@since(0, 2)
def bars():
    """Risk from close to close, with a late listing and a stray bar."""
    table = quarter_hour_bars(12, "ABCD")
    table = table[(table.symbol != "D") | (table.index >= 2)].copy()
    stray = (table.symbol == "B") & (table.index == 7) & (table.time == "12:00:00")
    table["close"] *= np.where(stray, 1.3, 1)
    forecast = risk("ue", "calibrated", span="close_to_close", horizons=[1, 3])
    settings = bar_config(universe="changing", forecast=forecast)
    return [
        settings | {"book.csv": BOOK, "raw/first.csv": bars_of(table, 0, 10)},
        {"raw/next.csv": bars_of(table, 11, 11)},
    ]


@since(0, 2)
def bars_with_gaps():
    """Risk from close to close, with a symbol that is halted for two days and one that leaves."""
    table = quarter_hour_bars(11, "ABCD")
    halted = (table.symbol == "B") & table.index.isin([6, 7])
    table = table[~halted & ((table.symbol != "D") | (table.index < 3))]
    settings = bar_config(universe="changing", forecast=risk("calibrated", span="close_to_close"))
    return [
        settings | {"book.csv": BOOK, "raw/first.csv": bars_of(table, 0, 9)},
        {"raw/next.csv": bars_of(table, 10, 10)},
    ]


@since(0, 2)
def bars_rolling():
    """One file that is overwritten with the last few days."""
    table = quarter_hour_bars(8, "AB")
    nights = [{"raw/bars.csv": bars_of(table, *days)} for days in [(0, 4), (2, 5), (3, 6), (4, 7)]]
    nights[0] |= bar_config()
    return nights


@since(0, 2)
def trades_archived():
    """Files that go, are overwritten, are corrected under a new name, or are no longer named."""
    files = {
        "raw/tried/unnamed.csv": trades_of(0),
        "raw/kept/gone.csv": trades_of(1, 2),
        "raw/kept/wrong.csv": trades_of(3, 4),
        "raw/kept/overwritten.csv": trades_of(5, 6),
    }
    return [
        config(input={"trades": ["raw/kept", "raw/tried"]}, fit=SHORT_FIT) | files,
        {"raw/kept/gone.csv": None, "raw/kept/wrong.csv": None},
        {
            "raw/kept/correction.csv": trades_of(4, symbols="B", seed=1),
            "raw/kept/overwritten.csv": trades_of(6, seed=1),
        },
        config(input={"trades": "raw/kept"}, fit=SHORT_FIT),
        {"raw/kept/next.csv": trades_of(7)},
    ]


@since(0, 2)
def trades_narrowed():
    """After its file has gone, the study drops a symbol and a day. The last night undoes that."""
    settings = {"input": {"trades": "raw"}, "fit": SHORT_FIT}
    return [
        config(**settings) | {"raw/gone.csv": trades_of(*range(6), symbols="ABC")},
        {"raw/gone.csv": None},
        config(**settings, symbols=["A", "B"], dates={"start": SESSIONS[1]}),
        config(**settings) | {"raw/next.csv": trades_of(6, symbols="ABC")},
    ]


@since(0, 3)
def shares_and_splits():
    """Model `adaptive` on a book in shares and cash, through a split and a market's holiday."""
    table = daily_prices(26)
    table.loc[SESSIONS[17] :, "A"] /= 2
    table.loc[SESSIONS[20], "C"] = np.nan
    settings = config(
        input={"returns": "raw", "returns_are": "prices"},
        universe="changing",
        leave_after=10,
        splits={"A": {SESSIONS[17]: 2}},
        fit=LONG_FIT,
        forecast=risk("ue", "adaptive", horizons=[1, 5]),
    )
    book = "symbol,shares\nA,100\nB,-40\nC,25\nCASH,1000\n"
    return [
        settings | {"book.csv": book, "raw/prices.csv": csv(table[:25])},
        {"raw/prices.csv": csv(table[10:])},
    ]


@since(0, 3)
def bars_adaptive():
    """Model `adaptive` on kernels, with a book in money."""
    table = quarter_hour_bars(8, "ABC")
    settings = bar_config(forecast=risk("adaptive", span="close_to_close"))
    book = "symbol,market_value\nA,5000\nB,-2000\n"
    return [
        settings | {"book.csv": book, "raw/first.csv": bars_of(table, 0, 6)},
        {"raw/next.csv": bars_of(table, 7, 7)},
    ]
