"""A few numbers a day and symbol from large files, so that a night reads only the new day.

Each entry's key stands for all that it was made from, so an entry is never out of date.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.engine.store import DamagedError, Header, read_table, write_artifact
from rkpipe.study.matrix_tables import pack


@dataclass(frozen=True)
class CachedDay:
    """One day's numbers, for the symbols that have any."""

    symbols: tuple[str, ...]
    values: Floats
    checksum: int = 0  # of the matrix whose diagonal the values are
    notes: tuple[str, ...] = ()  # a line for each notice about the day


def load_cache(path: Path) -> dict[str, CachedDay]:
    """Return the cached days by their keys; none if the file is missing or damaged."""
    names = cache(lambda text: tuple(text.split("\n")) if text else ())
    with suppress(DamagedError):
        rows = zip(*read_table(path).to_pydict().values(), strict=True)
        return {
            key: CachedDay(names(symbols), np.frombuffer(values, "<f8"), checksum, names(notes))
            for key, symbols, values, checksum, notes in rows
        }
    return {}


def save_cache(path: Path, entries: Mapping[str, CachedDay]) -> None:
    """Replace the cache by these days."""
    days = entries.values()
    columns = {
        "key": pa.array(list(entries), pa.string()),
        "symbols": pa.array(["\n".join(entry.symbols) for entry in days], pa.string()),
        "values": pack([entry.values for entry in days]),
        "checksum": pa.array([entry.checksum for entry in days], pa.int64()),
        "notes": pa.array(["\n".join(entry.notes) for entry in days], pa.string()),
    }
    write_artifact(path, pa.table(columns), Header("", {}, {}))
