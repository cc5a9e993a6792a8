"""What a daily table holds, judged without a config."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.config.calendars import day_name
from rkpipe.config.schedules import weekday
from rkpipe.init.paths import patterns
from rkpipe.init.sample import ROWS
from rkpipe.init.time_columns import date_order
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import Table
from rkpipe.readers.tables import daily_columns as columns
from rkpipe.readers.tables.daily import DailyFile, open_daily, place
from rkpipe.readers.tables.daily_cells import FAULTY, UnknownZoneError, to_dates
from rkpipe.readers.tables.daily_pairs import NUMBERED, numbered_pairs
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.vocabulary import (
    DAILY_PRICE,
    DAILY_SYMBOL,
    find_named,
    holds_bars,
    is_named,
)
from rkpipe.readers.values.columns import Labels, to_labels
from rkpipe.readers.values.dates import may_need_order
from rkpipe.readers.values.names import Selection

# The median size of a day's return is about 0.008 as a fraction, and 0.8 in percent.
SURE_FRACTION, PERCENT, SURE_PERCENT = 0.03, 0.08, 0.2
COLUMNS_TO_COMPARE = 30


@dataclass(frozen=True)
class DailyLook:
    """The content of some daily files, and the settings that read them."""

    key: str  # of `input`: returns or covariances
    layout: Layout
    is_sure: bool  # of layout.returns_are
    symbols: list[str]
    numbered: bool  # then `symbols` are placeholders, which the config must replace
    days: Ints  # since 1970
    values: Floats  # (days, symbols): the returns, prices or variances, or NaN
    files_agree: bool  # roughly, wherever several have a value for one day and symbol
    warnings: list[str]


def daily_key(path: Path, layout: Layout) -> str | None:
    """Return returns or covariances if a file's first rows are daily ones, and otherwise None."""
    table = open_daily(path, layout.header)[0]
    date = _date_column(table, layout)
    others = columns.other_columns(table, date)
    if not others or (date is None and not _pattern_with_date(table, [path])):
        return None
    if not _is_daily(table, date, others):
        return None
    pairs = columns.holds_pairs(table) or numbered_pairs(table, others, strict=False)
    return "covariances" if pairs else "returns"


def look_at_daily(paths: Sequence[Path], layout: Layout | None = None) -> DailyLook | None:
    """Read files that are laid out like the first. Return None if they have no daily values."""
    layout = layout or Layout()
    if not (key := daily_key(paths[0], layout)):
        return None
    table = open_daily(paths[0], layout.header)[0]
    if (date := _date_column(table, layout)) is None:
        layout = replace(layout, pattern=_pattern_with_date(table, paths))
    elif may_need_order(to_dates(table.sample(date)).values):
        layout = replace(layout, date_order=layout.date_order or _order_to_set(paths, layout))
    if len(table.headings) > 1 and _names_prices(table):  # no guess from the cells is needed
        layout = replace(layout, columns={})
    pairs = key == "covariances"
    are_prices = not pairs and _names_prices(table)
    # Reading as percent accepts that sign, and leaves the numbers as they are.
    layout = replace(layout, returns_are="prices" if are_prices else "percent")
    try:
        files = _open(paths, pairs, layout)
    except UnknownZoneError:
        files = _open(paths, pairs, layout := replace(layout, timezone="UTC"))
        met = weekday(np.array([day for file in files for day in file.days]))
        if np.sum(met == 6) > 2 * np.sum(met == 5):  # these Sundays are some market's Mondays
            raise

    days = np.array(sorted({day for file in files for day in file.days}))
    symbols = sorted({symbol for file in files for symbol in file.symbols})
    values, clashes, faults = _tabulate(files, days, symbols)
    if np.isnan(values).all():
        return None
    numbered = pairs and symbols[0].startswith(NUMBERED)

    if pairs or are_prices:
        unit, is_sure = None if pairs else "prices", True
    elif any("%" in "".join(to_labels(table.sample(at)).values) for at in range(len(table.names))):
        unit, is_sure = "percent", True
    else:
        unit, is_sure = _judge_unit(values, days)
    return DailyLook(
        key=key,
        layout=replace(layout, returns_are=unit),
        is_sure=is_sure,
        symbols=[f"S{at + 1}" for at in range(len(symbols))] if numbered else symbols,
        numbered=numbered,
        days=days,
        values=values,
        files_agree=clashes <= 0.01 * np.isfinite(values).sum(),
        warnings=faults[:1] + [str(notice) for file in files for notice in file.warnings],
    )


def _date_column(table: Table, layout: Layout) -> int | None:
    """Return the column of dates, or None if there is none."""
    return columns.date_column(table, replace(layout, pattern="{date}"))


def _order_to_set(paths: Sequence[Path], layout: Layout) -> str | None:
    """Return input.date_order, if some file leaves it open: as all files together suggest."""
    dates = []
    for table in chain.from_iterable(open_daily(path, layout.header) for path in paths):
        chunks = table.cells(_date_column(table, layout) or 0)
        dates.append([text for cells in chunks for text in to_dates(cells).values])
    is_open = any(not is_sure for _, is_sure in filter(None, map(date_order, dates)))
    return order[0] if is_open and (order := date_order(chain(*dates))) else None


def _pattern_with_date(table: Table, paths: Sequence[Path]) -> str | None:
    """Return input.pattern for files of one day each, if these are such."""
    names = table.names
    if find_named(names, "time", loosely=True) or not find_named(names, *DAILY_PRICE, "return"):
        return None
    return next((pattern for pattern in patterns(paths, symbol=False) if "{date}" in pattern), None)


def _is_daily(table: Table, date: int | None, others: columns.Named) -> bool:
    """Return whether, in the first rows, a day and a symbol decide each number."""

    def texts(labels: Labels) -> list[str]:
        return [labels.values[code] for code in labels.codes[:ROWS]]

    used = list(others)[:COLUMNS_TO_COMPARE]
    chunks = table.convert(used if date is None else [date, *used], lambda cells: (cells, None))
    if not (chunk := next(chunks, None)):
        return False
    cells = {at: texts(to_labels(column[:ROWS])) for at, column in chunk.result.items()}
    days = stamps = [""] * len(cells[used[0]])
    if date is not None:
        days, stamps = texts(to_dates(chunk.result[date][:ROWS])), cells.pop(date)

    labels = [at for at in used if is_named(others[at], "permanent_id", "symbol")]
    labels += [at for at in used if plain_name(others[at]) in columns.LONG_PAIRS[:2]]
    if len(set(stamps)) == len(set(days)):  # with several times a day, an id may number trades
        labels += [at for at in used if is_named(others[at], *DAILY_SYMBOL, loosely=True)]
        labels += [at for at in used if all(text[:1].isalpha() for text in cells[at])][:1]
    keys = list(zip(days, *(cells.pop(at) for at in set(labels)), strict=True))
    observations = {
        (at, key, stamp, text)
        for at, column in cells.items()
        for key, stamp, text in zip(keys, stamps, column, strict=True)
        if text[-1:].isdigit() or text.endswith("%")
    }
    days_with_one = {(at, key) for at, key, _, _ in observations}
    return len(days_with_one) > 0.9 * len(observations)


def _open(paths: Sequence[Path], pairs: bool, layout: Layout) -> list[DailyFile]:
    return [DailyFile(path, pairs, layout, Selection(None, {}), range(0)) for path in paths]


def _tabulate(
    files: list[DailyFile], days: Ints, symbols: list[str]
) -> tuple[Floats, int, list[str]]:
    """Return the values by day and symbol, how often two files are far apart, and any faults."""
    clashes, faults = 0, []
    positions = {symbol: at for at, symbol in enumerate(symbols)}
    values = np.full((len(days), len(symbols)), np.nan)
    for file in files:
        for given in file:
            row = values[np.searchsorted(days, given.day)]
            at = [positions[symbol] for symbol in given.symbols]
            cells = given.values if given.values.ndim == 1 else given.values.diagonal()
            faults += [
                f"{place(file.name, given.lines[i])}: {given.symbols[i]} has no single readable "
                f"value on {day_name(given.day)}. Correct that row, or the run will stop at it."
                for i in np.flatnonzero(cells == FAULTY)[:1]
            ]
            cells = np.where(cells == FAULTY, np.nan, cells)
            clashes += int(np.sum(np.abs(row[at] - cells) > 0.05 * np.abs(cells)))
            row[at] = np.fmax(row[at], cells)
    return values, clashes, faults


def _names_prices(table: Table) -> bool:
    """Return whether a column is headed as prices, and none as returns."""
    cells = [*table.names, *(cell for row in table.headings for cell in row)]
    names = [part for cell in cells for part in (cell, cell.rpartition(".")[2])]
    is_priced = holds_bars(table.names) or find_named(names, *DAILY_PRICE)
    return bool(is_priced and not find_named(names, "return"))


def _judge_unit(values: Floats, days: Ints) -> tuple[str, bool]:
    """Return a value for input.returns_are by the size of the numbers, and whether it is sure."""
    given = values[np.isfinite(values) & (values != 0)]
    if not len(given):
        return "fractions", False
    sizes = np.abs(values)  # those of prices change little, even if some are negative
    persists = np.sum(np.abs(np.diff(sizes, axis=0)) < 0.1 * sizes[1:]) > 0.7 * len(given)
    if persists or (given > 0).mean() > 0.99:  # one plus a return is positive too, but stays near 1
        return "prices", len(given) > 20 and float(np.abs(np.log(np.abs(given))).max()) > 0.3
    step = float(np.median(np.diff(days))) if len(days) > 1 else 1
    size = float(np.median(np.abs(given))) / step**0.5
    return "percent" if size > PERCENT else "fractions", not SURE_FRACTION < size < SURE_PERCENT
