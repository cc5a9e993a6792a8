"""Simulated trade files, written once and then kept."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from isal import igzip

from rkpipe.config.calendars import load_calendar
from rkpipe.engine.store import atomic_write
from rkpipe.simulate.files import csv_bytes, day_table
from rkpipe.simulate.market import SimulatedDay, draw_days

SYMBOLS = [a + b + c for a in "ABCDE" for b in "FGH" for c in ("", "K")]
TRADES = 105_000  # a day, of the average symbol
DAYS = 20


@dataclass(frozen=True)
class Workloads:
    folder: Path

    @cached_property
    def dates(self) -> list[str]:
        return load_calendar("XNYS").trading_days("2007-02-27", "2010-10-29")

    def monthly(self) -> list[Path]:
        """The WRDS monthly layout, a file a day."""
        return self._days("monthly", ".csv", DAYS, lambda day: csv_bytes(self._table(day)))

    def gzipped(self) -> list[Path]:
        plain = self.monthly()
        return self._days("gzip", ".csv.gz", DAYS, lambda d: igzip.compress(plain[d].read_bytes()))

    def daily(self) -> list[Path]:
        """The WRDS daily layout, with nanoseconds."""
        return self._days("daily", ".csv", DAYS, lambda day: csv_bytes(_as_daily(self._table(day))))

    def all_symbols(self) -> list[Path]:
        """Each day has ten times the symbols, and so the rows; there are a fifth as many days."""

        def content(day: int) -> bytes:
            header, body = self.monthly()[day].read_bytes().split(b"\n", 1)
            others = (b"\n" + body[:-1]).replace
            return b"".join([header, *(others(b"\n", b"\n" + p) for p in _PREFIXES), b"\n"])

        return self._days("all", ".csv", DAYS // 5, content)

    def one_file(self, copies: int = 1) -> list[Path]:
        """All days in one file, sorted by symbol. Each copy repeats the days on later dates."""
        path = self.folder / f"one-file-{copies}" / "trades.csv"
        if not path.exists():
            with atomic_write(path) as temporary, temporary.open("wb") as file:
                file.writelines(self._by_symbol(copies))
        return [path]

    def repeated(self, copies: int) -> list[Path]:
        """Gzipped files for `copies` times the days."""

        def content(day: int) -> bytes:
            return igzip.compress(self._redated(self.monthly()[day % DAYS].read_bytes(), day), 1)

        return self._days("repeated", ".csv.gz", DAYS * copies, content)

    def _by_symbol(self, copies: int) -> Iterator[bytes]:
        days = [path.read_bytes() for path in self.monthly()]
        yield days[0][: days[0].index(b"\n") + 1]
        for symbol in SYMBOLS:
            mark = f"\n{symbol},".encode()
            rows = [
                own[own.index(mark) + 1 : own.index(b"\n", own.rindex(mark) + 1) + 1]
                for own in days
            ]
            for day in range(DAYS * copies):
                yield self._redated(rows[day % DAYS], day)

    def _redated(self, rows: bytes, day: int) -> bytes:
        old, new = (f",{self.dates[d].replace('-', '')},".encode() for d in (day % DAYS, day))
        return rows.replace(old, new)

    @cached_property
    def _market(self) -> list[SimulatedDay]:
        return list(draw_days(len(SYMBOLS), DAYS, np.random.default_rng(0)))

    def _table(self, day: int) -> pa.Table:
        rng, calendar = np.random.default_rng(day), load_calendar("XNYS")
        return day_table(self._market[day], self.dates[day], SYMBOLS, TRADES, calendar, rng)

    def _days(
        self, name: str, suffix: str, days: int, content: Callable[[int], bytes]
    ) -> list[Path]:
        paths = [self.folder / name / f"{date}{suffix}" for date in self.dates[:days]]

        def write(day: int) -> None:
            if not paths[day].exists():
                with atomic_write(paths[day]) as temporary:
                    temporary.write_bytes(content(day))

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(write, range(days)))
        return paths


_PREFIXES = [b"", *(bytes([letter]) for letter in b"LMNOPQRST")]


def _as_daily(table: pa.Table) -> pa.Table:
    rows = len(table)
    nanoseconds = pa.array(np.random.default_rng(0).integers(10**9, size=rows)).cast(pa.string())
    columns = {
        "DATE": table["DATE"],
        "TIME_M": pc.binary_join_element_wise(
            table["TIME"], pc.ascii_lpad(nanoseconds, 9, "0"), "."
        ),
        "EX": table["EX"],
        "SYM_ROOT": table["SYMBOL"],
        "SYM_SUFFIX": pa.repeat("", rows),
        "TR_SCOND": pc.replace_substring(table["COND"], "F", "@F"),
        "SIZE": table["SIZE"],
        "PRICE": table["PRICE"],
        "TR_CORR": pc.ascii_lpad(table["CORR"].cast(pa.string()), 2, "0"),
    }
    return pa.table(columns)
