"""The first half of `clean`: which input files must be read."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from rkpipe.config.calendars import day_number
from rkpipe.config.keys import Config
from rkpipe.console import shown
from rkpipe.engine.store import Recipe, digest, read_header
from rkpipe.engine.tasks import Plan, Task
from rkpipe.readers.tables.layout import Layout
from rkpipe.stages.clean.parts import SUFFIX
from rkpipe.stages.clean.reading import Reading, scan_file
from rkpipe.stages.study import Study, file_state


def index_path(folder: Path, file: str) -> Path:
    return folder / "_files" / f"{digest(file)}.parquet"


def parts_path(folder: Path, file: str) -> Path:
    return folder / "_parts" / f"{digest(file)}{SUFFIX}"


def row_settings(study: Study) -> dict[str, Any]:
    keys = [f"input.{key}" for key in (*Layout.model_fields, "rename")]
    settings = study.settings(*keys, "calendar", "clean")
    del settings["clean.outliers"]
    return settings | {"symbols": study.config.symbols and sorted(study.config.symbols)}


def plan(study: Study) -> Plan:
    config, folder = study.config, study.folder("clean")
    settings, wanted = row_settings(study), config.dates.days()
    tasks = []
    for path in study.input_files("trades"):
        # Relative, so that a project can be moved, and two configs can share the folder.
        file = os.path.relpath(path, folder)
        index, parts = index_path(folder, file), parts_path(folder, file)
        inputs, days = {"the file": file_state(path)}, wanted
        recipe = Recipe(settings | study_dates(config), inputs)
        # A scan under other `dates` still serves, unless it passed over a day that is now wanted.
        if (stored := read_header(index)) and stored.fingerprint != recipe.fingerprint:
            as_before = Recipe(settings | {"dates": stored.settings["dates"]}, inputs)
            missed = any(day_number(day) in wanted for day in Reading.of(stored).passed_over)
            if as_before.fingerprint == stored.fingerprint and not missed:
                recipe, days = as_before, range(*Reading.of(stored).range)
        work = partial(scan_file, path, file, parts, config, days)
        size = max(1, path.stat().st_size)
        tasks.append(Task(shown(path), recipe, (index,), work, size=size, caches=(parts,)))
    return Plan(tasks, [(folder / "_files", "*.parquet"), (folder / "_parts", f"*{SUFFIX}")])


def study_dates(config: Config) -> dict[str, Any]:
    return {"dates": config.dates.model_dump(mode="json")}
