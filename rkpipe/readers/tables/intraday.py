"""One file of trades, bars or quotes, in any layout, as batches of `Prices`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rkpipe.arrays import Ints
from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.cells.opening import open_table
from rkpipe.readers.cells.table import BadRows, Columns
from rkpipe.readers.streams.sources import Source
from rkpipe.readers.tables import daily_taq
from rkpipe.readers.tables.bars import BarLength, usual_step
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.prices import Prices
from rkpipe.readers.tables.repeated_hour import RepeatedHours
from rkpipe.readers.tables.rows import SIDES, RowParser, Wanted
from rkpipe.readers.values.columns import find_bad_rows

LINE_LIMIT = 1 << 20
FIRST_ROWS = 50_000  # that show the length of bars, or whether quotes have one side
RARE_SHARE = 0.05
Result = TypeVar("Result")


class PriceFile:
    """An open file of intraday prices. Its counts and warnings are complete after `read`.

    `zone` is the exchange's: that of times which state none, unless the layout gives another.
    """

    def __init__(self, source: Source, layout: Layout, zone: str) -> None:
        self.source = source
        self.layout = layout
        self.table = table = open_table(source, layout.is_header, LINE_LIMIT, layout.header)
        if layout.header or not layout.is_header(table.names):
            daily_taq.refuse_fixed_width(source)
        self._parser = parser = RowParser(table, layout, zone)
        self.roles = parser.roles
        self.kind = parser.kind
        self.wide = bool(parser.by_symbol)
        self.has_opens = "open" in parser.numeric
        self.symbols_seen = parser.symbols_seen
        self.rows = self.trades = self.bad_rows = 0
        self.warnings: list[Notice] = []
        self._step = self._find_step() if layout.bars else None
        self.is_one_sided = self.kind == "quotes" and not self.wide and self._updates_single_sides()
        parser.is_one_sided = self.is_one_sided
        self._repeated_hours = RepeatedHours()
        self._first_fault: str | None = None

    @property
    def zone_stated(self) -> bool:
        """Whether the rows read so far, or the name of the time's column, state a zone."""
        return self._parser.clock.zone_stated

    @property
    def step(self) -> int:
        """The length of a bar, in nanoseconds; 0 if the file does not show it."""
        return self._step.length if self._step else 0

    def read(
        self, wanted: Wanted, process: Callable[[Prices], Result], threads: int = 1
    ) -> Iterator[Result]:
        """Yield `process` of each batch, in the file's order. It runs on the parsing threads."""

        def finish(prices: Prices) -> list[tuple[int, Result]]:
            return [(len(prices.time), process(prices))] if len(prices.time) else []

        def convert(columns: Columns) -> tuple[Prices | list[tuple[int, Result]], BadRows | None]:
            prices, bad = self._parser.convert(columns, wanted)
            # A chunk with a fault is read again or refused, unless faults are to be skipped.
            if prices is None or (bad and not self.layout.skip_bad_rows):
                return [], bad
            prices = replace(prices, step=self._step)
            # One with a repeated hour has to wait for the chunks before it.
            return finish(prices) if prices.repeats_after is None else prices, bad

        self.table.hints = self._parser.hints(wanted)
        for chunk in self.table.convert(self._parser.positions(wanted), convert, threads):
            self.rows += chunk.rows
            if chunk.bad:
                self._skip(chunk.bad.count, self._first_fault or self.table.first_fault(chunk))
            batches = chunk.result
            if isinstance(batches, Prices):
                batches = finish(self._resolve_repeated_hour(batches))
            for count, result in batches:
                self.trades += count
                yield result
        self._check_whole_file()

    def _skip(self, rows: int, fault: str) -> None:
        """Count rows that cannot be read, if the config allows any."""
        if not self.layout.skip_bad_rows:
            raise DataError(
                f"{fault}. Correct the file, or set input.skip_bad_rows: true to skip and count "
                "such rows."
            )
        self.bad_rows += rows
        self._first_fault = self._first_fault or fault

    def _resolve_repeated_hour(self, prices: Prices) -> Prices:
        prices, unordered = self._repeated_hours.resolve(prices)
        if not unordered.any():
            return prices
        first = prices[unordered]
        day = np.datetime64(int(first.time[0]), "ns").astype("datetime64[D]")
        self._skip(
            len(first.time),
            f"{self.source}: an hour is repeated when clocks go back around {day}, and the rows of "
            f"{first.symbol.values[first.symbol.codes[0]]} in it are not in the order of time",
        )
        return prices[~unordered]

    def _check_whole_file(self) -> None:
        first_fault = self._first_fault
        if self.rows == 0:
            text = f"{self.source} has a header and no rows. It is passed over."
            self.warnings.append(Notice("empty file", str(self.source), text))
        elif self.bad_rows == self.rows:
            raise DataError(f"{first_fault}, and no other row can be read. Check `input`.")
        elif self.bad_rows:
            text = f"skipped {self.bad_rows} bad rows. The first: {first_fault}."
            remedy = "Correct them if they matter."
            self.warnings.append(Notice("bad rows", str(self.source), text, remedy))
        self.warnings += self.table.warnings
        self.warnings += daily_taq.check_trailer(
            self.table, self.roles, self.rows, self._parser.clock.day
        )

    def _find_step(self) -> BarLength:
        """Measure the first rows of all symbols, as those that are wanted may be thin."""
        parser = self._parser
        known: dict[str, int] = {}

        def stamps(columns: Columns) -> Ints:
            symbols = parser.symbols(columns)
            codes = symbols.apply(lambda name: known.setdefault(name, len(known)), np.int64)
            if len(codes) == 0:
                return np.zeros((0, 2), np.int64)
            times, _, checks = parser.times(columns)
            return np.column_stack([codes, times])[~find_bad_rows(checks)[0]]

        first = self._first_rows((*parser.clock.roles, "symbol", "suffix"), stamps)
        return usual_step(first[:, 0], first[:, 1])

    def _updates_single_sides(self) -> bool:
        """Tell a feed that leaves out an unchanged side from a venue that at times has no bid.

        The first has hardly a row with both sides, or it often leaves each of them empty.
        """
        sample = {self.roles[side]: self.table.sample(self.roles[side]) for side in SIDES}
        if (self._parser.sides(sample) > 0).all():
            return False
        sides = self._first_rows(SIDES, self._parser.sides)
        sides = sides[(sides > 0).any(axis=1)]
        rare = RARE_SHARE * len(sides)
        return bool(
            (sides > 0).all(axis=1).sum() < rare or np.isnan(sides).sum(axis=0).min() > rare
        )

    def _first_rows(
        self, roles: Sequence[str], extract: Callable[[Columns], NDArray[Any]]
    ) -> NDArray[Any]:
        """Return the pairs of numbers that `extract` makes of the first rows of these roles."""
        positions = [at for role, at in self.roles.items() if role in roles]
        extracts = [np.zeros((0, 2), np.int64)]
        for chunk in self.table.convert(positions, lambda columns: (extract(columns), None)):
            extracts.append(chunk.result)
            if sum(map(len, extracts)) > FIRST_ROWS:
                break
        return np.concatenate(extracts)
