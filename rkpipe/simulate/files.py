"""Writing a simulated market as WRDS monthly TAQ files, with its truth and a config."""

import datetime as dt
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
from isal import igzip
from pyarrow import csv

from rkpipe.arrays import Floats, Mask
from rkpipe.config.calendars import Calendar, day_name, day_number, load_calendar
from rkpipe.console import Console
from rkpipe.engine.store import Header, atomic_write, write_artifact
from rkpipe.errors import ConfigError
from rkpipe.init.method import model_lines
from rkpipe.readers.cells.table import ordered_map
from rkpipe.simulate.events import draw_events
from rkpipe.simulate.market import DIRTY_KINDS, VENUES, SimulatedDay, Tape, draw_days, draw_tapes
from rkpipe.study.matrix_tables import matrix_columns

MARK = "# Simulated data"
TRADE_FILES = "simulated_*.csv.gz"
MAX_SYMBOLS = 5000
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
    listings: int = 0,
    halts: int = 0,
    exits: int = 0,
    splits: int = 0,
) -> Path:
    """Write the trades, the truth and a config, and return the config's path."""
    names = _names(symbols)
    calendar = load_calendar("XNYS")
    config = folder / "config.yaml"
    dates = _dates(calendar, start.date(), days)
    event_rng = np.random.default_rng([seed, 0, 1])
    events = draw_events(len(names), days, listings, halts, exits, splits, event_rng)
    if folder.exists() and any(folder.iterdir()):
        if not (config.is_file() and config.read_bytes().startswith(MARK.encode())):
            raise ConfigError(f"{folder} holds other files. Choose a new or an empty folder.")
        for path in (folder / "trades").glob(TRADE_FILES):
            path.unlink()
    lines = [
        f"{MARK}: {len(names)} symbols, {days} days, {trades} trades a day each, seed {seed}.",
        "# The true covariances are in truth.parquet and truth_close_to_close.parquet.",
        "input:",
        f"  trades: trades/{TRADE_FILES}",
        "simulated: true",
        *(["universe: changing"] if listings or halts or exits else []),
        *model_lines(days, len(names)),
    ]
    with atomic_write(config) as temporary:
        temporary.write_text("\n".join(lines) + "\n")

    market = list(draw_days(len(names), days, np.random.default_rng(seed)))

    def write_day(number: int) -> None:
        rng = np.random.default_rng([seed, number + 1])
        day = market[number]
        day = replace(day, opening=day.opening - np.log(events.shares[number]))
        trades_for = events.trades_for[number] * events.listed[number]
        table = day_table(day, dates[number], names, trades, calendar, rng, trades_for)
        path = folder / "trades" / TRADE_FILES.replace("*", dates[number].replace("-", ""))
        with atomic_write(path) as temporary:
            temporary.write_bytes(igzip.compress(csv_bytes(table), compresslevel=1, mtime=0))

    written = ordered_map(write_day, range(days), jobs or os.cpu_count() or 1)
    for _ in console.progress(written, days, "simulate", "day"):
        pass
    rows = [f"{dates[t]},{names[i]},{kind}\n" for t, i, kind in events.rows()]
    with atomic_write(folder / "events.csv") as temporary:
        temporary.write_text("".join(["date,symbol,event\n", *rows]))
    truths = {
        "truth_close_to_close.parquet": (day.close_to_close for day in market),
        "truth.parquet": (day.covariance for day in market),  # last, as the sign that all is there
    }
    for name, matrices in truths.items():
        write_matrices(folder / name, dates, names, matrices, events.listed)
    return config


def day_table(
    day: SimulatedDay,
    date: str,
    names: list[str],
    trades: int,
    calendar: Calendar,
    rng: np.random.Generator,
    trades_for: Iterable[float] = (),
) -> pa.Table:
    """Draw a day's trades. Each symbol trades for the share `trades_for` of the session."""
    session = calendar.hours(day_number(date))
    midnight = calendar.midnight_of(day_number(date))
    assert session
    opens = (session.open - midnight) // 10**9
    length = (session.close - session.open) // 10**9
    tapes = list(draw_tapes(day, length, trades * day.activity, rng))
    for i, share in enumerate(trades_for):
        if share < 1:
            tapes[i] = tapes[i].until(share * length if share else -np.inf)
    tape = Tape(*map(np.concatenate, zip(*(vars(tape).values() for tape in tapes), strict=True)))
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
    if symbols.isdecimal() and 1 <= int(symbols) <= MAX_SYMBOLS:
        return [f"S{i:0{max(2, len(symbols))}}" for i in range(1, int(symbols) + 1)]
    names = sorted({name.strip() for name in symbols.split(",")})
    if not all(re.fullmatch(r"[A-Za-z][\w.]*", name) for name in names):
        raise ConfigError(f"--symbols: expected 1 to {MAX_SYMBOLS}, or names such as AA,AXP,BA.")
    return names


def _dates(calendar: Calendar, start: dt.date, days: int) -> list[str]:
    last = day_name(calendar.known.stop - 10)
    if start.year > 1970 and str(start) < last:
        enough = start + dt.timedelta(2 * days + 10)
        if len(dates := calendar.trading_days(str(start), min(str(enough), last))) >= days:
            return dates[:days]
    raise ConfigError(f"--start and --days must stay within 1971 to {last}.")


def write_matrices(
    path: Path, dates: list[str], names: list[str], matrices: Iterable[Floats], listed: Mask
) -> None:
    """Write an artifact of matrices, with rows for the symbols that are `listed` on each date."""
    schema = pa.table(matrix_columns([], names, np.zeros(0))).schema
    symbols = np.array(names)
    batches = (
        pa.record_batch(matrix_columns([date], symbols[mask].tolist(), matrix[np.ix_(mask, mask)]))
        for date, matrix, mask in zip(dates, matrices, listed, strict=True)
    )
    header = Header(fingerprint="", settings={"simulated": True}, inputs={})
    write_artifact(path, pa.RecordBatchReader.from_batches(schema, batches), header)
