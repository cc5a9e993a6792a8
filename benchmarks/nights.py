"""What a night costs after a long history, and what a wide market needs."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from shutil import rmtree
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import REPEATS, Cost, medians, run, show, simulated, stage_seconds
from rkpipe.config.calendars import load_calendar
from rkpipe.engine.store import atomic_write, duplicate
from rkpipe.simulate.events import draw_events
from rkpipe.simulate.market import draw_days
from rkpipe.study.matrix_tables import date_array, matrix_columns

SYMBOLS, SHORT, LONG = 80, 110, 1100
WIDE_SYMBOLS, WIDE_DAYS, TEN_YEARS = 500, 1000, 2520
MODELS = ["ue", "ewma", "har", "combined", "calibrated"]
DAILY = {"covariances": "input/covariances", "returns": "input/returns"}


@dataclass
class Nights:
    """A study whose input arrives a day at a time."""

    folder: Path
    config: dict[str, Any]
    days: list[list[Path]]  # each day's files
    given: int = 0

    def run(self, more_days: int = 1) -> Cost:
        if not self.given:
            rmtree(self.folder, ignore_errors=True)
        for files in self.days[self.given : self.given + more_days]:
            for file in files:
                (folder := self.folder / "input" / file.parent.name).mkdir(
                    parents=True, exist_ok=True
                )
                duplicate(file, folder / file.name)
        self.given += more_days
        return run(self.folder, self.config, "--quiet", fresh=False)


def nightly(folder: Path) -> None:
    folder, count = folder / "nightly", LONG + REPEATS
    trades = [[path] for path in simulated(folder, SYMBOLS, count, trades=300)]
    inputs = {
        "trades": ({"input": {"trades": "input/trades"}, "sync": {"grid": 130}}, trades),
        "daily files": ({"input": DAILY}, list(_daily_files(folder / "daily", SYMBOLS, count))),
    }
    rows = []
    for name, (config, days) in inputs.items():
        settings = config | {"forecast": {"models": MODELS, "keep_days": 5}}
        studies = [Nights(folder / f"{name}-{size}", settings, days) for size in (SHORT, LONG)]
        first = studies[0].run(SHORT), studies[1].run(LONG)
        figures = {
            "first run, seconds": [cost.seconds for cost in first],
            "first run, peak MB": [round(cost.megabytes) for cost in first],
            "a night, seconds": [own.seconds for own in medians(*(s.run for s in studies))],
            "nothing to do, seconds": [
                own.seconds for own in medians(*(partial(study.run, 0) for study in studies))
            ],
        }
        rows += [[f"{name}: {what}", a, b, b / a] for what, (a, b) in figures.items()]
    title = f"{SYMBOLS} simulated symbols, {len(MODELS)} models, a file a day"
    show(title, ["", f"{SHORT} days", f"{LONG:,} days", "ratio"], rows)


def wide(folder: Path) -> None:
    folder = folder / "wide"
    days = list(_daily_files(folder / "daily", WIDE_SYMBOLS, WIDE_DAYS + REPEATS, changing=True))
    forecast = {"models": ["ue", "calibrated"], "keep_days": 5}
    config = {"input": DAILY, "universe": "changing", "forecast": forecast}
    study = Nights(folder / "study", config, days)
    first, scale = study.run(WIDE_DAYS), TEN_YEARS / WIDE_DAYS
    copies, results = (_gigabytes(study.folder / "out" / own) for own in ("_files", "f[io]*"))

    def night() -> Cost:
        cost, seconds = study.run(), stage_seconds(study.folder)
        return Cost(seconds["fit"] + seconds["forecast"], cost.megabytes, "")

    def kernel() -> Cost:
        ticks = Path(os.environ["RKPIPE_REFERENCE_DIR"]).resolve() / "data/sp500-ticks"
        settings = {"universe": "changing", "kernel": {"estimator": "composite"}}
        real = {"input": {"trades": str(ticks)}} | settings
        cost = run(folder / "ticks", real, "--until", "kernel")
        return Cost(stage_seconds(folder / "ticks")["kernel"], cost.megabytes, "")

    contenders = {"a night's fit and forecast": night}
    if "RKPIPE_REFERENCE_DIR" in os.environ:
        contenders["a day's kernel of the S&P 500, real ticks"] = kernel
    costs = {"first run": first} | dict(zip(contenders, medians(*contenders.values()), strict=True))
    notes = [
        f"Ten years, in proportion: {first.seconds * scale / 60:.0f} minutes, "
        f"{results * scale:.1f} GB of results and {copies * scale:.1f} GB of copies of the input."
    ]
    if kernel in contenders.values():
        seconds = sum(stage_seconds(folder / "ticks").values()) * TEN_YEARS
        size = _gigabytes(folder / "ticks/out") * TEN_YEARS
        notes.append(
            f"Ten years of such ticks to kernels: {seconds / 3600:.1f} hours, {size:.0f} GB."
        )
    show(
        f"{WIDE_SYMBOLS} simulated symbols that come and go, {WIDE_DAYS:,} days, ue and calibrated",
        ["", "seconds", "peak MB"],
        [[name, cost.seconds, round(cost.megabytes)] for name, cost in costs.items()],
        *notes,
    )


def _daily_files(folder: Path, m: int, count: int, changing: bool = False) -> Iterator[list[Path]]:
    """Each day's realized covariances and returns, drawn around the simulator's truth."""
    dates = load_calendar("XNYS").trading_days("2007-02-27", "2020-01-01")[:count]
    names, moves = np.array([f"S{i:03}" for i in range(m)]), m // 20 * changing
    events = draw_events(m, count, moves, count * changing, moves, 0, np.random.default_rng(1))
    for t, day in enumerate(draw_days(m, count, np.random.default_rng(0))):
        paths = [folder / kind / f"{dates[t]}.parquet" for kind in DAILY]
        if not paths[-1].exists():
            rng, steps = np.random.default_rng([0, t]), 2 * m
            own = events.listed[t] & (events.trades_for[t] == 1)
            r = rng.standard_normal((steps, 2)) @ day.exposure.T
            r = (r + rng.standard_normal((steps, m)) * np.sqrt(day.specific_variance))[:, own]
            symbols = names[own].tolist()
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


def _gigabytes(pattern: Path) -> float:
    files = pattern.parent.glob(f"{pattern.name}/**/*")
    return sum(path.stat().st_size for path in files if path.is_file()) / 1e9
