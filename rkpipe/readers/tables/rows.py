"""From a chunk of a table's columns to its `Prices`, and the rows that cannot be read."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import BadRows, Columns, Hints, RowFilter, Table
from rkpipe.readers.tables.clock import Clock
from rkpipe.readers.tables.layout import Layout, missing_column
from rkpipe.readers.tables.paths import from_path
from rkpipe.readers.tables.prices import Prices
from rkpipe.readers.tables.roles import is_polygon
from rkpipe.readers.tables.wide import wide_columns
from rkpipe.readers.values.columns import (
    MISSING,
    Check,
    Labels,
    decimal_mark,
    find_bad_rows,
    number_or_nan,
    to_labels,
    to_numbers,
    without_no_value_codes,
)
from rkpipe.readers.values.conditions import taq_letters
from rkpipe.readers.values.names import capitals, dotted
from rkpipe.readers.values.times import are_plain_clocks

SIDES = ("bid", "ask")
NUMERIC_ROLES = ("price", "open", *SIDES)
LABEL_ROLES = ("symbol", "suffix", "date", "exchange", "condition", "correction")
Wanted = Callable[[str], bool]
Numbers = dict[str, Any]  # floats, by the role that names their field of Prices


class RowParser:
    """Knows which column holds what. In a wide table, `roles` has only those of the time."""

    def __init__(self, table: Table, layout: Layout, zone: str) -> None:
        self._table = table
        self._layout = layout
        shared, self.by_symbol = wide_columns(table, layout)
        self.roles = shared if self.by_symbol else layout.checked_roles(table.names, table.source)
        # The roles of the numbers: of the table, or of its first symbol.
        first = next(iter(self.by_symbol.values()), self.roles)
        self.numeric = {role: first[role] for role in NUMERIC_ROLES if role in first}
        self.kind = "bars" if layout.bars else "quotes" if "bid" in first else "trades"
        self._keep = {self._position(name): set(kept) for name, kept in layout.keep.items()}
        decimals = [at for roles in self.by_symbol.values() for at in roles.values()][:50]
        decimals += [self.roles[role] for role in (*NUMERIC_ROLES, "second") if role in self.roles]
        self._decimal = decimal_mark(table, decimals, layout.decimal)
        self._hints = table.hints = self._column_hints()
        self.is_one_sided = False  # set for quotes whose rows update one side each
        self.clock = Clock(table, layout, self.roles, zone, self._decimal)
        named = self.by_symbol or "symbol" in self.roles
        self._symbol = "" if named else dotted(capitals(from_path(table, layout, "symbol")))
        self.symbols_seen = {self._symbol} if self._symbol else set(self.by_symbol)

    def positions(self, wanted: Wanted) -> list[int]:
        """Return the columns that `convert` needs."""
        chosen = [roles for symbol, roles in self.by_symbol.items() if wanted(symbol)]
        used = {at for roles in (self.roles, *chosen) for at in roles.values()}
        return sorted(used | self._keep.keys())

    def hints(self, wanted: Wanted) -> Hints:
        """Return what lets the table read faster: what its columns hold, and which rows count."""
        if "symbol" not in self.roles:
            return self._hints
        # Venues are numbered as they first appear in any row, and a part's checksum has that order.
        keys = {at for role, at in self.roles.items() if role in ("symbol", "suffix", "exchange")}
        row_filter = RowFilter(
            frozenset(keys | self._keep.keys()),
            lambda columns: self._choose(columns, self.symbols(columns), wanted),
        )
        return replace(self._hints, row_filter=row_filter)

    def convert(self, columns: Columns, wanted: Wanted) -> tuple[Prices | None, BadRows | None]:
        """Return the prices of the wanted rows, if there are any, and those that are bad."""
        symbol = self.symbols(columns)
        chosen = self._choose(columns, symbol, wanted)
        if not chosen.any():
            return None, None
        rows = None if chosen.all() else np.flatnonzero(chosen)
        if rows is not None:
            columns = {at: column.take(rows) for at, column in columns.items()}
            symbol = symbol[rows]
        prices, bad = (
            self._melt(columns, wanted) if self.by_symbol else self._parse(columns, symbol)
        )
        return prices, bad if rows is None else bad and replace(bad, first=int(rows[bad.first]))

    def times(self, columns: Columns) -> tuple[Ints, Ints | None, list[Check]]:
        return self.clock.read({role: columns[at] for role, at in self.clock.roles.items()})

    def sides(self, columns: Columns) -> Floats:
        """Return each row's bid and ask as written, with NaN for an empty cell."""
        return np.column_stack([to_numbers(columns[self.roles[s]], self._decimal) for s in SIDES])

    def symbols(self, columns: Columns) -> Labels:
        """Return each row's symbol. A share class is its root and its suffix, as in BRK.B."""
        if "symbol" not in self.roles:
            return Labels.constant(self._symbol, len(next(iter(columns.values()))))
        roots = to_labels(columns[self.roles["symbol"]]).renamed(dotted)
        if "suffix" not in self.roles:
            return roots
        suffixes = to_labels(columns[self.roles["suffix"]]).renamed(_blank_if_missing)
        if not any(suffixes.values):
            return roots
        count = len(suffixes.values)
        pairs = pa.array(roots.codes.astype(np.int64) * count + suffixes.codes)
        return to_labels(pairs).renamed(
            lambda pair: dotted(
                f"{roots.values[int(pair) // count]} {suffixes.values[int(pair) % count]}"
            )
        )

    def _choose(self, columns: Columns, symbol: Labels, wanted: Wanted) -> Mask:
        if self.by_symbol:
            chosen = np.full(len(symbol.codes), any(map(wanted, self.by_symbol)))
        else:
            self.symbols_seen.update(symbol.values)
            chosen = symbol.apply(lambda name: wanted(name) or self._is_suspect(name))
        for position, kept in self._keep.items():
            chosen &= _is_among(to_labels(columns[position]), kept)
        return chosen

    def _is_suspect(self, symbol: str) -> bool:
        """Flag a damaged symbol or a repeated header, whose row must not be dropped unseen."""
        heading = "" if self._symbol else plain_name(self._table.names[self.roles["symbol"]])
        return not _is_symbol(symbol) or plain_name(symbol).startswith(heading or " ")

    def _parse(self, columns: Columns, symbol: Labels) -> tuple[Prices, BadRows | None]:
        cells = {role: columns[position] for role, position in self.roles.items()}
        time, repeats_after, checks = self.times(columns)
        numbers = self._numbers(columns, self.numeric, checks)
        if self.is_one_sided:
            bid, ask = (np.where(numbers[side] > 0, numbers[side], np.nan) for side in SIDES)
            numbers = {"bid": bid, "ask": ask, "price": (np.fmin(bid, ask) + np.fmax(bid, ask)) / 2}
        exchange, condition, correction = (
            to_labels(cells[role]).renamed(_blank_if_missing)
            if role in cells
            else Labels.constant("", len(time))
            for role in ("exchange", "condition", "correction")
        )
        correction = correction.renamed(lambda code: code or "0")
        for role, labels, is_valid, cause in (
            ("symbol", symbol, _is_symbol, "{} is not a symbol"),
            ("exchange", exchange, _is_venue, "{} is not an exchange code"),
            ("correction", correction, _is_number, "the correction code {} is not a number"),
        ):
            if role in cells:
                checks.append((~labels.apply(is_valid), cause, cells[role]))
        failed, bad = find_bad_rows(checks)
        if is_polygon(self._table.names):
            condition = condition.renamed(taq_letters)
        corrected = correction.apply(lambda code: number_or_nan(code) != 0)
        prices = Prices(time, symbol, exchange, condition, corrected, repeats_after, **numbers)
        return (prices[~failed] if bad else prices), bad

    def _melt(self, columns: Columns, wanted: Wanted) -> tuple[Prices, BadRows | None]:
        """Return a wide table's cells as rows, symbol after symbol. An empty cell gives none."""
        time, repeats_after, checks = self.times(columns)
        names = list(filter(wanted, self.by_symbol))
        each = [self._numbers(columns, self.by_symbol[name], checks) for name in names]
        failed, bad = find_bad_rows(checks)
        numbers: Numbers = {role: np.concatenate([one[role] for one in each]) for role in each[0]}
        symbol = Labels(names, np.arange(len(names)).repeat(len(time)))
        blank = Labels.constant("", len(symbol.codes))
        corrected = np.zeros(len(symbol.codes), bool)
        if repeats_after is not None:
            repeats_after = np.tile(repeats_after, len(names))
        time = np.tile(time, len(names))
        prices = Prices(time, symbol, blank, blank, corrected, repeats_after, **numbers)
        return prices[~np.tile(failed, len(names)) & ~np.isnan(prices.price)], bad

    def _numbers(self, columns: Columns, roles: dict[str, int], checks: list[Check]) -> Numbers:
        """Parse the prices, adding to `checks`. Only a trade must have one; others may be NaN."""
        numbers = {}
        scale = self._layout.price_scale
        for role, position in roles.items():
            cells = columns[position]
            values = to_numbers(cells, self._decimal)
            failed = ~np.isfinite(values)
            if (self.by_symbol or self.kind != "trades") and failed.any():
                texts = to_labels(cells.filter(failed)).renamed(_blank_if_missing)
                failed[failed.copy()] = texts.apply(bool)
            checks.append((failed, f"the {role} {{}} is not a number", cells))
            values = without_no_value_codes(values)
            numbers[role] = values if scale == 1 else values / scale
        if "price" not in numbers:
            with np.errstate(all="ignore"):  # of rows that are about to be refused
                numbers["price"] = (numbers["bid"] + numbers["ask"]) / 2
        return numbers

    def _column_hints(self) -> Hints:
        def positions(*roles: str) -> frozenset[int]:
            """Leave out what `keep` looks at, which must stay as it is written."""
            return frozenset({self.roles[r] for r in roles if r in self.roles} - self._keep.keys())

        layout = self._layout
        labels = positions(*LABEL_ROLES) | (self._keep.keys() - self.roles.values())
        numeric = positions(*NUMERIC_ROLES) if self._decimal == "." else frozenset()
        times = () if layout.time_format or layout.time_unit else positions("time")
        clocks = {at for at in times if are_plain_clocks(self._table.sample(at))}
        return Hints(frozenset(labels), numeric, frozenset(clocks))

    def _position(self, name: str) -> int:
        table = self._table
        names = [plain_name(name) for name in table.names]
        if plain_name(name) not in names:
            raise missing_column(table.source, table.names, name, "Correct input.keep.")
        return names.index(plain_name(name))


def _blank_if_missing(text: str) -> str:
    return "" if text in MISSING else text


def _is_symbol(text: str) -> bool:
    return 0 < len(text) <= 100 and text.isprintable() and text != "time"


def _is_venue(text: str) -> bool:
    return text == "" or _is_symbol(text)


def _is_number(text: str) -> bool:
    return not np.isnan(number_or_nan(text))


def _is_among(labels: Labels, kept: set[str]) -> Mask:
    numbers = {number_or_nan(text) for text in kept if _is_number(text)}
    return labels.apply(lambda text: text in kept or number_or_nan(text) in numbers)
