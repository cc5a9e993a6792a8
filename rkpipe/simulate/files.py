"""Writing a simulated market as WRDS monthly TAQ files, with its truth and a config."""

import datetime as dt
import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
from isal import igzip
from pyarrow import csv

from rkpipe.config.calendars import Calendar, day_name, day_number, load_calendar
from rkpipe.console import Console
from rkpipe.engine.store import Header, replacing, write_artifact
from rkpipe.errors import ConfigError
from rkpipe.init.suggest import model_lines
from rkpipe.readers.cells.table import in_order
from rkpipe.simulate.market import DIRTY_KINDS, VENUES, Day, Tape, draw_days, draw_tapes
from rkpipe.stages.long_form import matrix_columns

MARK = "# Simulated data"
TRADE_FILES = "simulated_*.csv.gz"
MOST_SYMBOLS = 5000
_GOOD_CONDITIONS, _BAD_CONDITIONS = ("", "@", "E", "F"), ("Z", "O", "4", "T")


def write_simulation(
    folder: Path,
    console: Console,
    symbols: str,
    days: int,
    trades: int,
    start: dt.datetime,
    seed: int,
    jobs: int | None,
) -> Path:
    """Returns the path of the config."""
    names, calendar, config = _names(symbols), load_calendar("XNYS"), folder / "config.yaml"
    later = np.flatnonzero(calendar.trading[: calendar.known.stop - 10])
    dates = [day_name(day) for day in later[later >= day_number(str(start.date()))][:days]]
    if start.year <= 1970 or len(dates) < days:
        raise ConfigError(f"--start and --days must stay within 1971 to {day_name(later[-1])}.")
    if folder.exists() and any(folder.iterdir()):
        if not (config.is_file() and config.read_bytes().startswith(MARK.encode())):
            raise ConfigError(f"{folder} holds other files. Choose a new or an empty folder.")
        for path in (folder / "trades").glob(TRADE_FILES):
            path.unlink()
    lines = [
        f"{MARK}: {len(names)} symbols, {days} days, {trades} trades a day each, seed {seed}.",
        "# The true covariances are in truth.parquet.",
        "input:",
        f"  trades: trades/{TRADE_FILES}",
        "simulated: true",
        *model_lines(days),
    ]
    with replacing(config) as temporary:
        temporary.write_text("\n".join(lines) + "\n")

    market = list(draw_days(len(names), days, np.random.default_rng(seed)))

    def write_day(number: int) -> None:
        rng = np.random.default_rng([seed, number + 1])
        table = day_table(market[number], dates[number], names, trades, calendar, rng)
        path = folder / "trades" / TRADE_FILES.replace("*", dates[number].replace("-", ""))
        with replacing(path) as temporary:
            temporary.write_bytes(igzip.compress(csv_bytes(table), compresslevel=1, mtime=0))

    written = in_order(write_day, range(days), jobs or os.cpu_count() or 1)
    for _ in console.progress(written, days, "simulate", "day"):
        pass
    _write_truth(folder / "truth.parquet", dates, names, market)
    return config


def day_table(
    day: Day, date: str, names: list[str], trades: int, calendar: Calendar, rng: np.random.Generator
) -> pa.Table:
    number = day_number(date)
    opens, closes = (
        (t[number] - calendar.midnight[number]) // 10**9 for t in (calendar.open, calendar.close)
    )
    tapes = list(draw_tapes(day, int(closes - opens), trades * day.activity, rng))
    tape = Tape(*map(np.concatenate, zip(*(vars(own).values() for own in tapes), strict=True)))
    rows = len(tape.price)
    is_kind = {kind: tape.dirt == position for position, kind in enumerate(DIRTY_KINDS)}
    condition = rng.integers(0, 4, rows) + 4 * is_kind["condition"]
    columns = {
        "SYMBOL": pa.array(names).take(np.repeat(range(len(names)), [len(t.price) for t in tapes])),
        "DATE": np.full(rows, int(date.replace("-", ""))),
        "TIME": _clock_texts().take(opens + np.floor(tape.seconds).astype(int)),
        "PRICE": tape.price,
        "SIZE": 100 * rng.geometric(0.4, rows),
        "G127": np.zeros(rows, int),
        "CORR": is_kind["correction"] * rng.choice([1, 8, 12], rows),
        "COND": pa.array(_GOOD_CONDITIONS + _BAD_CONDITIONS).take(condition),
        "EX": pa.array(list(VENUES)).take(tape.venue),
    }
    return pa.table(columns)


def csv_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    sink.write(",".join(table.column_names).encode() + b"\n")  # Arrow would quote the names
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False, quoting_style="none"))
    return sink.getvalue().to_pybytes()


@cache
def _clock_texts() -> pa.Array:
    return pa.array([f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in range(86_400)])


def _names(symbols: str) -> list[str]:
    if symbols.isdecimal() and 1 <= int(symbols) <= MOST_SYMBOLS:
        return [f"S{i:0{max(2, len(symbols))}}" for i in range(1, int(symbols) + 1)]
    names = sorted({name.strip() for name in symbols.split(",")})
    if not all(re.fullmatch(r"[A-Za-z][\w.]*", name) for name in names):
        raise ConfigError(f"--symbols: expected 1 to {MOST_SYMBOLS}, or names such as AA,AXP,BA.")
    return names


def _write_truth(path: Path, dates: list[str], names: list[str], market: Iterable[Day]) -> None:
    schema = pa.table(matrix_columns([], names, np.zeros(0))).schema
    batches = (
        pa.record_batch(matrix_columns([date], names, day.covariance))
        for date, day in zip(dates, market, strict=True)
    )
    header = Header(fingerprint="", settings={"simulated": True}, inputs={})
    write_artifact(path, pa.RecordBatchReader.from_batches(schema, batches), header)
