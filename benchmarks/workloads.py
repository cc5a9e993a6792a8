"""Simulated trade files, written once and then kept."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from isal import igzip
from pyarrow import csv

from rkpipe.config.calendars import load_calendar
from rkpipe.engine.store import atomic_write
from rkpipe.simulate.files import csv_bytes, day_table
from rkpipe.simulate.market import SimulatedDay, draw_days

SYMBOLS = [a + b + c for a in "ABCDE" for b in "FGH" for c in ("", "K")]


@dataclass(frozen=True)
class Workloads:
    """The same trades in several layouts. Each method returns the files of one."""

    folder: Path
    days: int
    trades: int  # a day, of the average symbol

    @cached_property
    def dates(self) -> list[str]:
        return load_calendar("XNYS").trading_days("2007-02-27", "2010-10-29")

    def monthly(self) -> list[Path]:
        """The WRDS monthly layout, a file a day."""
        return self._days("monthly", ".csv", self.days, lambda day: csv_bytes(self._table(day)))

    def gzipped(self) -> list[Path]:
        plain = self.monthly()
        return self._days(
            "gzip", ".csv.gz", self.days, lambda d: igzip.compress(plain[d].read_bytes())
        )

    def daily(self) -> list[Path]:
        """The WRDS daily layout, with nanoseconds."""
        return self._days(
            "daily", ".csv", self.days, lambda day: csv_bytes(_as_daily(self._table(day)))
        )

    def all_symbols(self) -> list[Path]:
        """Each day has ten times the symbols, and so the rows; there are a fifth as many days."""

        def content(day: int) -> bytes:
            header, body = self.monthly()[day].read_bytes().split(b"\n", 1)
            others = (b"\n" + body[:-1]).replace
            return b"".join([header, *(others(b"\n", b"\n" + p) for p in _PREFIXES), b"\n"])

        return self._days("all", ".csv", math.ceil(self.days / 5), content)

    def quoted(self) -> list[Path]:
        """As R's write.csv saves a data frame."""
        plain = self.monthly()
        return self._days("quoted", ".csv", self.days, lambda day: _as_from_r(plain[day]))

    def one_file(self) -> list[Path]:
        """All days in one file, sorted by symbol."""
        return self._whole("trades.csv", open)

    def one_gzip(self) -> list[Path]:
        """The same, compressed."""
        return self._whole("trades.csv.gz", igzip.open)

    def repeated(self, copies: int) -> list[Path]:
        """A file a day, with the days repeated on later dates."""
        plain = self.monthly()

        def content(day: int) -> bytes:
            return self._redated(plain[day % self.days].read_bytes(), day)

        return self._days("repeated", ".csv", self.days * copies, content)

    def _whole(self, name: str, opener: Callable[[Path, str], Any]) -> list[Path]:
        path = self.folder / "one-file" / name
        if not path.exists():
            with atomic_write(path) as temporary, opener(temporary, "wb") as file:
                file.writelines(self._by_symbol())
        return [path]

    def _by_symbol(self) -> Iterator[bytes]:
        days = [path.read_bytes() for path in self.monthly()]
        yield days[0][: days[0].index(b"\n") + 1]
        for symbol in SYMBOLS:
            mark = f"\n{symbol},".encode()
            for text in days:
                yield text[text.index(mark) + 1 : text.index(b"\n", text.rindex(mark) + 1) + 1]

    def _redated(self, rows: bytes, day: int) -> bytes:
        old, new = (f",{self.dates[d].replace('-', '')},".encode() for d in (day % self.days, day))
        return rows.replace(old, new)

    @cached_property
    def _market(self) -> list[SimulatedDay]:
        return list(draw_days(len(SYMBOLS), self.days, np.random.default_rng(0)))

    def _table(self, day: int) -> pa.Table:
        rng, calendar = np.random.default_rng(day), load_calendar("XNYS")
        return day_table(self._market[day], self.dates[day], SYMBOLS, self.trades, calendar, rng)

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


def _as_from_r(path: Path) -> bytes:
    options = csv.ConvertOptions(column_types={"TIME": pa.string()})
    table, sink = csv.read_csv(path, convert_options=options), pa.BufferOutputStream()
    row_names = pa.array(np.arange(len(table)) + 1).cast(pa.string())
    csv.write_csv(table.add_column(0, "", row_names), sink)
    return sink.getvalue().to_pybytes()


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
