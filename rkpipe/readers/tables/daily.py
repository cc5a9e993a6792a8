"""One file of daily covariances, returns or prices, a day at a time."""

import heapq
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, groupby
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.console import display_path
from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.cells.table import LINE_NUMBERS, BadRows, Columns, Hints, Table
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.daily_cells import FAULTY, cell_text, find_date_order, to_days, to_values
from rkpipe.readers.tables.daily_columns import covariance_shape, is_header, series_shape
from rkpipe.readers.tables.daily_pairs import NUMBERED
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values import dates
from rkpipe.readers.values.columns import Labels, decimal_mark, to_labels
from rkpipe.readers.values.names import Selection, dotted

LINE_LIMIT = 32 << 20
READING_KEYS = tuple(
    f"input.{key}"
    for key in ("date_order", "decimal", "returns_are", "pattern", "columns", "header")
)
Result = TypeVar("Result")


@dataclass(frozen=True)
class DailyValues:
    """One day's returns, prices or covariances."""

    day: int  # since 1970
    symbols: tuple[str, ...]
    values: Floats  # (m,) or (m, m); NaN for an empty cell
    lines: Ints  # (m,): where each symbol's return or variance stands
    files: tuple[str, ...] = ()  # and in which file, once several are joined


@dataclass(frozen=True)
class _Cells:
    """Some values of one day."""

    keys: Ints  # (n, 1) or (n, 2): positions among the file's symbols
    values: Floats
    lines: Ints


def open_daily(path: Path, header: Sequence[str] | None) -> list[Table]:
    """Open a file's tables. A zip file may hold several."""
    return [
        open_table(source, is_header, LINE_LIMIT, header, first_section=True)
        for source in sources_in(path)
    ]


def place(file: str, line: int) -> str:
    """Return where a value stands, for a message."""
    return f"{file}, {'row' if file.endswith('.parquet') else 'line'} {line}"


class DailyFile:
    """Yields the values of every symbol as written, one day at a time and in order.

    A cell that cannot be read, or is given twice, is an error if `selection` and `days` want it,
    and FAULTY otherwise. Opening reads the dates, so that a day is let go after its last row.
    """

    rank = 0

    def __init__(
        self, path: Path, pairs: bool, layout: Layout, selection: Selection, days: range
    ) -> None:
        self.name = display_path(path)
        self._selection = selection
        self._wanted_days = days
        tables = open_daily(path, layout.header)
        self._tables = [_DailyTable(table, pairs, layout) for table in tables]
        self.warnings = [notice for table in self._tables for notice in table.warnings]
        named: dict[int, set[str]] = defaultdict(set)
        for table in self._tables:
            for day, symbols in table.symbols_by_day.items():
                named[day] = named[day] | symbols if day in named else symbols
        self.days = sorted(named)
        self.sizes = [len(named[day]) for day in self.days]
        self.symbols = sorted(set().union(*named.values()))

    def __iter__(self) -> Iterator[DailyValues]:
        positions = {symbol: at for at, symbol in enumerate(self.symbols)}
        streams = [table.read(positions, self._wants, self._wanted_days) for table in self._tables]
        merged = heapq.merge(*streams, key=itemgetter(0))
        for day, parts in groupby(merged, key=itemgetter(0)):
            yield self._assemble(day, [cells for _, part in parts for cells in part])

    def _wants(self, symbol: str) -> bool:
        return symbol.startswith(NUMBERED) or self._selection.may_want(symbol)

    def _assemble(self, day: int, parts: list[_Cells]) -> DailyValues:
        keys = np.concatenate([part.keys for part in parts])
        given = np.concatenate([part.values for part in parts])
        lines = np.concatenate([part.lines for part in parts])
        named = np.bincount(keys.ravel(), minlength=len(self.symbols)) > 0
        symbols = tuple(compress(self.symbols, named.tolist()))
        keys = (named.cumsum() - 1)[keys]
        values = np.full((len(symbols),) * keys.shape[1], np.nan)
        symbol_lines = np.full(len(symbols), lines[0])
        diagonal = keys[:, 0] == keys[:, -1]
        symbol_lines[keys[diagonal, 0]] = lines[diagonal]

        filled = np.flatnonzero(~np.isnan(given))
        flat = np.ravel_multi_index(tuple(keys[filled].T), values.shape)
        values.flat[flat] = given[filled]
        repeated = np.bincount(flat, minlength=values.size)[flat] > 1
        values.flat[flat[repeated]] = FAULTY
        for cell in filled[repeated][::-1] if day in self._wanted_days else ():
            if all(map(self._wants, names := [symbols[at] for at in keys[cell]])):
                raise DataError(
                    f"{place(self.name, lines[cell])}: {np.datetime64(day, 'D')} has more than one "
                    f"value for {' and '.join(names)}. Each date needs exactly one."
                )
        return DailyValues(day, symbols, np.where(np.isnan(values), values.T, values), symbol_lines)


class _DailyTable:
    """One table of a `DailyFile`."""

    def __init__(self, table: Table, pairs: bool, layout: Layout) -> None:
        self._table = table
        self._percent = layout.returns_are == "percent" and not pairs
        self._shape = shape = (covariance_shape if pairs else series_shape)(table, layout)
        self._order = layout.date_order or find_date_order(table, shape.date)
        self._decimal = decimal_mark(table, list(shape.values)[:50], layout.decimal)
        table.hints = Hints(frozenset({shape.date, *shape.labels}))
        self._last_lines: dict[int, int] = {}
        self.symbols_by_day: dict[int, set[str]] = {}
        if shape.values:
            self._survey()
        self.warnings = [*shape.warnings, *table.warnings]
        # Ken French's files say above the table which numbers stand for no value.
        titles = " ".join(title for title in table.titles if "missing" in title.lower())
        self._codes = [float(code) for code in re.findall(r"(?<!\w)-9+(?:\.9+)?\b", titles)]
        if self._codes:
            text = (
                f"{table.source}: its title says that {self._codes[0]:g} marks a missing value. "
                "Such cells count as empty."
            )
            self.warnings.append(Notice("code for no value", str(table.source), text))

    def _survey(self) -> None:
        """Note which symbols each day names, and where its rows end."""

        def convert(columns: Columns) -> tuple[tuple[Ints, Ints, list[Labels]], BadRows | None]:
            day, labels, bad = self._keys(columns)
            return (day, columns[LINE_NUMBERS].to_numpy(), labels), bad

        headed = {symbol for key in self._shape.values.values() for symbol in key}
        for row_days, lines, labels in self._chunks([], convert):
            for day, rows in _rows_by_day(row_days):
                self._last_lines[day] = int(lines[rows[-1]])
                named = self.symbols_by_day.setdefault(day, set() if labels else headed)
                for column in labels:
                    named.update(compress(column.values, np.bincount(column.codes[rows])))

    def read(
        self, positions: dict[str, int], wants: Callable[[str], bool], days: range
    ) -> Iterator[tuple[int, list[_Cells]]]:
        """Yield each day's cells in the order of the days, as soon as its last row is read."""
        if not self._last_lines:
            return
        shape = self._shape
        headed = np.array([[positions[symbol] for symbol in key] for key in shape.values.values()])
        chosen = np.array([wants(symbol) for symbol in positions])

        def convert(columns: Columns) -> tuple[tuple[Ints, Ints, Ints, Floats], BadRows | None]:
            (day, labels, bad), values = self._keys(columns), self._values(columns)
            keys = np.broadcast_to(headed, (len(day), *headed.shape))
            if labels:
                codes = [label.apply(lambda name: positions.get(name, 0), int) for label in labels]
                keys = np.column_stack(codes)[:, None]
            for row, column in np.argwhere(values == FAULTY) if not bad else ():
                if days.start <= day[row] < days.stop and chosen[keys[row, column]].all():
                    bad = self._unreadable(columns, row, list(shape.values)[column], "number")
                    break
            return (day, columns[LINE_NUMBERS].to_numpy(), keys, values), bad

        waiting: dict[int, list[_Cells]] = defaultdict(list)
        due = sorted(self._last_lines, reverse=True)
        for row_days, lines, keys, values in self._chunks(list(shape.values), convert):
            for day, rows in _rows_by_day(row_days):
                day_keys = headed if len(rows) == 1 and not shape.labels else keys[rows]
                waiting[day].append(
                    _Cells(
                        day_keys.reshape(-1, keys.shape[2]),
                        values[rows].ravel(),
                        np.broadcast_to(lines[rows, None], values[rows].shape).reshape(-1),
                    )
                )
            while due and len(lines) and self._last_lines[due[-1]] <= lines[-1]:
                day = due.pop()
                yield day, waiting.pop(day)

    def _chunks(
        self, more: Sequence[int], convert: Callable[[Columns], tuple[Result, BadRows | None]]
    ) -> Iterator[Result]:
        positions = [self._shape.date, *self._shape.labels, *more, LINE_NUMBERS]
        for chunk in self._table.convert(positions, convert):
            if chunk.bad:
                percent = "%'" in chunk.bad.cause and not self._percent
                remedy = (
                    "Set input.returns_are: percent" if percent else "Correct or remove the row"
                )
                raise DataError(f"{self._table.first_fault(chunk)}. {remedy}.")
            yield chunk.result

    def _keys(self, columns: Columns) -> tuple[Ints, list[Labels], BadRows | None]:
        labels = [to_labels(columns[position]).renamed(dotted) for position in self._shape.labels]
        day = to_days(columns[self._shape.date], self._order)
        checks = [(day == dates.UNREADABLE, self._shape.date, "date")]
        for position, symbols in zip(self._shape.labels, labels, strict=True):
            checks.append((~symbols.apply(bool), position, "symbol"))
        for failed, position, kind in checks:
            if failed.any():
                return day, labels, self._unreadable(columns, int(failed.argmax()), position, kind)
        return day, labels, None

    def _values(self, columns: Columns) -> Floats:
        cells = [columns[position] for position in self._shape.values]
        values = to_values(cells, self._decimal, self._percent, bool(self._shape.labels))
        return np.where(np.isin(values, self._codes), np.nan, values) if self._codes else values

    def _unreadable(self, columns: Columns, row: int, position: int, kind: str) -> BadRows:
        text, name = cell_text(columns[position], row), self._table.names[position]
        return BadRows(1, int(row), f"{text!r} in column {name} is not a {kind}")


def _rows_by_day(day: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(day, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(day[order])) + 1) if len(day) else ():
        yield int(day[rows[0]]), rows
