"""One file of daily covariances, returns or prices, a day at a time."""

import heapq
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, groupby
from pathlib import Path
from typing import TypeVar

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.console import display_path
from rkpipe.errors import DataError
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
    return [
        open_table(source, is_header, LINE_LIMIT, header, first_section=True)
        for source in sources_in(path)
    ]


def place(file: str, line: int) -> str:
    return f"{file}, {'row' if file.endswith('.parquet') else 'line'} {line}"


class DailyFile:
    """Yields every symbol and day as written, in the order of the days.

    A cell that cannot be read, or is given twice, is an error if `selection` and `days` want it,
    and FAULTY otherwise. Opening reads the dates, so that a day is let go after its last row.
    """

    rank = 0

    def __init__(
        self, path: Path, pairs: bool, layout: Layout, selection: Selection, days: range
    ) -> None:
        self.name, self._selection, self._wanted_days = display_path(path), selection, days
        self._tables = [_DailyTable(own, pairs, layout) for own in open_daily(path, layout.header)]
        self.warnings = [text for table in self._tables for text in table.warnings]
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
        merged = heapq.merge(*streams, key=lambda own: own[0])
        for day, parts in groupby(merged, key=lambda own: own[0]):
            yield self._assemble(day, [cells for _, own in parts for cells in own])

    def _wants(self, symbol: str) -> bool:
        return symbol.startswith(NUMBERED) or self._selection.may_want(symbol)

    def _assemble(self, day: int, parts: list[_Cells]) -> DailyValues:
        keys = np.concatenate([own.keys for own in parts])
        given = np.concatenate([own.values for own in parts])
        lines = np.concatenate([own.lines for own in parts])
        named = np.bincount(keys.ravel(), minlength=len(self.symbols)) > 0
        symbols = tuple(compress(self.symbols, named.tolist()))
        keys = (named.cumsum() - 1)[keys]
        values = np.full((len(symbols),) * keys.shape[1], np.nan)
        own_lines = np.full(len(symbols), lines[0])
        diagonal = keys[:, 0] == keys[:, -1]
        own_lines[keys[diagonal, 0]] = lines[diagonal]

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
        return DailyValues(day, symbols, np.where(np.isnan(values), values.T, values), own_lines)


class _DailyTable:
    def __init__(self, table: Table, pairs: bool, layout: Layout) -> None:
        self._table, self._percent = table, layout.returns_are == "percent" and not pairs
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
        said = " ".join(title for title in table.titles if "missing" in title.lower())
        self._codes = [float(code) for code in re.findall(r"(?<!\w)-9+(?:\.9+)?\b", said)]
        if self._codes:
            self.warnings.append(
                f"{table.source}: its title says that {self._codes[0]:g} marks a missing value. "
                "Such cells count as empty."
            )

    def _survey(self) -> None:
        """Which symbols each day names, and where its rows end."""

        def convert(columns: Columns) -> tuple[tuple[Ints, Ints, list[Labels]], BadRows | None]:
            day, labels, bad = self._keys(columns)
            return (day, columns[LINE_NUMBERS].to_numpy(), labels), bad

        headed = {symbol for key in self._shape.values.values() for symbol in key}
        for day, lines, labels in self._chunks([], convert):
            for own, rows in _rows_by_day(day):
                self._last_lines[own] = int(lines[rows[-1]])
                named = self.symbols_by_day.setdefault(own, set() if labels else headed)
                for column in labels:
                    named.update(compress(column.values, np.bincount(column.codes[rows])))

    def read(
        self, positions: dict[str, int], wants: Callable[[str], bool], days: range
    ) -> Iterator[tuple[int, list[_Cells]]]:
        if not self._last_lines:
            return
        shape = self._shape
        headed = np.array([[positions[symbol] for symbol in key] for key in shape.values.values()])
        chosen = np.array([wants(symbol) for symbol in positions])

        def convert(columns: Columns) -> tuple[tuple[Ints, Ints, Ints, Floats], BadRows | None]:
            (day, labels, bad), values = self._keys(columns), self._values(columns)
            keys = np.broadcast_to(headed, (len(day), *headed.shape))
            if labels:
                codes = [own.apply(lambda symbol: positions.get(symbol, 0), int) for own in labels]
                keys = np.column_stack(codes)[:, None]
            for row, column in np.argwhere(values == FAULTY) if not bad else ():
                if days.start <= day[row] < days.stop and chosen[keys[row, column]].all():
                    bad = self._unreadable(columns, row, list(shape.values)[column], "number")
                    break
            return (day, columns[LINE_NUMBERS].to_numpy(), keys, values), bad

        waiting: dict[int, list[_Cells]] = defaultdict(list)
        due = sorted(self._last_lines, reverse=True)
        for day, lines, keys, values in self._chunks(list(shape.values), convert):
            for own, rows in _rows_by_day(day):
                own_keys = headed if len(rows) == 1 and not shape.labels else keys[rows]
                waiting[own].append(
                    _Cells(
                        own_keys.reshape(-1, keys.shape[2]),
                        values[rows].ravel(),
                        np.broadcast_to(lines[rows, None], values[rows].shape).reshape(-1),
                    )
                )
            while due and len(lines) and self._last_lines[due[-1]] <= lines[-1]:
                own = due.pop()
                yield own, waiting.pop(own)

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
