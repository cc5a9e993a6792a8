"""`sync`: settle each day's symbols, and put their prices on one clock."""

from functools import partial
from pathlib import Path

import pyarrow as pa

from rkpipe.arrays import Floats, Ints
from rkpipe.config.keys import Config
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Recipe
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.errors import DataError
from rkpipe.history.exclusions import exclusions
from rkpipe.notices import Notice
from rkpipe.realized.sampling import even_grid, latest_row, refresh_times
from rkpipe.stages.coverage import Coverage, format_span
from rkpipe.study.day_files import SkipDay, SkipDayQuietly, day_files, day_task
from rkpipe.study.records import CleanedDay, SyncedDay
from rkpipe.study.study import Study

COLUMNS = "0-columns.parquet"
KEEP_THE_DAY = "To keep such days for the other symbols, set universe: changing."


def plan(study: Study) -> Plan:
    """Return a task for each cleaned day."""
    config, folder, days = study.config, study.folder("sync"), study.records("clean", CleanedDay)
    if not any(any(clean.prices.values()) for clean in days.values()):
        raise DataError(
            "no trade survives `clean` on any day. The counts by rule are in "
            f"{study.folder('clean') / '_counts'}; check `clean`, `calendar` and input.timezone."
        )
    settings = study.settings("sync.grid")
    fewest = config.kernel.fewest_prices()
    fixed, notices = fixed_symbols(config, days)
    if coverage := None if fixed else Coverage.of(config):
        settings |= {"universe": "changing", "kernel.min_prices": fewest} | coverage.settings()
    excluded, _ = exclusions(config, {day: clean.prices for day, clean in days.items()})
    tasks, cleaned = [], study.folder("clean")
    for day, clean in days.items():
        # Only the day's own symbols are in its recipe, so a newcomer leaves it as it is.
        symbols = fixed or [s for s in config.symbols or sorted(clean.prices) if s in clean.prices]
        left_out = [symbol for symbol in excluded.get(day, ()) if symbol in symbols]
        recipe = Recipe(
            settings | {"symbols": symbols, "exclude": left_out or None},
            {"clean": study.headers["clean"][day].fingerprint},
        )
        path = cleaned / f"{day}.parquet"
        work = partial(sync_day, path, clean, symbols, left_out, config.sync.grid, coverage, fewest)
        tasks.append(day_task(folder, day, recipe, work))
    return Plan(tasks, day_files(folder), notices)


def sync_day(
    path: Path,
    clean: CleanedDay,
    symbols: list[str],
    excluded: list[str],
    grid: int | None,
    coverage: Coverage | None,  # None under `universe: fixed`
    fewest: int,
) -> Result:
    """Return the synchronised prices of the symbols that are present, or skip the day."""
    if not clean.is_trading_day:
        raise SkipDayQuietly("it is not a trading day. If the market was open, correct `calendar`.")
    absent = dict.fromkeys(excluded, "listed under `exclude`")
    if coverage:
        for symbol in thin_symbols(clean, symbols, fewest):
            count = pluralize(clean.prices[symbol], "cleaned price")
            absent.setdefault(symbol, f"{count}, and kernel.min_prices is {fewest}")
    elif excluded:
        raise SkipDay(f"`exclude` lists {format_list(excluded)}. {KEEP_THE_DAY}")
    elif lacking := thin_symbols(clean, symbols, 1):
        raise SkipDay(f"there is no cleaned price of {format_list(lacking)}. {KEEP_THE_DAY}")
    candidates = [symbol for symbol in symbols if symbol not in absent]
    series = dict(zip(candidates, zip(*clean.read(path, candidates), strict=True), strict=True))
    if coverage:
        absent |= coverage.shortfalls(clean, {s: times for s, (times, _) in series.items()})
    if not (present := {s: series[s] for s in candidates if s not in absent}):
        reasons = format_list((f"{symbol} ({why})" for symbol, why in absent.items()), 3)
        raise SkipDay(
            f"no symbol covers the session {format_span(clean.session, clean.zone)}: "
            f"{reasons or 'there is no trade'}. If the market was open all day, complete the "
            "input; otherwise check `calendar` and its breaks, input.timezone and sync.max_gap."
        )
    table = _on_one_clock(clean, present, grid)
    return Result([table], SyncedDay(len(table), list(present), grid, absent))


def _on_one_clock(
    clean: CleanedDay, series: dict[str, tuple[Ints, Floats]], grid: int | None
) -> pa.Table:
    opens, closes = clean.session
    if grid:
        clock = even_grid(opens, closes, grid, clean.breaks)
    else:
        clock = refresh_times([times for times, _ in series.values()])
    prices = {symbol: price[latest_row(times, clock)] for symbol, (times, price) in series.items()}
    return pa.table({"time": pa.array(clock, pa.timestamp("ns", clean.zone)), **prices})


def left_out(study: Study) -> list[Notice]:
    """Name the latest absences, for a run that stops before `fit` would name them all."""
    days = study.records("sync", SyncedDay) if "sync" in study.headers else {}
    if not (absent := {day: synced.absent for day, synced in days.items() if synced.absent}):
        return []
    last = max(absent)
    names = format_list((f"{symbol} ({why})" for symbol, why in absent[last].items()), 5)
    text = f"{last}: these symbols are left out as absent: {names}."
    if len(absent) > 1:
        text += f" Some were also absent on {pluralize(len(absent) - 1, 'earlier day')}."
    return [Notice("absent symbols", last, text)]


def thin_symbols(clean: CleanedDay, symbols: list[str], fewest: int) -> list[str]:
    """Return the symbols with fewer than `fewest` cleaned prices."""
    return [symbol for symbol in symbols if clean.prices.get(symbol, 0) < fewest]


def fixed_symbols(config: Config, days: dict[str, CleanedDay]) -> tuple[list[str], list[Notice]]:
    """Return the symbols that every day must have, none if they may change, and notices."""
    if config.universe == "changing":
        return [], []
    traded = {day: clean for day, clean in days.items() if any(clean.prices.values())}
    symbols = config.symbols or sorted({s for clean in days.values() for s in clean.prices})
    if config.kernel.thin == "skip_day":
        return symbols, []
    fewest = config.kernel.fewest_prices()
    first_thin: dict[str, str] = {}
    for day, clean in reversed(traded.items()):
        first_thin |= dict.fromkeys(thin_symbols(clean, symbols, fewest), day)
    if first_thin and len(first_thin) == len(symbols):
        raise DataError(
            f"every symbol has fewer than {fewest} cleaned prices on some day, such as "
            f"{symbols[0]} on {first_thin[symbols[0]]}. Lower kernel.min_prices, narrow `dates`, "
            "or set universe: changing."
        )
    notices = [
        Notice(
            "thin symbol",
            symbol,
            f"{symbol} is left out of the study: it has "
            f"{pluralize(days[day].prices.get(symbol, 0), 'cleaned price')} on {day}, and "
            f"kernel.min_prices is {fewest}.",
            "With universe: changing it would miss only such days.",
        )
        for symbol, day in sorted(first_thin.items())
    ]
    return [symbol for symbol in symbols if symbol not in first_thin], notices


def plan_columns(study: Study) -> Plan:
    """Plan a file without rows that names all symbols, if the first day lacks some.

    Readers take a folder's columns from its first file, and this one's name sorts before any date.
    """
    folder, days = study.folder("sync"), study.records("sync", SyncedDay)
    seen = set().union(*(day.symbols for day in days.values()))
    tasks = []
    if seen != set(days[min(days)].symbols):
        symbols = [symbol for symbol in study.config.symbols or sorted(seen) if symbol in seen]
        zone = CleanedDay.of(study.headers["clean"][min(days)]).zone
        recipe = Recipe({"symbols": symbols, "time zone": zone}, {})
        work = partial(_empty_table, symbols, zone)
        tasks.append(Task("columns", recipe, (folder / COLUMNS,), work))
    return Plan(tasks, [(folder, COLUMNS)])


def _empty_table(symbols: list[str], zone: str) -> Result:
    prices = [(symbol, pa.float64()) for symbol in symbols]
    return Result([pa.schema([("time", pa.timestamp("ns", zone)), *prices]).empty_table()])
