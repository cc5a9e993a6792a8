"""0.1.0 kept no snapshots. Its history holds what it chose from the files, and becomes one."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.config.calendars import day_number
from rkpipe.config.keys import Config
from rkpipe.console import display_path, format_list
from rkpipe.engine.store import DamagedError, Header, Recipe, read_table
from rkpipe.engine.tasks import Result, Task
from rkpipe.errors import DataError
from rkpipe.ingest.daily.snapshots import SnapshotRecord, as_rows
from rkpipe.ingest.versions import CatalogEntry, span_of
from rkpipe.readers.tables.daily import DailyValues
from rkpipe.study.study import file_state

_READING = ("input.date_order", "input.decimal")
_CHOOSING = ("symbols", "dates.start", "dates.end", "input.rename")


def rescues(history: Path, old: Header | None, folder: Path) -> list[tuple[CatalogEntry, Task]]:
    """Return the entry and the task of that snapshot, unless the files are still as they were."""
    if not old or "digests" in old.facts:
        return []
    kind = folder.name
    states = {
        Path(os.path.normpath(history.parent / name.removesuffix(f" ({kind})"))): state
        for name, state in old.inputs.items()
        if name.endswith(f" ({kind})")
    }
    changed = [path for path in states if not path.exists() or file_state(path) != states[path]]
    if not changed:
        return []
    first, *others = [path for path in changed if not path.exists()] or changed[:1]
    file = format_list([os.path.relpath(first, folder.parent), *(path.name for path in others)])
    days, symbols = list(map(day_number, old.facts["days"])), old.facts["symbols"]
    limits = {key: old.settings[key] for key in _CHOOSING if old.settings.get(key)}
    record = SnapshotRecord(file, days, symbols, [len(symbols)] * len(days), 0, [], limits)
    settings = {key: old.settings[key] for key in _READING if old.settings.get(key)}
    recipe = Recipe(settings, {history.name: old.fingerprint})
    path, work = folder / f"{old.fingerprint}.parquet", partial(_convert, history, kind, record)
    entry = CatalogEntry(file, old.fingerprint, [path.stem], span_of(days), sequence=-1)
    return [(entry, Task(f"the {kind} that 0.1.0 stored", recipe, (path,), work, durable=True))]


def exceeded_limits(record: SnapshotRecord, config: Config) -> Iterator[str]:
    """Yield the keys that now ask for more of the file than was kept."""
    limits: dict[str, Any] = record.limits
    if "symbols" in limits and not set(config.symbols or [""]) <= set(limits["symbols"]):
        yield "symbols"
    if not limits.get("input.rename", {}).items() <= config.input.rename.items():
        yield "input.rename"
    wanted = config.dates.days()
    if "dates.start" in limits and wanted.start < day_number(limits["dates.start"]):
        yield "dates.start"
    if "dates.end" in limits and wanted[-1] > day_number(limits["dates.end"]):
        yield "dates.end"


def _convert(history: Path, kind: str, record: SnapshotRecord) -> Result:
    try:
        cells = read_table(history, [kind])[kind]
    except DamagedError:
        raise DataError(
            f"{display_path(history)} is damaged, and held what was read from files that are gone. "
            "Restore it from a backup, or put the input files back and run with --prune."
        ) from None
    m = len(record.symbols)
    shape, no_lines = (m, m) if kind == "covariances" else (m,), np.zeros(m, np.int64)
    values = (np.frombuffer(cell.as_buffer(), "<f8").reshape(shape) for cell in cells)
    days = zip(record.days, values, strict=True)
    rows = as_rows(DailyValues(day, tuple(record.symbols), row, no_lines) for day, row in days)
    return Result([rows], record)
