"""One trade file, in any layout, as batches of `Trades`."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.errors import DataError
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.cells.table import BadRows, Columns, Hints
from rkpipe.readers.cells.text import TextTable
from rkpipe.readers.streams.files import compile_pattern
from rkpipe.readers.streams.sources import Source
from rkpipe.readers.tables.layout import Layout, is_daily_taq, missing_column
from rkpipe.readers.values import dates, times
from rkpipe.readers.values.columns import (
    MISSING,
    Labels,
    decimal_mark,
    find_bad_rows,
    number_or_nan,
    to_labels,
    to_numbers,
)
from rkpipe.readers.values.names import dotted, plain_name
from rkpipe.readers.values.zones import wall_clock_to_utc

LINE_LIMIT = 1 << 20
LABEL_ROLES = ("symbol", "suffix", "date", "exchange", "condition", "correction")
Result = TypeVar("Result")
Check = tuple[Mask, str, pa.Array]


@dataclass(frozen=True)
class Trades:
    """Where the file lacks a column, its labels are blank and nothing is corrected."""

    time: Ints  # nanoseconds since 1970, UTC
    price: Floats
    symbol: Labels
    exchange: Labels
    condition: Labels
    corrected: Mask

    def __getitem__(self, rows: Mask) -> "Trades":
        return Trades(**{name: column[rows] for name, column in vars(self).items()})


class TradeFile:
    """Sniffs once, on opening. After `read`, the counts and warnings are complete."""

    def __init__(self, source: Source, layout: Layout, exchange_zone: str) -> None:
        self.source, self.layout = source, layout
        self.table = table = open_table(source, layout.is_header, LINE_LIMIT, layout.header)
        self.roles = layout.checked_roles(table.names, source)
        self.rows = self.trades = self.bad_rows = 0
        self.symbols_seen: set[str] = set()
        self.warnings: list[str] = []
        self._zone = layout.timezone or exchange_zone
        self._is_daily_taq = is_daily_taq(table.names, self.roles)
        self._keep = {self._position(name): set(kept) for name, kept in layout.keep.items()}
        numeric = [self.roles[role] for role in ("price", "second") if role in self.roles]
        self._decimal = decimal_mark(table, numeric, layout.decimal)
        table.hints = self._hints()
        self._date_order = layout.date_order or self._find_date_order()
        self._parse_time = self._choose_time_parser()
        self._symbol = None if "symbol" in self.roles else self._from_path("symbol").upper()
        self._date: int | None = None  # from the path or the trailer, once a row needs it

    def read(
        self, wanted: Callable[[str], bool], process: Callable[[Trades], Result], threads: int = 1
    ) -> Iterator[Result]:
        """`process` of each batch, in the file's order. It runs on the parsing threads."""

        def convert(columns: Columns) -> tuple[list[tuple[int, Result]], BadRows | None]:
            trades, bad = self._convert(columns, wanted)
            # A chunk with a fault is read again or refused, unless faults are to be skipped.
            usable = trades and len(trades.time) and (not bad or self.layout.skip_bad_rows)
            return [(len(trades.time), process(trades))] if trades and usable else [], bad

        first_fault = None
        positions = sorted({*self.roles.values(), *self._keep})
        for chunk in self.table.convert(positions, convert, threads):
            self.rows += chunk.rows
            if chunk.bad:
                first_fault = first_fault or self.table.first_fault(chunk)
                self.bad_rows += chunk.bad.count
                if not self.layout.skip_bad_rows:
                    raise DataError(
                        f"{first_fault}. Correct the file, or set input.skip_bad_rows: true to "
                        "skip and count such rows."
                    )
            for count, result in chunk.result:
                self.trades += count
                yield result
        self._finish(first_fault)

    def _finish(self, first_fault: str | None) -> None:
        if self.rows == 0:
            self.warnings.append(f"{self.source} has a header and no rows.")
        elif self.bad_rows == self.rows:
            raise DataError(f"{first_fault}, and no other row can be read. Check `input`.")
        elif self.bad_rows:
            self.warnings.append(f"skipped {self.bad_rows} bad rows. The first: {first_fault}.")
        if trailer := getattr(self.table, "trailer", None):
            if self._date not in (None, dates.parse_date(trailer.date)):
                raise DataError(
                    f"{self.source}: the trailer gives the date {trailer.date}, and the name "
                    "another. Correct the name."
                )
            if trailer.rows != self.rows:
                self.warnings.append(
                    f"{self.source}: the trailer counts {trailer.rows} trades, but the file has "
                    f"{self.rows}. Unless it is an extract, download it again."
                )

    def _convert(
        self, columns: Columns, wanted: Callable[[str], bool]
    ) -> tuple[Trades | None, BadRows | None]:
        symbol = self._symbols(columns)
        self.symbols_seen.update(symbol.values)
        # Rows that show trouble are kept whatever their symbol, so that it is looked into.
        heading = plain_name(self.table.names[self.roles["symbol"]]) if not self._symbol else ""
        chosen = symbol.apply(
            lambda name: (
                wanted(name) or not _is_symbol(name) or plain_name(name).startswith(heading or " ")
            )
        )
        for position, kept in self._keep.items():
            chosen &= _is_among(to_labels(columns[position]), kept)
        if not chosen.any():
            return None, None
        if chosen.all():
            return self._parse(columns, symbol)
        rows = np.flatnonzero(chosen)
        trades, bad = self._parse({p: c.take(rows) for p, c in columns.items()}, symbol[rows])
        return trades, bad and replace(bad, first=int(rows[bad.first]))

    def _parse(self, columns: Columns, symbol: Labels) -> tuple[Trades, BadRows | None]:
        cells = {role: columns[position] for role, position in self.roles.items()}

        def labels(role: str, absent: str) -> Labels:
            if role not in cells:
                return Labels.constant(absent, len(symbol.codes))
            return to_labels(cells[role]).renamed(_blank_if_missing)

        time, checks = self._times(cells)
        price = to_numbers(cells["price"], self._decimal)
        exchange, correction = labels("exchange", ""), labels("correction", "0")
        checks.append((~np.isfinite(price), "the price {} is not a number", cells["price"]))
        for role, column, is_valid, cause in (
            ("symbol", symbol, _is_symbol, "{} is not a symbol"),
            ("exchange", exchange, _is_symbol, "{} is not an exchange code"),
            ("correction", correction, _is_code, "the correction code {} is not a number"),
        ):
            if role in cells:
                checks.append((~column.apply(is_valid), cause, cells[role]))
        failed, bad = find_bad_rows(checks)
        if self.layout.price_scale != 1:
            price = price / self.layout.price_scale
        corrected = correction.apply(lambda code: number_or_nan(code) != 0)
        trades = Trades(time, price, symbol, exchange, labels("condition", ""), corrected)
        return (trades[~failed] if bad else trades), bad

    def _symbols(self, columns: Columns) -> Labels:
        if self._symbol:
            return Labels.constant(dotted(self._symbol), len(columns[self.roles["price"]]))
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

    def _times(self, cells: dict[str, pa.Array]) -> tuple[Ints, list[Check]]:
        shown = cells["time" if "time" in cells else "hour"]
        parsed = self._parse_time(cells)
        values, undated = parsed.values, parsed.values < times.DAY
        checks = [(~parsed.readable, "the time {} cannot be read", shown)]
        if (undated & parsed.readable).any():
            if "date" in cells:
                day = to_labels(cells["date"]).apply(
                    lambda text: dates.parse_date(text, self._date_order), np.int64
                )
                unreadable = undated & (day <= 0)
                checks.append((unreadable, "the date {} cannot be read", cells["date"]))
            else:
                day = np.array(self._date_of_file())
            values = values + (day if undated.all() else day * undated) * times.DAY
        if not parsed.readable.all():
            values = np.where(parsed.readable, values, 0)
        if not np.all(parsed.in_utc):
            utc, once = wall_clock_to_utc(values, self._zone)
            values = np.where(parsed.in_utc, values, utc) if np.any(parsed.in_utc) else utc
            cause = f"the time {{}} is skipped or repeated when clocks change in {self._zone}"
            checks.append((~(once | parsed.in_utc), cause, shown))
        return values, checks

    def _hints(self) -> Hints:
        repetitive = set(LABEL_ROLES)
        if "time" in self.roles and times.in_whole_seconds(self.table.sample(self.roles["time"])):
            repetitive.add("time")
        varied = {position for role, position in self.roles.items() if role not in repetitive}
        price = self.roles["price"] if self._decimal == "." else None
        return Hints(frozenset({*self.roles.values(), *self._keep} - varied), price)

    def _choose_time_parser(self) -> Callable[[dict[str, pa.Array]], times.Times]:
        if "hour" in self.roles:
            return lambda cells: times.from_parts(
                to_numbers(cells["hour"]),
                to_numbers(cells["minute"]),
                to_numbers(cells["second"], self._decimal) if "second" in cells else np.zeros(1),
            )
        unit = self.layout.time_unit
        sample = to_labels(self.table.sample(self.roles["time"])).values
        numbers = [text for text in sample if not np.isnan(number_or_nan(text))]
        is_native = pa.types.is_temporal(self.table.sample(self.roles["time"]).type)
        if is_native or len(numbers) <= len(sample) / 2:
            return lambda cells: times.parse_times(cells["time"], self._date_order)
        if unit == "hhmmss" or (unit is None and self._is_daily_taq):
            length = int(np.median([len(text) for text in numbers]))
            decimals = min(max(0, (length - 4) // 3 * 3), 9)
            return lambda cells: times.parse_packed(cells["time"], decimals)
        if unit is None:
            raise DataError(
                f"{self.source}: times such as {numbers[0]} are numbers. Give their unit in "
                "input.time_unit: s, ms, us, ns or hhmmss."
            )
        mark = "," if any("," in text for text in numbers) else self._decimal
        return lambda cells: times.parse_counts(cells["time"], unit, mark)

    def _find_date_order(self) -> str | None:
        for role, texts_of in (("time", times.date_texts), ("date", lambda c: to_labels(c).values)):
            if role in self.roles:
                first = texts_of(self.table.sample(self.roles[role]))
                if dates.may_need_order(first):
                    rest = chain.from_iterable(map(texts_of, self.table.cells(self.roles[role])))
                    return dates.date_order(chain(first, rest), self.source)
        return None

    def _date_of_file(self) -> int:
        if self._date is None:
            text = self._daily_taq_date() or self._from_path("date")
            order = self.layout.date_order or dates.date_order([text], self.source)
            if (day := dates.parse_date(text, order)) == dates.UNREADABLE:
                raise DataError(
                    f"{self.source}: {text!r} in the path is not a date. Correct input.pattern."
                )
            self._date = day
        return self._date

    def _daily_taq_date(self) -> str | None:
        if not self._is_daily_taq or "{date}" in (self.layout.pattern or ""):
            return None
        for name in (self.source.member or "", self.source.path.name):
            if len(found := re.findall(r"(?<!\d)(?:19|20)\d{6}(?!\d)", name)) == 1:
                return found[0]
        trailer = self.table.read_trailer() if isinstance(self.table, TextTable) else None
        return trailer.date if trailer else None

    def _from_path(self, field: str) -> str:
        pattern = self.layout.pattern or ""
        if f"{{{field}}}" not in pattern:
            remedy = (
                f"Name it in input.columns.{field}, or take it from the path with input.pattern, "
                f'such as "{{{field}}}.csv".'
            )
            raise missing_column(self.source, self.table.names, field, remedy)
        for path in (self.source.path, self.source.path / (self.source.member or "")):
            if found := compile_pattern(pattern).search(path.as_posix()):
                return found[field]
        raise DataError(
            f"{self.source}: the path does not end like input.pattern, {pattern}. "
            "Correct the pattern, or leave the file out of input.trades."
        )

    def _position(self, name: str) -> int:
        names = [plain_name(name) for name in self.table.names]
        if plain_name(name) not in names:
            raise missing_column(self.source, self.table.names, name, "Correct input.keep.")
        return names.index(plain_name(name))


def _blank_if_missing(text: str) -> str:
    return "" if text in MISSING else text


def _is_symbol(text: str) -> bool:
    return 0 < len(text) <= 100 and text.isprintable() and text != "time"


def _is_code(text: str) -> bool:
    return not np.isnan(number_or_nan(text))


def _is_among(labels: Labels, kept: set[str]) -> Mask:
    numbers = {number_or_nan(text) for text in kept if _is_code(text)}
    return labels.apply(lambda text: text in kept or number_or_nan(text) in numbers)
