import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe.realized.presence import cut_short
from rkpipe.realized.sampling import even_grid, trading_time

DAY = 23_400
SESSION = (0, DAY)


def ticks(count=3000, seed=0):
    return np.sort(np.random.default_rng(seed).choice(DAY, count, replace=False))


def without(times, start, end):
    return times[(times < start * DAY) | (times > end * DAY)]


@pytest.mark.parametrize(
    ("start", "end", "absent"),
    [
        (0, 0.04, False),
        (0, 0.06, True),
        (0.4, 0.58, False),
        (0.4, 0.62, True),
        (0.91, 1, False),
        (0.89, 1, True),
    ],
)
def test_the_limits_at_the_open_within_the_day_and_at_the_close(start, end, absent):
    times = [ticks(), without(ticks(seed=1), start, end)]
    assert list(cut_short(times, SESSION)) == [1] * absent
    assert not cut_short(times, SESSION, max_gap=0.2)


def test_the_spans_are_those_between_the_long_gaps():
    halted = np.concatenate([np.arange(0, 3601, 60), np.arange(14_400, DAY + 1, 60)])
    found = cut_short([halted, np.zeros(0, int), ticks()], SESSION)
    assert found == {0: [(0, 3600), (14_400, DAY)], 1: []}


def test_a_break_is_no_gap():
    times = [without(ticks(), 0.3, 0.6)]
    assert cut_short(times, SESSION)
    assert not cut_short(times, SESSION, [(int(0.3 * DAY), int(0.6 * DAY))])


def test_hourly_bars_cover_the_day_unless_one_is_lacking_at_an_end():
    bars = np.append(np.arange(0, DAY, 3600), DAY)
    assert list(cut_short([bars, bars[1:], bars[:-2], np.delete(bars, 3)], SESSION)) == [1, 2, 3]
    assert not cut_short([bars[1:], bars[1:]], SESSION)  # closes alone
    assert cut_short([bars[:5]], SESSION)


def test_a_thin_symbol_is_absent_only_if_it_holds_up_others_or_has_half_a_day():
    thin, morning = np.linspace(0.2 * DAY, DAY, 12).astype(int), ticks(12) // 3
    assert list(cut_short([ticks(), thin, morning], SESSION)) == [1, 2]
    assert list(cut_short([ticks(), thin, morning], SESSION, refresh=False)) == [2]


@pytest.mark.parametrize("count", [25, 120])
def test_sparse_trades_at_random_times_cover_the_day(count):
    assert not any(cut_short([ticks(count, seed)], SESSION) for seed in range(300))


@given(st.integers(1, 50), st.integers(1, 40), st.integers(1, 50))
def test_a_grid_is_even_in_trading_time(intervals, start, length):
    pause = (start * intervals, (start + length) * intervals)
    grid = even_grid(0, 100 * intervals, intervals, [pause])
    assert grid[-1] == 100 * intervals
    assert not ((pause[0] < grid) & (grid < pause[1])).any()
    assert set(np.diff(trading_time(grid, [pause]))) == {100 - length}
