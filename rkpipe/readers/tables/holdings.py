"""A portfolio's weights: one for each symbol, or for each date and symbol."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.cells.table import LINE_NUMBERS, BadRows, Columns, Table
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.daily import place
from rkpipe.readers.tables.daily_cells import find_date_order, to_days, to_values
from rkpipe.readers.tables.layout import missing_column
from rkpipe.readers.tables.vocabulary import DAILY_DATE, DAILY_SYMBOL, find_named
from rkpipe.readers.values import dates
from rkpipe.readers.values.columns import decimal_mark, find_bad_rows, to_labels
from rkpipe.readers.values.names import dotted

LINE_LIMIT = 1 << 20
_SYMBOL = ("symbol", *DAILY_SYMBOL)
Row = tuple[int, str, float, int]  # day, symbol, weight, line


@dataclass(frozen=True)
class Holdings:
    days: Ints | None  # since 1970, in order; None if the file has no dates
    symbols: list[str]  # as the file spells them
    weights: Floats  # (days or 1, symbols), and 0 where a date does not list a symbol
    lines: list[int]  # each symbol's first
    warnings: list[str]


def read_holdings(
    path: Path, date_order: str | None = None, decimal: str | None = None
) -> Holdings:
    source, *others = sources_in(path)
    if others:
        raise DataError(f"{source}: the archive holds several files. Give one portfolio a file.")
    table = open_table(source, _is_header, LINE_LIMIT)
    symbol = next(iter(find_named(table.names, *_SYMBOL)), None)
    weight = next(iter(find_named(table.names, "weight")), None)
    if symbol is None or weight is None:
        remedy = "Head the columns symbol, weight and perhaps date."
        raise missing_column(source, table.names, "symbol" if symbol is None else "weight", remedy)
    # A first holding without a number passes for a further row of the header.
    if table.headings and not _is_header(last := table.headings[-1]):
        raise DataError(
            f"{source}, line {table.first_line - 1}: the weight {last[weight]!r} is not a number. "
            "Correct or remove the row."
        )
    date = next(iter(find_named(table.names, *DAILY_DATE, "as_of")), None)
    rows = _read(table, symbol, weight, date, date_order, decimal)
    warnings = list(table.warnings)
    if rows and _is_total(rows):
        warnings.append(f"{place(str(source), rows.pop()[3])} is a total. Totals are passed over.")
    if not rows:
        raise DataError(f"{source}: there are no holdings. List each symbol with its weight.")

    days, lines = sorted({row[0] for row in rows}), {row[1]: row[3] for row in reversed(rows)}
    symbols = sorted(lines, key=lines.__getitem__)
    day_at, symbol_at = ({key: at for at, key in enumerate(keys)} for keys in (days, symbols))
    weights = np.full((len(days), len(symbols)), np.nan)
    for day, name, value, line in rows:
        if not np.isnan(weights[day_at[day], symbol_at[name]]):
            when = "" if date is None else f" on {np.datetime64(day, 'D')}"
            raise DataError(
                f"{place(str(source), line)}: {name} is listed twice{when}. Add up its weights in "
                "one row."
            )
        weights[day_at[day], symbol_at[name]] = value
    dated = None if date is None else np.array(days)
    return Holdings(dated, symbols, np.nan_to_num(weights), [lines[s] for s in symbols], warnings)


def _is_header(names: list[str]) -> bool:
    return bool(find_named(names, *_SYMBOL) and find_named(names, "weight"))


def _read(
    table: Table, symbol: int, weight: int, date: int | None, order: str | None, decimal: str | None
) -> list[Row]:
    order = order or (None if date is None else find_date_order(table, date))
    in_percent = bool(re.search(r"%|pct|percent", table.names[weight], re.IGNORECASE))
    if decimal is None and any(re.search(r",\d*\W*[%)]", t) for t in _texts(table.sample(weight))):
        decimal = ","
    mark = decimal_mark(table, [weight], decimal)

    def convert(columns: Columns) -> tuple[list[Row], BadRows | None]:
        names, texts = [dotted(name) for name in _texts(columns[symbol])], _texts(columns[weight])
        # Accountants put a negative number in brackets.
        signed = pa.array([re.sub(r"^\((.*)\)$", r"-\1", text) for text in texts], pa.string())
        values = to_values([signed], mark, percent=True)[:, 0]
        values = values / np.array([100 if in_percent or "%" in text else 1 for text in texts])
        day = np.zeros(len(names), int) if date is None else to_days(columns[date], order)
        checks = [
            (np.array([not name for name in names], bool), "there is no symbol", columns[symbol]),
            (~np.isfinite(values), "the weight {} is not a number", columns[weight]),
        ]
        if date is not None:
            checks.append((day == dates.UNREADABLE, "the date {} cannot be read", columns[date]))
        lines = columns[LINE_NUMBERS].to_pylist()
        rows = zip(day.tolist(), names, values.tolist(), lines, strict=True)
        return list(rows), find_bad_rows(checks)[1]

    rows: list[Row] = []
    positions = [symbol, weight, *([] if date is None else [date]), LINE_NUMBERS]
    for chunk in table.convert(positions, convert):
        if chunk.bad:
            raise DataError(f"{table.first_fault(chunk)}. Correct or remove the row.")
        rows += chunk.result
    return rows


def _texts(cells: pa.Array) -> list[str]:
    labels = to_labels(cells)
    return [labels.values[code] for code in labels.codes]


def _is_total(rows: list[Row]) -> bool:
    """TOTAL is also a ticker, so the last weight must be the sum of the others."""
    *others, (_, name, weight, _) = rows
    rest = sum(row[2] for row in others)
    return plain_name(name) in ("total", "sum") and bool(others) and abs(rest - weight) < 1e-3
