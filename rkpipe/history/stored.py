"""The usable days, as the fit and the models see them.

The artifact holds a few numbers a day and symbol. The matrices stay where they are, among the
kernels or the copies of the input, and are read a day at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress, repeat
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.config.calendars import day_name, day_number
from rkpipe.engine.store import DamagedError, Header, Record, read_header, read_table
from rkpipe.history.daily_join import DailyJoin, JoinedValues
from rkpipe.history.daily_series import reopen
from rkpipe.history.panel import Panel, spelt_as
from rkpipe.history.returns import Splits
from rkpipe.ingest.daily.snapshots import FOLDER
from rkpipe.models.day import Day
from rkpipe.readers.values.names import Selection
from rkpipe.study.matrix_tables import unpack
from rkpipe.study.study import HISTORY, Study


@dataclass(frozen=True)
class HistoryRecord(Record):
    """What the history holds, so that later steps can plan without reading it."""

    days: list[str]
    symbols: list[str]  # all that were ever present
    last_day: str  # usable or not
    measured: bool  # false in a study of returns alone
    digests: list[str] = field(default_factory=list)  # each changes whenever its day does
    splits: Splits | None = None  # declared or seen; None if the history holds no prices
    # The rest is of daily inputs.
    first_day: str | None = None  # of prices, which start before their returns
    skipped_days: dict[str, str] = field(default_factory=dict)  # with the reason
    excluded: dict[str, list[str]] = field(default_factory=dict)  # symbols, by day
    copies: dict[str, list[Any]] = field(default_factory=dict)  # by kind, the snapshots in use
    gone: dict[str, list[str]] | None = None  # only 0.2.0 wrote these two
    set_aside: list[str] | None = None


@dataclass(frozen=True)
class History:
    """The artifact, which is read only when values are asked for."""

    path: Path
    header: Header
    kernels: Path
    files: Path

    @classmethod
    def of(cls, study: Study) -> "History":
        """Return the history that this run has made or found current."""
        return cls._with(study, study.headers["history"]["history"])

    @classmethod
    def stored(cls, study: Study) -> "History | None":
        """Return the history as the last run left it, even if the study has changed since."""
        header = read_header(study.folder("fit") / HISTORY)
        # A history of 0.1.0 has no digests, and holds the matrices themselves.
        return cls._with(study, header) if header and "digests" in header.facts else None

    @classmethod
    def _with(cls, study: Study, header: Header) -> "History":
        path = study.folder("fit") / HISTORY
        return cls(path, header, study.folder("kernel"), study.folder(FOLDER))

    @property
    def record(self) -> HistoryRecord:
        return HistoryRecord.of(self.header)

    @property
    def days(self) -> list[str]:
        return self.record.days

    @property
    def symbols(self) -> list[str]:
        return self.record.symbols

    def present(self) -> Mask:
        """Return who is present, as (T, m) over `days` and `symbols` like the returns."""
        return np.isfinite(self.presence().values)

    def presence(self) -> Panel:
        return Panel(self.days, self.symbols, self._column("presence"))

    def returns(self) -> Floats:
        """Return the returns that the models see."""
        return self._column("returns")

    def moves(self) -> Panel:
        """Return the returns that a holder has. Unlike the models', they run across every gap."""
        column = "returns" if self.record.splits is None else "moves"
        return Panel(self.days, self.symbols, self._column(column))

    def prices(self) -> Panel:
        """Return the last known price after each day, of a share after all splits."""
        return Panel(self.days, self.symbols, self._column("prices"))

    def variances(self) -> Floats:
        """Return the variances of input.covariances."""
        return self._column("variances")

    def read(self, start: int = 0, stop: int | None = None) -> Iterator[Day]:
        """Yield the usable days with these positions, one at a time."""
        days, names = self.days[start:stop], self.symbols
        present, returns = self.present()[start:stop], self.returns()[start:stop]

        def symbols() -> Iterator[tuple[str, ...]]:
            return (tuple(compress(names, row.tolist())) for row in present)

        matrices: Iterator[Floats | None] = repeat(None)
        if "covariances" in self.record.copies:
            matrices = self._given_matrices(days, symbols())
        elif self.record.measured:
            matrices = map(self._kernel, days)
        for named, matrix, row, mask in zip(symbols(), matrices, returns, present, strict=False):
            yield Day(named, matrix, row[mask])

    def locate(self, kind: str, day: str, symbol: str) -> str | None:
        """Return the file and line of a symbol's return or variance, if it has one."""
        if kind not in self.record.copies:
            return None
        join, days = self._join(kind, day, day)
        for joined in days:
            if (spelling := spelt_as([symbol], join.symbols)[0]) in join.symbols:
                return join.place_of(joined, join.symbols.index(spelling))
        return None

    def _column(self, name: str) -> Floats:
        return unpack(read_table(self.path, [name])[name], len(self.symbols))

    def _kernel(self, day: str) -> Floats:
        header = read_header(path := self.kernels / f"{day}.parquet", verify=False)
        if header is None or header.fingerprint != self.header.inputs[day]:
            raise DamagedError(path)
        entries = np.array(read_table(path, ["cov"])["cov"])
        return entries.reshape(round(len(entries) ** 0.5), -1)

    def _given_matrices(
        self, days: list[str], symbols: Iterator[tuple[str, ...]]
    ) -> Iterator[Floats]:
        join, joined = self._join("covariances", days[0], days[-1])
        for day, present in zip(days, symbols, strict=True):
            if not (match := next((one for one in joined if day_name(one.day) == day), None)):
                raise DamagedError(self.path)
            yield join.block(match, present)

    def _join(self, kind: str, first: str, last: str) -> tuple[DailyJoin, Iterator[JoinedValues]]:
        """Return the daily input as the history was built from it, and these days of it."""
        settings, days = self.header.settings, range(day_number(first), day_number(last) + 1)
        selection = Selection(settings["symbols"], settings["input.rename"])
        snapshots = reopen(self.files / kind, self.record.copies[kind], days)
        # Returns are only located here, so it does not matter what they are.
        join = DailyJoin(
            snapshots, kind if kind == "covariances" else "prices", selection, days, range(0)
        )
        return join, join.read(days, self.record.excluded)
