"""A file of holdings: weights, market values or shares, by symbol and perhaps by date."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.headers import TOTAL, plain_name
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
LARGEST = 1e30
_SYMBOL = ("symbol", *DAILY_SYMBOL)
# In order of preference. A market value needs no prices, and is in the portfolio's currency.
_MEASURES = {"weight": "weight", "market_value": "market value", "shares": "quantity"}


class _Row(NamedTuple):
    day: int
    symbol: str
    size: float
    line: int


@dataclass(frozen=True)
class Holdings:
    days: Ints | None  # since 1970, in order; None if the file has no dates
    symbols: list[str]  # as the file spells them
    measure: str  # weight, market_value or shares
    sizes: Floats  # (days or 1, symbols), and 0 where a date does not list a symbol
    lines: list[int]  # each symbol's first
    notices: list[Notice]


def read_holdings(
    path: Path, date_order: str | None = None, decimal: str | None = None
) -> Holdings:
    """Read a file of holdings, or raise a DataError that names its first fault."""
    source, *others = sources_in(path)
    if others:
        raise DataError(f"{source}: the archive holds several files. Give one portfolio a file.")
    table = open_table(source, _is_header, LINE_LIMIT, percent_signs=True)
    symbol = next(iter(find_named(table.names, *_SYMBOL)), None)
    measure = next((measure for measure in _MEASURES if find_named(table.names, measure)), None)
    if symbol is None or measure is None:
        remedy = "Head the columns symbol, then weight, shares or market_value, and perhaps date."
        raise missing_column(source, table.names, "symbol" if symbol is None else "weight", remedy)
    size, noun = find_named(table.names, measure)[0], _MEASURES[measure]
    # A first holding without a number passes for a further row of the header.
    if table.headings and not _is_header(last := table.headings[-1]):
        raise DataError(
            f"{source}, line {table.first_line - 1}: the {noun} {last[size]!r} is not a number. "
            "Correct or remove the row."
        )
    date = next(iter(find_named(table.names, *DAILY_DATE, "as_of")), None)
    rows = _read_rows(table, symbol, size, noun, date, date_order, decimal)
    notices = list(table.warnings)
    if rows and _ends_with_total(rows):
        text = f"{place(str(source), rows.pop().line)} is a total. Totals are passed over."
        notices.append(Notice("total row", str(source), text))
    if not rows:
        raise DataError(f"{source}: there are no holdings. List each symbol with its {noun}.")

    days = sorted({row.day for row in rows})
    lines = {row.symbol: row.line for row in reversed(rows)}
    symbols = sorted(lines, key=lines.__getitem__)
    day_at, symbol_at = ({key: at for at, key in enumerate(keys)} for keys in (days, symbols))
    sizes = np.full((len(days), len(symbols)), np.nan)
    for row in rows:
        cell = day_at[row.day], symbol_at[row.symbol]
        if not np.isnan(sizes[cell]):
            when = "" if date is None else f" on {np.datetime64(row.day, 'D')}"
            raise DataError(
                f"{place(str(source), row.line)}: {row.symbol} is listed twice{when}. Add up its "
                "rows in one."
            )
        sizes[cell] = row.size
    dated = None if date is None else np.array(days)
    first_lines = [lines[symbol] for symbol in symbols]
    return Holdings(dated, symbols, measure, np.nan_to_num(sizes), first_lines, notices)


def _is_header(names: list[str]) -> bool:
    return bool(find_named(names, *_SYMBOL) and find_named(names, *_MEASURES))


def _read_rows(
    table: Table,
    symbol: int,
    size: int,
    noun: str,
    date: int | None,
    order: str | None,
    decimal: str | None,
) -> list[_Row]:
    """Return the rows of the columns at these positions. `noun` is what a size is called."""
    order = order or (None if date is None else find_date_order(table, date))
    sample = to_labels(table.sample(size)).values
    in_percent = bool(re.search(r"%|pct|percent", table.names[size], re.IGNORECASE))
    if noun != "weight" and (in_percent or any("%" in text for text in sample)):
        raise DataError(
            f"{table.source}: the column {table.names[size]} is in percent, so it holds no "
            "amounts. If these are weights, head it weight_pct."
        )
    # A comma before three digits separates thousands, as in (1,500).
    comma = r",\d*\W*[%)]" if noun == "weight" else r",\d\d?\W*\)"
    if decimal is None and any(re.search(comma, text) for text in sample):
        decimal = ","
    mark = decimal_mark(table, [size], decimal)

    def convert(columns: Columns) -> tuple[list[_Row], BadRows | None]:
        names = [dotted(name) for name in to_labels(columns[symbol]).texts()]
        texts = to_labels(columns[size]).texts()
        # Accountants put a negative number in brackets.
        signed = [re.sub(r"^\((.*)\)$", r"-\1", text).replace("-$", "-") for text in texts]
        values = to_values([pa.array(signed, pa.string())], mark, percent=True)[:, 0]
        values = values / np.array([100 if in_percent or "%" in text else 1 for text in texts])
        days = np.zeros(len(names), int) if date is None else to_days(columns[date], order)
        checks = [
            (np.array([not name for name in names], bool), "there is no symbol", columns[symbol]),
            (~np.isfinite(values), f"the {noun} {{}} is not a number", columns[size]),
            (np.abs(values) > LARGEST, f"the {noun} {{}} is too large to be true", columns[size]),
        ]
        if date is not None:
            checks.append((days == dates.UNREADABLE, "the date {} cannot be read", columns[date]))
        lines = columns[LINE_NUMBERS].to_pylist()
        rows = list(map(_Row, days.tolist(), names, values.tolist(), lines))
        return rows, find_bad_rows(checks)[1]

    rows: list[_Row] = []
    positions = [symbol, size, *([] if date is None else [date]), LINE_NUMBERS]
    for chunk in table.convert(positions, convert):
        if chunk.bad:
            raise DataError(f"{table.first_fault(chunk)}. Correct or remove the row.")
        rows += chunk.result
    return rows


def _ends_with_total(rows: list[_Row]) -> bool:
    """Return whether the last row is a total. TOTAL is also a ticker, so it must be their sum."""
    *others, last = rows
    is_sum = np.isclose(sum(row.size for row in others), last.size, rtol=1e-4, atol=1e-3)
    return bool(TOTAL.fullmatch(plain_name(last.symbol)) and others and is_sum)
