"""A file's first rows as text, whether or not it has a header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.errors import DataError
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.cells.table import Table
from rkpipe.readers.streams.sources import Source
from rkpipe.readers.tables.intraday import LINE_LIMIT
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values.columns import MISSING, to_labels, to_numbers

Item = TypeVar("Item")
ROWS = 5000
COLUMNS = 60  # a wider table has a column a symbol, and its first ones show that
_VALUE = re.compile(r"[-+$]?[.,]?\d.*")
_MOMENT = re.compile(r".*(\d:\d|\d\D\d\d?\D\d|\d{8}|\d\.\d).*")


@dataclass(frozen=True)
class Column:
    """The first cells of a column, as text."""

    cells: list[str]  # "" where one is missing

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> Floats:
        """The number in each row; NaN where a cell is no number."""
        readings = (to_numbers(pa.array(self.cells, pa.string()), mark) for mark in ".,")
        numbers = max(readings, key=lambda reading: int(np.isfinite(reading).sum()))
        return np.where(np.isfinite(numbers), numbers, np.nan)

    @property
    def is_numeric(self) -> bool:
        return bool(np.isfinite(self.numbers).sum() > 0.9 * len(self.filled))


@dataclass(frozen=True)
class Sample:
    """The first rows of a table, by column."""

    table: Table
    has_header: bool
    columns: list[Column]


def open_any(source: Source) -> tuple[Table, bool]:
    """Return the table, and whether it has a header. If not, its columns are numbered."""
    table = open_table(source, _is_known_header, LINE_LIMIT)
    is_title = len(table.names) > 2 and not any(table.names[1:])
    if table.separator is None or not (is_title or _is_row(table.names)):
        return table, True
    names = [f"column{number + 1}" for number in range(len(table.names))]
    return open_table(source, bool, LINE_LIMIT, names), False


def take_sample(source: Source) -> Sample:
    """Read the first rows of a file of any layout."""
    table, has_header = open_any(source)
    if len(table.names) < 2:
        raise DataError(f"{source}: there is no table of times and prices. Check the file.")
    positions = range(min(len(table.names), COLUMNS))
    chunk = next(table.convert(positions, lambda columns: (columns, None)), None)
    cells = chunk.result if chunk else {at: table.sample(at) for at in positions}
    return Sample(table, has_header, [Column(texts(cells[at][:ROWS])) for at in positions])


def texts(cells: pa.Array) -> list[str]:
    """Return the cells as text, with "" for a missing one."""
    labels = to_labels(cells).renamed(lambda text: "" if text in MISSING else text)
    return [labels.values[code] for code in labels.codes]


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Return at most so many items, evenly spaced and with the last among them."""
    positions = np.linspace(len(items) - 1, 0, min(most, len(items))).round().astype(int)
    return [items[position] for position in positions[::-1]]


def _is_known_header(cells: Sequence[str]) -> bool:
    return not _is_row(cells) and Layout().is_header(cells)


def _is_row(cells: Sequence[str]) -> bool:
    """Tell a row from a header by a time or a fraction, as symbols may be numbers."""
    values = [cell for cell in cells if _VALUE.fullmatch(cell)]
    return len(values) > 1 and (
        _VALUE.fullmatch(cells[0]) is not None or any(map(_MOMENT.fullmatch, values))
    )
