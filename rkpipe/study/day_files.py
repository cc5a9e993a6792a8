"""Tasks of one day each, whose artifacts form a folder that opens as one table."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.engine.store import Recipe
from rkpipe.engine.tasks import Result, Task
from rkpipe.notices import Notice

DAY_FILES = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9].parquet"
SKIPPED = "_skipped"  # readers of a Parquet folder pass over names that start with _


class SkipDay(Exception):
    """The day cannot give a result, for the reason given."""


class SkipDayQuietly(SkipDay):
    """The same, where an earlier stage has given any warning that is due."""


def day_task(
    folder: Path, day: str, recipe: Recipe, work: Callable[..., Result], size: int = 0
) -> Task:
    """Return the task that writes a day's file, or a note if `work` raises SkipDay."""
    name, guarded = f"{day}.parquet", partial(_or_skip_note, day, work)
    return Task(day, recipe, (folder / name,), guarded, folder.joinpath(SKIPPED, name), size)


def day_files(folder: Path) -> list[tuple[Path, str]]:
    """Return where a stage's day files and skip notes lie, as folders and globs."""
    return [(folder, DAY_FILES), (folder / SKIPPED, DAY_FILES)]


def day_column(day: str, rows: int) -> pa.Array:
    """Return a column that holds one date in every row."""
    return pa.array(np.full(rows, np.datetime64(day, "D")))


def _or_skip_note(day: str, work: Callable[..., Result], **arguments: int) -> Result:
    try:
        return work(**arguments)
    except SkipDay as skip:
        note = pa.table({"date": day_column(day, 1), "reason": [str(skip)]})
        notice = Notice("skipped day", day, f"{day} is skipped: {skip}")
        notices = [] if isinstance(skip, SkipDayQuietly) else [notice]
        return Result([note], warnings=notices, skipped=str(skip))
