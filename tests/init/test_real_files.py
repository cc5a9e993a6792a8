"""Cuts of vendors' files, from `init` alone."""

import numpy as np
import pandas as pd
import pytest

from tests.support import rkpipe

FIRST_PRICES = {
    "bar-at-close": ("MSFT", "2025-07-30 09:30:00", 513.885),
    "china-as-new-york": ("600519", "2026-02-05 09:30:00", 1520),
    "eikon-ticks": ("AAPL", "2018-06-29 12:00:00", 186.12),
    "foreign-hours": ("SBER", "2015-01-05 10:00:00", 54.03),
    "histdata-ticks": ("EURUSD", "2012-02-01 00:00:03", 1.306675),
    "tsay-ba": ("BA", "2008-12-01 09:30:02", 41.64),
}


@pytest.mark.parametrize("vendor", FIRST_PRICES)
def test_the_first_price(project, reference, vendor):
    project.write("config.yaml", rkpipe("init", reference / "cases/vendors" / vendor).stdout)
    project("clean")
    assert project.prices()[0] == pytest.approx(FIRST_PRICES[vendor])


def test_each_days_return_is_that_of_the_bars(project, reference):
    path = reference / "data/dow12-bars/AAPL_5min.csv.gz"
    project.write("config.yaml", rkpipe("init", path).stdout)
    project("clean", "--set", "dates.end=2025-07-02")
    rows = pd.read_csv(path, index_col=0, parse_dates=True).sort_index().loc[:"2025-07-02"]
    days = rows.between_time("09:30", "15:59").groupby(lambda time: time.date())
    expected = np.log(days.close.last() / days.open.first())
    np.testing.assert_allclose(project.read("clean/_counts").open_to_close, expected, atol=1e-12)
