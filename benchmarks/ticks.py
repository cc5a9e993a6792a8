"""From ticks to kernels: against the yardstick and the peers, on other layouts, and at scale."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import rkpipe
from benchmarks.measure import THIS, Bench, Checkout, Cost, python, show_costs
from benchmarks.workloads import SYMBOLS, Workloads
from rkpipe.arrays import Floats

DAYS = 20
TRADES = 105_000  # a day, of the average symbol


def peers(bench: Bench) -> None:
    """Time a file a day against a bare parse and two scripts, and with most symbols unwanted."""
    files = _workloads(bench).monthly()
    folder, few = bench.folder / "peers", bench.folder / "few-symbols"
    for checkout in bench.checkouts:  # so that no timed run compiles
        _kernels(checkout, folder, files[:1])
    scripts = {name: folder / f"{name}.npy" for name in ("polars", "pandas")}
    contenders = {
        "yardstick": partial(_yardstick, "parse", files),
        **bench.each(partial(_kernels, folder=folder, files=files)),
        **bench.each(partial(_kernels, folder=few, files=files, symbols=3), "3 symbols of 30"),
        **{
            name: partial(python, "-m", "benchmarks.peers", name, path, *files)
            for name, path in scripts.items()
        },
    }
    costs = bench.medians(contenders, once=[*bench.others, *scripts])
    stages = ", ".join(f"{stage} {s:.2f} s" for stage, s in THIS.stage_seconds(folder).items())
    gap = max(_require_same(folder, np.load(path), name) for name, path in scripts.items())
    show_costs(
        f"Ticks to kernels: {len(files)} simulated days, {_size(files)}",
        costs,
        f"rkpipe's last run: {stages}.",
        f"The kernels agree to {gap:.0e} of the largest entry.",
    )


def gzip(bench: Bench) -> None:
    """Time the same rows in one .csv.gz, sorted by symbol, as WRDS delivers them."""
    files = _workloads(bench).one_gzip()
    contenders = {
        "decompressing alone": partial(_yardstick, "decompress", files),
        **bench.each(partial(_kernels, folder=bench.folder / "gzip", files=files)),
    }
    costs = bench.medians(contenders, once=contenders)
    show_costs(f"One .csv.gz of simulated ticks, {_size(files)}", costs)


def scale(bench: Bench) -> None:
    """Time ten times the days, each with a tenth of the usual trades."""
    workloads, contenders = _workloads(bench, TRADES // 10), {}
    for copies in (1, 10):
        files = workloads.repeated(copies)
        measure = partial(_kernels, folder=bench.folder / "scale", files=files)
        contenders |= bench.each(measure, f"{len(files)} days, {_size(files)}")
    show_costs("Ten times the days (simulated)", bench.medians(contenders, once=contenders))


def layouts(bench: Bench) -> None:
    """Time other layouts of the same rows, and check that they give the same kernels."""
    workloads, folder = _workloads(bench), bench.folder / "layouts"
    _kernels(THIS, folder, workloads.monthly())
    expected = _stored_kernels(folder)
    for name, files, job in (
        ("a .csv.gz a day", workloads.gzipped(), "decompress"),
        ("the daily layout, with nanoseconds", workloads.daily(), "parse"),
        ("quoted, with row names", workloads.quoted(), "parse"),
        ("one file, sorted by symbol", workloads.one_file(), "parse"),
        ("30 symbols of 300", workloads.all_symbols(), "parse"),
    ):
        contenders = {
            f"yardstick: {job}": partial(_yardstick, job, files),
            **bench.each(partial(_kernels, folder=folder, files=files)),
        }
        costs = bench.medians(contenders, once=bench.others)
        _require_same(folder, expected[: len(_stored_kernels(folder))], name)
        show_costs(f"Simulated ticks, {name}: {_size(files)}", costs)


def _workloads(bench: Bench, trades: int = TRADES) -> Workloads:
    folder = bench.folder / f"{trades}-trades"
    return Workloads(folder, bench.size(DAYS, 2), bench.size(trades, trades // 100))


def _yardstick(job: str, files: list[Path]) -> Cost:
    """Time only its reading, while the others pay for starting up too."""
    cost = python("-m", "benchmarks.yardstick", job, *files)
    return replace(cost, seconds=float(cost.output))


def _kernels(checkout: Checkout, folder: Path, files: list[Path], symbols: int = 30) -> Cost:
    config = {
        "input": {"trades": [str(path) for path in files]},
        "symbols": SYMBOLS[:: len(SYMBOLS) // symbols],
        "clean": {"exchange": "N"},
    }
    return checkout.run(folder, config, "--until", "kernel")


def _stored_kernels(folder: Path) -> Floats:
    return rkpipe.load_covariances(THIS.study(folder) / "out/kernel").matrices


def _require_same(folder: Path, expected: Floats, name: str) -> float:
    gap = np.abs(_stored_kernels(folder) - expected).max() / np.abs(expected).max()
    if not gap < 1e-10:
        sys.exit(f"{name}: the kernels differ by {gap:.1e} of the largest entry")
    return gap


def _size(files: list[Path]) -> str:
    return f"{sum(path.stat().st_size for path in files) / 1e9:.2f} GB"
