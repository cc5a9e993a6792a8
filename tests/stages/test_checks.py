"""Suspect data are named, once; sound data and true crashes are not."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rkpipe.diagnostics.jumps import jumps
from rkpipe.stages.checks.day import DayCheck
from tests.support import DAYS, HEADER, clock, trade

SECONDS = np.arange(34_200, 57_600, 60)


def walks(symbols=3, seed=0, count=390):
    """With a daily volatility of 1%."""
    steps = np.random.default_rng(seed).normal(0, 0.01 / count**0.5, (symbols, count))
    return 50 * np.exp(steps.cumsum(axis=1))


def found_jumps(prices, step=60):
    times = [np.arange(prices.shape[1]) * step * 10**9] * len(prices)
    return [(jump.symbol, jump.at, jump.lasts) for jump in jumps(times, list(prices))]


def write(project, day, prices, seconds=SECONDS):
    rows = [
        trade(symbol, clock(second), f"{price:.3f}", day.replace("-", ""))
        for symbol, own in zip("ABC", prices, strict=False)
        for second, price in zip(seconds, own, strict=True)
    ]
    project.write(f"raw/{day}.csv", "\n".join([HEADER, *rows, ""]))
    return project.configure(input={"trades": "raw"})


def run(project, *options):
    return project("run", "--until", "kernel", *options).stderr


def findings(project):
    table = project.read("findings")
    return list(zip(table.date.map(str), table.symbol, table.kind, table["where"], strict=True))


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(0, len(SECONDS) - 1), st.sampled_from([0.1, 0.92, 1.08, 9]))
def test_one_bad_price_is_one_spike_wherever_it_is(seed, at, factor):
    prices = walks(seed=seed)
    assert found_jumps(prices) == []
    prices[1, at] *= factor
    assert found_jumps(prices) == [(1, at, False)]


def test_bad_prints_do_not_hide_each_other():
    prices = walks()
    prices[0, [50, 90, 200, 201, 300]] *= 1.1
    assert [at for _, at, _ in found_jumps(prices)] == [50, 90, 200, 300]


@pytest.mark.parametrize(("fallen", "factor", "count"), [(1, 0.8, 1), (3, 0.8, 0), (3, 0.01, 3)])
def test_a_fall_is_believed_if_all_share_it_and_it_can_be_true(fallen, factor, count):
    prices = walks()
    prices[:fallen, 100:] *= factor
    assert found_jumps(prices) == [(symbol, 100, True) for symbol in range(count)]


def test_another_symbols_fault_does_not_vouch_for_a_move():
    prices = walks(2)
    prices[:, 100:] *= [[1.25], [4]]
    assert found_jumps(prices) == [(0, 100, True), (1, 100, True)]


@pytest.mark.parametrize(("factor", "count"), [(1.08, 0), (1.5, 1)])
def test_a_bar_has_time_for_news_but_not_for_a_split(factor, count):
    prices = walks(count=26)
    prices[0, 10:] *= factor
    assert len(found_jumps(prices, step=900)) == count


def test_a_bad_first_print_names_the_setting_that_mends_it(project):
    prices = walks(1)
    prices[0, 0] *= 1.09
    assert "clean.outliers: true" in run(write(project, DAYS[0], prices))
    assert findings(project) == [(DAYS[0], "A", "spike", "09:30:00")]
    run(project.configure(clean={"outliers": True}))
    assert findings(project) == []
    assert project.read("kernel")["cov"].item() == pytest.approx(1e-4, rel=0.4)


def test_a_split_is_mailed_once_and_stays_in_status_until_it_is_excluded(project):
    prices = walks()
    prices[1, 150:] /= 4
    assert "B goes from" in run(write(project, DAYS[0], prices), "--quiet")
    assert findings(project) == [(DAYS[0], "B", "level shift", "12:00:00")]
    for day, options in ((DAYS[1], ["--quiet"]), (DAYS[2], [])):
        assert "warning" not in run(write(project, day, walks()), *options)
    assert project("status").stdout.count("B goes from") == 1
    assert "B goes from" in json.dumps(json.loads(project("status", "--json").stdout))
    run(project.configure(universe="changing", exclude={"B": DAYS[0]}))
    assert findings(project) == []


def test_nights_find_a_doubled_day_without_looking_at_the_whole_history(project, monkeypatch):
    for day, factor in zip(DAYS[:5], [1, 4, 4, 4, 8], strict=True):  # a true split comes first
        write(project, day, walks(1) * factor)
    assert "warning" not in run(project)
    seen, check = [], DayCheck.run
    monkeypatch.setattr(DayCheck, "run", lambda self: seen.append(self.day) or check(self))
    assert "about 2 times" in run(write(project, DAYS[5], walks(1) * 4))
    assert sorted(seen) == DAYS[3:6]
    nightly = findings(project)
    shutil.rmtree(project.out / "findings")
    run(project)
    assert findings(project) == nightly == [(DAYS[4], "A", "level shift", "all day")]


@pytest.mark.parametrize("universe", ["fixed", "changing"])
def test_trades_an_hour_off_name_the_zone(project, universe):
    write(project, DAYS[0], walks(), SECONDS - 3600).configure(universe=universe)
    assert "input.timezone" in project("run", "--until", "kernel", status=None).stderr
    assert findings(project) == [(DAYS[0], "", "hours", "from 09:30 to 14:59")]


def test_a_symbol_that_loses_most_prices(project):
    prices = walks()
    prices[2, np.arange(len(SECONDS)) % 3 > 0] = 0
    assert "260 of 390 rows of C" in run(write(project, DAYS[0], prices))


def test_the_real_faults_of_indian_bars_are_found(project, reference):
    files = [str(reference / f"data/nse8-bars/{symbol}.csv.gz") for symbol in ("INFY", "ITC")]
    project.configure(
        input={"trades": files, "bars": "start", "pattern": "{symbol}.csv.gz"},
        calendar="XBOM",
        dates={"start": "2015-04-23", "end": "2015-06-15"},
        universe="changing",
    )("run", "--until", "sync")
    found = [own[:3] for own in findings(project)]
    assert [own for own in found if own[2] != "most prices removed"] == [
        ("2015-04-24", "INFY", "spike"),
        ("2015-04-24", "ITC", "spike"),
        ("2015-06-12", "INFY", "level shift"),
    ]
    assert len(found) == 3 + 2 * 12  # days of prices of 0
