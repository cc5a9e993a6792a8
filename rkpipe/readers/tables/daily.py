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

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.console import display_path, format_list
from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.cells.table import LINE_NUMBERS, BadRows, Columns, Hints, Table
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.daily_cells import (
    FAULTY,
    find_date_order,
    find_zone_of_dates,
    to_days,
    to_values,
)
from rkpipe.readers.tables.daily_columns import covariance_shape, is_header, series_shape
from rkpipe.readers.tables.daily_pairs import NUMBERED
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.paths import day_of_file
from rkpipe.readers.tables.vocabulary import is_named
from rkpipe.readers.values import dates
from rkpipe.readers.values.columns import Labels, decimal_mark, to_labels
from rkpipe.readers.values.names import Selection, dotted
from rkpipe.readers.values.zones import find_zone

LINE_LIMIT = 32 << 20
READING_KEYS = tuple(
    f"input.{key}"
    for key in ("date_order", "decimal", "returns_are", "pattern", "columns", "header", "timezone")
)
# Numbers that vendors write for no value, by the unit in which no real value could be one of them.
_NINES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -99999.99, -999999, -9999999)
NO_VALUE_CODES = {
    "fractions": (-44, -55, -66, -77, -88, -99, *_NINES),
    "percent": (-99.99, *_NINES),
    "prices": (-99, -99.9, -99.99, *_NINES, 9999999999),
}
Result = TypeVar("Result")


@dataclass(frozen=True)
class DailyValues:
    """One day's returns, prices or covariances."""

    day: int  # since 1970
    symbols: tuple[str, ...]
    values: Floats  # (m,) or (m, m); NaN for an empty cell
    lines: Ints  # (m,): where each symbol's return or variance stands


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
    return f"{file}, {'row' if file.endswith(('.parquet', '.xlsx')) else 'line'} {line}"


class DailyFile:
    """Yields the values of every symbol as written, one day at a time and in order.

    A cell that cannot be read, or is given twice with different values, is an error if `selection`
    and `days` want it, and FAULTY otherwise. Opening surveys the file, so that the warnings are
    complete and a day can be let go after its last row.
    """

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
        disputed = np.zeros(values.size, bool)
        disputed[flat[values.flat[flat] != given[filled]]] = True
        values.flat[disputed] = FAULTY
        for cell in filled[disputed[flat]][::-1] if day in self._wanted_days else ():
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
        self._key_columns = [at for at in (shape.date, *shape.labels) if at is not None]
        self._read_days = _day_reader(table, shape.date, layout)
        self._decimal = decimal_mark(table, list(shape.values)[:50], layout.decimal)
        self._is_fallback = np.isin(list(shape.values), shape.fallbacks)
        # CRSP marks a price that is the mean of a bid and an ask by its sign, and none by a zero.
        self._is_signed = layout.returns_are == "prices" and all(
            is_named(table.names[at], "daily_price") for at in shape.values
        )
        self._codes = [0.0] if self._is_signed else _codes_in(table.titles)
        if not (pairs or self._is_signed):
            self._codes += NO_VALUE_CODES[layout.returns_are or "fractions"]
        table.hints = Hints(frozenset(self._key_columns))

        self.symbols_by_day: dict[int, set[str]] = {}
        self._last_lines: dict[int, int] = {}
        self._symbols_with: dict[str, set[str]] = defaultdict(set)  # by the kind of cell
        self._codes_seen: set[float] = set()
        if shape.values:
            self._survey([] if pairs else list(shape.values))
        self.warnings = [*shape.warnings, *table.warnings, *self._notices()]

    def _survey(self, value_columns: list[int]) -> None:
        """Note which symbols each day names, where its rows end, and what cells each symbol has."""

        def convert(columns: Columns) -> tuple[tuple[Columns, Ints, list[Labels]], BadRows | None]:
            row_days, labels, bad = self._keys(columns)
            return (columns, row_days, labels), bad

        headed = {symbol for key in self._shape.values.values() for symbol in key}
        for columns, row_days, labels in self._chunks(value_columns, convert):
            lines = columns[LINE_NUMBERS].to_numpy()
            for day, rows in _rows_by_day(row_days):
                self._last_lines[day] = int(lines[rows[-1]])
                named = self.symbols_by_day.setdefault(day, set() if labels else headed)
                for column in labels:
                    named.update(compress(column.values, np.bincount(column.codes[rows])))
            if value_columns:
                numbers = self._numbers(columns)
                is_code = np.isin(numbers, self._codes)
                is_value = ~np.isnan(numbers) & ~is_code
                self._codes_seen.update(numbers[is_code].tolist())
                self._note("code", is_code, labels)
                self._note("value", is_value & ~self._is_fallback, labels)
                self._note("fallback", is_value & self._is_fallback, labels)
                self._note("sign", (numbers < 0) & self._is_signed, labels)

    def _note(self, kind: str, cells: Mask, labels: list[Labels]) -> None:
        if labels:
            symbols = compress(labels[0].values, np.bincount(labels[0].codes[cells.any(axis=1)]))
        else:
            headed = (key[0] for key in self._shape.values.values())
            symbols = compress(headed, np.count_nonzero(cells, axis=0))
        self._symbols_with[kind].update(symbols)

    def _notices(self) -> Iterator[Notice]:
        source, seen = str(self._table.source), self._symbols_with
        unadjusted = seen["fallback"] - seen["value"] if seen["value"] else set()
        codes = format_list(f"{code:.10g}" for code in sorted(self._codes_seen))
        for kind, symbols, text in (
            ("code for no value", seen["code"], f"a code for no value ({codes}) counts as empty"),
            ("negative price", seen["sign"], "a negative price is read without its sign"),
            ("no adjusted close", unadjusted, "there is no adjusted close, so the close is read"),
        ):
            if symbols:
                yield Notice(kind, source, f"{source}: for {format_list(sorted(symbols))}, {text}.")

    def read(
        self, positions: dict[str, int], wants: Callable[[str], bool], days: range
    ) -> Iterator[tuple[int, list[_Cells]]]:
        """Yield each day's cells in the order of the days, as soon as its last row is read."""
        if not self._last_lines:
            return
        shape = self._shape
        headed = np.array([[positions[symbol] for symbol in key] for key in shape.values.values()])
        chosen = np.array([wants(symbol) for symbol in positions])
        needs_no_fallback = np.array([name in self._symbols_with["value"] for name in positions])

        def convert(columns: Columns) -> tuple[tuple[Ints, Ints, Ints, Floats], BadRows | None]:
            day, labels, bad = self._keys(columns)
            values = self._numbers(columns)
            keys = headed
            if labels:
                codes = [label.apply(lambda name: positions.get(name, 0), int) for label in labels]
                keys = np.column_stack(codes)[:, None]
            keys = np.broadcast_to(keys, (*values.shape, keys.shape[-1]))
            if self._codes:
                values[np.isin(values, self._codes)] = np.nan
            if shape.fallbacks:
                values[self._is_fallback & needs_no_fallback[keys[..., 0]]] = np.nan
            if self._is_signed:
                values = np.abs(values)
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
        positions = [*self._key_columns, *more] or [0]
        for chunk in self._table.convert([*positions, LINE_NUMBERS], convert):
            if chunk.bad:
                percent = "%'" in chunk.bad.cause and not self._percent
                remedy = (
                    "Set input.returns_are: percent" if percent else "Correct or remove the row"
                )
                raise DataError(f"{self._table.first_fault(chunk)}. {remedy}.")
            yield chunk.result

    def _keys(self, columns: Columns) -> tuple[Ints, list[Labels], BadRows | None]:
        labels = [to_labels(columns[position]).renamed(dotted) for position in self._shape.labels]
        day = self._read_days(columns)
        checks = [(day == dates.UNREADABLE, self._shape.date or 0, "date")]
        for position, symbols in zip(self._shape.labels, labels, strict=True):
            checks.append((~symbols.apply(bool), position, "symbol"))
        for failed, position, kind in checks:
            if failed.any():
                return day, labels, self._unreadable(columns, int(failed.argmax()), position, kind)
        return day, labels, None

    def _numbers(self, columns: Columns) -> Floats:
        cells = [columns[position] for position in self._shape.values]
        return to_values(cells, self._decimal, self._percent, bool(self._shape.labels))

    def _unreadable(self, columns: Columns, row: int, position: int, kind: str) -> BadRows:
        text, name = to_labels(columns[position]).texts()[row][:60], self._table.names[position]
        return BadRows(1, int(row), f"{text!r} in column {name} is not a {kind}")


def _day_reader(table: Table, position: int | None, layout: Layout) -> Callable[[Columns], Ints]:
    """Return a function that gives each row's day, from its date or else from the path."""
    if position is None:
        day = day_of_file(table, layout)
        return lambda columns: np.full(len(columns[LINE_NUMBERS]), day)
    order = layout.date_order or find_date_order(table, position)
    zone = find_zone(layout.timezone or "") or find_zone_of_dates(table, position, order)
    return lambda columns: to_days(columns[position], order, zone)


def _codes_in(titles: Sequence[str]) -> list[float]:
    """Return the numbers that stand for no value by the lines above a table, as Ken French's."""
    text = " ".join(title for title in titles if "missing" in title.lower())
    return [float(code) for code in re.findall(r"(?<!\w)-9+(?:\.9+)?\b", text)]


def _rows_by_day(day: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(day, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(day[order])) + 1) if len(day) else ():
        yield int(day[rows[0]]), rows
