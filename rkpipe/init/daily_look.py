"""What a daily table holds, judged without a config."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import Table
from rkpipe.readers.tables import daily_columns as columns
from rkpipe.readers.tables.daily import DailyFile, open_daily
from rkpipe.readers.tables.daily_cells import find_date_order, holds_dates, to_dates
from rkpipe.readers.tables.daily_pairs import NUMBERED, numbered_pairs
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.vocabulary import DAILY_PRICE, DAILY_SYMBOL, find_named, is_named
from rkpipe.readers.values.columns import to_labels
from rkpipe.readers.values.names import Selection

# The median size of a day's return is about 0.008 as a fraction, and 0.8 in percent.
SURE_FRACTION, PERCENT, SURE_PERCENT = 0.03, 0.08, 0.2


@dataclass(frozen=True)
class DailyLook:
    key: str  # of `input`: returns or covariances
    returns_are: str | None
    sure: bool  # of that
    symbols: list[str]
    numbered: bool  # then `symbols` are placeholders, which the config must replace
    days: list[int]  # since 1970
    present: Ints  # how many symbols have a value on each day
    date_order: str | None  # if it had to be guessed
    warnings: list[Notice]


def look_at_daily(paths: Sequence[Path], layout: Layout | None = None) -> DailyLook | None:
    """None unless the first file has one row for each day, or for each day and symbol."""
    layout = layout or Layout()
    table = open_daily(paths[0], layout.header)[0]
    try:
        date = columns.date_column(table, layout)
    except DataError:
        return None
    others = columns.other_columns(table, date)
    if not others or not _is_daily(table, date, others):
        return None
    guessed = None
    try:
        date_order = layout.date_order or find_date_order(table, date)
    except DataError:
        date_order = guessed = "mdy"
    numbered = bool(numbered_pairs(table, others, strict=False))
    pairs, named = numbered or columns.holds_pairs(table), _named_content(table)
    # Reading as percent accepts that sign, and leaves the numbers as they are.
    layout = replace(layout, date_order=date_order, returns_are=named or "percent")
    files = [DailyFile(path, pairs, layout, Selection(None, {}), range(0)) for path in paths]

    days = sorted({day for file in files for day in file.days})
    symbols = sorted({symbol for file in files for symbol in file.symbols})
    rows, positions = ({key: at for at, key in enumerate(keys)} for keys in (days, symbols))
    values = np.full((len(days), len(symbols)), np.nan)
    for own in (own for file in files for own in file):
        at = [positions[symbol] for symbol in own.symbols]
        values[rows[own.day], at] = own.values.diagonal() if pairs else own.values
    values[np.isinf(values)] = np.nan
    if np.isnan(values).all():
        return None

    if pairs or named == "prices":
        holds, sure = None if pairs else named, True
    elif any("%" in "".join(to_labels(table.sample(at)).values) for at in others):
        holds, sure = "percent", True
    else:
        holds, sure = _judged_content(values, days)
    if numbered:
        symbols = [f"S{at + 1}" for at in range(sum(s.startswith(NUMBERED) for s in symbols))]
    return DailyLook(
        key="covariances" if pairs else "returns",
        returns_are=holds,
        sure=sure,
        symbols=symbols,
        numbered=numbered,
        days=days,
        present=np.isfinite(values).sum(axis=1),
        date_order=guessed,
        warnings=[text for file in files for text in file.warnings],
    )


def _is_daily(table: Table, date: int, others: columns.Named) -> bool:
    """No two of the first rows share their day and their labels."""
    if not holds_dates(table.sample(date)):
        return False
    texts = [to_dates(table.sample(date))]
    for at, name in others.items():
        labels = to_labels(table.sample(at))
        if (
            is_named(name, *DAILY_SYMBOL)
            or plain_name(name) in ("symboli", "symbolj")
            or (len(others) == 2 and all(text[:1].isalpha() for text in labels.values))
        ):
            texts.append(labels)
    rows = list(zip(*([own.values[code] for code in own.codes] for own in texts), strict=True))
    return len(set(rows)) > 0.9 * len(rows)


def _named_content(table: Table) -> str | None:
    """Prices, if a column is headed so and none is headed as returns."""
    cells = [*table.names, *(cell for row in table.headings for cell in row)]
    names = [part for cell in cells for part in (cell, cell.rpartition(".")[2])]
    if find_named(names, *DAILY_PRICE) and not find_named(names, "return"):
        return "prices"
    return None


def _judged_content(values: Floats, days: list[int]) -> tuple[str, bool]:
    given = values[np.isfinite(values) & (values != 0)]
    if not len(given):
        return "fractions", False
    if (given > 0).mean() > 0.99:  # one plus a return is positive too, but stays near 1
        return "prices", len(given) > 20 and float(np.abs(np.log(np.abs(given))).max()) > 0.3
    step = float(np.median(np.diff(days))) if len(days) > 1 else 1
    size = float(np.median(np.abs(given))) / step**0.5
    return "percent" if size > PERCENT else "fractions", not SURE_FRACTION < size < SURE_PERCENT
