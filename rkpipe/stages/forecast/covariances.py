"""covariances.parquet: for each model, the rows that still hold, and then the new ones."""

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
from rkpipe.stages.forecast.model_run import COVARIANCES, ModelRun, StoredForecasts
from rkpipe.stages.forecast.outputs import matrix_rows
from rkpipe.stages.forecast.private_files import read_forecasts

ROWS_A_GROUP = 1 << 17
MATRICES = pa.schema(
    {"model": pa.string(), "date": pa.date32()}
    | {"symbol_i": pa.string(), "symbol_j": pa.string(), "cov": pa.float64()}
)


def task(runs: Sequence[ModelRun], settings: dict[str, Any]) -> Task:
    """Return the task that writes covariances.parquet."""
    record = StoredForecasts.by(runs, runs[0].published_days)
    inputs = {"the days": digest(record.keys), "the models": digest(record.models)}
    path = runs[0].folder / COVARIANCES
    return Task("covariances", Recipe(settings, inputs), (path,), partial(publish, runs, record))


def publish(runs: Sequence[ModelRun], record: StoredForecasts) -> Result:
    """Return the table as a stream, which removes the models' unpublished files at its end."""

    def batches() -> Iterator[pa.RecordBatch]:
        for run in progress(runs, len(runs), COVARIANCES, "model"):
            yield from _row_groups(_model_rows(run))
        for run in runs:
            run.unpublished_path.unlink(missing_ok=True)

    return Result([pa.RecordBatchReader.from_batches(MATRICES, batches())], record)


def _model_rows(run: ModelRun) -> Iterator[pa.Table]:
    """Yield the model's published rows that still hold, and then its unpublished ones."""
    days, wanted = run.history.days, run.published_days
    published, unpublished = run.folder / COVARIANCES, run.unpublished_path
    header = read_header(unpublished)
    first = StoredForecasts.of(header).first if header else wanted.stop
    new = range(max(first, wanted.start), wanted.stop)
    if run.days_missing_from(unpublished, new):
        new = range(0)  # left by a run that was killed
    if old := wanted[: len(wanted) - len(new)]:
        if run.days_missing_from(published, old):
            raise DamagedError(unpublished)
        yield from _stored_rows(published, run.model, days[old[0]], days[old[-1]])
    for t, forecast in enumerate(read_forecasts(unpublished) if new else (), first):
        if t in new:
            yield matrix_rows(run.model, days[t], forecast, run.history.symbols)


def _stored_rows(path: Path, model: str, first: str, last: str) -> Iterator[pa.Table]:
    with open_artifact(path) as file:
        for group in range(file.num_row_groups):  # each holds one model, and its days in order
            if file.metadata.row_group(group).column(0).statistics.min == model:
                rows = file.read_row_group(group, use_threads=False).replace_schema_metadata()
                dates = rows["date"].cast(pa.int32()).to_numpy()
                start, stop = np.searchsorted(dates, [day_number(first), day_number(last) + 1])
                yield rows.slice(start, stop - start)


def _row_groups(tables: Iterable[pa.Table]) -> Iterator[pa.RecordBatch]:
    pending, count = [], 0
    for table in tables:
        pending.append(table)
        count += len(table)
        if count >= ROWS_A_GROUP:
            yield from pa.concat_tables(pending).combine_chunks().to_batches()
            pending, count = [], 0
    if count:
        yield from pa.concat_tables(pending).combine_chunks().to_batches()
