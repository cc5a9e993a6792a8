"""What was read from one daily file: every symbol and day, as written, with a row a day."""

import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.console import display_path
from rkpipe.engine.store import DamagedError, Header, Record, open_artifact, write_artifact
from rkpipe.errors import DataError
from rkpipe.readers.tables.daily import DailyValues

FOLDER, WAITING = "_files", "new"
KINDS = ("covariances", "returns")
EARLIER = "an earlier version of "
GROUP_BYTES = 1 << 20
SCHEMA = pa.schema(
    {"day": pa.int32(), "symbols": pa.string(), "values": pa.binary(), "lines": pa.binary()}
)


@dataclass(frozen=True)
class Copied(Record):
    file: str  # from FOLDER
    days: list[int]
    symbols: list[str]
    sizes: list[int]  # how many symbols it names on each day
    read_at: int
    entries: list[str]  # of the config key that named the file
    limits: dict[str, object] = field(default_factory=dict)  # settings that left some of it out
    is_final: bool = False  # no later version of the file can take days from it

    def first(self, count: int) -> "Copied":
        return replace(self, days=self.days[:count], sizes=self.sizes[:count], is_final=True)


@dataclass(frozen=True)
class Copy:
    """Stands for its file in a `JoinedDays`."""

    folder: Path  # that of all copies
    kind: str
    stem: str
    header: Header
    record: Copied  # which may have fewer days than are stored
    rank: int = 0  # 0 while the file is there; the longer ago it was read, the higher
    is_waiting: bool = False
    start: int | None = None  # the day at which reading begins

    @cached_property
    def path(self) -> Path:
        return self.folder.joinpath(self.kind, WAITING * self.is_waiting, f"{self.stem}.parquet")

    @cached_property
    def original(self) -> Path:
        return Path(os.path.normpath(self.folder / self.record.file))

    @cached_property
    def name(self) -> str:
        return gone_name(self.original) if self.rank else display_path(self.original)

    @property
    def symbols(self) -> Sequence[str]:
        return self.record.symbols

    @property
    def days(self) -> Sequence[int]:
        return self.record.days

    def __iter__(self) -> Iterator[DailyValues]:
        first = 0 if self.start is None else bisect_left(self.days, self.start)
        try:
            for day, symbols, values, lines in islice(self._rows(first), len(self.days) - first):
                names, numbers = tuple(symbols.split("\n")), np.frombuffer(values, "<f8")
                if self.kind == "covariances":
                    numbers = _matrix(numbers, len(names))
                yield DailyValues(day, names, numbers, np.frombuffer(lines, "<i8"))
        except DamagedError:
            if self.rank:  # the run would remove it
                raise irreparable(self.path, self.name) from None
            raise

    def trim(self) -> None:
        """Lets go of the stored days beyond the record's. It is then no file's current copy."""
        if self.record != Copied.of(self.header):
            header = replace(self.header, fingerprint="trimmed", facts=self.record.facts())
            write_artifact(self.path, as_rows(self), header, durable=True)

    def _rows(self, skip: int) -> Iterator[tuple[int, str, bytes, bytes]]:
        with open_artifact(self.path) as file:
            groups = file.num_row_groups
            for number in range(groups):
                if skip >= (size := file.metadata.row_group(number).num_rows):
                    skip -= size
                    continue
                rows, skip = file.read_row_group(number, use_threads=False)[skip:].to_pydict(), 0
                if number == groups - 1:  # a file a symbol would otherwise keep hundreds open
                    file.close()
                yield from zip(*rows.values(), strict=True)


def stems_in(folder: Path) -> set[str]:
    names = os.listdir(folder) if folder.is_dir() else ()  # noqa: PTH208 - a Path each is slow
    return {name.removesuffix(".parquet") for name in names if name.endswith(".parquet")}


def gone_name(file: Path) -> str:
    return EARLIER * file.exists() + display_path(file)


def irreparable(path: Path, origin: str) -> DataError:
    return DataError(
        f"{display_path(path)} is damaged, and held what was read from {origin}. Restore it from a "
        "backup, or put the input files back and run with --prune."
    )


def as_rows(days: Iterable[DailyValues]) -> pa.RecordBatchReader:
    def batches() -> Iterator[pa.RecordBatch]:
        rows, size = [], 0
        for own in days:
            values = own.values
            if values.ndim == 2 and np.array_equal(values, values.T, equal_nan=True):
                values = values[np.tri(len(values), dtype=bool)]
            packed = np.asarray(values, "<f8").tobytes(), np.asarray(own.lines, "<i8").tobytes()
            rows.append((own.day, "\n".join(own.symbols), *packed))
            if (size := size + values.nbytes) > GROUP_BYTES:
                yield pa.record_batch(list(zip(*rows, strict=True)), SCHEMA)
                rows, size = [], 0
        if rows:
            yield pa.record_batch(list(zip(*rows, strict=True)), SCHEMA)

    return pa.RecordBatchReader.from_batches(SCHEMA, batches())


def _matrix(numbers: Floats, m: int) -> Floats:
    """From all its entries, or from its lower triangle."""
    if len(numbers) == m * m:
        return numbers.reshape(m, m)
    matrix, lower = np.empty((m, m)), np.tri(m, dtype=bool)
    matrix[lower] = matrix.T[lower] = numbers
    return matrix
