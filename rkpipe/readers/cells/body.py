"""The rows of a text file, without what follows them: a trailer, a footer or further tables."""

import re
from collections.abc import Iterator, Sequence

from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.blocks import Block, BlockReader
from rkpipe.readers.cells.dialect import BLANKS, Dialect, decode, split_line
from rkpipe.readers.cells.headers import is_prose, is_summary, starts_with_date
from rkpipe.readers.cells.table import Trailer

MOST_FOOTER_LINES = 30
TRAILER = re.compile(rb"(?:^|(?<=\n))END[|,;\t](\d{8})[|,;\t](\d+)[|,;\s]*\Z")
_DESCRIPTIONS = {
    "footer": "a footer. Footers are passed over",
    "further table": "another table. Only the first is read",
}


class Body:
    """The lines under a header. After `read`, `trailer` and `warnings` are complete."""

    def __init__(
        self, blocks: BlockReader, dialect: Dialect, above: Sequence[bytes], first_section: bool
    ) -> None:
        """`above` are the lines of the titles and the header."""
        self._blocks, self._dialect = blocks, dialect
        self._skip = sum(len(line) + 1 for line in above)
        self.titles = _texts(b"\n".join(above[: dialect.title_lines]))
        header = above[dialect.title_lines :]
        self._section_header = header[0].strip() if first_section and header else None
        self._dates_first = False
        self.trailer: Trailer | None = None
        self.warnings: list[Notice] = []

    def read(self, size: int) -> Iterator[Block]:
        """Yield blocks of rows. Notes that end one are held back until the next explains them."""
        start, held, self.trailer = 0, b"", None
        for start, block in self._blocks.read(size, self._skip):
            if self.trailer and block.strip():
                raise self.joined()
            start, block = start - len(held), held + block
            if (cut := self._next_section(block)) is not None:
                if cut:
                    yield start, block[:cut]
                self._set_aside(start + cut, block[cut:], "further table")
                return
            if match := TRAILER.search(block, max(0, len(block) - 200)):
                self.trailer = Trailer(match[1].decode(), int(match[2]))
                block = block[: match.start()]
            if end := self._footer_start(block):
                yield start, block[:end]
            start, held = start + end, block[end:]
        if held:
            self._set_aside(start, held, "footer")

    def rows_of(self, start: bytes) -> bytes:
        """Return the rows among the first lines under the header, and note how they start."""
        self._dates_first = starts_with_date(decode(start[:40]))
        start = TRAILER.sub(b"", start[: self._next_section(start)])
        return start[: self._footer_start(start)]

    def _footer_start(self, block: bytes) -> int:
        """Return where the notes begin that end this block, or its length."""
        separator, width = self._dialect.separator, len(self._dialect.names)
        start = end = len(block)
        for _ in range(MOST_FOOTER_LINES):
            begin = block.rfind(b"\n", 0, max(end - 1, 0)) + 1
            line = decode(block[begin:end]).strip("\r\n\x1a")
            cells = split_line(line, separator) or line.split(separator)
            if separator == BLANKS and len(cells) > width:
                cells = [line.strip()]
            if is_prose(cells, width) or is_summary(cells, width, self._dates_first):
                start = begin
            elif any(cells):
                break
            end = begin
        return start

    def joined(self) -> DataError:
        """Return the error for rows that follow a trailer."""
        return DataError(
            f"{self._blocks.source}: rows follow an END line, so Daily TAQ files were joined. "
            "Keep each day in a file of its own."
        )

    def _next_section(self, block: bytes) -> int | None:
        """Return where a title other than the file's own stands over a repeat of the header."""
        if self._section_header:
            for match in re.finditer(rb"\n *" + re.escape(self._section_header), block):
                above = block[: match.start() + 1]
                start = self._footer_start(above)
                if not set(_texts(above[start:])) <= set(self.titles):
                    return start
        return None

    def _set_aside(self, offset: int, notes: bytes, kind: str) -> None:
        if not self.warnings:
            line = self._blocks.lines_before(offset) + 1
            text = _texts(notes)[0].strip(self._dialect.separator)[:60]
            source = str(self._blocks.source)
            message = f"{source}, line {line}: {text!r} starts {_DESCRIPTIONS[kind]}."
            self.warnings.append(Notice(kind, source, message))


def _texts(lines: bytes) -> list[str]:
    return [text for line in decode(lines).split("\n") if (text := line.strip("\ufeff \t\r"))]
