"""Parts: the rows of one input file that passed the row rules, a day at a time.

They let a day be cleaned again, or joined with a new file's rows, without its raw files. One that
is lost or damaged is made again while its file is there; after that, it is the user's history.

An input's parts are one Arrow file. A large part is a record batch of its own, and small ones of
consecutive days share one. A part's number says where it is, and its checksum what it holds.
"""

import json
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
from isal.isal_zlib import crc32
from numpy.typing import NDArray

from rkpipe.arrays import Floats, Ints
from rkpipe.config.calendars import day_name
from rkpipe.engine.store import DamagedError, atomic_write
from rkpipe.errors import DataError

SUFFIX = ".rkpipe-parts"
BUFFER_ROWS = 4_000_000
SHARED_ROWS, SHARED_DAYS = 2048, 64  # the most in a batch of several days
CACHED_BATCHES = 512  # of those, which is 50 MB at most
_PLACE = 1 << 32  # a part's number is its batch, plus this times its place in a shared one
VERDICTS = ("kept", "hours", "price", "correction", "condition", "exchange")
_COLUMNS = ("symbol", "venue", "tick", "price")
MORE_COLUMNS = {
    "trades": (),
    "quotes": ("bid", "ask"),
    # The stamp and the length are in nanoseconds, the former from the day's midnight.
    "bars": ("open", "stamp", "length", "is_sure"),
}
Columns = list[NDArray[Any]]
Arrays = dict[str, NDArray[Any]]
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_to_json = json.JSONEncoder(sort_keys=True).encode


@dataclass(frozen=True)
class ScreenedRows:
    """Rows that passed, with codes into `symbols` and `venues`, and a tally of all rows."""

    symbols: list[str]
    venues: list[str]
    day: Ints  # one entry for all, if they share it
    symbol: Ints
    venue: Ints
    tick: Ints  # in units of the resolution, from the day's midnight
    price: Floats
    more: dict[str, Floats]  # the further columns of bars or of quotes
    tally: Ints  # rows of (day, symbol, verdict, count)


@dataclass(frozen=True)
class Part:
    """Some or all of one file's rows on one day. Its arrays are read-only."""

    symbols: dict[str, list[int]]  # each with its code, then its count for each verdict
    venues: list[str]
    symbol: Ints
    venue: Ints
    tick: Ints
    price: Floats
    more: dict[str, Floats] = field(default_factory=dict)
    zone_stated: bool = False  # by the file


@dataclass(frozen=True)
class StoredPart:
    """Where a part is stored."""

    file: str  # the input that it was read from
    index: Path
    path: Path
    number: int
    checksum: int
    without: frozenset[str] = frozenset()  # spellings of symbols that another file stands for

    def read(self) -> Part:
        """Return the part, without the symbols that are taken from another file."""
        if (part := read_part(self.path, self.number, self.checksum)) is None:
            raise DamagedError(self.index)
        if not self.without:
            return part
        return replace(
            part, symbols={s: c for s, c in part.symbols.items() if s not in self.without}
        )


class PartsWriter:
    """Buffers rows, and writes a part for each day whenever the buffer is full."""

    def __init__(
        self, file: IO[bytes], tick_type: type[np.integer[Any]], more: Sequence[str] = ()
    ) -> None:
        self.zone_stated = False
        self.days: dict[str, list[tuple[int, int]]] = defaultdict(list)  # (number, checksum)
        self.symbols: dict[str, int] = {}
        self._more = more
        self._venues: dict[str, int] = {}
        self._buffer: list[tuple[Ints, Columns]] = []  # the days of the rows, and the rows
        self._tallies: list[Ints] = []
        self._rows = self._batches = 0
        types = (pa.uint16(), pa.uint16(), pa.from_numpy_dtype(tick_type), pa.float64())
        self._schema = pa.schema(
            [*zip(_COLUMNS, types, strict=True), *((name, pa.float64()) for name in more)]
        )
        self._writer = pa.ipc.new_file(file, self._schema, options=_COMPRESSED)

    def add(self, rows: ScreenedRows) -> None:
        tally = rows.tally.copy()
        codes = _recode(rows.symbols, np.unique(tally[:, 1]), self.symbols)
        venue_codes = _recode(rows.venues, np.arange(len(rows.venues)), self._venues)
        tally[:, 1] = codes[tally[:, 1]]
        columns: Columns = [codes.take(rows.symbol), venue_codes.take(rows.venue)]
        columns += [rows.tick, rows.price, *(rows.more[name] for name in self._more)]
        self._buffer.append((rows.day, columns))
        self._tallies.append(tally)
        self._rows += len(rows.price) + len(tally)
        if self._rows >= BUFFER_ROWS:
            self._flush()

    def close(self) -> None:
        if self._buffer:
            self._flush()
        self._writer.close()

    def _flush(self) -> None:
        names = list(self.symbols)
        counts: dict[int, dict[str, list[int]]] = defaultdict(dict)
        for day, code, verdict, count in np.concatenate(self._tallies).tolist():
            counts[day].setdefault(names[code], [code] + [0] * len(VERDICTS))[1 + verdict] += count
        days = sorted(counts)
        columns, order, edges = self._group_by_day(days)
        shared = [list(self._venues), True] if self.zone_stated else [list(self._venues)]
        first = 0
        while first < len(days):
            last = max(bisect_right(edges, edges[first] + SHARED_ROWS) - 1, first + 1)
            last = min(last, first + SHARED_DAYS)
            rows = slice(edges[first], edges[last])
            self._write_batch(
                {day: _to_json([counts[day], *shared]).encode() for day in days[first:last]},
                [column[rows if order is None else order[rows]] for column in columns],
                [edge - rows.start for edge in edges[first : last + 1]],
            )
            first = last
        self._buffer, self._tallies, self._rows = [], [], 0

    def _group_by_day(self, days: list[int]) -> tuple[Columns, Ints | None, list[int]]:
        """Return the buffer's columns, an order by day if need be, and the days' edges in it."""
        pieces = zip(*(columns for _, columns in self._buffer), strict=True)
        columns = [np.concatenate(column) for column in pieces]
        if len(days) == 1:
            return columns, None, [0, len(columns[0])]
        day_of_row = np.concatenate(
            [np.broadcast_to(day.astype(np.uint16), len(rows[0])) for day, rows in self._buffer]
        )
        ends = np.cumsum(np.bincount(day_of_row, minlength=days[-1] + 1)[days])
        return columns, np.argsort(day_of_row, kind="stable"), [0, *ends.tolist()]

    def _write_batch(self, labels: dict[int, bytes], columns: Columns, edges: list[int]) -> None:
        metadata = {b"labels": b"\n".join(labels.values()), b"edges": _to_json(edges).encode()}
        batch = pa.record_batch(columns, schema=self._schema)
        self._writer.write_batch(batch, custom_metadata=metadata)
        for place, (day, text) in enumerate(labels.items()):
            rows = slice(edges[place], edges[place + 1])
            number = self._batches + (_PLACE * (place + 1) if len(labels) > 1 else 0)
            checksum = _checksum(text, [column[rows] for column in columns])
            self.days[day_name(day)].append((number, checksum))
        self._batches += 1


def read_part(path: Path, number: int, checksum: int) -> Part | None:
    """Return a stored part, or None if the file is lost or is not what it was."""
    if not (stored := _read_checked(path, number, checksum)):
        return None
    labels, more = stored
    symbols, venues, *stated = json.loads(labels.decode())
    symbol, venue, tick, price = map(more.pop, _COLUMNS)
    return Part(symbols, venues, symbol, venue, tick, price, more, zone_stated=bool(stated))


def copy_parts(
    source: Path, days: dict[str, list[tuple[int, int]]], target: Path
) -> dict[str, list[tuple[int, int]]]:
    """Write the parts of some days to a new file, and return where each is in it."""
    places = [place for day in days.values() for place in day]
    if not all(_read_checked(source, *place) for place in places):
        raise DamagedError(source)
    with pa.OSFile(str(source)) as file, atomic_write(target, durable=True) as temporary:
        schema = pa.ipc.open_file(file).schema
        with pa.ipc.new_file(str(temporary), schema, options=_COMPRESSED) as writer:
            for labels, arrays in filter(None, (_read_checked(source, *at) for at in places)):
                writer.write_batch(pa.record_batch(arrays), custom_metadata={b"labels": labels})
    numbers = iter(range(len(places)))
    return {day: [(next(numbers), checksum) for _, checksum in days[day]] for day in days}


def _read_checked(path: Path, number: int, checksum: int) -> tuple[bytes, Arrays] | None:
    """Return a part's labels and columns, if they have this checksum."""
    place, batch = divmod(number, _PLACE)
    try:
        if place:
            state = path.stat()
            version = (state.st_ino, state.st_size, state.st_ctime_ns)
            texts, edges, arrays = _read_shared_batch(path, batch, version)
            labels, rows = texts[place - 1], slice(edges[place - 1], edges[place])
            arrays = {name: array[rows] for name, array in arrays.items()}
        else:
            metadata, arrays = _read_batch(path, batch)
            labels = metadata[b"labels"]
    except (OSError, LookupError, TypeError, ValueError, pa.ArrowException):
        return None
    is_whole = arrays.keys() >= {*_COLUMNS} and _checksum(labels, arrays.values()) == checksum
    return (labels, arrays) if is_whole else None


def _read_batch(path: Path, batch: int) -> tuple[Any, Arrays]:
    with pa.OSFile(str(path)) as file:
        reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
        data, metadata = reader.get_batch_with_custom_metadata(batch)
    data.validate()
    return metadata, {name: data[name].to_numpy() for name in data.schema.names}


@lru_cache(maxsize=CACHED_BATCHES)
def _read_shared_batch(
    path: Path, batch: int, version: object
) -> tuple[list[bytes], list[int], Arrays]:
    """Read a batch of several days once, for as long as the file is this `version` of itself."""
    metadata, arrays = _read_batch(path, batch)
    return metadata[b"labels"].split(b"\n"), json.loads(metadata[b"edges"]), arrays


def _recode(names: list[str], used: Ints, known: dict[str, int]) -> Ints:
    """Return the code in `known` of each name that is used, adding those that are new."""
    codes = np.zeros(len(names), np.uint16)
    for code in used.tolist():
        if len(known) >= np.iinfo(np.uint16).max:
            raise DataError(
                f"a file holds over {len(known):,} symbols or venues, such as {names[code]}. "
                "Check input.columns, or choose some with `symbols`."
            )
        codes[code] = known.setdefault(names[code], len(known))
    return codes


def _checksum(labels: bytes, columns: Iterable[NDArray[Any]]) -> int:
    checksum = crc32(labels)
    for column in columns:
        checksum = crc32(column.data, checksum)
    return checksum
