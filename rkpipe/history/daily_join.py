"""Daily files joined into one series of days, over the study's symbols."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Protocol

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.console import format_list
from rkpipe.errors import DataError
from rkpipe.readers.tables.daily import DailyValues, place
from rkpipe.readers.tables.daily_pairs import NUMBERED
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values.names import Selection

LONGEST_STEP = 4  # days between the dates of daily data, as a rule
LONGEST_HOLIDAY = 14


class Dated(Protocol):
    """A `DailyFile`, or what was stored of one."""

    @property
    def name(self) -> str: ...
    @property
    def rank(self) -> int: ...
    @property
    def symbols(self) -> Sequence[str]: ...
    @property
    def days(self) -> Sequence[int]: ...
    def __iter__(self) -> Iterator[DailyValues]: ...


class JoinedDays:
    """Yields covariances or returns as fractions, with NaN for a symbol that is absent.

    A cell comes from the files of the lowest rank that name it. Unless the universe is
    `changing`, every symbol must have every day on which it is not `excluded`.
    """

    def __init__(
        self,
        files: Sequence[Dated],
        pairs: bool,
        layout: Layout,
        selection: Selection,
        days: range,
        changing: bool,
        excluded: Mapping[int, Collection[str]] | None = None,
    ) -> None:
        self._pairs, self._range, self._changing = pairs, days, changing
        self._excluded = excluded or {}
        self._holds = None if pairs else layout.returns_are
        self._where = files[0].name + " and the other files" * (len(files) > 1) if files else ""
        # A return needs the price before it.
        self._first = days.start - 100 if self._holds == "prices" else days.start
        files = [own for own in files if any(self._first <= day < days.stop for day in own.days)]
        names = self._names({symbol for own in files for symbol in own.symbols}, selection)
        self.symbols = list(selection.wanted or sorted(set(names.values())))
        order = {symbol: at for at, symbol in enumerate(self.symbols)}
        self._positions = {spelling: order[name] for spelling, name in names.items()}
        self._files = [own for own in files if not names.keys().isdisjoint(own.symbols)]
        self.days = sorted({day for own in self._files for day in own.days if day in days})
        self.warnings: list[str] = []
        if not changing and not self.days:
            raise DataError(
                f"{self._where}: there are no rows for these symbols and dates. Check the config."
            )
        if not changing and (absent := [s for s in self.symbols if s not in set(names.values())]):
            raise DataError(
                f"{self._where}: there is nothing for {format_list(absent)}. Correct `symbols`."
            )
        self._step = float(np.median(np.diff(self.days))) if len(self.days) > 5 else 1
        if self._step > LONGEST_STEP:
            self.warnings.append(
                f"{self._where}: the dates lie {self._step:.0f} days apart, as in "
                f"{'weekly' if self._step < 15 else 'monthly'} data. Each counts as one day, so a "
                "forecast covers one such period; give daily data to forecast a day."
            )

    def __iter__(self) -> Iterator[DailyValues]:
        days: Iterator[DailyValues] = map(self._checked, self._merged())
        if self._holds == "prices":
            days = self._returns(days)
        for own in days:
            if own.day in self._range:
                yield replace(own, values=own.values / 100) if self._holds == "percent" else own

    def _names(self, spellings: set[str], selection: Selection) -> dict[str, str]:
        numbered = {own for own in spellings if self._pairs and own.startswith(NUMBERED)}
        if numbered and len(numbered) != len(selection.wanted or ()):
            raise DataError(
                f"{self._where}: the numbered columns form a matrix of {len(numbered)} symbols. "
                f"List all {len(numbered)} in `symbols`, in the matrix's order."
            )
        given = {f"{NUMBERED}{at}": name for at, name in enumerate(selection.wanted or (), 1)}
        return selection.names(spellings - numbered, self._where) | (given if numbered else {})

    def _merged(self) -> Iterator[DailyValues]:
        """A file is open only from its first day to its last."""
        turns = sorted(
            (day, own.rank, at)
            for at, own in enumerate(self._files)
            for day in own.days
            if self._first <= day < self._range.stop
        )
        last_days = {at: day for day, _, at in turns}
        streams: dict[int, Iterator[DailyValues]] = {}
        for day, due in groupby(turns, key=lambda turn: turn[0]):
            parts = []
            for _, _, at in due:
                stream = streams.pop(at, None) or iter(self._files[at])
                if found := next((own for own in stream if own.day == day), None):
                    parts.append((self._files[at], found))
                if day < last_days[at]:
                    streams[at] = stream
            if any(not self._positions.keys().isdisjoint(own.symbols) for _, own in parts):
                yield self._combined(day, parts)

    def _combined(self, day: int, parts: list[tuple[Dated, DailyValues]]) -> DailyValues:
        m, axes = len(self.symbols), 2 if self._pairs else 1
        values, settled = np.full(m**axes, np.nan), np.zeros(m**axes, bool)
        lines, files = np.zeros(m, np.int64), np.full(m, "", object)
        for _, peers in groupby(parts, key=lambda part: part[0].rank):
            named = settled.copy()
            for file, own in peers:
                positions = np.array([self._positions.get(symbol, -1) for symbol in own.symbols])
                used = np.flatnonzero(positions >= 0)
                at, given = positions[used], own.values[np.ix_(*[used] * axes)]
                cells = np.add.outer(at * m, at) if self._pairs else at
                filled = ~np.isnan(given) & ~settled[cells]
                own_cell = _diagonal(filled) | ~named[_diagonal(cells)]
                lines[at[own_cell]], files[at[own_cell]] = own.lines[used[own_cell]], file.name
                named[cells] = True
                cells, given = cells[filled], given[filled]
                earlier = values[cells]
                values[cells] = given
                differs = (values[cells] != given) | (~np.isnan(earlier) & (earlier != given))
                if differs.any():
                    entry = np.unravel_index(cells[differs.argmax()], (m,) * axes)
                    raise DataError(
                        f"{format_list(own.name for own, _ in parts if own.rank == file.rank)}: "
                        f"{_date(day)} has more than one value for {self._named(entry)}. Each "
                        "date needs exactly one."
                    )
            settled = named
        shape = (m,) * axes
        return DailyValues(day, tuple(self.symbols), values.reshape(shape), lines, tuple(files))

    def _checked(self, own: DailyValues) -> DailyValues:
        excluded = self._excluded.get(own.day, ())
        ignored = np.array([symbol in excluded for symbol in self.symbols])
        ignored = np.logical_or.outer(ignored, ignored) if self._pairs else ignored
        values = np.where(ignored, np.nan, own.values)
        faults = [(np.isinf(values), "no single readable value", "Correct or remove the row")]
        if self._holds == "prices":
            remedy = "Correct it, or empty the cell and set `universe: changing`"
            faults.append((values <= 0, "a price that is not positive", remedy))
        if not self._changing:
            remedy = (
                "Set `universe: changing` to take it for an absence, or leave it out with "
                "`symbols` or `dates`"
            )
            faults.append((np.isnan(values) & ~ignored, "no value", remedy))
        for faulty, fault, remedy in faults:
            if own.day not in self._range:
                values = np.where(faulty, np.nan, values)
            elif faulty.any():
                entry = np.argwhere(faulty)[0]
                raise DataError(
                    f"{self._place(own, entry[0])}: {_date(own.day)} has {fault} for "
                    f"{self._named(entry)}. {remedy}."
                )
        own = replace(own, values=values)
        return replace(own, values=self._whole_block(own)) if self._pairs else own

    def _whole_block(self, own: DailyValues) -> Floats:
        """Symbols that lack the most covariances are absent, until the rest lack none."""
        empty = np.isnan(own.values)
        measured = present = ~empty.diagonal()
        while (lacking := empty[:, present].sum(axis=1) * present).any():
            present = present & (lacking < lacking.max())
        if len(dropped := np.flatnonzero(measured & ~present)):
            self.warnings.append(
                f"{self._place(own, dropped[0])}: {_date(own.day)} lacks a covariance of "
                f"{format_list(self.symbols[at] for at in dropped)}. Such symbols are absent that "
                "day."
            )
        return np.where(np.outer(present, present), own.values, np.nan)

    def _returns(self, prices: Iterator[DailyValues]) -> Iterator[DailyValues]:
        """The first date has none, and a change across a gap is not one day's return."""
        before = None
        for own in prices:
            if before and own.day - before.day > max(LONGEST_HOLIDAY, 1.5 * self._step):
                if own.day in self._range:
                    self.warnings.append(
                        f"{self._where}: there are no prices between {_date(before.day)} and "
                        f"{_date(own.day)}. The change across such a gap is not taken for a return."
                    )
            elif before:
                yield replace(own, values=np.log(own.values / before.values))
            before = own

    def _place(self, own: DailyValues, at: int) -> str:
        return place(own.files[at], own.lines[at]) if own.files[at] else self._where

    def _named(self, entry: Sequence[int] | Ints) -> str:
        return " and ".join(dict.fromkeys(self.symbols[at] for at in entry))


def _diagonal(cells: Ints | Mask) -> Ints | Mask:
    return cells.diagonal() if cells.ndim == 2 else cells


def _date(day: int) -> np.datetime64:
    return np.datetime64(day, "D")
