"""Excel workbooks. A sheet is turned into text, so that it is read by the same rules as CSV."""

import csv
import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, Any
from xml.etree import ElementTree

from rkpipe.errors import DataError
from rkpipe.readers.cells.headers import IsHeader, starts_with_date
from rkpipe.readers.streams.sources import ZIP_MAGIC, Source

MOST_BYTES = 256 << 20  # unpacked
MOST_CELLS = 20_000_000  # in the rectangle around a sheet's values, which is held in memory
SURELY_A_TABLE = 10  # rows with numbers
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_NUMBER_IN_STYLE = (
    rb'<c (?P<place>r="\w+") s="%d"(?: t="n")?>(?:<f[^>]*>(?:[^<]*</f>)?)?'
    rb"<v>(?P<number>-?\d*\.?\d+(?:[eE][-+]?\d+)?)</v>"
)
Rows = list[list[Any]]
Cell = tuple[int, int]  # row and column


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


def first_table(source: Source, is_header: IsHeader, percent_signs: bool) -> Sheet:
    """Return the first visible sheet that holds a table, and not just a cover or notes.

    With `percent_signs`, 0.6 in the format of a percentage is given as it is shown: 60%.
    """

    def merit(sheet: Sheet) -> int:
        """Count what sets a table apart from a cover: a known header, and many dates."""
        rows = [line.split("\t") for line in sheet.text.decode().split("\n", 200)[:-1]]
        is_dated = [any(map(starts_with_date, row)) for row in rows]
        undated = (row for row, dated in zip(rows, is_dated, strict=True) if not dated)
        return any(map(is_header, undated)) + (sum(is_dated) >= SURELY_A_TABLE)

    with source.open() as stream:
        content = stream.read(MOST_BYTES + 1)
    if sheets := _sheets(source, content, percent_signs):
        return max(sheets, key=merit)
    raise DataError(f"{source}: no sheet holds a table of numbers. Export it again, or remove it.")


@lru_cache(maxsize=1)  # `init` opens a file several times
def _sheets(source: Source, content: bytes, percent_signs: bool) -> list[Sheet]:
    """Return the visible sheets that have rows of numbers."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with source.reading():
        prepared = _prepare(source, content, percent_signs)
    sheets = []
    try:
        workbook = CalamineWorkbook.from_filelike(prepared)
        for about in workbook.sheets_metadata:
            if about.visible == SheetVisibleEnum.Visible:
                sheet = workbook.get_sheet_by_name(about.name)
                if sheet.start and _is_table(rows := sheet.to_python()):
                    _fill_merged(rows, sheet.start, sheet.merged_cell_ranges or [])
                    text = "\n" * sheet.start[0] + _as_text(rows)
                    sheets.append(Sheet(source.path, source.member, about.name, text.encode()))
    except CalamineError as error:
        raise DataError(
            f"{source}: the file cannot be read as an Excel workbook ({str(error)[:200]}). "
            "Save it again without a password, or as CSV."
        ) from None
    return sheets


def _prepare(source: Source, content: bytes, percent_signs: bool) -> IO[bytes]:
    """Refuse a workbook that would not fit in memory, and turn into text what calamine would lose.

    It sees no formats, and gives a cell such as #DIV/0! as empty, which would pass for an absence.
    """
    too_large = DataError(
        f"{source}: the workbook is over the limit of {MOST_BYTES >> 20} MiB unpacked, or of "
        f"{MOST_CELLS:,} cells a sheet. Delete any stray cells far from the table, or save it "
        "as CSV."
    )
    if len(content) > MOST_BYTES:
        raise too_large
    if not content.startswith(ZIP_MAGIC):
        return io.BytesIO(content)
    prepared = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as original, zipfile.ZipFile(prepared, "w") as copy:
        if sum(part.file_size for part in original.infolist()) > MOST_BYTES:
            raise too_large
        styles = _percent_styles(original) if percent_signs else []
        for name in set(original.namelist()):
            if _cells_spanned(xml := original.read(name)) > MOST_CELLS:
                raise too_large
            for style in styles:
                xml = re.sub(_NUMBER_IN_STYLE % style, _with_percent_sign, xml)
            copy.writestr(name, xml.replace(b' t="e"', b' t="str"'))
    prepared.seek(0)
    return prepared


def _percent_styles(workbook: zipfile.ZipFile) -> list[int]:
    """Return the numbers of the styles that show 0.6 as 60%. A sign in quotes is mere text."""
    try:
        styles = ElementTree.fromstring(workbook.read("xl/styles.xml"))
    except (KeyError, ElementTree.ParseError):
        return []
    formats = {"9", "10"}  # which are built in
    for custom in styles.iterfind("{*}numFmts/*"):
        if "%" in re.sub(r'"[^"]*"|\\.', "", custom.get("formatCode", "")):
            formats.add(custom.get("numFmtId", ""))
    used = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/*"))
    return [number for number, name in enumerate(used) if name in formats]


def _with_percent_sign(cell: re.Match[bytes]) -> bytes:
    return b'<c %s t="str"><v>%.15g%%</v>' % (cell["place"], 100 * float(cell["number"]))


def _cells_spanned(xml: bytes) -> int:
    last_rows = {cell[1]: cell[2] for cell in _FILLED_CELL.finditer(xml)}
    columns = (sum((c - 64) * 26**i for i, c in enumerate(name[::-1])) for name in last_rows)
    return max(columns, default=0) * max(map(int, last_rows.values()), default=0)


def _is_table(rows: Rows) -> bool:
    filled = [cells for row in rows[:1000] if (cells := [str(c) for c in row if c != ""])]
    records = sum(len(row) > 1 and any(re.match(r"\W*\d", cell) for cell in row) for row in filled)
    return records >= min(SURELY_A_TABLE, max(1, len(filled) // 2))


def _fill_merged(rows: Rows, start: Cell, ranges: list[tuple[Cell, Cell]]) -> None:
    """Repeat a merged cell's value over its range, unless it is a title that starts at the left."""
    for corners in ranges:
        (top, left), (bottom, right) = ((row - start[0], at - start[1]) for row, at in corners)
        if top >= 0 and (left > 0 or left == right == 0):
            for row in rows[top : bottom + 1]:
                row[left : right + 1] = rows[top][left : left + 1] * len(row[left : right + 1])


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
