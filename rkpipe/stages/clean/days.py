"""The second half of `clean`: which parts make up each day."""

from collections import defaultdict
from functools import partial
from pathlib import Path

from rkpipe.config.calendars import day_number
from rkpipe.config.schema import nearest
from rkpipe.console import listed
from rkpipe.engine.store import Recipe, digest
from rkpipe.engine.tasks import Plan, Task
from rkpipe.errors import DataError
from rkpipe.readers.values.names import loose, spelt_alike
from rkpipe.stages.by_day import DAY_FILES
from rkpipe.stages.clean import scan
from rkpipe.stages.clean.joining import clean_day
from rkpipe.stages.clean.parts import Batch
from rkpipe.stages.clean.reading import Reading
from rkpipe.stages.clean.rules import Rules
from rkpipe.stages.study import Study

COUNTS = "_counts"


def plan(study: Study) -> Plan:
    config, folder = study.config, study.folder("clean")
    wanted = config.dates.days()
    days: dict[str, dict[str, list[tuple[int, int]]]] = defaultdict(dict)
    for reading in map(Reading.of, study.headers["scan"].values()):
        for day, batches in reading.days.items():
            if day_number(day) in wanted:
                days[day][reading.file] = batches
    warnings = _check_selection(study, found_days=bool(days))
    settings = scan.row_settings(study) | study.settings("clean.outliers")
    tasks = [
        Task(
            day,
            Recipe(settings, {f: digest([crc for _, crc in own]) for f, own in files.items()}),
            (folder / f"{day}.parquet", folder / COUNTS / f"{day}.parquet"),
            partial(clean_day, day, _batches(files, folder), config),
        )
        for day, files in sorted(days.items())
    ]
    return Plan(tasks, [(folder, DAY_FILES), (folder / COUNTS, DAY_FILES)], warnings)


def _batches(files: dict[str, list[tuple[int, int]]], folder: Path) -> list[Batch]:
    return [
        Batch(file, scan.index_path(folder, file), scan.parts_path(folder, file), number, checksum)
        for file, batches in files.items()
        for number, checksum in batches
    ]


def _check_selection(study: Study, found_days: bool) -> list[str]:
    """Stops a selection that matches nothing, before it can replace any day."""
    config, scans = study.config, study.headers["scan"]
    readings = [Reading.of(header) for header in scans.values()]
    if not any(own.rows for own in readings):
        raise DataError(f"{listed(scans, 3)}: there are no trades, only a header. Export again.")
    dates = sorted({day for own in readings for day in (*own.days, *own.passed_over)})
    if dates and not found_days:
        raise DataError(
            f"`dates` matches no trade: the input runs from {dates[0]} to {dates[-1]}. "
            "Correct dates.start and dates.end."
        )
    selection = Rules(config).selection
    held = {selection.current(symbol) for own in readings for symbol in own.symbols}
    keys = set(map(loose, held))
    if absent := [symbol for symbol in config.symbols or () if loose(symbol) not in keys]:
        others = sorted(held.union(*(own.other_symbols for own in readings)))
        raise DataError(
            f"symbols: the input has no trade of {listed(absent)}{nearest(absent[0], others)}. "
            f"It holds {listed(others)}. Correct `symbols` or `dates`, or map an old ticker "
            "with input.rename."
        )
    if not found_days:
        raise DataError(f"{listed(scans, 3)}: input.keep matches no row. Correct it.")
    if config.symbols:
        return []
    return [
        f"clean.exchange_by_symbol names {symbol}, which the input lacks{nearest(symbol, held)}."
        for symbol in config.clean.exchange_by_symbol
        if loose(selection.current(symbol)) not in keys
    ] + [
        f"{' and '.join(alike)} are kept apart. If they are one stock, set input.rename: "
        f"{{{alike[1]}: {alike[0]}}}."
        for alike in spelt_alike(held)
    ]
