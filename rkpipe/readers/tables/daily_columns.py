"""Which column of a file of daily covariances or returns holds what."""

import re
from collections.abc import Iterable, Sequence

from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Table
from rkpipe.readers.tables.layout import missing_column
from rkpipe.readers.values.columns import MISSING, to_labels
from rkpipe.readers.values.names import dotted, plain_name

LONG_LAYOUT = ("symboli", "symbolj", "cov")
_DATE_NAMES = ("date", "day", "datetime", "time", "timestamp")
_INDEX_NAME = re.compile(r"|index|unnamed\d+|indexlevel\d+|row|rownames?")
Key = tuple[str, ...]  # a symbol, or a pair


def is_header(names: list[str]) -> bool:
    if set(_DATE_NAMES) & {plain_name(name) for name in names}:
        return True
    # pandas leaves an unnamed index without a heading.
    return len(names) > 1 and not names[0] and all(names[1:])


def holds_pairs(table: Table) -> bool:
    names = [name for _, name in _value_columns(table)]
    return is_long(table) or bool(_diagonal_symbols(names))


def keyed_columns(table: Table, pairs: bool, remarks: list[int]) -> dict[int, Key]:
    """The symbol or the pair of each column of values, by position."""
    named = [own for own in _value_columns(table) if own[0] not in remarks]
    return (_pair_columns if pairs else _symbol_columns)(table, named)


def date_column(table: Table) -> int:
    plain = [plain_name(name) for name in table.names]
    unnamed = [name for name in plain if _INDEX_NAME.fullmatch(name)]
    for name in (*_DATE_NAMES, *unnamed):
        if name in plain:
            return plain.index(name)
    raise missing_column(table.source, table.names, "date", "Head the dates `date`.")


def is_long(table: Table) -> bool:
    return set(LONG_LAYOUT) <= {plain_name(name) for name in table.names}


def _value_columns(table: Table) -> list[tuple[int, str]]:
    """All but the dates and an index, in capitals. ROW or INDEX, so spelt, is a ticker."""
    date = date_column(table)
    return [
        (position, name.upper())
        for position, name in enumerate(table.names)
        if position != date and (name.isupper() or not _INDEX_NAME.fullmatch(plain_name(name)))
    ]


def remark_columns(table: Table, pairs: bool) -> list[int]:
    """Those with words and no digit. One with only marks for a missing value is a symbol's gap."""
    if is_long(table):
        return []
    gaps, remarks = {"", *map(plain_name, MISSING)}, []
    for position, name in _value_columns(table):
        if (pairs and "_" in name) or _has_digits(to_labels(table.sample(position)).values):
            continue
        texts = {text for cells in table.cells(position) for text in to_labels(cells).values}
        words = {plain_name(text) for text in texts if not text.startswith("#")} - gaps
        if words and not _has_digits(texts):
            remarks.append(position)
    return remarks


def _has_digits(texts: Iterable[str]) -> bool:
    return any(map(str.isdigit, "".join(texts)))


def _symbol_columns(table: Table, columns: list[tuple[int, str]]) -> dict[int, Key]:
    if holds_pairs(table):
        raise DataError(f"{table.source}: this file holds covariances. Use input.covariances.")
    return {position: (dotted(name),) for position, name in columns}


def _joined(name: str) -> str:
    return re.sub(r"\s*_\s*|\s+", "_", name)


def _diagonal_symbols(names: Sequence[str]) -> list[str]:
    """From the columns A_A. A symbol may itself hold an underscore."""
    halves = (re.fullmatch(r"(.+)\s*[_ ]\s*\1", name) for name in names)
    return [found[1].strip() for found in halves if found]


def _pair_columns(table: Table, columns: list[tuple[int, str]]) -> dict[int, Key]:
    symbols = _diagonal_symbols([name for _, name in columns])
    known = {_joined(f"{a}_{b}"): (dotted(a), dotted(b)) for a in symbols for b in symbols}
    for _, name in columns:
        if _joined(name) not in known:
            raise DataError(
                f"{table.source}: column {name[:60]!r} is not A_B for symbols that have their own "
                "columns A_A and B_B. Give one triangle in that form, or the columns symbol_i, "
                "symbol_j and cov."
            )
    return {position: known[_joined(name)] for position, name in columns}
