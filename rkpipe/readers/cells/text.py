"""Delimited text, read in blocks of whole lines.

A large, plain block is split by compiled code, and any other by Arrow. Only a block in which
something is amiss (an empty row, a repeated header, damage) is read again line by line, so that
ordinary files pay nothing for the odd ones.
"""

import codecs
import io
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO, Any

import pyarrow as pa
from pyarrow import csv

from rkpipe.errors import DataError
from rkpipe.readers.cells.dialect import (
    BLANKS,
    decode,
    same_header,
    sniff,
    split_line,
    wide_encoding,
)
from rkpipe.readers.cells.table import BadRows, Chunk, Columns, Converter, Result, Table, in_order
from rkpipe.readers.streams.sources import Source
from rkpipe.readers.values.names import plain_name

BLOCK_BYTES = 8 << 20
COMPILED_BYTES = 4 << 20  # a smaller file does not repay loading the compiler
SAMPLE_BYTES = 8 << 10
SAMPLE_LINES = 30
_TRAILER = re.compile(rb"(?:^|(?<=\n))END[|,;\t](\d{8})[|,;\t](\d+)[|,;\s]*\Z")


@dataclass(frozen=True)
class Trailer:
    """The last line of a Daily TAQ file."""

    date: str
    rows: int


@dataclass
class _Lines:
    rows: list[list[str]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # of those rows, within the block
    faults: list[tuple[int, str]] = field(default_factory=list)

    def column(self, position: int) -> pa.Array:
        return pa.array([row[position] for row in self.rows], pa.string())


class TextTable(Table):
    separator: str

    def __init__(
        self,
        source: Source,
        start: bytes,
        is_header: Callable[[list[str]], bool],
        names: Sequence[str] | None,
        line_limit: int,
    ) -> None:
        self.source, self._line_limit = source, line_limit
        self.trailer: Trailer | None = None  # known once the file has been read
        self._encoding = wide_encoding(start)
        if self._encoding is None and b"\0" in start:
            raise DataError(f"{source}: the file is neither text nor Parquet. Export it as CSV.")
        head = b""
        for _, block in self._blocks(SAMPLE_BYTES, skip=0):
            head += block
            if head.count(b"\n") > SAMPLE_LINES or len(head) > line_limit:
                break
        if not head.strip().removeprefix(codecs.BOM_UTF8):
            raise DataError(f"{source}: the file is empty. Download it again, or remove it.")
        dialect = sniff(decode(head).split("\n"), is_header, names)
        self.names, self.separator = dialect.names, dialect.separator
        body = b"".join(head.split(b"\n", dialect.header_lines)[dialect.header_lines :])
        self._header_bytes = len(head) - len(body)
        self._sample = self._split(body)

    def sample(self, position: int) -> pa.Array:
        return self._sample.column(position)

    def place(self, chunk: Chunk[Any], row: int) -> str:
        return f"line {self._lines_before(chunk.start) + row + 1}"

    def convert(
        self, positions: Sequence[int], converter: Converter[Result], threads: int = 1
    ) -> Iterator[Chunk[Result]]:
        def convert_block(item: tuple[int, bytes]) -> Chunk[Result]:
            start, block = item
            columns = None
            if start + len(block) >= COMPILED_BYTES and self.separator != BLANKS:
                from rkpipe.readers.cells.splitting import split_block

                columns = split_block(block, self.separator, len(self.names), positions, self.hints)
            if columns := columns or self._parse(block, positions):
                result, bad = converter(columns)
                if bad is None:
                    return Chunk(result, len(columns[positions[0]]), None, start)
            lines = self._split(block)
            result, bad = converter({position: lines.column(position) for position in positions})
            faults = lines.faults + ([(lines.numbers[bad.first], bad.cause)] if bad else [])
            if faults:
                bad = BadRows(len(lines.faults) + (bad.count if bad else 0), *min(faults))
            return Chunk(result, len(lines.rows) + len(lines.faults), bad, start)

        return in_order(convert_block, self._blocks(BLOCK_BYTES, self._header_bytes), threads)

    def read_trailer(self) -> Trailer | None:
        deque(self._blocks(BLOCK_BYTES, skip=0), maxlen=0)
        return self.trailer

    def _blocks(self, size: int, skip: int) -> Iterator[tuple[int, bytes]]:
        """Whole lines after the first `skip` bytes, each block with its offset."""
        with self.source.open() as stream:
            offset = 0
            for block in self._read(stream, size):
                self._check_line_lengths(block, offset)
                start, offset = max(offset, skip), offset + len(block)
                block = block[len(block) - max(offset - start, 0) :]
                if found := _TRAILER.search(block, max(0, len(block) - 200)):
                    self.trailer = Trailer(found[1].decode(), int(found[2]))
                    block = block[: found.start()]
                if block:
                    yield start, block

    def _read(self, stream: Any, size: int) -> Iterator[bytes]:
        start = stream.peek(4096)
        if self._encoding or (b"\r" in start[:-1] and b"\n" not in start):
            # Latin-1 passes bytes through, so that only the lone carriage returns change.
            text: IO[str] = io.TextIOWrapper(stream, self._encoding or "latin-1")
            while lines := text.read(size) + text.readline(self._line_limit + 1):
                yield lines.encode("utf-8" if self._encoding else "latin-1")
        else:
            while block := _whole_lines(stream, size, self._line_limit + 1):
                yield block

    def _check_line_lengths(self, block: bytes, offset: int) -> None:
        at = 0
        while len(block) - at > self._line_limit:
            end = block.rfind(b"\n", at, at + self._line_limit + 1)
            if end < 0:
                line = self._lines_before(offset + at) + 1
                raise DataError(
                    f"{self.source}, line {line}: the line is longer than the limit of "
                    f"{self._line_limit >> 20} MiB. Check that this is a table with a row a line."
                )
            at = end + 1

    def _lines_before(self, offset: int) -> int:
        lines = 0
        with self.source.open() as stream:
            blocks = self._read(stream, BLOCK_BYTES)
            while offset > 0 and (block := next(blocks, None)):
                lines, offset = lines + block.count(b"\n", 0, offset), offset - len(block)
        return lines

    def _parse(self, block: bytes, positions: Sequence[int]) -> Columns | None:
        """By Arrow; None if the block needs a closer look."""
        if not block.isascii():
            block = decode(block).encode()
        if self.separator == BLANKS:
            block = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=[ \r\n]|\Z)", b"", block)
        quoted, wanted = b'"' in block, [str(position) for position in positions]
        with suppress(pa.ArrowInvalid):
            table = csv.read_csv(
                pa.BufferReader(block),
                csv.ReadOptions(
                    use_threads=False,
                    block_size=len(block) + 1,
                    column_names=[str(position) for position in range(len(self.names))],
                ),
                csv.ParseOptions(delimiter=self.separator, quote_char='"' if quoted else False),
                csv.ConvertOptions(
                    check_utf8=False,
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                ),
            ).combine_chunks()
            # Arrow lets a stray quote swallow lines, and keeps quotes that follow a blank.
            if not quoted or (
                len(table) == block.rstrip().count(b"\n") + 1
                and block.count(b'"') % 2 == 0
                and f'{self.separator} "'.encode() not in block
            ):
                columns = zip(positions, table.columns, strict=True)
                return {p: column.chunk(0) for p, column in columns} if len(table) else None
        return None

    def _split(self, block: bytes) -> _Lines:
        lines, width = _Lines(), len(self.names)
        for number, line in enumerate(decode(block).split("\n")):
            cells = split_line(line, self.separator)
            if cells is None:
                lines.faults.append((number, "a quote is opened and never closed"))
            elif not any(cells) or self._is_header(cells):
                continue
            elif len(cells) != width:
                lines.faults.append((number, f"the row has {len(cells)} fields, not {width}"))
            else:
                lines.rows.append(cells)
                lines.numbers.append(number)
        return lines

    def _is_header(self, cells: list[str]) -> bool:
        """The first cell rules out most rows cheaply."""
        first, name = (plain_name(next(filter(None, row), "")) for row in (cells, self.names))
        return first == name and same_header(cells, self.names)


def _whole_lines(stream: IO[bytes], size: int, longest: int) -> bytes:
    """`size` bytes, and the rest of their last line."""
    if not isinstance(getattr(stream, "raw", None), io.FileIO):
        return stream.read(size) + stream.readline(longest)
    stream.seek(size, io.SEEK_CUR)  # looking ahead spares a copy of the block
    size += len(stream.readline(longest))
    stream.seek(-size, io.SEEK_CUR)
    return stream.read(size)
