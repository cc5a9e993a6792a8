"""Which column is what: by its name where the readers know that, and otherwise by its cells."""

from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from rkpipe.errors import DataError
from rkpipe.init.draft import Draft
from rkpipe.init.price_columns import NEARLY_ALWAYS, price_roles, symbol_column, volume_column
from rkpipe.init.sample import Column, Sample, open_any, texts
from rkpipe.init.time_columns import parse_column, time_kind, time_roles
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.clock import ROLES as TIME_ROLES
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.vocabulary import find_named, holds_bars, is_named, symbol_and_role
from rkpipe.readers.tables.wide import wide_columns
from rkpipe.readers.values.units import SECOND

Roles = dict[str, int]  # the position of each
MOST_FIELDS = 15  # of one symbol
LONGEST_DELAY = SECOND // 10  # from a trade to its report
LEAST_JUMP = 5e-4  # from one symbol's price to another's


def name_columns(sample: Sample, draft: Draft) -> Roles:
    """Write `bars`, and `header` or `columns`. In a wide table only the time has a role."""
    names, columns = sample.table.names, sample.columns
    fields = filter(None, map(symbol_and_role, names))
    bars = holds_bars(names) or any(role == "close" for _, role in fields)
    layout = Layout(bars="start" if bars else None)
    named = layout.roles(names) if sample.has_header else {}
    named = {role: at for role, at in named.items() if at < len(columns)}
    inferred = _time_by_cells(columns, named)
    clock = {at for role, at in (named | inferred).items() if role in TIME_ROLES}
    clock |= {at for at, column in enumerate(columns) if time_kind(column)}
    symbol = _named_symbol(sample, named, clock)
    named.pop("symbol", None)
    words = symbol_column(columns, clock) if symbol is None else symbol
    prices = price_roles(_in_time_order(columns, (named | inferred).get("time")), clock, words)

    if _is_wide(sample, layout) and (bars or "close" not in prices):
        named = {role: at for role, at in named.items() if at in clock}
    else:
        if prices and "close" not in prices and _is_running(columns, named):
            bars = False
            named.pop("price", None)
        if prices and not bars and _is_misnamed_price(sample, named, words):
            del named["price"]
        if not {"price", "bid"} & named.keys():
            inferred |= prices
            bars |= "close" in prices
        roles = inferred | named
        if words is not None and (words == symbol or _parts_levels(sample, words, roles)):
            inferred["symbol"] = words
    if not sample.has_header:
        _write_header(sample, inferred, draft)
    if "close" in inferred:
        inferred["price"] = inferred.pop("close")
    if bars:
        draft.set("input.bars", "start")
    if sample.has_header:
        _write_columns(sample, inferred, draft)
    if not bars and _repeats_last_trade(sample, named):
        given = (draft.get("input.columns") or {}) | {"price": None}
        draft.guess("input.columns", given, "the rows are quotes, and the price an earlier trade's")
        return draft.layout().roles(names)
    return named | inferred


def daily_layout(path: Path) -> Layout:
    """Return how to read a file if it is a daily table. Known names need no telling."""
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


def _write_header(sample: Sample, roles: Roles, draft: Draft) -> None:
    role_at = {at: role for role, at in roles.items()}
    if "close" in roles and (volume := volume_column(sample.columns, roles["close"])):
        role_at.setdefault(volume, "volume")
    header = [role_at.get(at, name) for at, name in enumerate(sample.table.names)]
    draft.guess("input.header", header, "the files have no header")


def _write_columns(sample: Sample, roles: Roles, draft: Draft) -> None:
    """Write the roles that `run` would not find by their names."""
    names = sample.table.names
    known = draft.layout().roles(names)
    unused = {"high", "low", *(("bid", "ask") if "price" in roles else ())}
    given: dict[str, str | None] = {
        role: names[at] for role, at in roles.items() - known.items() if role not in unused
    }
    if "bid" in given and "price" in known:
        given["price"] = None
    if given:
        draft.guess("input.columns", dict(sorted(given.items())), "told by their cells")


def _time_by_cells(columns: list[Column], named: Roles) -> Roles:
    """Return the roles of the time that the names leave open, or give to a column without one."""
    kind = time_kind(columns[named["time"]]) if "time" in named else None
    if "hour" in named or kind == "stamp":
        return {}
    roles = time_roles(columns)
    has_stamp = "time" in roles and time_kind(columns[roles["time"]]) == "stamp"
    is_count = "time" in named and not kind and columns[named["time"]].is_numeric
    if kind == "clock" or (is_count and not has_stamp):
        return {role: at for role, at in roles.items() if role == "date" and role not in named}
    return roles if {"time", "hour"} & roles.keys() else {}


def _in_time_order(columns: list[Column], time: int | None) -> list[Column]:
    """Reverse the rows of a file that starts with its newest."""
    cells = [] if time is None else columns[time].cells
    falls = sum(later < earlier for earlier, later in pairwise(cells))
    return [Column(each.cells[::-1]) for each in columns] if falls > len(cells) / 2 else columns


def _is_wide(sample: Sample, layout: Layout) -> bool:
    """Return whether there is a column a symbol. A lone one must be named like a ticker."""
    with suppress(DataError):
        symbols = wide_columns(sample.table, layout)[1] if sample.has_header else {}
        names = [sample.table.names[min(roles.values())] for roles in symbols.values()]
        return len(names) > 1 or any(name.isupper() or symbol_and_role(name) for name in names)
    return False


def _is_running(columns: list[Column], named: Roles) -> bool:
    """Return whether the open is the day's, as ticks may carry it, and so no bar's."""
    opens = columns[named["open"]].cells if "open" in named else []
    return len(opens) > 50 and len(set(opens)) < len(opens) / 50


def _is_misnamed_price(sample: Sample, named: Roles, symbol: int | None) -> bool:
    """Return whether a column such as `value` was taken for the price, but moves as none does."""
    if "price" not in named or is_named(sample.table.names[named["price"]], "price", "last"):
        return False
    others = set(range(len(sample.columns))) - {named["price"]}
    return not price_roles(sample.columns, others, symbol)


def _repeats_last_trade(sample: Sample, named: Roles) -> bool:
    """Return whether the rows are quotes, each with a trade that is often older than itself."""
    names = sample.table.names[: len(sample.columns)]
    stamps = find_named(names, "quote_time")[:1] + find_named(names, "trade_time")[:1]
    if "price" not in named or len(stamps) < 2 or not find_named(names, "bid", "best_bid"):
        return False
    quotes, trades = (parse_column(sample.columns[at], sample.columns[at].cells) for at in stamps)
    if not quotes or not trades:
        return bool(quotes)
    return bool(np.mean(quotes.values - trades.values > LONGEST_DELAY) > 0.1)


def _named_symbol(sample: Sample, named: Roles, clock: set[int]) -> int | None:
    """Find the symbol by its name. One that is only like a symbol's needs cells to match."""
    names = sample.table.names[: len(sample.columns)]
    if "symbol" in named and is_named(names[named["symbol"]], "symbol"):
        return named["symbol"]
    taken = clock | {at for role, at in named.items() if role != "symbol"}
    price = None if "open" in named else named.get("price", named.get("bid"))  # of ticks
    likely = [named["symbol"]] if "symbol" in named else []
    for at in likely + sorted(find_named(names, "identifier", loosely=True)):
        if at in taken or plain_name(names[at]) == "id" or not _are_labels(sample.columns[at]):
            continue
        if price is None or not _is_flag(sample.columns[at], sample.columns[price]):
            return at
    return None


def _are_labels(column: Column) -> bool:
    """Return whether the cells are words, or codes: whole numbers above zero."""
    if len(column.filled) < NEARLY_ALWAYS * len(column.cells):
        return False
    return not column.is_numeric or not ((column.numbers % 1 > 0) | (column.numbers <= 0)).any()


def _is_flag(column: Column, prices: Column) -> bool:
    """Return whether a label keeps changing while the price goes on as before."""
    given = prices.numbers > 0
    labels, moves = np.array(column.cells)[given], np.abs(np.diff(np.log(prices.numbers[given])))
    changes = labels[1:] != labels[:-1]
    if changes.sum() < 10 or changes.all():
        return False
    return bool(np.median(moves[changes]) < max(2 * np.median(moves[~changes]), LEAST_JUMP))


def _parts_levels(sample: Sample, words: int, roles: Roles) -> bool:
    """Return whether a column of words has no name to deny it, or parts the prices into levels."""
    position = next((roles[role] for role in ("price", "close", "bid") if role in roles), None)
    if position is None or not sample.has_header:
        return position is not None
    cells, prices = np.array(sample.columns[words].cells), sample.columns[position].numbers
    groups = (prices[(cells == word) & (prices > 0)] for word in set(cells))
    levels = [np.median(group) for group in groups if len(group)]
    return len(levels) > 1 and max(levels) > 1.05 * min(levels)
