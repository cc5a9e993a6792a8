"""Parts: the rows of one input file that passed the row rules, grouped by day.

They let a day be cleaned again, or joined with a new file's rows, without its raw files. One that
is lost or damaged is made again while its file is there; after that, it is the user's history.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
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
VERDICTS = ("kept", "hours", "price", "correction", "condition", "exchange")
_COLUMNS = ("symbol", "venue", "tick", "price")
MORE_COLUMNS = {
    "trades": (),
    "quotes": ("bid", "ask"),
    # The stamp and the length are in nanoseconds, the former from the day's midnight.
    "bars": ("open", "stamp", "length", "is_sure"),
}


@dataclass(frozen=True)
class ScreenedRows:
    """Trades that passed, with codes into `symbols` and `venues`, and a tally of all trades."""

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
    """Some or all of one file's trades on one day."""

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
        if (part := read_part(self.path, self.number, self.checksum)) is None:
            raise DamagedError(self.index)
        return replace(
            part, symbols={s: c for s, c in part.symbols.items() if s not in self.without}
        )


class PartsWriter:
    """Buffers trades, and writes a record batch for each day whenever the buffer is full."""

    def __init__(
        self, file: IO[bytes], tick_type: type[np.integer[Any]], more: Sequence[str] = ()
    ) -> None:
        self.zone_stated = False
        self._more = more
        self.days: dict[str, list[tuple[int, int]]] = defaultdict(list)  # (batch, checksum)
        self.symbols: dict[str, int] = {}
        self._venues: dict[str, int] = {}
        self._buffer: list[tuple[Ints, list[NDArray[Any]]]] = []
        self._tallies: list[Ints] = []
        self._rows = self._batches = 0
        types = (pa.uint16(), pa.uint16(), pa.from_numpy_dtype(tick_type), pa.float64())
        self._schema = pa.schema(
            [*zip(_COLUMNS, types, strict=True), *((name, pa.float64()) for name in more)]
        )
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        self._writer = pa.ipc.new_file(file, self._schema, options=options)

    def add(self, trades: ScreenedRows) -> None:
        tally = trades.tally.copy()
        codes = _recode(trades.symbols, np.unique(tally[:, 1]), self.symbols)
        venue_codes = _recode(trades.venues, np.arange(len(trades.venues)), self._venues)
        tally[:, 1] = codes[tally[:, 1]]
        columns: list[NDArray[Any]] = [codes.take(trades.symbol), venue_codes.take(trades.venue)]
        columns += [trades.tick, trades.price, *(trades.more[name] for name in self._more)]
        self._buffer.append((trades.day, columns))
        self._tallies.append(tally)
        self._rows += len(trades.price) + len(tally)
        if self._rows >= BUFFER_ROWS:
            self._flush()

    def close(self) -> None:
        if self._buffer:
            self._flush()
        self._writer.close()

    def _flush(self) -> None:
        tally, names = np.concatenate(self._tallies), list(self.symbols)
        counts: dict[int, dict[str, list[int]]] = defaultdict(dict)
        for day, code, verdict, count in tally.tolist():
            counts[day].setdefault(names[code], [code] + [0] * len(VERDICTS))[1 + verdict] += count
        for day, columns in self._by_day(sorted(counts)):
            described = [counts[day], list(self._venues), *[True] * self.zone_stated]
            labels = json.dumps(described, sort_keys=True).encode()
            batch = pa.record_batch(columns, schema=self._schema)
            self._writer.write_batch(batch, custom_metadata={b"labels": labels})
            self.days[day_name(day)].append((self._batches, _checksum(labels, columns)))
            self._batches += 1
        self._buffer, self._tallies, self._rows = [], [], 0

    def _by_day(self, days: list[int]) -> Iterator[tuple[int, list[NDArray[Any]]]]:
        columns = [np.concatenate(c) for c in zip(*(own for _, own in self._buffer), strict=True)]
        if len(days) == 1:
            yield days[0], columns
            return
        spread = [np.broadcast_to(day.astype(np.uint16), len(own[0])) for day, own in self._buffer]
        order, ends = group_rows(np.concatenate(spread), days[-1] + 1)
        for day in days:
            rows = order[ends[day - 1] if day else 0 : ends[day]]
            yield day, [column[rows] for column in columns]


def read_part(path: Path, batch: int, checksum: int) -> Part | None:
    """None if the file is lost, or is not what it was."""
    try:
        with pa.OSFile(str(path)) as file:
            reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
            data, metadata = reader.get_batch_with_custom_metadata(batch)
        data.validate()
        labels, more = (
            metadata[b"labels"],
            {name: data[name].to_numpy() for name in data.schema.names},
        )
        columns = [more.pop(name) for name in _COLUMNS]
    except (OSError, KeyError, TypeError, ValueError, pa.ArrowException):
        return None
    if _checksum(labels, [*columns, *more.values()]) != checksum:
        return None
    symbols, venues, *stated = json.loads(labels)
    symbol, venue, tick, price = columns
    return Part(symbols, venues, symbol, venue, tick, price, more, zone_stated=bool(stated))


def copy_parts(
    source: Path, days: dict[str, list[tuple[int, int]]], target: Path
) -> dict[str, list[tuple[int, int]]]:
    """Write the parts of some days to a new file, and return where each is in it."""
    places = [place for day in days.values() for place in day]
    if any(read_part(source, *place) is None for place in places):
        raise DamagedError(source)
    with pa.OSFile(str(source)) as file, atomic_write(target, durable=True) as temporary:
        reader, options = pa.ipc.open_file(file), pa.ipc.IpcWriteOptions(compression="lz4")
        with pa.ipc.new_file(str(temporary), reader.schema, options=options) as writer:
            for number, _ in places:
                writer.write_batch(*reader.get_batch_with_custom_metadata(number))
    numbers = iter(range(len(places)))
    return {day: [(next(numbers), checksum) for _, checksum in days[day]] for day in days}


def group_rows(codes: Ints, groups: int) -> tuple[Ints, Ints]:
    """An order that puts equal 16-bit codes together, and where each group ends in it."""
    return np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=groups))


def _recode(names: list[str], used: Ints, known: dict[str, int]) -> Ints:
    codes = np.zeros(len(names), np.uint16)
    for code in used.tolist():
        if len(known) >= np.iinfo(np.uint16).max:
            raise DataError(
                f"a file holds over {len(known):,} symbols or venues, such as {names[code]}. "
                "Check input.columns, or choose some with `symbols`."
            )
        codes[code] = known.setdefault(names[code], len(known))
    return codes


def _checksum(labels: bytes, columns: list[NDArray[Any]]) -> int:
    checksum = crc32(labels)
    for column in columns:
        checksum = crc32(column.data, checksum)
    return checksum
