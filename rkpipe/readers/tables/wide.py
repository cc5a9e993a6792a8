"""Intraday tables with a column, or a few, for each symbol."""

import re
from collections import defaultdict

import numpy as np

from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Table
from rkpipe.readers.tables.layout import Layout, bars_unannounced
from rkpipe.readers.tables.roles import INDEX_NAME, symbol_and_role
from rkpipe.readers.values.columns import MISSING, number_or_nan, to_labels
from rkpipe.readers.values.names import dotted, plain_name

LARGEST_USUAL_MOVE = 0.1  # from row to row; sizes and volumes move more
_NEVER_A_TICKER = re.compile("symbol|ticker|.*price|close|last|value|volume|high|ask|offer")
# Some of these are tickers too, so only a table with many is taken for one symbol's.
_FIELD = re.compile("open|low|bid|ofr|mid|px|size|vol|qty|quantity|amount|count|sym|ex|[ohlcvp]")


def wide_columns(table: Table, layout: Layout) -> tuple[dict[str, int], dict[str, dict[str, int]]]:
    """The roles that give the time, and each symbol's own. Nothing, if the table is not wide."""
    names, roles = table.names, layout.roles(table.names)
    if "time" not in roles or any(map(layout.columns.get, ("symbol", "price", "bid", "ask"))):
        return {}, {}
    clock: dict[str, int] = {role: roles[role] for role in ("time", "date") if role in roles}
    if "date" in clock and names[clock["date"]] == "DAY":  # a ticker
        del clock["date"]
    others = [
        at
        for at, name in enumerate(names)
        if at not in clock.values() and not re.fullmatch(INDEX_NAME, plain_name(name))
    ]
    if not {"symbol", "price", "bid"} & roles.keys() and (named := _by_name(table, layout, others)):
        return clock, named
    plain = [plain_name(names[at]) for at in others]
    if (
        layout.in_path("symbol")
        or any(map(_NEVER_A_TICKER.fullmatch, plain))
        or 2 * sum(bool(_FIELD.fullmatch(name)) for name in plain) > len(plain)
        or not all(_looks_like_prices(table, at) for at in others)
    ):
        return {}, {}
    symbols = [dotted(names[at].upper()) for at in others]
    if twice := [symbol for symbol in symbols if symbols.count(symbol) > 1]:
        raise DataError(f"{table.source}: two columns are named {twice[0]}. Remove one.")
    return clock, {symbol: {"price": at} for symbol, at in zip(symbols, others, strict=True)}


def _by_name(table: Table, layout: Layout, positions: list[int]) -> dict[str, dict[str, int]]:
    columns: dict[str, dict[str, int]] = defaultdict(dict)
    for at in positions:
        if found := symbol_and_role(table.names[at]):
            columns[found[0]][found[1]] = at
    offered = {role for own in columns.values() for role in own}
    if "close" in offered and not layout.bars:
        raise bars_unannounced(table.source)
    for roles in (("close", "open"), ("close",), ("price",), ("bid", "ask")):
        if offered >= set(roles):
            if lacking := [symbol for symbol, own in columns.items() if not own.keys() >= {*roles}]:
                raise DataError(
                    f"{table.source}: {lacking[0]} lacks one of the columns {' and '.join(roles)}, "
                    "which other symbols have. Export it again."
                )
            return {
                symbol: {role.replace("close", "price"): own[role] for role in roles}
                for symbol, own in columns.items()
            }
    return {}


def _looks_like_prices(table: Table, position: int) -> bool:
    cells = to_labels(table.sample(position))
    given = cells.apply(lambda text: text != "" and text not in MISSING)
    numbers = cells.apply(number_or_nan, float)[given]
    if not (numbers >= 0).sum() >= 0.9 * len(numbers):
        return False
    moves = np.abs(np.diff(np.log(numbers[numbers > 0])))
    return len(moves) == 0 or bool(np.median(moves) < LARGEST_USUAL_MOVE)
