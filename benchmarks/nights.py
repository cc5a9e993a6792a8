"""What a night costs after a long history, and what a wide market needs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from shutil import rmtree
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import (
    REPEATS,
    THIS,
    Bench,
    Checkout,
    Cost,
    reference_data,
    show_costs,
    simulated,
)
from rkpipe.config.calendars import load_calendar
from rkpipe.engine.store import atomic_write, duplicate
from rkpipe.simulate.events import draw_events
from rkpipe.simulate.market import draw_days
from rkpipe.study.matrix_tables import date_array, matrix_columns

SYMBOLS, DAYS = 30, 1100
WIDE_SYMBOLS, WIDE_DAYS, TEN_YEARS = 500, 1000, 2520
MODELS = ["ue", "ewma", "har", "combined", "calibrated"]
DAILY = {"covariances": "input/covariances", "returns": "input/returns"}


@dataclass
class Nights:
    """A study whose input arrives a day at a time."""

    folder: Path
    config: dict[str, Any]
    days: list[list[Path]]  # each day's files
    given: dict[Checkout, int] = field(default_factory=dict)

    def run(self, checkout: Checkout, more_days: int = 1) -> Cost:
        """Add days to a checkout's input, and run it."""
        study, given = checkout.study(self.folder), self.given.get(checkout, 0)
        if not given:
            rmtree(study, ignore_errors=True)
        for file in chain.from_iterable(self.days[given : given + more_days]):
            folder = study / "input" / file.parent.name
            folder.mkdir(parents=True, exist_ok=True)
            duplicate(file, folder / file.name)
        self.given[checkout] = given + more_days
        return checkout.run(self.folder, self.config, "--quiet", fresh=False)


def nightly(bench: Bench) -> None:
    """Time a night after a long history of trades."""
    folder, days = bench.folder / "nightly", bench.size(DAYS, 105)
    files = simulated(folder, bench.size(SYMBOLS, 2), days + REPEATS, trades=300)
    config = {"input": {"trades": "input/trades"}, "sync": {"grid": 130}}
    _time_nights(bench, folder, config, [[path] for path in files], "trades")


def daily(bench: Bench) -> None:
    """Time a night after a long history of daily covariances and returns."""
    folder, days = bench.folder / "daily", bench.size(DAYS, 105)
    files = list(_daily_files(folder / "data", bench.size(SYMBOLS, 2), days + REPEATS))
    _time_nights(bench, folder, {"input": DAILY}, files, "covariances and returns")


def _time_nights(
    bench: Bench, folder: Path, config: dict[str, Any], days: list[list[Path]], kind: str
) -> None:
    study = Nights(folder, config | {"forecast": {"models": MODELS, "keep_days": 5}}, days)
    history = len(days) - REPEATS
    first = bench.each(lambda checkout: study.run(checkout, history), "first run")
    first_costs = bench.medians(first, once=first)
    nights = bench.medians(bench.each(study.run, "a night"))
    idle = bench.medians(bench.each(lambda checkout: study.run(checkout, 0), "nothing to do"))
    title = f"{history:,} days of simulated {kind}, {len(MODELS)} models, a file a day"
    show_costs(title, nights | idle | first_costs)


def wide(bench: Bench) -> None:
    """Time 500 symbols that come and go."""
    folder, m, days = (
        bench.folder / "wide",
        bench.size(WIDE_SYMBOLS, 20),
        bench.size(WIDE_DAYS, 105),
    )
    files = list(_daily_files(folder / "data", m, days + REPEATS, changing=True))
    forecast = {"models": ["ue", "adaptive"], "keep_days": 5}
    study = Nights(folder, {"input": DAILY, "universe": "changing", "forecast": forecast}, files)
    first, scale = study.run(THIS, days), TEN_YEARS / days
    gigabytes = _gigabytes(THIS.study(folder) / "out")
    minutes = first.seconds * scale / 60
    notes = [f"Ten years, in proportion: {minutes:.0f} minutes and {gigabytes * scale:.1f} GB."]
    costs = bench.medians({"a night": lambda: study.run(THIS)}) | {"first run": first}
    if (real := reference_data()) and not bench.tiny:
        config = {
            "input": {"trades": str(real / "sp500-ticks")},
            "universe": "changing",
            "kernel": {"estimator": "composite"},
        }
        ticks = THIS.run(folder / "ticks", config, "--until", "kernel")
        costs["one day of the S&P 500's real ticks to a composite kernel"] = ticks
        hours = sum(THIS.stage_seconds(folder / "ticks").values()) * TEN_YEARS / 3600
        gigabytes = _gigabytes(THIS.study(folder / "ticks") / "out") * TEN_YEARS
        notes.append(f"Ten years of such ticks to kernels: {hours:.1f} hours, {gigabytes:.0f} GB.")
    show_costs(
        f"{m} simulated symbols that come and go, {days:,} days, ue and adaptive", costs, *notes
    )


def _daily_files(folder: Path, m: int, count: int, changing: bool = False) -> Iterator[list[Path]]:
    """Yield the files of each day's realized covariances and returns, drawn around a truth."""
    dates = load_calendar("XNYS").trading_days("2007-02-27", "2020-01-01")[:count]
    names, moves = np.array([f"S{i:03}" for i in range(m)]), m // 20 * changing
    events = draw_events(m, count, moves, count * changing, moves, 0, np.random.default_rng(1))
    for t, day in enumerate(draw_days(m, count, np.random.default_rng(0))):
        paths = [folder / kind / f"{dates[t]}.parquet" for kind in DAILY]
        if not paths[-1].exists():
            rng, steps = np.random.default_rng([0, t]), 2 * m
            present = events.listed[t] & (events.trades_for[t] == 1)
            r = rng.standard_normal((steps, 2)) @ day.exposure.T
            r = (r + rng.standard_normal((steps, m)) * np.sqrt(day.specific_variance))[:, present]
            symbols = names[present].tolist()
            matrix = pa.table(matrix_columns([dates[t]], symbols, r.T @ r / steps))
            returns = dict(zip(symbols, r.sum(axis=0)[:, None] / np.sqrt(steps), strict=True))
            tables = (
                matrix.filter(np.tri(len(symbols), dtype=bool).ravel()),
                pa.table({"date": date_array([dates[t]]), **returns}),
            )
            for path, table in zip(paths, tables, strict=True):
                with atomic_write(path) as temporary:
                    pq.write_table(
                        table, temporary, use_dictionary=["date", "symbol_i", "symbol_j"]
                    )
        yield paths


def _gigabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9
