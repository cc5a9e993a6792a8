"""What a file's path says of its rows."""

from pathlib import Path
from urllib.parse import unquote

from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Table
from rkpipe.readers.streams.files import compile_pattern
from rkpipe.readers.tables.layout import Layout, missing_column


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
