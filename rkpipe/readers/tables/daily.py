"""Files of daily covariance matrices, and of daily returns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.cells.table import BadRows, Columns, Table
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.daily_columns import (
    LONG_LAYOUT,
    Key,
    date_column,
    is_header,
    is_long,
    keyed_columns,
    remark_columns,
)
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values import dates
from rkpipe.readers.values.columns import Labels, decimal_mark, to_labels, to_numbers
from rkpipe.readers.values.names import Selection, dotted, plain_name

LINE_LIMIT = 32 << 20
_LOCAL_CLOCK = re.compile(r"[ T]\d\d?:\d\d[:.\d]*( ?[AP]M)?$")


@dataclass(frozen=True)
class Daily:
    days: Ints  # since 1970, in order
    symbols: list[str]
    values: Floats  # (T, m) or (T, m, m)
    warnings: list[str]


@dataclass(frozen=True)
class _Cells:
    """Values with their day and their position in `keys`; the three arrays broadcast."""

    keys: list[Key]
    day: Ints
    key: Ints
    value: Floats


def open_daily(path: Path) -> list[Table]:
    return [open_table(source, is_header, LINE_LIMIT) for source in sources_in(path)]


def read_daily(
    paths: Sequence[Path], pairs: bool, layout: Layout, selection: Selection, days: range
) -> Daily:
    """Covariances if `pairs`, else returns. Every chosen symbol must have every day."""
    tables = [table for path in paths for table in open_daily(path)]
    where = f"{tables[0].source}{' and the other files' if len(tables) > 1 else ''}"
    chunks: list[_Cells] = []
    warnings = []
    for table in tables:
        remarks = remark_columns(table, pairs)
        warnings += [
            f"{table.source}: column {table.names[p]} holds only words, and is passed over."
            for p in remarks
        ]
        chunks += _read(table, pairs, remarks, layout, selection, days)
    if not (found := sorted({int(day) for cells in chunks for day in np.unique(cells.day)})):
        raise DataError(
            f"{where}: there are no rows for these symbols and dates. Check the config."
        )
    spellings = {symbol for cells in chunks for key in cells.keys for symbol in key}
    names = selection.names(spellings, where)
    symbols = list(selection.wanted or sorted(set(names.values())))
    if absent := [symbol for symbol in symbols if symbol not in names.values()]:
        raise DataError(f"{where}: there is nothing for {', '.join(absent)}. Correct `symbols`.")

    shape = (len(found), *[len(symbols)] * (2 if pairs else 1))
    values, times_given = np.full(shape, np.nan), np.zeros(shape, np.uint8)
    position = {spelling: symbols.index(name) for spelling, name in names.items()}
    for cells in chunks:
        where_to = np.array([[position.get(symbol, -1) for symbol in key] for key in cells.keys])
        day, key, value = (
            a.ravel() for a in np.broadcast_arrays(cells.day, cells.key, cells.value)
        )
        used = where_to.min(axis=1)[key] >= 0
        index = (np.searchsorted(found, day[used]), *where_to[key[used]].T)
        values[index] = value[used]
        np.add.at(times_given, index, 1)
    if pairs:
        values = np.where(np.isnan(values), values.transpose(0, 2, 1), values)
    for faulty, fault in ((times_given > 1, "more than one value"), (np.isnan(values), "no value")):
        if faulty.any():
            t, *entry = np.argwhere(faulty)[0]
            raise DataError(
                f"{where}: {np.datetime64(found[t], 'D')} has {fault} for "
                f"{' and '.join(symbols[i] for i in entry)}. Each date needs exactly one"
                f"{'' if pairs else ', in one column a symbol'}."
            )
    return Daily(np.array(found), symbols, values, warnings)


def _read(
    table: Table, pairs: bool, remarks: list[int], layout: Layout, selection: Selection, days: range
) -> Iterator[_Cells]:
    date, plain = date_column(table), [plain_name(name) for name in table.names]
    if pairs and is_long(table):
        *labels, value = (plain.index(name) for name in LONG_LAYOUT)
        column_keys: dict[int, Key] = {value: ()}
    else:
        keyed = keyed_columns(table, pairs, remarks)
        labels, column_keys = (
            [],
            {p: key for p, key in keyed.items() if all(map(selection.may_want, key))},
        )
    numeric = list(column_keys)
    if not numeric:
        return
    decimal = decimal_mark(table, numeric[:50], layout.decimal)
    order: str | None = layout.date_order
    if order is None and dates.may_need_order(_dates(table.sample(date)).values):
        texts = chain.from_iterable(_dates(cells).values for cells in table.cells(date))
        order = dates.date_order(texts, table.source)

    def convert(columns: Columns) -> tuple[_Cells, BadRows | None]:
        day = _dates(columns[date]).apply(lambda text: dates.parse_date(text, order), np.int64)
        values = np.column_stack([to_numbers(columns[position], decimal) for position in numeric])
        wanted = (day >= days.start) & (day < days.stop)
        if labels:
            i, j = (to_labels(columns[position]).renamed(dotted) for position in labels)
            wanted &= i.apply(selection.may_want) & j.apply(selection.may_want)
            codes, key = np.unique(
                (i.codes.astype(np.int64) * len(j.values) + j.codes)[wanted], return_inverse=True
            )
            keys: list[Key] = [
                (i.values[c // len(j.values)], j.values[c % len(j.values)]) for c in codes
            ]
            key = key[:, None]
        else:
            keys, key = list(column_keys.values()), np.arange(len(numeric))
        faults = np.column_stack([day == dates.UNREADABLE, ~np.isfinite(values) & wanted[:, None]])
        bad = None
        if faults.any():
            row, column = map(int, np.argwhere(faults)[0])
            position = [date, *numeric][column]
            cell = columns[position][row : row + 1].cast(pa.string())[0].as_py() or ""
            kind = "number" if column else "date"
            bad = BadRows(
                1, row, f"{cell[:60]!r} in column {table.names[position]} is not a {kind}"
            )
        return _Cells(keys, day[wanted, None], key, values[wanted]), bad

    for chunk in table.convert([date, *labels, *numeric], convert):
        if chunk.bad:
            raise DataError(
                f"{table.first_fault(chunk)}. Correct or remove the row; `symbols` and `dates` "
                "can leave out a gap."
            )
        if chunk.result.value.size:
            yield chunk.result


def _dates(cells: pa.Array) -> Labels:
    """A day may be stamped with its close, but not in a zone in which it could be another day."""
    return to_labels(cells).renamed(lambda text: _LOCAL_CLOCK.sub("", text))
