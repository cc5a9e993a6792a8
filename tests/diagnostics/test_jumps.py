from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rkpipe.diagnostics.jumps import jumps


@settings(max_examples=100)
@given(st.lists(st.lists(st.sampled_from([1, 1, 1.001, 1.01, 1.2, 9]), max_size=30), max_size=4))
def test_the_quick_test_for_jumps_misses_none(levels):
    prices = [np.array(series, float) for series in levels]
    times = [np.arange(len(series)) * 10**9 for series in prices]
    with mock.patch("rkpipe.diagnostics.jumps._suspects", return_value=range(len(prices))):
        expected = list(jumps(times, prices))
    assert list(jumps(times, prices)) == expected
