"""What a file's path says of its rows."""

from pathlib import Path
from urllib.parse import unquote

from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Table
from rkpipe.readers.streams.files import compile_pattern
from rkpipe.readers.tables.layout import Layout, missing_column
from rkpipe.readers.values import dates


def path_field(path: Path, pattern: str, field: str) -> str | None:
    """Return the symbol or the date that `pattern` finds in a path, or None if it does not fit."""
    if not (match := compile_pattern(pattern).search(path.as_posix())):
        return None
    # A partition's value is encoded, as in symbol=EUR%2FUSD.
    return unquote(match[field]) if f"={{{field}}}" in pattern else match[field]


def from_path(table: Table, layout: Layout, field: str) -> str:
    """Return the symbol or the date of a table that has no such column."""
    source = table.source
    if not layout.in_path(field):
        remedy = (
            f"Name it in input.columns.{field}, or take it from the path with input.pattern, "
            f'such as "{{{field}}}.csv".'
        )
        raise missing_column(source, table.names, field, remedy)
    for path in (source.path, source.full_path):
        if text := path_field(path, layout.pattern or "", field):
            return text
    raise DataError(
        f"{source}: the path does not end like input.pattern, {layout.pattern}. "
        "Correct the pattern, or leave the file out of input.trades."
    )


def day_of_file(table: Table, layout: Layout, stated: str | None = None) -> int:
    """Return the day of a table without dates: the `stated` one, or else that of its path."""
    text = stated or from_path(table, layout, "date")
    day = dates.parse_date(text, layout.date_order or dates.date_order([text], table.source))
    if day == dates.UNREADABLE:
        raise DataError(
            f"{table.source}: {text!r} in the path is not a date. Correct input.pattern."
        )
    return day
