"""Which column is what: by its name where the readers know that, and otherwise by its cells."""

from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from rkpipe.errors import DataError
from rkpipe.init.draft import Draft
from rkpipe.init.price_columns import price_roles, symbol_column, volume_column
from rkpipe.init.sample import Column, Sample, open_any, texts
from rkpipe.init.time_columns import time_kind, time_roles
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.clock import ROLES as TIME_ROLES
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.vocabulary import holds_bars, is_named, symbol_and_role
from rkpipe.readers.tables.wide import wide_columns

Roles = dict[str, int]  # the position of each
MOST_FIELDS = 15  # of one symbol


def name_columns(sample: Sample, draft: Draft) -> Roles:
    """Writes `bars`, and `header` or `columns`. In a wide table only the time has a role."""
    names, columns = sample.table.names, sample.columns
    bars = holds_bars(names) or any((symbol_and_role(own) or " ")[-1] == "close" for own in names)
    layout = Layout(bars="start" if bars else None)
    named = layout.roles(names) if sample.has_header else {}
    named = {role: at for role, at in named.items() if at < len(columns)}
    found = _time_by_cells(columns, named)
    clock = {at for role, at in (named | found).items() if role in TIME_ROLES}
    clock |= {at for at, column in enumerate(columns) if time_kind(column)}
    symbol = named.get("symbol", _named_like_a_symbol(sample, {*clock, *named.values()}))
    words = symbol_column(columns, clock) if symbol is None else symbol
    prices = price_roles(_in_time_order(columns, (named | found).get("time")), clock, words)

    if _is_wide(sample, layout) and (bars or "close" not in prices):
        named = {role: at for role, at in named.items() if at in clock}
    else:
        if prices and "close" not in prices and _is_running(columns, named):
            bars, _ = False, named.pop("price", None)
        if not {"price", "bid"} & named.keys():
            found |= prices
            bars |= "close" in prices
        if words is not None and (words == symbol or _holds_symbols(sample, words, found | named)):
            found["symbol"] = words
    if not sample.has_header:
        _write_header(sample, found, draft)
    if "close" in found:
        found["price"] = found.pop("close")
    unused = {"high", "low", *(("bid", "ask") if "price" in found else ())}
    given = {role: names[at] for role, at in found.items() if named.get(role) != at}
    if sample.has_header and (given := {r: own for r, own in given.items() if r not in unused}):
        draft.guess("input.columns", given, "told by their cells")
    if bars:
        draft.set("input.bars", "start")
    return named | found


def daily_layout(path: Path) -> Layout:
    """How to read a file if it is a daily table. Only one of unknown names needs to be told."""
    table, has_header = open_any(sources_in(path)[0])
    names = table.names
    are_tickers = len(names) > MOST_FIELDS or all(name.isupper() for name in names[1:])
    if has_header and (are_tickers or holds_bars(names)):
        return Layout()
    columns = [Column(texts(table.sample(at))) for at in range(len(names))]
    dates = [at for at, column in enumerate(columns) if time_kind(column)]
    if not dates:
        return Layout()
    symbol = symbol_column(columns, dates)
    close = price_roles(_in_time_order(columns, dates[0]), dates, symbol).get("close")
    if has_header:
        return Layout() if close is None else Layout({"value": names[close]})
    roles = {dates[0]: "date", symbol: "symbol", close: "close"}
    header = [roles.get(at, name) for at, name in enumerate(names)]
    return Layout({} if close is None else {"value": "close"}, header)


def _write_header(sample: Sample, found: Roles, draft: Draft) -> None:
    roles = {at: role for role, at in found.items()}
    if "close" in found and (volume := volume_column(sample.columns, found["close"])):
        roles.setdefault(volume, "volume")
    header = [roles.get(at, name) for at, name in enumerate(sample.table.names)]
    draft.guess("input.header", header, "the files have no header")


def _time_by_cells(columns: list[Column], named: Roles) -> Roles:
    """The roles of the time that the names leave open, or give to a column without one."""
    kind = time_kind(columns[named["time"]]) if "time" in named else None
    if "hour" in named or kind == "stamp":
        return {}
    found = time_roles(columns)
    has_stamp = "time" in found and time_kind(columns[found["time"]]) == "stamp"
    is_count = "time" in named and not kind and columns[named["time"]].is_numeric
    if kind == "clock" or (is_count and not has_stamp):
        return {role: at for role, at in found.items() if role == "date" and role not in named}
    return found if {"time", "hour"} & found.keys() else {}


def _in_time_order(columns: list[Column], time: int | None) -> list[Column]:
    """Some files start with their newest row."""
    cells = [] if time is None else columns[time].cells
    falls = sum(later < earlier for earlier, later in pairwise(cells))
    return [Column(own.cells[::-1]) for own in columns] if falls > len(cells) / 2 else columns


def _is_wide(sample: Sample, layout: Layout) -> bool:
    """A lone column is a symbol's only if it is named like one."""
    with suppress(DataError):
        symbols = wide_columns(sample.table, layout)[1] if sample.has_header else {}
        names = [sample.table.names[min(own.values())] for own in symbols.values()]
        return len(names) > 1 or any(name.isupper() or symbol_and_role(name) for name in names)
    return False


def _is_running(columns: list[Column], named: Roles) -> bool:
    """Ticks may carry the day's open, high and low, which are no bar."""
    opens = columns[named["open"]].cells if "open" in named else []
    return len(opens) > 50 and len(set(opens)) < len(opens) / 50


def _named_like_a_symbol(sample: Sample, taken: set[int]) -> int | None:
    for at, (name, column) in enumerate(zip(sample.table.names, sample.columns, strict=False)):
        is_label = all(column.cells) and not (np.nan_to_num(column.numbers) % 1).any()
        if (
            at not in taken
            and is_label
            and plain_name(name) != "id"
            and is_named(name, "identifier", loosely=True)
        ):
            return at
    return None


def _holds_symbols(sample: Sample, words: int, roles: Roles) -> bool:
    """Whether a column of words has no name to deny it, or parts the prices into levels."""
    position = next((roles[role] for role in ("price", "close", "bid") if role in roles), None)
    if position is None or not sample.has_header:
        return position is not None
    cells, prices = np.array(sample.columns[words].cells), sample.columns[position].numbers
    groups = (prices[(cells == word) & (prices > 0)] for word in set(cells))
    levels = [np.median(own) for own in groups if len(own)]
    return len(levels) > 1 and max(levels) > 1.05 * min(levels)
