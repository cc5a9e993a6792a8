"""One file of trades, bars or quotes, in any layout, as batches of `Prices`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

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
from rkpipe.readers.tables.rows import RowParser, Wanted
from rkpipe.readers.values.columns import find_bad_rows

LINE_LIMIT = 1 << 20
ROWS_FOR_STEP = 50_000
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
        self.warnings: list[Notice | str] = []
        self._step = self._find_step() if layout.bars else None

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

        def convert(columns: Columns) -> tuple[list[tuple[int, Result]], BadRows | None]:
            prices, bad = self._parser.convert(columns, wanted)
            # A chunk with a fault is read again or refused, unless faults are to be skipped.
            if prices is None or len(prices.time) == 0 or (bad and not self.layout.skip_bad_rows):
                return [], bad
            return [(len(prices.time), process(replace(prices, step=self._step)))], bad

        self.table.hints = self._parser.hints(wanted)
        first_fault = None
        for chunk in self.table.convert(self._parser.positions(wanted), convert, threads):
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

        def stamps(columns: Columns) -> tuple[Ints, BadRows | None]:
            symbols = parser.symbols(columns)
            codes = symbols.apply(lambda name: known.setdefault(name, len(known)), np.int64)
            if len(codes) == 0:
                return np.zeros((2, 0), np.int64), None
            times, checks = parser.times(columns)
            return np.stack([codes, times])[:, ~find_bad_rows(checks)[0]], None

        first: Ints = np.zeros((2, 0), np.int64)
        used = (*parser.clock.roles, "symbol", "suffix")
        for chunk in self.table.convert([at for r, at in self.roles.items() if r in used], stamps):
            if (first := np.hstack([first, chunk.result])).shape[1] > ROWS_FOR_STEP:
                break
        return usual_step(first[0], first[1])
