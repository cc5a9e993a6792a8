"""covariances.parquet: for each model, the rows that still hold, and then the fresh ones."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.config.calendars import day_number
from rkpipe.console import progress
from rkpipe.engine.store import DamagedError, Recipe, digest, open_artifact, read_header
from rkpipe.engine.tasks import Result, Task
from rkpipe.models.day import Forecast
from rkpipe.stages.forecast.daily_scores import labelled, read_forecasts
from rkpipe.stages.forecast.model_run import COVARIANCES, Course, Kept
from rkpipe.study.matrix_tables import matrix_columns

ROWS_A_GROUP = 1 << 17
MATRICES = pa.schema(
    {"model": pa.string(), "date": pa.date32()}
    | {"symbol_i": pa.string(), "symbol_j": pa.string(), "cov": pa.float64()}
)


def task(courses: Sequence[Course], settings: dict[str, Any]) -> Task:
    kept, path = Kept.by(courses, courses[0].kept), courses[0].folder / COVARIANCES
    recipe = Recipe(settings, {"the days": digest(kept.keys), "the models": digest(kept.models)})
    return Task("covariances", recipe, (path,), partial(publish, courses, kept))


def publish(courses: Sequence[Course], kept: Kept) -> Result:
    def batches() -> Iterator[pa.RecordBatch]:
        for course in progress(courses, len(courses), COVARIANCES, "model"):
            yield from _grouped(_rows(course))
        for course in courses:
            course.path("fresh").unlink(missing_ok=True)

    return Result([pa.RecordBatchReader.from_batches(MATRICES, batches())], kept)


def matrix_rows(model: str, day: str, forecast: Forecast) -> pa.Table:
    return labelled(matrix_columns([day], forecast.symbols, forecast.matrix), model=model)


def _rows(course: Course) -> Iterator[pa.Table]:
    days, kept, path = course.history.days, course.kept, course.folder / COVARIANCES
    fresh = course.path("fresh")
    first = Kept.of(header).first if (header := read_header(fresh)) else kept.stop
    if course.lacking(remade := range(max(first, kept.start), kept.stop), fresh):
        remade = range(0)  # left by a run that was killed
    if stored := kept[: len(kept) - len(remade)]:
        if course.lacking(stored, path):
            raise DamagedError(fresh)
        yield from _stored(path, course.model, days[stored[0]], days[stored[-1]])
    for t, forecast in enumerate(read_forecasts(fresh) if remade else (), first):
        if t in remade:
            yield matrix_rows(course.model, days[t], forecast)


def _stored(path: Path, model: str, first: str, last: str) -> Iterator[pa.Table]:
    """A row group holds one model, and its days in order."""
    with open_artifact(path) as file:
        for group in range(file.num_row_groups):
            if file.metadata.row_group(group).column(0).statistics.min == model:
                rows = file.read_row_group(group, use_threads=False).replace_schema_metadata()
                dates = rows["date"].cast(pa.int32()).to_numpy()
                start, stop = np.searchsorted(dates, [day_number(first), day_number(last) + 1])
                yield rows.slice(start, stop - start)


def _grouped(tables: Iterable[pa.Table]) -> Iterator[pa.RecordBatch]:
    waiting, count = [], 0
    for table in tables:
        waiting.append(table)
        if (count := count + len(table)) >= ROWS_A_GROUP:
            yield from pa.concat_tables(waiting).combine_chunks().to_batches()
            waiting, count = [], 0
    if count:
        yield from pa.concat_tables(waiting).combine_chunks().to_batches()
