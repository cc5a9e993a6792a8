"""From cleaned prices to kernels: `sync`, `bandwidth` and `kernel`."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rkpipe import load_covariances
from rkpipe.ingest.intraday import parts
from tests import naive
from tests.support import HEADER, Project, clock, random_day, trade

DAY = "2007-06-20"


def kernels(project, rows, **settings):
    messages = project.run_on(rows, until="kernel", **settings).stderr
    return load_covariances(project.out / "kernel").matrices, messages


def synced(project):
    return np.log(project.read("sync").drop(columns="time").to_numpy())


@pytest.mark.parametrize(("method", "shift"), [("windle-carvalho", 0), ("bnhls", 1)])
def test_both_recipes_equal_the_naive_kernel(project, method, shift):
    (K,), _ = kernels(project, random_day(DAY), method=method)
    table, x = project.read("bandwidth"), synced(project)
    c, n = (3.5134, len(x) - 1) if shift else (0.97, project.read("clean").groupby("symbol").size())
    h = c * (table.omega2 / table.iv) ** 0.4 * np.asarray(n) ** 0.6
    np.testing.assert_allclose(table.h, h)
    np.testing.assert_allclose(K, naive.kernel(x, np.ceil(h.mean()) + shift, 2))


def test_rcov_on_a_grid_has_the_grids_rank(project):
    (K,), _ = kernels(project, random_day(DAY), sync={"grid": 2}, kernel={"estimator": "rcov"})
    assert project.read("sync").time.dt.strftime("%H:%M").tolist() == ["09:30", "12:45", "16:00"]
    returns = np.diff(synced(project), axis=0)
    np.testing.assert_allclose(K, returns.T @ returns)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(1, 4), st.permutations("ABC"))
def test_the_order_of_rows_symbols_and_files_does_not_matter(seed, files, symbols):
    rows = [row for day in (DAY, "2007-06-21") for row in random_day(day, seed=seed, end=35_000)]
    with tempfile.TemporaryDirectory() as folder:
        expected, _ = kernels(Project(Path(folder, "tidy")), rows)
        project = Project(Path(folder, "shuffled"))
        for number, own in enumerate(
            np.array_split(np.random.default_rng(seed).permutation(rows), files)
        ):
            project.write(f"raw/{number}.csv", "\n".join([HEADER, *own]))
        project.configure(input={"trades": "raw"}, symbols=symbols)("run", "--until", "kernel")
        _, found_symbols, found = load_covariances(project.out / "kernel")
    back = np.argsort(symbols)
    assert found_symbols == symbols
    np.testing.assert_allclose(found[:, back][:, :, back], expected, rtol=1e-9)
    assert np.linalg.eigvalsh(found).min() >= 0


def test_a_file_larger_than_the_buffer_gives_the_same(project, monkeypatch):
    rows = sorted(row for day in (DAY, "2007-06-21") for row in random_day(day, trades=400))
    expected, _ = kernels(project, rows)
    monkeypatch.setattr(parts, "BUFFER_ROWS", 300)
    monkeypatch.setattr("rkpipe.readers.cells.text.BLOCK_BYTES", 7000)
    np.testing.assert_array_equal(kernels(project, rows)[0], expected)


def test_a_stock_that_is_constant_all_day(project):
    constant = [trade("Z", clock(second), 33.33) for second in range(34_200, 57_600, 60)]
    (K,), messages = kernels(project, random_day(DAY) + constant)
    assert not K[3].any()
    assert "the price of Z never moves" in messages
    h = project.read("bandwidth").h
    assert h.isna().tolist() == [False, False, False, True]
    assert project.read("kernel").bandwidth[0] == np.ceil(h[:3].mean())


def test_a_stock_that_trades_for_only_15_minutes(project):
    brief = random_day(DAY, ["Z"], start=36_000, end=36_900)
    (K,), _ = kernels(project, random_day(DAY, trades=3000) + brief)
    assert project.read("sync").time.dt.strftime("%H:%M").between("10:00", "10:15").all()
    np.testing.assert_allclose(
        K, naive.kernel(synced(project), project.read("kernel").bandwidth[0], 2)
    )


def test_a_single_symbol_with_5_ticks_and_a_bandwidth_of_50(project):
    prices = [10, 11, 10.5, 12, 11]
    rows = [trade(time=clock(36_000 + i), price=price) for i, price in enumerate(prices)]
    (K,), _ = kernels(project, rows, bandwidth={"fixed": 50})
    x = np.log(prices)
    a, b = x[2] - x[:2].mean(), x[3:].mean() - x[2]
    assert K.item() == pytest.approx(a**2 + b**2 + 2 * a * b * (1 - 6 / 50**2 + 6 / 50**3))


def test_a_day_that_lacks_a_symbol_is_skipped_and_recorded(project):
    rows = random_day(DAY) + random_day("2007-06-21", "AC") + random_day("2007-06-25")
    found, messages = kernels(project, rows)
    assert len(found) == 2
    assert "2007-06-21 is skipped: there is no cleaned price of B" in messages
    status = json.loads(project("status", "--json").stdout)
    assert [own["date"] for own in status["skipped_days"]] == ["2007-06-21"]
    assert status["missing_days"] == ["2007-06-22"]
    assert "no cleaned price of B" in project("status").stdout


def test_an_overnight_gap_is_in_neither_kernel_nor_return(project):
    path = [(clock(36_000 + 600 * i), 10 + i % 3) for i in range(20)]
    rows = [
        trade("A", t, p * gap, day)
        for day, gap in (("20070620", 1), ("20070621", 1.1))
        for t, p in path
    ]
    (first, second), _ = kernels(project, rows)
    assert second.item() == pytest.approx(first.item())
    counts = project.read("clean/_counts/2007-06-21.parquet")
    assert counts.open_to_close.item() == pytest.approx(np.log(11 / 10))


def test_fewer_refresh_times_than_symbols_names_the_slow_stock(project):
    rows = random_day(DAY, "ABCDEFGH", trades=900) + random_day(DAY, ["SLOW"], trades=6)
    _, messages = kernels(project, rows)
    assert "held up by SLOW, so" in messages
    assert "composite" in messages


@pytest.mark.parametrize("method", ["windle-carvalho", "bnhls"])
def test_with_two_symbols_the_composite_correlation_is_the_plain_one(project, method):
    found = []
    for estimator in ("parzen", "composite"):
        (K,), _ = kernels(
            project, random_day(DAY, "AB"), method=method, kernel={"estimator": estimator}
        )
        found.append(K[0, 1] / np.sqrt(K[0, 0] * K[1, 1]))
    assert found[1] == pytest.approx(found[0], rel=1e-10)
    assert set(project.read("kernel").moved) == {0}


@pytest.mark.parametrize(("thin", "shape"), [("skip_day", (1, 4, 4)), ("drop_symbol", (2, 3, 3))])
def test_a_thin_stock_costs_the_day_or_its_place(project, thin, shape):
    rows = [*random_day(DAY), trade("Z"), *random_day("2007-06-21", "ABCZ")]
    found, messages = kernels(project, rows, kernel={"estimator": "composite", "thin": thin})
    assert found.shape == shape
    assert "Z (1)" in messages or "Z is left out" in messages
