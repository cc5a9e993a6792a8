"""What a file's path says of its rows."""

from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Table
from rkpipe.readers.streams.files import compile_pattern
from rkpipe.readers.tables.layout import Layout, missing_column


def from_path(table: Table, layout: Layout, field: str) -> str:
    """The symbol or the date of a table that has no such column."""
    source = table.source
    if not layout.in_path(field):
        remedy = (
            f"Name it in input.columns.{field}, or take it from the path with input.pattern, "
            f'such as "{{{field}}}.csv".'
        )
        raise missing_column(source, table.names, field, remedy)
    for path in (source.path, source.path / (source.member or "")):
        if found := compile_pattern(layout.pattern or "").search(path.as_posix()):
            return found[field]
    raise DataError(
        f"{source}: the path does not end like input.pattern, {layout.pattern}. "
        "Correct the pattern, or leave the file out of input.trades."
    )
