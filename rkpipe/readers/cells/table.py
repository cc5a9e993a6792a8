"""What text and Parquet files have in common: named columns, converted a chunk at a time."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pyarrow as pa

from rkpipe.arrays import Mask
from rkpipe.notices import Notice
from rkpipe.readers.streams.sources import Source

Result = TypeVar("Result")
Columns = dict[int, pa.Array]  # by position in the file
LINE_NUMBERS = -1  # as a position: each row's line, or its number in a Parquet file


@dataclass(frozen=True)
class BadRows:
    """The rows of a chunk that cannot be read."""

    count: int
    first: int  # position within the chunk
    cause: str  # of the first


@dataclass(frozen=True)
class Chunk(Generic[Result]):
    """What a run of consecutive rows was converted to."""

    result: Result  # from the good rows
    rows: int
    bad: BadRows | None
    start: int  # where in the file, in a unit that only the table's `place` understands


@dataclass(frozen=True)
class RowFilter:
    """Tells from a few columns which rows a converter will use. The others may be left out."""

    positions: frozenset[int]
    choose: Callable[[Columns], Mask]


@dataclass(frozen=True)
class Hints:
    """What columns probably hold, by position. A table may use it to read them faster."""

    repetitive: frozenset[int] = frozenset()
    numeric: frozenset[int] = frozenset()
    clocks: frozenset[int] = frozenset()  # times of day, such as 9:30:00.5
    row_filter: RowFilter | None = None


@dataclass(frozen=True)
class Trailer:
    """The last line of a Daily TAQ file."""

    date: str
    rows: int


Converter = Callable[[Columns], tuple[Result, BadRows | None]]


class Table(ABC):
    """An open file of rows and columns, of any format."""

    source: Source
    names: list[str]
    separator: str | None = None
    hints = Hints()
    titles: Sequence[str] = ()  # the lines above the header
    headings: Sequence[list[str]] = ()  # the header's rows
    first_line = 1  # under the header
    # These two are known once the file has been read.
    trailer: Trailer | None = None
    warnings: Sequence[Notice] = ()

    @abstractmethod
    def sample(self, position: int) -> pa.Array:
        """Return the first cells of a column."""

    @abstractmethod
    def place(self, chunk: Chunk[Any], row: int) -> str:
        """Name a row for a message, as in "line 12". This may read the file again."""

    @abstractmethod
    def convert(
        self, positions: Sequence[int], converter: Converter[Result], threads: int = 1
    ) -> Iterator[Chunk[Result]]:
        """Stream the file, in order, through `converter`."""

    def read_trailer(self) -> Trailer | None:
        """Read to the end of the file, and return its trailer if it has one."""
        return None

    def cells(self, position: int) -> Iterator[pa.Array]:
        """Yield a whole column, a chunk at a time."""
        for chunk in self.convert([position], lambda columns: (columns[position], None)):
            yield chunk.result

    def first_fault(self, chunk: Chunk[Any]) -> str:
        """Return the file, the place and the cause of a chunk's first bad row."""
        assert chunk.bad
        return f"{self.source}, {self.place(chunk, chunk.bad.first)}: {chunk.bad.cause}"


def ordered_map(
    function: Callable[[Any], Result], items: Iterable[Any], threads: int
) -> Iterator[Result]:
    """Map on threads, in order. Unlike Executor.map it reads little ahead, which bounds memory.

    Items are drawn on a thread of their own, so a file is decompressed while results are stored.
    """
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool, ThreadPoolExecutor(1) as reader:
        started = (pool.submit(function, item) for item in items)
        ahead = deque(reader.submit(next, started, None) for _ in range(2 * threads + 4))
        while running := ahead.popleft().result():
            ahead.append(reader.submit(next, started, None))
            yield running.result()
