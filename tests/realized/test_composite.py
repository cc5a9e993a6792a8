import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rkpipe
from rkpipe.realized.bandwidths import day_bandwidth
from rkpipe.realized.cleaning import median_by_time
from rkpipe.realized.composite import BandwidthRule, pairwise_kernels, regularise
from rkpipe.simulate.market import DIRTY_KINDS, draw_days, draw_tapes


def plain(times, x, h, jitter=2, shift=0, power=0.0):
    clock = rkpipe.refresh_times(times)
    synced = np.column_stack(
        [rkpipe.previous_tick(*own, clock) for own in zip(times, x, strict=True)]
    )
    H = day_bandwidth(h * (len(clock) - 1) ** power, len(clock) - 2 * jitter + 1)
    return rkpipe.realized_kernel(synced, H + shift, jitter=jitter)


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(0, 1), st.sampled_from([0, 0.6]))
def test_each_entry_is_that_of_the_plain_kernel(seed, jitter, shift, power):
    rng = np.random.default_rng(seed)
    times = [np.unique(rng.integers(0, 300, size)) for size in (40, 90, 200)]
    x, h = [rng.normal(0, 1, len(own)).cumsum() for own in times], rng.uniform(0.1, 12, 3)
    variances, rho = pairwise_kernels(times, x, BandwidthRule(h, power, 0, shift), jitter)
    for i in range(3):
        for j in range(3):
            K = plain([times[i], times[j]], [x[i], x[j]], h[[i, j]], jitter, shift, power)
            assert rho[i, j] == pytest.approx(K[0, 1] / np.sqrt(K[0, 0] * K[1, 1]), abs=1e-10)
            assert i != j or variances[i] == pytest.approx(K[0, 0], rel=1e-10)


@given(st.integers(0, 1000), st.integers(2, 12))
def test_regularising_gives_a_correlation_matrix_and_reports_the_move(seed, m):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (m, m)), 1)
    pairwise = upper + upper.T + np.eye(m)
    result = regularise(pairwise)
    assert np.linalg.eigvalsh(result.correlations)[0] > 0
    assert (np.diag(result.correlations) == 1).all()
    assert result.negative_eigenvalues == (np.linalg.eigvalsh(pairwise) < 0).sum()
    distance = np.linalg.norm(result.correlations - pairwise) / np.linalg.norm(pairwise)
    assert result.moved == pytest.approx(distance)
    assert result.negative_eigenvalues or distance == 0


def test_with_ten_thin_stocks_of_150_the_error_is_under_three_tenths_of_the_plain_kernels():
    rng = np.random.default_rng(0)
    (day,) = draw_days(150, 1, rng)
    times, x = [], []
    for tape in draw_tapes(day, 23_400, np.repeat([60, 5000], [10, 140]), rng):
        good = tape.dirt >= len(DIRTY_KINDS)
        seconds = tape.seconds[good].astype(int)
        _, seconds, (prices,) = median_by_time(np.zeros_like(seconds), seconds, [tape.price[good]])
        times.append(seconds)
        x.append(np.log(prices))
    h = np.array([rkpipe.bandwidth(*own).h for own in zip(times, x, strict=True)])
    variances, pairwise = pairwise_kernels(times, x, BandwidthRule(h, 0, 0, 0), 2)
    composite = regularise(pairwise).correlations * np.sqrt(np.outer(variances, variances))
    errors = [
        np.linalg.norm(K - day.covariance) / np.linalg.norm(day.covariance)
        for K in (composite, plain(times, x, h))
    ]
    assert errors[0] < 0.3 * errors[1]
