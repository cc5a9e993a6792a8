"""Joining the parts of a day, one or more from each input file, into rows grouped by symbol."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rkpipe.arrays import Ints
from rkpipe.config.keys import Config
from rkpipe.errors import DataError
from rkpipe.ingest.intraday.parts import VERDICTS, Part
from rkpipe.ingest.intraday.rules import RowRules

# Columns by name: `symbol`, `origin` and `venue`, which are positions in the lists of JoinedRows,
# then `tick`, `price`, and those of bars or quotes.
Columns = dict[str, NDArray[Any]]


class Origin(NamedTuple):
    """One file's rows of one symbol, under one spelling."""

    symbol: str
    file: str
    spelling: str

    def __str__(self) -> str:
        name = Path(self.file).name
        return name if self.spelling == self.symbol else f"{name} (as {self.spelling})"


@dataclass(frozen=True)
class JoinedRows:
    """The rows that passed the row rules. Each table is sorted by origin, and so by symbol."""

    symbols: list[str]
    origins: list[Origin]
    venues: list[str]
    tables: list[Columns]  # one for each kind of row: trades, quotes or bars
    removed: Ints  # (symbol, row rule)
    pools_venues: list[bool]  # by symbol
    zone_stated: bool  # by every file


def join_parts(day: str, parts: list[tuple[str, Part]], config: Config) -> JoinedRows:
    """Return the rows of the study's symbols, from pairs of an input file and a part of it."""
    rules = RowRules(config)
    names = rules.selection.names({s for _, part in parts for s in part.symbols}, day)
    entries = [
        (Origin(names[spelling], file, spelling), part)
        for file, part in parts
        for spelling in part.symbols
        if spelling in names
    ]
    _require_one_kind(day, entries)
    symbols, symbol_codes = _encode([origin.symbol for origin, _ in entries])
    origins, origin_codes = _encode([origin for origin, _ in entries])
    venues, venue_codes = _encode([venue for _, part in parts for venue in part.venues])

    removed = np.zeros((len(symbols), len(VERDICTS) - 1), np.int64)
    for origin, part in entries:
        removed[symbol_codes[origin.symbol]] += part.symbols[origin.spelling][2:]

    unwanted = len(origins)
    code_type = np.promote_types(np.uint16, np.min_scalar_type(unwanted))  # 16 bits sort fastest
    by_kind = defaultdict(list)
    for file, part in parts:
        if wanted := [spelling for spelling in part.symbols if spelling in names]:
            recode = np.full(int(part.symbol.max(initial=0)) + 1, unwanted, code_type)
            for spelling in wanted:
                code, kept, *_ = part.symbols[spelling]
                if kept:
                    recode[code] = origin_codes[Origin(names[spelling], file, spelling)]
            venue = np.array([venue_codes[name] for name in part.venues], np.uint16)
            columns = {"origin": recode.take(part.symbol), "venue": venue.take(part.venue)}
            columns |= {"tick": part.tick, "price": part.price, **part.more}
            by_kind[frozenset(part.more)].append(columns)

    symbol_of = np.array([symbol_codes[origin.symbol] for origin in origins], np.int32)
    tables = [_sort_by_origin(concatenate(pieces), unwanted) for pieces in by_kind.values()]
    tables = [table | {"symbol": symbol_of.take(table["origin"])} for table in tables]
    pools_venues = [rules.venue(symbol) == "ALL" for symbol in symbols]
    zone_stated = all(part.zone_stated for _, part in parts)
    return JoinedRows(symbols, origins, venues, tables, removed, pools_venues, zone_stated)


def concatenate(tables: list[Columns]) -> Columns:
    """Return the rows of tables that have the same columns, one table after another."""
    if len(tables) == 1:
        return tables[0]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def take(table: Columns, rows: Ints | slice) -> Columns:
    """Return these rows of a table."""
    return {name: column[rows] for name, column in table.items()}


def _encode(values: list[Any]) -> tuple[list[Any], dict[Any, int]]:
    """Return the distinct values in order, and the position of each among them."""
    distinct = sorted(set(values))
    return distinct, {value: position for position, value in enumerate(distinct)}


def _sort_by_origin(table: Columns, unwanted: int) -> Columns:
    origin = table["origin"]
    count = np.count_nonzero(origin != unwanted)
    if (origin[1:] >= origin[:-1]).all():
        return take(table, slice(count))
    return take(table, np.argsort(origin, kind="stable")[:count])


def _require_one_kind(day: str, entries: list[tuple[Origin, Part]]) -> None:
    first: dict[str, tuple[Origin, Part]] = {}
    for origin, part in entries:
        first_origin, first_part = first.setdefault(origin.symbol, (origin, part))
        if part.more.keys() != first_part.more.keys():
            raise DataError(
                f"{day}: {origin.symbol} has both trades and quotes, in {first_origin} and "
                f"{origin}. Give input.trades one kind."
            )
