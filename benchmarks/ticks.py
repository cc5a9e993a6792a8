"""From ticks to kernels: against the yardstick and the peers, on other layouts, and at scale."""

import shutil
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from isal import igzip
from pyarrow import csv

import rkpipe
from benchmarks.measure import Cost, medians, python, run, show, stage_seconds
from benchmarks.workloads import DAYS, SYMBOLS, Workloads
from rkpipe.engine.store import atomic_write


def peers(folder: Path) -> None:
    files = Workloads(folder).monthly()
    scripts = {name: folder / f"{name}.npy" for name in ("pandas", "polars")}
    base, *costs = medians(
        partial(_yardstick, "parse", files),
        partial(_kernels, folder, files),
        *(partial(python, "-m", "benchmarks.peers", *own, *files) for own in scripts.items()),
    )
    named = zip(["yardstick", "rkpipe", *scripts], [base, *costs], strict=True)
    stages = ", ".join(f"{stage} {s:.2f} s" for stage, s in stage_seconds(folder / "run").items())
    gap = max(_require_same(folder, np.load(path), name) for name, path in scripts.items())
    show(
        f"Ticks to kernels: {DAYS} simulated days, {_size(files)}",
        ["", "seconds", "/ yardstick", "peak MB"],
        [
            [name, own.seconds, own.seconds / base.seconds, round(own.megabytes)]
            for name, own in named
        ],
        f"rkpipe's last run: {stages}.",
        f"The kernels agree to {gap:.0e} of the largest entry.",
    )


def layouts(folder: Path) -> None:
    workloads, rows = Workloads(folder), []
    _kernels(folder, workloads.monthly())
    expected = rkpipe.load_covariances(folder / "run/out/kernel").matrices
    for name, files, job in (
        ("gzip", workloads.gzipped(), "decompress"),
        ("daily layout, nanoseconds", workloads.daily(), "parse"),
        ("one file, sorted by symbol", workloads.one_file(), "parse"),
        ("30 symbols of 300", workloads.all_symbols(), "parse"),
    ):
        base, own = medians(partial(_yardstick, job, files), partial(_kernels, folder, files))
        _require_same(folder, expected[: len(files)] if len(files) > 1 else expected, name)
        ratio = own.seconds / base.seconds
        rows.append(
            [name, _size(files), job, base.seconds, own.seconds, ratio, round(own.megabytes)]
        )
    header = ["input", "size", "yardstick", "its seconds", "rkpipe's", "ratio", "peak MB"]
    show("Other layouts (simulated)", header, rows, "All give the kernels of the plain files.")


def exports(folder: Path) -> None:
    """The same rows as WRDS and R deliver them, against the form that suits rkpipe best."""
    workloads, rows = Workloads(folder), []
    plain = workloads.monthly()
    whole = [_rewritten(path, "one-gzip", _gzip) for path in workloads.one_file()]
    quoted = [_rewritten(path, "quoted", _as_from_r) for path in plain]
    for name, files, rival, rivals in (
        ("one .csv.gz, sorted by symbol", whole, "a .csv.gz a day", workloads.gzipped()),
        ("quoted, with row names", quoted, "plain", plain),
    ):
        base, own = medians(
            partial(_kernels, folder / "rival", rivals), partial(_kernels, folder, files)
        )
        _require_same(
            folder, rkpipe.load_covariances(folder / "rival/run/out/kernel").matrices, name
        )
        ratio = own.seconds / base.seconds
        rows.append([name, own.seconds, rival, base.seconds, ratio, round(own.megabytes)])
    header = ["input", "seconds", "against", "its seconds", "ratio", "peak MB"]
    show("Exports (simulated)", header, rows, "Each pair gives the same kernels.")


def scale(folder: Path) -> None:
    workloads, rows = Workloads(folder), []
    for name, files_of in (("gzip", workloads.repeated), ("one file", workloads.one_file)):
        for copies in (1, 10):
            files = files_of(copies)
            cost, days = _kernels(folder, files), DAYS * copies
            rows.append(
                [name, days, _size(files), cost.seconds, cost.seconds / days, round(cost.megabytes)]
            )
    show(
        "Ten times the days (simulated)",
        ["input", "days", "size", "seconds", "a day", "peak MB"],
        rows,
    )


def _rewritten(path: Path, name: str, write: Callable[[Path, Path], None]) -> Path:
    copy = path.parent.with_name(name) / path.name
    if not copy.exists():
        with atomic_write(copy) as temporary:
            write(path, temporary)
    return copy


def _gzip(path: Path, copy: Path) -> None:
    with path.open("rb") as source, igzip.open(copy, "wb") as target:
        shutil.copyfileobj(source, target)


def _as_from_r(path: Path, copy: Path) -> None:
    """As write.csv saves a data frame."""
    table = csv.read_csv(
        path, convert_options=csv.ConvertOptions(column_types={"TIME": pa.string()})
    )
    csv.write_csv(
        table.add_column(0, "", pa.array(np.arange(len(table)) + 1).cast(pa.string())), copy
    )


def _yardstick(job: str, files: list[Path]) -> Cost:
    """Only its reading counts, while the others pay for starting up too."""
    cost = python("-m", "benchmarks.yardstick", job, *files)
    return replace(cost, seconds=float(cost.output))


def _kernels(folder: Path, files: list[Path]) -> Cost:
    trades = [str(path) for path in files]
    config = {"input": {"trades": trades}, "symbols": SYMBOLS, "clean": {"exchange": "N"}}
    return run(folder / "run", config, "--until", "kernel")


def _require_same(folder: Path, expected: np.ndarray, name: str) -> float:
    found = rkpipe.load_covariances(folder / "run/out/kernel").matrices
    if not (gap := np.abs(found - expected).max() / np.abs(expected).max()) < 1e-10:
        sys.exit(f"{name}: the kernels differ by {gap:.1e} of the largest entry")
    return gap


def _size(files: list[Path]) -> str:
    return f"{sum(path.stat().st_size for path in files) / 1e9:.1f} GB"
