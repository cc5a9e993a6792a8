"""A small daily study in which C lists late, B halts and D leaves."""

import numpy as np
import pandas as pd

from tests.support import draw_measures, write_daily

DAYS, TRAIN_END = 60, 20
DATES = list(pd.bdate_range("2007-01-03", periods=DAYS + 1).date)
LISTING, HALT, EXIT = 27, slice(33, 35), 41


def changing_market():
    Y, r = draw_measures(DAYS, 4)
    for symbol, days in ((2, slice(LISTING)), (1, HALT), (3, slice(EXIT, None))):
        Y[days, symbol] = Y[days, :, symbol] = r[days, symbol] = np.nan
    return Y, r


def write_study(project, Y, r, **forecast):
    """Its calendar has every weekday, as the data do."""
    project.write("book.csv", "symbol,weight\nA,0.8\nC,-0.3\nD,0.5\n")
    usual = {
        "models": ["ue", "ewma"],
        "horizons": [1, 3],
        "portfolios": {"equal": "equal", "book": "book.csv"},
    }
    return write_daily(project, Y, r).configure(
        universe="changing",
        calendar={"timezone": "UTC", "open": "09:00", "close": "17:00"},
        fit={"burn_in": 10, "train_end": TRAIN_END},
        forecast=usual | forecast,
    )


def matrix(rows):
    return rows.pivot(index="symbol_i", columns="symbol_j", values="cov")
