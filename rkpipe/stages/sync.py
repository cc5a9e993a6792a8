"""`sync`: settle the study's symbols, and put each day's prices on one clock."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from rkpipe.console import counted, listed
from rkpipe.engine.store import Header, Recipe, Record
from rkpipe.engine.tasks import Plan, Result
from rkpipe.errors import DataError
from rkpipe.realized.sampling import even_grid, previous_tick, refresh_times
from rkpipe.stages.by_day import SkipDay, day_files, day_task
from rkpipe.stages.clean.cleaned import CleanedDay
from rkpipe.stages.study import Step, Study


@dataclass(frozen=True)
class SyncedDay(Record):
    times: int
    symbols: list[str]
    grid: int | None = None

    @classmethod
    def of(cls, header: Header) -> "SyncedDay":
        return cls(header.facts["times"], header.settings["symbols"], header.settings["sync.grid"])


def plan(study: Study) -> Plan:
    folder, days = study.folder("sync"), study.headers["clean"]
    symbols, warnings = _study_symbols(study)
    settings = study.settings("sync") | {"symbols": symbols}
    tasks = [
        day_task(
            folder,
            day,
            Recipe(settings, {"clean": clean.fingerprint}),
            partial(
                sync_day,
                study.folder("clean") / f"{day}.parquet",
                CleanedDay.of(clean),
                symbols,
                study.config.sync.grid,
            ),
        )
        for day, clean in days.items()
    ]
    return Plan(tasks, day_files(folder), warnings)


def sync_day(path: Path, clean: CleanedDay, symbols: list[str], grid: int | None) -> Result:
    if not clean.is_trading_day:
        raise SkipDay("it is not a trading day.")
    if absent := thin_symbols(clean, symbols, 1):
        raise SkipDay(
            f"there is no cleaned price of {listed(absent)}. To leave such symbols out of the "
            "study instead, set kernel.thin: drop_symbol."
        )
    times, prices = clean.read(path, symbols)
    opens, closes = clean.session
    clock = even_grid(opens, closes, grid) if grid else refresh_times(times)
    columns = {"time": pa.array(clock, pa.timestamp("ns", clean.zone))}
    for symbol, own_times, own_prices in zip(symbols, times, prices, strict=True):
        columns[symbol] = previous_tick(own_times, own_prices, clock)
    return Result([pa.table(columns)], SyncedDay(len(clock), symbols, grid))


def thin_symbols(clean: CleanedDay, symbols: list[str], fewest: int) -> list[str]:
    return [symbol for symbol in symbols if clean.prices.get(symbol, 0) < fewest]


def _study_symbols(study: Study) -> tuple[list[str], list[str]]:
    config, days = study.config, study.records("clean", CleanedDay)
    traded = {day: clean for day, clean in days.items() if any(clean.prices.values())}
    if not traded:
        raise DataError(
            "no trade survives `clean` on any day. The counts by rule are in "
            f"{study.folder('clean') / '_counts'}; check `clean`, `calendar` and input.timezone."
        )
    symbols = config.symbols or sorted({s for clean in days.values() for s in clean.prices})
    if config.kernel.thin == "skip_day":
        return symbols, []
    fewest = config.kernel.fewest_prices()
    first_thin: dict[str, str] = {}
    for day, clean in reversed(traded.items()):
        first_thin |= dict.fromkeys(thin_symbols(clean, symbols, fewest), day)
    if len(first_thin) == len(symbols):
        raise DataError(
            f"every symbol has fewer than {fewest} cleaned prices on some day, such as "
            f"{symbols[0]} on {first_thin[symbols[0]]}. Lower kernel.min_prices, narrow `dates`, "
            "or set kernel.thin: skip_day."
        )
    warnings = [
        f"{symbol} is left out of the study: it has "
        f"{counted(days[day].prices.get(symbol, 0), 'cleaned price')} on {day}, and "
        f"kernel.min_prices is {fewest}."
        for symbol, day in sorted(first_thin.items())
    ]
    return [symbol for symbol in symbols if symbol not in first_thin], warnings


STEPS = (Step("sync", "sync", "day", plan),)
