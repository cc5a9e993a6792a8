import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe import DataError, previous_tick, refresh_times
from rkpipe.realized.sampling import bottlenecks, even_grid
from tests import naive

clocks = st.lists(st.sets(st.integers(0, 40), min_size=1).map(sorted), min_size=1, max_size=5)


@given(clocks)
def test_refresh_times_equal_the_definition(times):
    assert refresh_times(times).tolist() == naive.refresh_times(times)


@pytest.mark.parametrize("times", [[], [[]], [[2, 1]], [[1, 1]]])
def test_refresh_times_refuse_a_bad_clock(times):
    with pytest.raises(DataError):
        refresh_times(times)


def test_previous_tick_uses_the_first_price_before_any_trade():
    assert previous_tick([5, 8], [1.0, 2.0], [0, 5, 7, 8, 9]).tolist() == [1, 1, 1, 2, 2]


def test_a_grid_keeps_every_nanosecond():
    start = 1_182_346_200_000_000_001
    assert (even_grid(start, start + 10, 3) - start).tolist() == [0, 3, 6, 10]


def test_the_slow_symbol_is_the_bottleneck():
    assert bottlenecks([np.arange(0, 100, 2), np.array([11, 51, 91])]).tolist() == [0, 4]
