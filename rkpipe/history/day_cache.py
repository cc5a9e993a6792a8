"""A few numbers a symbol that were taken from large files, kept so that a night reads only its own.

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
class Entry:
    symbols: tuple[str, ...]
    values: Floats
    checksum: int = 0  # of the matrix whose diagonal the values are
    stand_ins: tuple[str, ...] = ()  # the files that gave some of the values, and are gone


def recall(path: Path) -> dict[str, Entry]:
    names = cache(lambda text: tuple(text.split("\n")) if text else ())
    with suppress(DamagedError):
        rows = zip(*read_table(path).to_pydict().values(), strict=True)
        return {
            key: Entry(names(symbols), np.frombuffer(values, "<f8"), checksum, names(stand_ins))
            for key, symbols, values, checksum, stand_ins in rows
        }
    return {}


def remember(path: Path, entries: Mapping[str, Entry]) -> None:
    own = entries.values()
    columns = {
        "key": pa.array(list(entries), pa.string()),
        "symbols": pa.array(["\n".join(entry.symbols) for entry in own], pa.string()),
        "values": pack([entry.values for entry in own]),
        "checksum": pa.array([entry.checksum for entry in own], pa.int64()),
        "stand_ins": pa.array(["\n".join(entry.stand_ins) for entry in own], pa.string()),
    }
    write_artifact(path, pa.table(columns), Header("", {}, {}))
