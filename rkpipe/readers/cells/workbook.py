"""Excel workbooks. A sheet is turned into text, so that it is read by the same rules as CSV."""

import csv
import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, Any

from rkpipe.errors import DataError
from rkpipe.readers.streams.sources import ZIP_MAGIC, Source

MOST_BYTES = 512 << 20  # unpacked
MOST_CELLS = 20_000_000  # in the rectangle around a sheet's values, which is held in memory
SURELY_A_TABLE = 10  # rows with numbers
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
Rows = Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Sheet(Source):
    """One sheet of a workbook, as tab-separated text with a line for each row."""

    title: str = ""
    text: bytes = field(default=b"", repr=False)

    def __str__(self) -> str:
        return f"{super().__str__()} (sheet {self.title})"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        stream: Any = io.BytesIO(self.text)
        yield io.BufferedReader(stream)


def first_table(source: Source) -> Sheet:
    """Return the first visible sheet that holds a table, and not just a cover or notes."""
    with source.open() as stream:
        content = stream.read(MOST_BYTES + 1)
    return _first_table(source, content)


@lru_cache(maxsize=1)  # `init` opens a file several times
def _first_table(source: Source, content: bytes) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with source.reading():
        _check_size(source, content)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for about in workbook.sheets_metadata:
            if about.visible == SheetVisibleEnum.Visible:
                sheet = workbook.get_sheet_by_name(about.name)
                if sheet.start and _is_table(rows := sheet.to_python()):
                    text = "\n" * sheet.start[0] + _as_text(rows)
                    return Sheet(source.path, source.member, about.name, text.encode())
    except CalamineError as error:
        raise DataError(
            f"{source}: the file cannot be read as an Excel workbook ({str(error)[:200]}). "
            "Save it again without a password, or as CSV."
        ) from None
    raise DataError(f"{source}: no sheet holds a table of numbers. Export it again, or remove it.")


def _check_size(source: Source, content: bytes) -> None:
    """Refuse a workbook that would not fit in memory, before it is loaded."""
    size, cells = len(content), 0
    if content.startswith(ZIP_MAGIC) and size <= MOST_BYTES:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if (size := sum(part.file_size for part in archive.infolist())) <= MOST_BYTES:
                cells = max(_cells_spanned(archive.open(name)) for name in archive.namelist())
    if size > MOST_BYTES or cells > MOST_CELLS:
        raise DataError(
            f"{source}: the workbook is over the limit of {MOST_BYTES >> 20} MiB unpacked, or of "
            f"{MOST_CELLS:,} cells a sheet. Delete any stray cells far from the table, or save it "
            "as CSV."
        )


def _cells_spanned(xml: IO[bytes]) -> int:
    height = width = 0
    while block := xml.read(1 << 20) + xml.readline(1 << 10):
        for letters, row in dict(_FILLED_CELL.findall(block)).items():
            column = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
            height, width = max(height, int(row)), max(width, column)
    return height * width


def _is_table(rows: Rows) -> bool:
    filled = [cells for row in rows[:1000] if (cells := [str(c) for c in row if c != ""])]
    records = sum(len(row) > 1 and any(re.match(r"\W*\d", cell) for cell in row) for row in filled)
    return records >= min(SURELY_A_TABLE, max(1, len(filled) // 2))


def _as_text(rows: Rows) -> str:
    # calamine gives a time at midnight as a date.
    has_times = [dt.datetime in map(type, column) for column in zip(*rows, strict=True)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_cell_text, row, has_times) for row in rows)
    return text.getvalue()


def _cell_text(value: object, has_time: bool) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if has_time and type(value) is dt.date:
        return f"{value} 00:00:00"
    return " ".join(str(value).split())
