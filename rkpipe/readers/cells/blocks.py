"""A text file as blocks of whole lines."""

import io
from collections.abc import Iterator
from typing import IO, Any

from rkpipe.errors import DataError
from rkpipe.readers.cells.dialect import wide_encoding
from rkpipe.readers.streams.sources import Source

Block = tuple[int, bytes]  # with its offset


class BlockReader:
    """Reads UTF-16 and UTF-32 as UTF-8, and lone carriage returns as line feeds."""

    def __init__(self, source: Source, start: bytes, line_limit: int) -> None:
        self.source = source
        self._limit = line_limit
        self._encoding = wide_encoding(start)
        if self._encoding is None and b"\0" in start:
            raise DataError(f"{source}: the file is neither text nor Parquet. Export it as CSV.")

    def read(self, size: int, skip: int = 0) -> Iterator[Block]:
        """Yield blocks of about `size` bytes, leaving out the first `skip` bytes of the text."""
        with self.source.open() as stream:
            offset = 0
            for block in self._read(stream, size):
                self._check_line_lengths(block, offset)
                start = max(offset, skip)
                offset += len(block)
                if offset > start:
                    yield start, block[start - offset :]

    def _read(self, stream: Any, size: int) -> Iterator[bytes]:
        start = stream.peek(4096)
        if self._encoding or (b"\r" in start[:-1] and b"\n" not in start):
            # Latin-1 passes bytes through, so that only the lone carriage returns change.
            text: IO[str] = io.TextIOWrapper(stream, self._encoding or "latin-1")
            while lines := text.read(size) + text.readline(self._limit + 1):
                yield lines.encode("utf-8" if self._encoding else "latin-1")
        else:
            while block := _whole_lines(stream, size, self._limit + 1):
                yield block

    def _check_line_lengths(self, block: bytes, offset: int) -> None:
        at = 0
        while len(block) - at > self._limit:
            end = block.rfind(b"\n", at, at + self._limit + 1)
            if end < 0:
                line = self.lines_before(offset + at) + 1
                raise DataError(
                    f"{self.source}, line {line}: the line is longer than the limit of "
                    f"{self._limit >> 20} MiB. Check that this is a table with a row a line."
                )
            at = end + 1

    def lines_before(self, offset: int) -> int:
        """Count the lines before a byte, by reading the file again."""
        lines = 0
        with self.source.open() as stream:
            blocks = self._read(stream, 1 << 20)
            while offset > 0 and (block := next(blocks, None)):
                lines += block.count(b"\n", 0, offset)
                offset -= len(block)
        return lines


def _whole_lines(stream: IO[bytes], size: int, longest: int) -> bytes:
    """Read `size` bytes, and the rest of their last line."""
    if not isinstance(getattr(stream, "raw", None), io.FileIO):
        return stream.read(size) + stream.readline(longest)
    stream.seek(size, io.SEEK_CUR)  # looking ahead spares a copy of the block
    size += len(stream.readline(longest))
    stream.seek(-size, io.SEEK_CUR)
    return stream.read(size)
