"""Which column of a daily table holds what."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import pyarrow as pa

from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import Table
from rkpipe.readers.streams.files import compile_pattern, without_endings
from rkpipe.readers.tables.daily_cells import holds_dates, is_gap, to_dates
from rkpipe.readers.tables.daily_pairs import Key, named_pairs, names_pairs, numbered_pairs
from rkpipe.readers.tables.layout import Layout, missing_column
from rkpipe.readers.tables.vocabulary import (
    DAILY_DATE,
    DAILY_PRICE,
    DAILY_SYMBOL,
    find_named,
    is_index,
    is_named,
)
from rkpipe.readers.values.columns import to_labels
from rkpipe.readers.values.names import dotted

_LONG_PAIRS = ("symboli", "symbolj", "cov")
_BEFORE_LAST_WORD = re.compile(r"[._ ](?=(?:adj\w*[._ ])?[a-z]+$)", re.IGNORECASE)
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9].*|[-+]?0([.,]0*)?")  # or zero
Named = dict[int, str]  # by position


@dataclass(frozen=True)
class Shape:
    date: int
    values: dict[int, Key]  # each column's symbol or pair, which is empty if `labels` give it
    labels: tuple[int, ...] = ()
    warnings: list[Notice] = field(default_factory=list)


def is_header(names: list[str]) -> bool:
    if find_named(names, *DAILY_DATE):
        return True
    # pandas leaves an unnamed index without a heading.
    return len(names) > 1 and not names[0] and all(names[1:])


def date_column(table: Table, layout: Layout) -> int:
    """Content decides between the names, for DAY is also a ticker."""
    plain = [plain_name(name) for name in table.names]
    named = _given(layout, "date", dict(enumerate(table.names)))
    named += find_named(table.names, *DAILY_DATE, "index")
    others = [at for at in range(len(plain))[:5] if not plain[at][:1].isdigit()]
    for position in (*named, *others):
        if holds_dates(table.sample(position)):
            return position
    if not named:
        raise missing_column(table.source, table.names, "date", "Head the dates `date`.")
    return named[0]


def holds_pairs(table: Table) -> bool:
    plain = {plain_name(name) for name in table.names}
    return set(_LONG_PAIRS) <= plain or names_pairs([name.upper() for name in table.names])


def other_columns(table: Table, date: int) -> Named:
    """All but the dates and an index, in capitals. ROW or INDEX, so spelt, is a ticker."""
    return {
        position: name.upper()
        for position, name in enumerate(table.names)
        if position != date and not is_index(name)
    }


def covariance_shape(table: Table, layout: Layout) -> Shape:
    date, plain = date_column(table, layout), [plain_name(name) for name in table.names]
    if set(_LONG_PAIRS) <= set(plain):
        *labels, value = (plain.index(name) for name in _LONG_PAIRS)
        return Shape(date, {value: ()}, tuple(labels))
    columns = other_columns(table, date)
    remarks = _of_words(table, [at for at, name in columns.items() if "_" not in name])
    columns = {at: name for at, name in columns.items() if at not in remarks}
    keys = numbered_pairs(table, columns) or named_pairs(table, columns)
    return Shape(date, keys, warnings=_passed_over(table, remarks))


def series_shape(table: Table, layout: Layout) -> Shape:
    """Returns or prices: in long form, with a field for each symbol, or a column a symbol."""
    if holds_pairs(table):
        raise DataError(f"{table.source}: this file holds covariances. Use input.covariances.")
    date = date_column(table, layout)
    columns = other_columns(table, date)
    if keys := _field_by_symbol(table, columns, layout):
        return Shape(date, keys)
    remarks, value = _of_words(table, columns), next(iter(_value_columns(columns, layout)), None)
    if (label := _label_column(table, date, columns, remarks, layout)) is not None:
        rest = [at for at in columns if at != label and at not in remarks]
        if value is not None or len(rest) == 1:
            return Shape(date, {rest[0] if value is None else value: ()}, (label,))
        if is_named(columns[label], "permanent_id", "symbol") and label in remarks:
            raise _no_field(table, layout)
    chosen = _given(layout, "value", columns)
    known = layout.returns_are and (len(columns) == 1 or _has_fields(table))
    if value is not None and (chosen or known):
        return Shape(date, {value: (_symbol_of_file(table, layout),)})
    if layout.returns_are and _has_fields(table):
        raise _no_field(table, layout)
    columns = {at: name for at, name in columns.items() if at not in remarks}
    warnings = _passed_over(table, remarks)
    if len(table.sample(date)) >= 10 and numbered_pairs(table, columns, strict=False):
        text = f"{table.source}: each row is a covariance matrix, not a day's returns."
        remedy = "Give it as input.covariances, with `symbols`."
        warnings.append(Notice("covariances as returns", str(table.source), text, remedy))
    return Shape(date, {at: (dotted(name),) for at, name in columns.items()}, (), warnings)


def _named(columns: Named, *meanings: str) -> list[int]:
    positions = list(columns)
    return [positions[at] for at in find_named(list(columns.values()), *meanings)]


def _value_columns(columns: Named, layout: Layout) -> list[int]:
    """Return the columns that are named like the returns or prices to read, the best first."""
    given = _given(layout, "value", columns)
    if layout.returns_are == "prices":
        return given + _given(layout, "price", columns) + _named(columns, *DAILY_PRICE)
    return given + _named(columns, "return")


def _has_fields(table: Table) -> bool:
    """Whether the columns are fields of one symbol. OPEN and LOW alone could be tickers."""
    fields = find_named(table.names, "high", "volume", *DAILY_PRICE, "return")
    return len({plain_name(table.names[at]) for at in fields}) > 1


def _given(layout: Layout, role: str, columns: Named) -> list[int]:
    given = layout.columns.get(role)
    return [at for at, name in columns.items() if given and plain_name(name) == plain_name(given)]


def _field_by_symbol(table: Table, columns: Named, layout: Layout) -> dict[int, Key]:
    """One row of the header names fields and another symbols, or both do, as in AAPL.Close."""
    rows = [row for row in table.headings if len(row) == len(table.names) and all(row[1:])]
    if len(rows) < 2:
        parts = [_BEFORE_LAST_WORD.split(name, maxsplit=1) for name in table.names]
        if any(len(parts[at]) < 2 for at in columns):
            return {}
        rows = [[own[0] for own in parts], [own[-1] for own in parts]]
        if len({rows[1][at] for at in columns}) < 2:  # then each column is a symbol
            return {}
    cells = dict(enumerate(row[at] for row in rows for at in columns))
    for name in (plain_name(cells[at]) for at in _value_columns(cells, layout)):
        for row in rows:
            if chosen := [at for at in columns if plain_name(row[at]) == name]:
                symbols = next(other for other in rows if other is not row)
                return {at: (dotted(symbols[at].upper()),) for at in chosen}
    return {}


def _label_column(
    table: Table, date: int, columns: Named, remarks: list[int], layout: Layout
) -> int | None:
    """One that is named like a symbol and holds no fractions, or words where dates repeat."""
    for at in (*_given(layout, "symbol", columns), *_named(columns, *DAILY_SYMBOL)):
        texts = to_labels(table.sample(at)).values
        if not all(map(is_gap, texts)) and not any(map(_FRACTION.fullmatch, texts)):
            return at
    if remarks:
        days = [to_dates(cells) for cells in table.cells(date)]
        distinct = {text for own in days for text in own.values}
        if sum(len(own.codes) for own in days) > 1.1 * len(distinct):
            return remarks[0]
    return None


def _symbol_of_file(table: Table, layout: Layout) -> str:
    path = table.source.path / (table.source.member or "")
    if "{symbol}" in (layout.pattern or ""):
        for own in (table.source.path, path):
            if found := compile_pattern(layout.pattern or "").search(own.as_posix()):
                return dotted(found["symbol"].upper())
    return dotted(without_endings(path.name).upper())


def _of_words(table: Table, positions: Iterable[int]) -> list[int]:
    """Columns with words and no digit. One with only marks for a missing value is a symbol's."""
    words: dict[int, set[str]] = {
        at: set()
        for at in positions
        if (cells := table.sample(at)).type == pa.string()
        and not _has_digits(to_labels(cells).values)
    }
    for chunk in table.convert(list(words), lambda columns: (columns, None)) if words else ():
        for at in list(words):
            texts = to_labels(chunk.result[at]).values
            words[at].update(text for text in texts if not is_gap(text) and text[0] != "#")
            if _has_digits(texts):
                del words[at]
    return [at for at, own in words.items() if own]


def _has_digits(texts: Iterable[str]) -> bool:
    return any(map(str.isdigit, "".join(texts)))


def _passed_over(table: Table, remarks: list[int]) -> list[Notice]:
    return [
        Notice(
            "column of words",
            f"{table.source}: {table.names[at]}",
            f"{table.source}: column {table.names[at]} holds only words. Such columns are passed "
            "over.",
        )
        for at in remarks
    ]


def _no_field(table: Table, layout: Layout) -> DataError:
    field, other = ("close", "returns") if layout.returns_are == "prices" else ("return", "prices")
    remedy = f"Name it in input.columns.value, or correct input.returns_are if these are {other}."
    return missing_column(table.source, table.names, field, remedy)
