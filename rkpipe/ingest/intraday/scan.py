"""The first half of `clean`: which input files must be read."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from rkpipe.config.keys import Config
from rkpipe.console import display_path, format_list
from rkpipe.engine.store import Recipe, digest
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.errors import DataError
from rkpipe.ingest.catalog import DayHours
from rkpipe.ingest.intraday.precedence import Composition
from rkpipe.ingest.intraday.reading import scan_file
from rkpipe.ingest.intraday.versions import (
    INDEXES,
    STATE,
    Archive,
    DatedReading,
    Source,
    parts_path,
)
from rkpipe.study.study import Study


def plan(study: Study) -> Plan:
    archive = Archive(study)
    if not archive.present and not archive.gone:
        raise DataError(
            f"input.trades: {format_list(study.config.input.trades or ())} matches no file"
            + (", so --prune would leave nothing" if study.prune and archive.sources else "")
            + ". Check the path; a relative one starts at the config's folder."
        )
    if any(not source.readings for source in archive.present) and archive.ledger.hours:
        DayHours(study.config.calendar)(min(archive.ledger.hours))  # one build, for all days
    tasks = [_task(archive, source) for source in archive.present]
    # A file that was never read may be a gone one under a new name. Then the next step decides.
    will_read = any(task.outdated for task in tasks)
    if archive.gone and will_read and all(source.readings for source in archive.present):
        Composition(archive).require_readings()

    def note_what_is_gone() -> list[str]:
        archive.ledger.write(archive.folder / INDEXES)  # before what replaces it is read
        return []

    return Plan(tasks, prepare=note_what_is_gone, read=study.header)


def _task(archive: Archive, source: Source) -> Task:
    config, outdated = archive.study.config, None
    if (stored := archive.serving(source)) and stored.index and not archive.study.force:
        recipe, index = Recipe(stored.header.settings, stored.header.inputs), stored.index
    else:
        settings = archive.effects.row_settings | {"dates": config.dates.model_dump(mode="json")}
        recipe = Recipe(settings, {STATE: source.state})
        index = archive.folder / INDEXES / f"{digest([source.file, recipe.fingerprint])}.parquet"
        if source.readings:
            outdated = archive.objection(source, source.readings[0])
        elif source.file in archive.read_before:
            outdated = "the file changed"
    return Task(
        display_path(source.path),
        recipe,
        (index,),
        partial(read_file, source.path, source.file, parts_path(index), config),
        size=max(1, source.size),
        caches=(parts_path(index),),
        durable=True,
        outdated=outdated,
    )


def read_file(path: Path, file: str, parts: Path, config: Config, threads: int) -> Result:
    result = scan_file(path, file, parts, config, config.dates.days(), threads)
    reading, hours = DatedReading(**vars(result.record)), DayHours(config.calendar)
    return replace(result, record=replace(reading, hours={day: hours(day) for day in reading.days}))
