"""Delimited text, read in blocks of whole lines.

A large, plain block is split by compiled code, and any other by Arrow. Only a block in which
something is amiss (an empty row, a repeated header, damage) is read again line by line, so that
ordinary files pay nothing for the odd ones.
"""

import codecs
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from rkpipe.errors import DataError
from rkpipe.readers.cells.blocks import Block, BlockReader
from rkpipe.readers.cells.body import TRAILER, Body
from rkpipe.readers.cells.dialect import BLANKS, decode, sniff, split_line
from rkpipe.readers.cells.headers import IsHeader, plain_name, plain_row, split_levels
from rkpipe.readers.cells.table import (
    LINE_NUMBERS,
    BadRows,
    Chunk,
    Columns,
    Converter,
    Result,
    Table,
    Trailer,
    ordered_map,
)
from rkpipe.readers.streams.sources import Source

BLOCK_BYTES = 8 << 20
COMPILED_BYTES = 4 << 20  # a smaller file does not repay loading the compiler
SAMPLE_BYTES = SMALL_BYTES = 8 << 10
SAMPLE_LINES = 30


@dataclass
class _Lines:
    """A block that was split line by line."""

    rows: list[list[str]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # of those rows, within the block
    faults: list[tuple[int, str]] = field(default_factory=list)
    _columns: Columns = field(default_factory=dict)

    def column(self, position: int) -> pa.Array:
        if position not in self._columns:
            self._columns[position] = pa.array([row[position] for row in self.rows], pa.string())
        return self._columns[position]


class TextTable(Table):
    separator: str

    def __init__(
        self,
        source: Source,
        start: bytes,
        is_header: IsHeader,
        names: Sequence[str] | None,
        line_limit: int,
        first_section: bool,
    ) -> None:
        self.source = source
        self._blocks = BlockReader(source, start, line_limit)
        head = b""
        for _, block in self._blocks.read(SAMPLE_BYTES):
            head += block
            if head.count(b"\n") > SAMPLE_LINES or len(head) > line_limit:
                break
        if not head.strip().removeprefix(codecs.BOM_UTF8):
            raise DataError(f"{source}: the file is empty. Download it again, or remove it.")
        dialect = sniff(decode(head).split("\n"), is_header, names)
        self.separator = dialect.separator
        self.names, self.headings = split_levels(dialect.names) or (dialect.names, dialect.headings)
        self._header_rows = [plain_row(row) for row in (self.names, *self.headings)]
        self._header_starts = {row[0] for row in self._header_rows if row}
        *above, rows = (head + b"\n").split(b"\n", dialect.title_lines + len(dialect.headings))
        self.first_line = len(above) + 1
        self._body = Body(self._blocks, dialect, above, first_section)
        self.titles, self.warnings = self._body.titles, self._body.warnings
        self._sample_text = self._body.rows_of(rows)
        self._sample = self._split_lines(self._sample_text)

    def sample(self, position: int) -> pa.Array:
        return self._sample.column(position)

    def place(self, chunk: Chunk[Any], row: int) -> str:
        return f"line {self._blocks.lines_before(chunk.start) + row + 1}"

    def convert(
        self, positions: Sequence[int], converter: Converter[Result], threads: int = 1
    ) -> Iterator[Chunk[Result]]:
        stored = [position for position in positions if position != LINE_NUMBERS]

        def convert_block(item: tuple[Block, range | None]) -> Chunk[Result]:
            (start, block), numbers = item
            # A small file is all in its sample, which is split already.
            is_sample = len(block) <= SMALL_BYTES and block.rstrip() == self._sample_text.rstrip()
            if not is_sample and (split := self._split_block(start, block, stored)):
                columns, rows = split
                if numbers:
                    columns[LINE_NUMBERS] = pa.array(np.arange(numbers.start, numbers.stop))
                if not numbers or len(numbers) == rows:  # or there are empty lines
                    result, bad = converter(columns)
                    if bad is None:
                        return Chunk(result, rows, None, start)
            lines = self._sample if is_sample else self._split_lines(block)
            columns = {position: lines.column(position) for position in stored}
            if numbers:
                columns[LINE_NUMBERS] = pa.array(np.array(lines.numbers, int) + numbers.start)
            result, bad = converter(columns)
            faults = lines.faults + ([(lines.numbers[bad.first], bad.cause)] if bad else [])
            if faults:
                bad = BadRows(len(lines.faults) + (bad.count if bad else 0), *min(faults))
            return Chunk(result, len(lines.rows) + len(lines.faults), bad, start)

        return ordered_map(convert_block, self._numbered(LINE_NUMBERS in positions), threads)

    def read_trailer(self) -> Trailer | None:
        deque(self._body.read(BLOCK_BYTES), maxlen=0)
        return self._body.trailer

    def _numbered(self, wanted: bool) -> Iterator[tuple[Block, range | None]]:
        """Yield each block, with its line numbers if they are `wanted`, as counting is slow."""
        line = self.first_line
        for start, block in self._body.read(BLOCK_BYTES):
            count = block.count(b"\n") + (not block.endswith(b"\n")) if wanted else 0
            yield (start, block), range(line, line + count) if wanted else None
            line += count
        self.trailer = self._body.trailer

    def _split_block(
        self, start: int, block: bytes, positions: Sequence[int]
    ) -> tuple[Columns, int] | None:
        """Return the columns and the number of rows, or None to have it split line by line."""
        if start + len(block) >= COMPILED_BYTES and self.separator != BLANKS:
            from rkpipe.readers.cells.splitting import split_block

            if split := split_block(block, self.separator, len(self.names), positions, self.hints):
                return split
        columns = self._split_by_arrow(block, positions)
        return (columns, len(columns[positions[0]])) if columns else None

    def _split_by_arrow(self, block: bytes, positions: Sequence[int]) -> Columns | None:
        if not block.isascii():
            block = decode(block).encode()
        if self.separator == BLANKS:
            block = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=[ \r\n]|\Z)", b"", block)
        quoted = b'"' in block
        wanted = [str(position) for position in positions]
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

    def _split_lines(self, block: bytes) -> _Lines:
        lines = _Lines()
        width = len(self.names)
        for number, line in enumerate(decode(block).split("\n")):
            cells = split_line(line, self.separator)
            if cells is None:
                lines.faults.append((number, "a quote is opened and never closed"))
            elif not any(cells) or self._is_header(cells):
                continue
            elif line.startswith("END") and TRAILER.match(line.encode()):
                raise self._body.joined()
            elif len(cells) != width:
                lines.faults.append((number, f"the row has {len(cells)} fields, not {width}"))
            else:
                lines.rows.append(cells)
                lines.numbers.append(number)
        return lines

    def _is_header(self, cells: list[str]) -> bool:
        # The first cell rules out most rows cheaply.
        first = plain_name(next(filter(None, cells)))
        return first in self._header_starts and plain_row(cells) in self._header_rows
