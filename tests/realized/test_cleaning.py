import statistics
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe.realized.cleaning import (
    busiest_venue,
    carry_forward,
    is_regular,
    median_by_time,
    outliers,
)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 6), st.floats(1, 100)), min_size=1))
def test_medians_equal_those_of_the_standard_library(trades):
    trades.sort(key=lambda trade: trade[0])
    symbols, times, prices = map(np.array, zip(*trades, strict=True))
    with mock.patch("rkpipe.realized.cleaning.BLOCK", 4):
        symbols, times, (prices,) = median_by_time(symbols, times, [prices])
    keys = list(zip(symbols.tolist(), times.tolist(), strict=True))
    assert keys == sorted({trade[:2] for trade in trades})
    assert prices.tolist() == [statistics.median(t[2] for t in trades if t[:2] == k) for k in keys]


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 6), st.sampled_from([1, 2, 7, np.nan])))
)
def test_one_side_of_quotes_is_merged_and_carried_as_in_pandas(quotes):
    table = pd.DataFrame([(0, 0, np.nan), *quotes]).sort_values(0, kind="stable")
    symbols, _, (bids,) = median_by_time(
        table[0].to_numpy(), table[1].to_numpy(), [table[2].to_numpy()]
    )
    expected = table.groupby([0, 1])[2].median().groupby(level=0).ffill()
    np.testing.assert_array_equal(carry_forward(symbols, bids), expected)


@pytest.mark.parametrize("condition", ["", " ", "@", "*", "E", "@F", "@ F "])
def test_regular_conditions(condition):
    assert is_regular(condition, "EF")


@pytest.mark.parametrize("condition", ["I", "F I", "@4", "6", "O", "Z", "FTI"])
def test_one_irregular_character_is_enough(condition):
    assert not is_regular(condition, "EF")


def test_off_exchange_trades_are_the_last_resort():
    assert busiest_venue({"D": 90, "P": 5, "N": 5, "B": 1}) == "N"
    assert busiest_venue({"D": 1}) == "D"


def test_outliers_equal_the_rule_as_a_loop():
    rng = np.random.default_rng(0)
    prices = 50 + rng.normal(0, 0.01, 400).cumsum() + 0.1 * rng.standard_cauchy(400) ** 3 / 1000
    expected = []
    for i, price in enumerate(prices):
        start = min(max(i - 25, 0), len(prices) - 51)
        others = np.array([prices[j] for j in range(start, start + 51) if j != i])
        median = np.median(others)
        expected.append(abs(price - median) > 10 * np.abs(others - median).mean())
    assert 0 < sum(expected) < 40
    assert outliers(prices).tolist() == expected
