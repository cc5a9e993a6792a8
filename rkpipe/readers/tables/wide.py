"""Intraday tables with a column, or a few, for each symbol."""

import re
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa

from rkpipe.errors import DataError
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import Table
from rkpipe.readers.tables.layout import Layout, bars_unannounced
from rkpipe.readers.tables.vocabulary import holds_bars, is_index, symbol_and_role
from rkpipe.readers.values.columns import MISSING, number_or_nan, to_labels
from rkpipe.readers.values.names import capitals, dotted

LARGEST_USUAL_MOVE = 0.1  # from row to row; sizes and volumes move more
_NEVER_A_TICKER = re.compile("symbol|ticker|.*price|last|value|volume|high|ask|offer")
# Some of these are tickers too, so only a table with many is taken for one symbol's.
_FIELD = re.compile("open|low|bid|ofr|mid|px|size|vol|qty|quantity|amount|count|sym|ex|p")


def wide_columns(table: Table, layout: Layout) -> tuple[dict[str, int], dict[str, dict[str, int]]]:
    """Return the time's columns and each symbol's, by role. Both are empty unless it is wide."""
    names = table.names
    roles = layout.roles(names)
    if any(map(layout.columns.get, ("symbol", "price", "bid", "ask"))):
        return {}, {}
    if not {"symbol", "price", "bid"} & roles.keys() and (
        named := _columns_by_symbol(table, layout)
    ):
        return (_time_roles(roles), named) if "time" in roles else ({}, {})
    plain = [plain_name(name) for name in names]
    if layout.in_path("symbol") or holds_bars(names) or any(map(_NEVER_A_TICKER.fullmatch, plain)):
        return {}, {}
    priced = [_looks_like_prices(table, at) for at in range(len(names))]
    # T, DT, TS and DAY are names for a time, and tickers.
    masked_names = [
        "ticker" if at and priced[at] and name.isupper() and len(name) < 4 else name
        for at, name in enumerate(names)
    ]
    clock = _time_roles(layout.roles(masked_names))
    others = [
        at for at, name in enumerate(plain) if at not in clock.values() and not is_index(names[at])
    ]
    fields = sum(bool(_FIELD.fullmatch(plain[at])) for at in others)
    if "time" not in clock or 2 * fields > len(others) or not all(priced[at] for at in others):
        return {}, {}
    symbols = [dotted(capitals(names[at])) for at in others]
    if twice := [symbol for symbol, count in Counter(symbols).items() if count > 1]:
        raise DataError(f"{table.source}: two columns are named {twice[0]}. Remove one.")
    return clock, {symbol: {"price": at} for symbol, at in zip(symbols, others, strict=True)}


def _time_roles(roles: dict[str, int]) -> dict[str, int]:
    return {role: at for role, at in roles.items() if role in ("time", "date")}


def _columns_by_symbol(table: Table, layout: Layout) -> dict[str, dict[str, int]]:
    """Group columns such as AAPL.Open and AAPL.Close by their symbol."""
    columns: dict[str, dict[str, int]] = defaultdict(dict)
    for at, name in enumerate(table.names):
        if parsed := symbol_and_role(name):
            symbol, role = parsed
            columns[symbol][role] = at
    offered = {role for positions in columns.values() for role in positions}
    if "close" in offered and not layout.bars:
        raise bars_unannounced(table.source)
    for roles in (("close", "open"), ("close",), ("price",), ("bid", "ask")):
        if offered >= set(roles):
            if lacking := [symbol for symbol in columns if not columns[symbol].keys() >= {*roles}]:
                raise DataError(
                    f"{table.source}: {lacking[0]} lacks one of the columns {' and '.join(roles)}, "
                    "which other symbols have. Export it again."
                )
            return {
                symbol: {role.replace("close", "price"): positions[role] for role in roles}
                for symbol, positions in columns.items()
            }
    return {}


def _looks_like_prices(table: Table, position: int) -> bool:
    if pa.types.is_temporal((sample := table.sample(position)).type):
        return False
    cells = to_labels(sample)
    given = cells.apply(lambda text: text != "" and text not in MISSING)
    numbers = cells.apply(number_or_nan, float)[given]
    if not (numbers >= 0).sum() >= 0.9 * len(numbers):
        return False
    moves = np.abs(np.diff(np.log(numbers[numbers > 0])))
    return len(moves) == 0 or bool(np.median(moves) < LARGEST_USUAL_MOVE)
