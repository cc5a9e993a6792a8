import math

import numpy as np
import pytest

from rkpipe import DataError, bandwidth
from rkpipe.realized.bandwidths import day_bandwidth
from tests import naive


def ticks(count, length=23_400):
    rng = np.random.default_rng(count)
    seconds = np.sort(rng.choice(length + 1, count, replace=False))
    return seconds, np.log((50 + rng.normal(0, 0.02, count).cumsum()).round(2))


@pytest.mark.parametrize(("count", "q"), [(3, 1), (194, 1), (389, 1), (390, 2), (1000, 5)])
@pytest.mark.parametrize("length", [23_400, 12_600])
def test_the_papers_recipe(count, q, length):
    seconds, x = ticks(count, length)
    omega2, iv = naive.noise_variance(x), naive.sparse_variance(seconds, x, length)
    found = bandwidth(seconds, x, length)
    assert (found.n, found.q) == (count, q)
    expected = omega2, iv, 0.97 * (omega2 / iv) ** 0.4 * count**0.6
    assert (found.omega2, found.iv, found.h) == pytest.approx(expected, rel=1e-11, abs=0)


def test_the_recipe_of_bnhls():
    seconds, x = ticks(60)
    omega2 = naive.noise_variance(x, nonzero=True)
    iv = np.mean([naive.sparse_variance(seconds, x, 23_400, shift) for shift in range(1200)])
    found = bandwidth(seconds, x, constant=3.5134, n=40, subsample_iv=True, nonzero_returns=True)
    assert omega2 > naive.noise_variance(x)
    assert found.h == pytest.approx(3.5134 * (omega2 / iv) ** 0.4 * 40**0.6, rel=1e-11)


@pytest.mark.parametrize("log_prices", [[1.0], [1.0, 2.0], [1.0, 1.0, 1.0, 1.0]])
def test_too_few_or_constant_prices_give_no_bandwidth(log_prices):
    assert math.isnan(bandwidth(2000.0 * np.arange(len(log_prices)), log_prices).h)


@pytest.mark.parametrize(
    ("h", "returns", "H"),
    [
        ([2.0, 2.1], 100, 3),
        ([4.0, np.nan], 100, 4),
        ([np.nan], 100, 1),
        ([50.0], 4, 3),
        ([9.0], 1, 1),
    ],
)
def test_the_days_bandwidth(h, returns, H):
    assert day_bandwidth(np.array(h), returns) == H


def test_seconds_since_midnight_are_refused():
    with pytest.raises(DataError, match="from the open"):
        bandwidth([34_200, 40_000, 50_000], [1, 2, 3])
