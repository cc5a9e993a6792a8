"""Many small days: years of bars in a file a symbol, and thousands of small files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from shutil import rmtree

import numpy as np
import pandas as pd

from benchmarks.measure import THIS, Bench, Checkout, Cost, python, reference_data, show_costs
from rkpipe.config.calendars import load_calendar
from rkpipe.simulate.market import draw_days

SYMBOLS, DAYS, BARS = 33, 978, 53  # as the real ones have
MISSING = 0.15  # of the bars
FILE_SYMBOLS, FILE_DAYS = 30, 100
CONFIG = {
    "universe": "changing",
    "calendar": "XMOS",
    "sync": {"grid": BARS},
    "kernel": {"estimator": "rcov"},
    "forecast": {
        "models": ["ue", "ewma", "har", "combined", "calibrated"],
        "portfolios": {"equal": "equal"},
    },
}


def bars(bench: Bench) -> None:
    """Time four years of 10-minute bars to kernels against a pandas script, and then the report."""
    folder, real = bench.folder / "bars", reference_data()
    if real and not bench.tiny:
        data, kind = real / "moex-bars", "real"
    else:
        data, kind = folder / "data", "simulated"
        if not data.exists():
            tables = _draw(bench.size(SYMBOLS, 3), bench.size(DAYS, 130))
            _write(data, ((f"{symbol}.csv.gz", table) for symbol, table in tables))
    config = CONFIG | {"input": {"trades": str(data), "bars": "start", "pattern": "{symbol}.csv*"}}
    folder.mkdir(parents=True, exist_ok=True)
    contenders = {
        "pandas": partial(python, "-m", "benchmarks.bars_script", data, folder / "pandas.npy"),
        **bench.each(lambda checkout: checkout.run(folder, config, "--until", "kernel")),
    }
    costs = bench.medians(contenders, once=bench.others)
    stages = ", ".join(f"{stage} {s:.2f} s" for stage, s in THIS.stage_seconds(folder).items())
    days, symbols, _ = np.load(folder / "pandas.npy").shape
    title = f"Bars to kernels: {symbols} symbols on {days} days, {kind}"
    show_costs(title, costs, f"rkpipe's last run: {stages}.")

    def report(checkout: Checkout) -> Cost:
        rmtree(checkout.study(folder) / "out/report", ignore_errors=True)
        return checkout.command("report", checkout.study(folder) / "config.yaml")

    for checkout in bench.checkouts:
        checkout.run(folder, config, fresh=False)
    show_costs("The report of that study", bench.medians(bench.each(report), once=bench.others))


def files(bench: Bench) -> None:
    """Time `init`, and the run to kernels, on a file for each symbol and day."""
    folder = bench.folder / "files"
    data, symbols, days = folder / "data", bench.size(FILE_SYMBOLS, 3), bench.size(FILE_DAYS, 5)
    if not data.exists():
        tables = (
            (f"{symbol}/{day}.csv", rows)
            for symbol, table in _draw(symbols, days)
            for day, rows in table.groupby(table.index.date)
        )
        _write(data, tables)
    source = {"trades": str(data), "bars": "start", "pattern": "{symbol}/*.csv"}
    config = CONFIG | {"input": source}
    contenders = {
        **bench.each(lambda checkout: checkout.command("init", data), "init"),
        **bench.each(lambda checkout: checkout.run(folder, config, "--until", "kernel"), "run"),
    }
    costs = bench.medians(contenders, once=contenders)
    show_costs(f"{symbols * days:,} small files of simulated bars", costs)


def _draw(m: int, days: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each symbol with its bars, in Moscow's hours."""
    rng = np.random.default_rng(0)
    dates = pd.to_datetime(load_calendar("XMOS").trading_days("2020-01-01", "2024-12-31")[:days])
    minutes = pd.to_timedelta(600 + 10 * np.arange(BARS), "min")
    stamps = pd.DatetimeIndex((dates.values[:, None] + minutes.values).ravel(), name="datetime")
    returns = [
        rng.multivariate_normal(np.zeros(m), day.covariance / BARS, BARS)
        for day in draw_days(m, days, rng)
    ]
    paths = (100 * np.exp(np.concatenate([np.zeros((1, m)), *returns]).cumsum(axis=0))).round(3)
    for i, path in enumerate(paths.T):
        ends = np.column_stack([path[:-1], path[1:]])
        volume = rng.integers(1, 10_000, len(ends))
        columns = {"open": path[:-1], "high": ends.max(axis=1), "low": ends.min(axis=1)}
        columns |= {"close": path[1:], "volume": volume, "value": (volume * path[1:]).round()}
        name = f"S{chr(ord('A') + i // 26)}{chr(ord('A') + i % 26)}"
        yield name, pd.DataFrame(columns, stamps)[rng.random(len(ends)) > MISSING]


def _write(folder: Path, tables: Iterator[tuple[str, pd.DataFrame]]) -> None:
    """Write CSV files to a folder, which appears only when it is whole."""
    unfinished = folder.with_suffix(".unfinished")
    for name, table in tables:
        (unfinished / name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(unfinished / name, date_format="%Y-%m-%d %H:%M")
    unfinished.rename(folder)
