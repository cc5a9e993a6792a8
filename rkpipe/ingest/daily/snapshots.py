"""What was read from one daily file: every symbol and day, as written, with a row a day."""

import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.console import display_path
from rkpipe.engine.store import DamagedError, Header, Record, open_artifact
from rkpipe.errors import DataError
from rkpipe.ingest.versions import Reading, describe_span, span_of
from rkpipe.readers.tables.daily import DailyValues
from rkpipe.study.study import file_state

FOLDER = "_files"
EARLIER = "an earlier version of "
GROUP_BYTES = 1 << 20
SCHEMA = pa.schema(
    {"day": pa.int32(), "symbols": pa.string(), "values": pa.binary(), "lines": pa.binary()}
)


@dataclass(frozen=True)
class SnapshotRecord(Record):
    """The record of a snapshot."""

    file: str  # from FOLDER
    days: list[int]
    symbols: list[str]
    sizes: list[int]  # how many symbols it names on each day
    read_at: int
    entries: list[str]  # of the config key that named the file
    limits: dict[str, object] = field(default_factory=dict)  # settings that left some of it out
    is_final: bool = False  # it has been trimmed


@dataclass(frozen=True, eq=False)
class Snapshot(Reading):
    """A stored snapshot of one daily file."""

    record: SnapshotRecord

    @classmethod
    def at(cls, path: Path, header: Header) -> "Snapshot":
        """Return the snapshot that has this path and header."""
        record = SnapshotRecord.of(header)
        (state,) = header.inputs.values()
        return cls(
            path, header, record.file, state, record.days, record.symbols, record.is_final, record
        )

    @property
    def original(self) -> Path:
        """Return the path of the input file."""
        return Path(os.path.normpath(self.path.parent.parent / self.file))

    def read(self, days: Sequence[int] | None = None) -> Iterator[DailyValues]:
        """Yield the values of these days, which it must have; by default, of all."""
        positions = [bisect_left(self.days, day) for day in (self.days if days is None else days)]
        for day, symbols, values, lines in self._rows(positions):
            names, numbers = _names(symbols), np.frombuffer(values, "<f8")
            if self.path.parent.name == "covariances":
                numbers = _matrix(numbers, len(names))
            yield DailyValues(day, names, numbers, np.frombuffer(lines, "<i8"))

    def _rows(self, positions: list[int]) -> Iterator[tuple[int, str, bytes, bytes]]:
        try:
            file = open_artifact(self.path)
        except DamagedError:
            if self.original.exists() and file_state(self.original) == self.state:
                raise  # and the run removes it, and reads the file again
            raise DataError(
                f"{display_path(self.path)} is damaged, and held what was read from "
                f"{display_path(self.original)} ({describe_span(*span_of(self.days))}). Put that "
                "file back for one run, or restore the damaged one from a backup."
            ) from None
        with file:
            start = 0
            for number in range(file.num_row_groups):
                stop = start + file.metadata.row_group(number).num_rows
                chosen = positions[bisect_left(positions, start) : bisect_left(positions, stop)]
                if chosen:
                    group = file.read_row_group(number, use_threads=False)
                    rows = group.take(np.subtract(chosen, start)).to_pydict()
                    if is_last := chosen[-1] == positions[-1]:
                        file.close()  # a file a symbol would otherwise keep hundreds open
                    yield from zip(*rows.values(), strict=True)
                    if is_last:
                        return
                start = stop


def as_rows(days: Iterable[DailyValues]) -> pa.RecordBatchReader:
    """Return the table of a snapshot. Of a symmetric matrix it holds the lower triangle."""

    def batches() -> Iterator[pa.RecordBatch]:
        rows, size = [], 0
        for given in days:
            values = given.values
            if values.ndim == 2 and np.array_equal(values, values.T, equal_nan=True):
                values = values[np.tri(len(values), dtype=bool)]
            packed = np.asarray(values, "<f8").tobytes(), np.asarray(given.lines, "<i8").tobytes()
            rows.append((given.day, "\n".join(given.symbols), *packed))
            if (size := size + values.nbytes) > GROUP_BYTES:
                yield pa.record_batch(list(zip(*rows, strict=True)), SCHEMA)
                rows, size = [], 0
        if rows:
            yield pa.record_batch(list(zip(*rows, strict=True)), SCHEMA)

    return pa.RecordBatchReader.from_batches(SCHEMA, batches())


@lru_cache(maxsize=1024)
def _names(symbols: str) -> tuple[str, ...]:
    return tuple(symbols.split("\n"))


def _matrix(numbers: Floats, m: int) -> Floats:
    """Return a matrix from all its entries, or from its lower triangle."""
    if len(numbers) == m * m:
        return numbers.reshape(m, m)
    matrix, lower = np.empty((m, m)), np.tri(m, dtype=bool)
    matrix[lower] = matrix.T[lower] = numbers
    return matrix
