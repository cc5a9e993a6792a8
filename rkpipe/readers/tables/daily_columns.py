"""Which column of a daily table holds what."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import pyarrow as pa

from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import Table
from rkpipe.readers.streams.files import without_endings
from rkpipe.readers.tables.daily_cells import holds_dates, is_gap, to_dates
from rkpipe.readers.tables.daily_pairs import Key, named_pairs, names_pairs, numbered_pairs
from rkpipe.readers.tables.layout import Layout, missing_column
from rkpipe.readers.tables.paths import from_path
from rkpipe.readers.tables.vocabulary import (
    DAILY_DATE,
    DAILY_PRICE,
    DAILY_SYMBOL,
    find_named,
    holds_bars,
    is_index,
    is_named,
    symbol_and_role,
)
from rkpipe.readers.values.columns import to_labels
from rkpipe.readers.values.names import capitals, dotted

LONG_PAIRS = ("symboli", "symbolj", "cov")
_BEFORE_LAST_WORD = re.compile(r"[._ ](?=(?:adj\w*[._ ])?[a-z]+$)", re.IGNORECASE)
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9].*|[-+]?0([.,]0*)?")  # or zero
_NUMBER = re.compile(r"\W*\d[\d\s.,']*([eE][-+]?\d+)?\W*")
Named = dict[int, str]  # names by position


@dataclass(frozen=True)
class Shape:
    """The positions of a daily table's columns, by what they hold."""

    date: int | None  # None if the date is in the path
    values: dict[int, Key]  # each column's symbol or pair, which is empty if `labels` give it
    labels: tuple[int, ...] = ()
    fallbacks: tuple[int, ...] = ()  # of `values`: they serve a symbol that has no other value
    warnings: list[Notice] = field(default_factory=list)


def is_header(names: list[str]) -> bool:
    """Return whether a line heads a daily table. pandas leaves an unnamed index blank."""
    has_blank_corner = len(names) > 1 and not names[0] and all(names[1:])
    return has_blank_corner or bool(find_named(names, *DAILY_DATE))


def date_column(table: Table, layout: Layout) -> int | None:
    """Return the column of dates, or None for the path. Cells decide, as DAY is also a ticker."""
    names = table.names
    named = _given(layout, "date", dict(enumerate(names))) + find_named(names, *DAILY_DATE, "index")
    leading = [at for at, name in enumerate(names[:5]) if not plain_name(name)[:1].isdigit()]
    stamps = find_named(names, "bar_start", "bar_end", "date", "time", loosely=True)
    for position in (*named, *leading, *stamps):
        if holds_dates(table.sample(position), serials=is_named(names[position], "date")):
            return position
    if layout.in_path("date"):
        return None
    if not named:
        raise missing_column(table.source, names, "date", "Head the dates `date`.")
    return named[0]


def holds_pairs(table: Table) -> bool:
    """Return whether the header is that of a table of covariances."""
    plain = {plain_name(name) for name in table.names}
    if any(map(symbol_and_role, table.names)):  # then `Low LOW` is a ticker's low
        return False
    return set(LONG_PAIRS) <= plain or names_pairs([name.upper() for name in table.names])


def other_columns(table: Table, date: int | None) -> Named:
    """Return all columns but the dates and an index, named in capitals."""
    return {
        position: "_".join(map(capitals, name.split("_")))
        for position, name in enumerate(table.names)
        if position != date and not is_index(name)
    }


def covariance_shape(table: Table, layout: Layout) -> Shape:
    """Return the shape of a table of covariances: a row for each pair, or a column."""
    date = date_column(table, layout)
    plain = [plain_name(name) for name in table.names]
    if set(LONG_PAIRS) <= set(plain):
        *labels, value = (plain.index(name) for name in LONG_PAIRS)
        return Shape(date, {value: ()}, tuple(labels))
    columns = other_columns(table, date)
    texts = _text_columns(table, [at for at, name in columns.items() if "_" not in name])
    columns = {at: name for at, name in columns.items() if at not in texts}
    keys = numbered_pairs(table, columns) or named_pairs(table, columns)
    return Shape(date, keys, warnings=_passed_over(table, texts))


def series_shape(table: Table, layout: Layout) -> Shape:
    """Return the shape of a table of returns or prices.

    It has several fields for each symbol, a row for each symbol, the fields of one symbol, or a
    column for each symbol. They are tried in this order.
    """
    if holds_pairs(table):
        raise DataError(f"{table.source}: this file holds covariances. Use input.covariances.")
    date = date_column(table, layout)
    columns = other_columns(table, date)
    if shape := _fields_by_symbol(table, date, columns, layout):
        return shape

    texts = _text_columns(table, columns)
    fields = _value_columns(columns, layout)
    fallbacks = tuple(fields[1:])
    if (label := _label_column(table, date, columns, texts, layout)) is not None:
        rest = [at for at in columns if at != label and at not in texts]
        if fields or len(rest) == 1:
            return Shape(date, dict.fromkeys(fields or rest, ()), (label,), fallbacks)
        if is_named(columns[label], "permanent_id", "symbol") and label in texts:
            raise _no_field(table, layout)

    is_one_symbol = layout.returns_are and (len(columns) == 1 or _has_fields(table))
    if fields and (is_one_symbol or _given(layout, "value", columns)):
        return Shape(date, dict.fromkeys(fields, (_symbol_of_file(table, layout),)), (), fallbacks)
    if layout.returns_are and _has_fields(table):
        raise _no_field(table, layout)

    columns = {at: name for at, name in columns.items() if at not in texts}
    warnings = _passed_over(table, texts)
    if len(table.sample(0)) >= 10 and numbered_pairs(table, columns, strict=False):
        text = f"{table.source}: each row is a covariance matrix, not a day's returns."
        remedy = "Give it as input.covariances, with `symbols`."
        warnings.append(Notice("covariances as returns", str(table.source), text, remedy))
    return Shape(date, {at: (dotted(name),) for at, name in columns.items()}, warnings=warnings)


def _named(columns: Named, *meanings: str, loosely: bool = False) -> list[int]:
    positions = list(columns)
    return [positions[at] for at in find_named([*columns.values()], *meanings, loosely=loosely)]


def _given(layout: Layout, role: str, columns: Named) -> list[int]:
    given = layout.columns.get(role)
    return [at for at, name in columns.items() if given and plain_name(name) == plain_name(given)]


def _value_columns(columns: Named, layout: Layout) -> list[int]:
    """Return the column of returns or prices, and after an adjusted close also the plain one."""
    given = _given(layout, "value", columns)
    if layout.returns_are != "prices":
        return (given + _named(columns, "return"))[:1]
    if given := given + _given(layout, "price", columns):
        return given[:1]
    adjusted = _named(columns, "adjusted_close")
    plain = _named(columns, "close", loosely=_are_initials(columns.values()))
    return adjusted[:1] + plain[:1] or _named(columns, *DAILY_PRICE)[:1]


def _has_fields(table: Table) -> bool:
    """Return whether the columns are fields of one symbol. OPEN and LOW alone could be tickers."""
    fields = find_named(table.names, "high", "volume", *DAILY_PRICE, "return")
    return len({plain_name(table.names[at]) for at in fields}) > 1 or _are_initials(table.names)


def _are_initials(names: Iterable[str]) -> bool:
    """Return whether a bar's fields are named o, h, l and c."""
    return holds_bars(names := list(names)) and not find_named(names, "close", "open")


def _fields_by_symbol(
    table: Table, date: int | None, columns: Named, layout: Layout
) -> Shape | None:
    """Read a header of fields and of symbols, in two rows or in one, as in AAPL.Close."""
    headings = (row for row in table.headings if len(row) == len(table.names))
    rows = [row for row in headings if all(row[at] for at in columns)]
    if len(rows) < 2:
        parts = [_BEFORE_LAST_WORD.split(name, maxsplit=1) for name in table.names]
        if any(len(parts[at]) < 2 for at in columns):
            return None
        rows = [[words[0] for words in parts], [words[-1] for words in parts]]
        if len({rows[1][at] for at in columns}) < 2:  # then each column is a symbol
            return None
    cells = dict(enumerate(row[at] for row in rows for at in columns))
    if not (chosen := _value_columns(cells, layout)):
        return None
    fields = rows.pop(chosen[0] // len(columns))
    best, *others = (plain_name(cells[at]) for at in chosen)
    used = [at for at in columns if plain_name(fields[at]) in (best, *others)]
    fallbacks = tuple(at for at in used if plain_name(fields[at]) != best)
    return Shape(date, {at: (dotted(capitals(rows[0][at])),) for at in used}, (), fallbacks)


def _label_column(
    table: Table, date: int | None, columns: Named, texts: list[int], layout: Layout
) -> int | None:
    """Return the column of symbols: by its name, or as the first text where dates repeat."""
    for at in (*_given(layout, "symbol", columns), *_named(columns, *DAILY_SYMBOL)):
        cells = to_labels(table.sample(at)).values
        if not all(map(is_gap, cells)) and not any(map(_FRACTION.fullmatch, cells)):
            return at
    if texts and date is not None:
        chunks = [to_dates(cells) for cells in table.cells(date)]
        distinct = {text for chunk in chunks for text in chunk.values}
        if sum(len(chunk.codes) for chunk in chunks) > 1.1 * len(distinct):
            return next((at for at in texts if not holds_dates(table.sample(at))), None)
    return None


def _symbol_of_file(table: Table, layout: Layout) -> str:
    with suppress(DataError):
        return dotted(capitals(from_path(table, layout, "symbol")))
    path = table.source.path / (table.source.member or "")
    return dotted(capitals(without_endings(path.name)))


def _text_columns(table: Table, positions: Iterable[int]) -> list[int]:
    """Return the columns with text and no number. One that is all gaps is a symbol's."""

    def has_numbers(cells: pa.Array) -> bool:
        is_numeric = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
        return is_numeric or any(map(_NUMBER.fullmatch, to_labels(cells).values))

    has_text = {at: False for at in positions if not has_numbers(table.sample(at))}
    for chunk in table.convert(list(has_text), lambda cells: (cells, None)) if has_text else ():
        for at in list(has_text):
            texts = to_labels(chunk.result[at]).values
            has_text[at] |= any(not is_gap(text) and text[0] != "#" for text in texts)
            if has_numbers(chunk.result[at]):
                del has_text[at]
    return [at for at in has_text if has_text[at]]


def _passed_over(table: Table, texts: list[int]) -> list[Notice]:
    return [
        Notice(
            "column of words",
            f"{table.source}: {name}",
            f"{table.source}: column {name} holds no numbers, and is passed over.",
        )
        for name in (table.names[at] for at in texts)
    ]


def _no_field(table: Table, layout: Layout) -> DataError:
    field, other = ("close", "returns") if layout.returns_are == "prices" else ("return", "prices")
    remedy = f"Name it in input.columns.value, or correct input.returns_are if these are {other}."
    return missing_column(table.source, table.names, field, remedy)
