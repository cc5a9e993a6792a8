"""Choosing the table that reads a source."""

from collections.abc import Sequence

from rkpipe.errors import DataError
from rkpipe.readers.cells.headers import IsHeader
from rkpipe.readers.cells.parquet import ParquetTable
from rkpipe.readers.cells.table import Table
from rkpipe.readers.cells.text import TextTable
from rkpipe.readers.cells.workbook import first_table
from rkpipe.readers.streams.sources import OLD_EXCEL_MAGIC, PARQUET_MAGIC, ZIP_MAGIC, Source


def open_table(
    source: Source,
    is_header: IsHeader,
    line_limit: int,
    names: Sequence[str] | None = None,
    first_section: bool = False,
    percent_signs: bool = False,
) -> Table:
    """Open a source as the kind of table that its first bytes show.

    `names` are those of a text without a header. With `first_section`, a text ends where a new
    title stands over the header again. With `percent_signs`, a workbook's percentages have theirs.
    """
    start = source.first_bytes()
    if start.startswith((ZIP_MAGIC, OLD_EXCEL_MAGIC)):
        source = first_table(source, lambda row: not names and is_header(row), percent_signs)
        start = source.first_bytes()
    if not start.startswith(PARQUET_MAGIC):
        return TextTable(source, start, is_header, names, line_limit, first_section)
    with source.path.open("rb") as file:
        if file.read(4) != PARQUET_MAGIC:
            raise DataError(f"{source}: Parquet inside an archive cannot be read. Unpack it.")
    return ParquetTable(source)
