"""The step that copies each daily file.

A new copy waits in a folder of its own until the history has taken it. So a faulty file that the
user deletes leaves nothing behind, and one that overwrites a good file destroys nothing.
"""

import os
import time
from collections.abc import Collection, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from rkpipe.config.keys import Config
from rkpipe.engine.store import Header, Recipe
from rkpipe.engine.tasks import Result, Task
from rkpipe.ingest.daily.snapshots import FOLDER, WAITING, Copied, as_rows, stems_in
from rkpipe.readers.tables.daily import READING_KEYS, DailyFile
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values.names import Selection
from rkpipe.study.study import Study, file_state

_OF_TRADES = ("input.pattern", "input.columns", "input.header")  # where there are any


def reading_settings(study: Study, kind: str) -> dict[str, Any]:
    """Those that are in use, of the keys on which a copy depends."""
    unused = [*_OF_TRADES] if study.config.input.trades else []
    unused += ["input.returns_are"] if kind == "covariances" else []
    settings = study.settings(*READING_KEYS)
    return {key: settings[key] for key in READING_KEYS if settings[key] and key not in unused}


def reading_tasks(study: Study, kind: str, taken: Collection[str]) -> Iterator[Task]:
    """`taken` names the copies that the stored history has."""
    folder, settings = study.folder(FOLDER), reading_settings(study, kind)
    layout = Layout(**{key.removeprefix("input."): value for key, value in settings.items()})
    lasting, waiting, base = folder / kind, folder / kind / WAITING, study.path.absolute().parent
    settled = {*taken, *stems_in(lasting)}

    @cache  # there may be thousands of files, in few folders
    def ways_to(parent: str) -> list[str]:
        ways = (os.path.relpath(parent, start) for start in (folder, base))
        return ["" if way == os.curdir else way + os.sep for way in ways]

    for path in study.input_files(kind):
        parent, name = os.path.split(path)
        file, from_config = (way + name for way in ways_to(parent))
        recipe = Recipe(settings, {file: file_state(path)})
        copy = (
            lasting if recipe.fingerprint in settled else waiting
        ) / f"{recipe.fingerprint}.parquet"
        work = partial(_read, path, file, kind, layout, study.config)
        yield Task(f"{kind} in {from_config}", recipe, (copy,), work, durable=True)


def present_files(study: Study, kind: str) -> dict[str, Header]:
    """The headers of their copies, by the name of the task."""
    return {name: own for name, own in study.headers["files"].items() if name.startswith(kind)}


def _read(path: Path, file: str, kind: str, layout: Layout, config: Config) -> Result:
    selection = Selection(config.symbols, config.input.rename)
    own = DailyFile(path, kind == "covariances", layout, selection, config.dates.days())
    entries = getattr(config.input, kind)
    record = Copied(file, own.days, own.symbols, own.sizes, time.time_ns(), entries)
    return Result([as_rows(own)], record, own.warnings)
