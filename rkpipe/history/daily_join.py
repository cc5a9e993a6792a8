"""Daily files joined into one series of days, over the study's symbols."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.calendars import day_name
from rkpipe.console import display_path, format_list
from rkpipe.errors import DataError
from rkpipe.history.sessions import LONGEST_DAILY_STEP
from rkpipe.ingest.daily.snapshots import EARLIER, Snapshot
from rkpipe.notices import Notice
from rkpipe.readers.tables.daily import DailyValues, place
from rkpipe.readers.tables.daily_pairs import NUMBERED
from rkpipe.readers.values.names import Selection, dotted

_TAKE_FOR_ABSENCE = (
    "Set `universe: changing` to take it for an absence, or leave it out with `symbols` or `dates`"
)
Excluded = Mapping[str, Collection[str]]  # symbols, by day


@dataclass(frozen=True)
class SnapshotInUse:
    """A snapshot, with what the catalog has decided of it."""

    snapshot: Snapshot
    rank: int  # 0 while the file is there; the older a gone one, the higher
    span: range  # its later days are set aside
    blanks_count: bool  # its empty cells hide the values of older snapshots
    basis: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def days(self) -> list[int]:
        """Return the days that are in use."""
        return [day for day in self.snapshot.days if day in self.span]

    @cached_property
    def name(self) -> str:
        """Return what messages call the file."""
        path = self.snapshot.original
        return f"{EARLIER if self.rank and path.exists() else ''}{display_path(path)}"

    def reference(self) -> tuple[str, int, int, int, bool]:
        """Return what the history stores, to read the snapshot again."""
        return self.snapshot.path.stem, self.rank, self.span[0], self.span[-1], self.blanks_count


@dataclass
class JoinedValues:
    """One day's values, over the symbols of the join."""

    day: int
    values: Floats  # (m,) or (m, m), NaN for a symbol that is absent
    sources: Ints  # (m,): which snapshot has each symbol's value or variance, or -1
    lines: Ints  # (m,): and on which line of its file
    notices: list[Notice] = field(default_factory=list)


class DailyJoin:
    """Takes each cell from the newest of some snapshots that has it. They come newest first.

    `holds` is covariances, prices, percent or fractions. On the days of `reach` that are not
    `wanted`, a faulty value is no error.
    """

    def __init__(
        self,
        snapshots: Sequence[SnapshotInUse],
        holds: str,
        selection: Selection,
        reach: range,
        wanted: range,
    ) -> None:
        self.holds = holds
        self.selection = selection
        self.wanted = wanted
        self._axes = 2 if holds == "covariances" else 1
        present = [source for source in snapshots if not source.rank]
        self._where = format_list((source.name for source in present or snapshots), 1)
        snapshots = [source for source in snapshots if any(day in reach for day in source.days)]
        self._names = self._match({s for source in snapshots for s in source.snapshot.symbols})
        self.symbols = list(selection.wanted or sorted(set(self._names.values())))
        self.snapshots = [
            s for s in snapshots if not self._names.keys().isdisjoint(s.snapshot.symbols)
        ]
        self.days = sorted({day for s in self.snapshots for day in s.days if day in reach})
        self._order = {symbol: position for position, symbol in enumerate(self.symbols)}
        self._layouts: dict[tuple[str, ...], tuple[Ints, Ints]] = {}

    def read(self, days: range, excluded: Excluded) -> Iterator[JoinedValues]:
        """Yield the days in a range that name any of the symbols. Percent become fractions."""
        days_by_source = [[day for day in source.days if day in days] for source in self.snapshots]
        streams = [
            s.snapshot.read(chosen)
            for s, chosen in zip(self.snapshots, days_by_source, strict=True)
        ]
        turns = sorted(
            (day, number) for number, chosen in enumerate(days_by_source) for day in chosen
        )
        for day, due in groupby(turns, key=lambda turn: turn[0]):
            parts = [(number, next(streams[number])) for _, number in due]
            if parts := [part for part in parts if len(self._layout(part[1].symbols)[0])]:
                joined = self._combine(day, parts)
                self._check(joined, excluded.get(day_name(day), ()))
                yield joined

    def require_all_symbols(self) -> None:
        """Raise a DataError if there is no day, or nothing for a chosen symbol."""
        if not any(day in self.wanted for day in self.days):
            raise DataError(
                f"{self._where}: there are no rows for these symbols and dates. Check the config."
            )
        if absent := [symbol for symbol in self.symbols if symbol not in self._names.values()]:
            raise DataError(
                f"{self._where}: there is nothing for {format_list(absent)}. Correct `symbols`."
            )

    def require_whole_day(self, day: int, excluded: Excluded) -> None:
        """Raise a DataError that names the file and the line, if a wanted day lacks a value."""
        for joined in self.read(range(day, day + 1), excluded) if day in self.wanted else ():
            if joined.notices:
                raise DataError(f"{joined.notices[0].text} {_TAKE_FOR_ABSENCE}.")
            values = joined.values.diagonal() if self._axes == 2 else joined.values
            lacking = np.isnan(values) & ~np.isin(self.symbols, [*excluded.get(day_name(day), ())])
            self._refuse(joined, lacking, "no value", _TAKE_FOR_ABSENCE)

    def notices(self) -> Iterator[Notice]:
        """Say if the dates are weeks or months apart."""
        days = [day for day in self.days if day in self.wanted]
        if len(days) > 5 and (step := float(np.median(np.diff(days)))) > LONGEST_DAILY_STEP:
            yield Notice(
                "not daily",
                self.holds,
                f"{self._where}: the dates lie {step:.0f} days apart, as in "
                f"{'weekly' if step < 15 else 'monthly'} data. Each counts as one day, so a "
                "forecast covers one such period.",
                "Give daily data to forecast a day.",
            )

    def factor(self, source: SnapshotInUse, symbol: str) -> float:
        """Return the factor of a symbol's prices in one snapshot; see `ingest.bases`."""
        names = self._basis_names[symbol] if source.basis else ()
        return next((source.basis[name] for name in names if name in source.basis), 1.0)

    def place_of(self, day: JoinedValues, position: int) -> str | None:
        """Return the file and the line of a symbol's value or variance, if any file names it."""
        if day.sources[position] < 0:
            return None
        name, line = self.snapshots[day.sources[position]].name, day.lines[position]
        return place(name, line) if line else name

    def block(self, day: JoinedValues, symbols: Sequence[str]) -> Floats:
        """Return the symmetric matrix of some of the symbols."""
        positions = [self._order[symbol] for symbol in symbols]
        matrix = day.values[np.ix_(positions, positions)]
        return (matrix + matrix.T) / 2

    @cached_property
    def _basis_names(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for spelling, symbol in self._names.items():
            names.setdefault(symbol, []).append(dotted(self.selection.current(spelling)))
        return names

    def _match(self, spellings: set[str]) -> dict[str, str]:
        """Return the study's symbol for each spelling that is wanted."""
        wanted = self.selection.wanted or ()
        numbered = {s for s in spellings if self._axes == 2 and s.startswith(NUMBERED)}
        if numbered and len(numbered) != len(wanted):
            raise DataError(
                f"{self._where}: the numbered columns form a matrix of {len(numbered)} symbols. "
                f"List all {len(numbered)} in `symbols`, in the matrix's order."
            )
        given = {f"{NUMBERED}{number}": name for number, name in enumerate(wanted, 1) if numbered}
        return self.selection.names(spellings - numbered, self._where) | given

    def _layout(self, spellings: tuple[str, ...]) -> tuple[Ints, Ints]:
        """Return which of a day's spellings are wanted, and their positions among the symbols."""
        if spellings not in self._layouts:
            used = [i for i, spelling in enumerate(spellings) if spelling in self._names]
            positions = [self._order[self._names[spellings[i]]] for i in used]
            self._layouts[spellings] = np.array(used, int), np.array(positions, int)
        return self._layouts[spellings]

    def _combine(self, day: int, parts: list[tuple[int, DailyValues]]) -> JoinedValues:
        m = len(self.symbols)
        values, is_decided = np.full(m**self._axes, np.nan), np.zeros(m**self._axes, bool)
        sources, lines = np.full(m, -1), np.zeros(m, np.int64)
        for _, group in groupby(parts, key=lambda part: self.snapshots[part[0]].rank):
            peers, blanks = list(group), []
            for number, part in peers:
                used, positions = self._layout(part.symbols)
                if self._axes == 2:
                    given = part.values[np.ix_(used, used)]
                    cells = np.add.outer(positions * m, positions)
                else:
                    given, cells = part.values[used], positions
                fills = ~np.isnan(given) & ~is_decided[cells]
                is_source = fills.diagonal() if self._axes == 2 else fills
                is_source = is_source | (sources[positions] < 0)  # an empty cell has a line too
                sources[positions[is_source]] = number
                lines[positions[is_source]] = part.lines[used[is_source]]
                if self.snapshots[number].blanks_count:
                    blanks.append(cells.ravel())
                cells, given = cells[fills], given[fills]
                before = values[cells]
                values[cells] = given
                differs = (values[cells] != given) | (~np.isnan(before) & (before != given))
                if differs.any():
                    files = (self.snapshots[n].name for n, _ in peers)
                    raise self._conflict(day, files, cells[differs.argmax()])
                if self.holds == "prices":  # the catalog has checked that they differ by a ratio
                    is_decided[cells] = True
            is_decided |= ~np.isnan(values)
            if blanks:
                is_decided[np.concatenate(blanks)] = True
        values = values / 100 if self.holds == "percent" else values
        return JoinedValues(day, values.reshape((m,) * self._axes), sources, lines)

    def _conflict(self, day: int, files: Iterable[str], cell: int) -> DataError:
        entry = np.unravel_index(cell, (len(self.symbols),) * self._axes)
        return DataError(
            f"{format_list(sorted(files))}: {day_name(day)} has more than one value for "
            f"{self._symbols_at(np.array(entry))}. Each date needs exactly one."
        )

    def _check(self, day: JoinedValues, excluded: Collection[str]) -> None:
        """Empty the cells that are excluded, and stop at faulty ones."""
        if positions := [self._order[symbol] for symbol in excluded if symbol in self._order]:
            day.values[positions] = day.values[..., positions] = np.nan
        self._refuse(
            day, np.isinf(day.values), "no single readable value", "Correct or remove the row"
        )
        if self.holds == "prices":
            remedy = "Correct it, or empty the cell and set `universe: changing`"
            self._refuse(day, day.values <= 0, "a price that is not positive", remedy)
        if self._axes == 2:
            self._keep_whole_block(day)

    def _refuse(self, day: JoinedValues, is_faulty: Mask, fault: str, remedy: str) -> None:
        if day.day not in self.wanted:
            day.values[is_faulty] = np.nan
        elif is_faulty.any():
            entry = np.argwhere(is_faulty)[0]
            raise DataError(
                f"{self.place_of(day, entry[0]) or self._where}: {day_name(day.day)} has {fault} "
                f"for {self._symbols_at(entry)}. {remedy}."
            )

    def _keep_whole_block(self, day: JoinedValues) -> None:
        """Make the symbols that lack the most covariances absent, until the rest lack none."""
        is_empty = np.isnan(day.values)
        measured = present = ~is_empty.diagonal()
        while (lacking := is_empty[:, present].sum(axis=1) * present).any():
            present = present & (lacking < lacking.max())
        if len(dropped := np.flatnonzero(measured & ~present)):
            date, symbols = day_name(day.day), format_list(self.symbols[i] for i in dropped)
            text = f"{self.place_of(day, dropped[0])}: {date} lacks a covariance of {symbols}."
            remedy = "Such symbols are absent that day."
            day.notices.append(Notice("missing covariance", date, text, remedy))
        day.values[~np.outer(present, present)] = np.nan

    def _symbols_at(self, entry: Ints) -> str:
        return " and ".join(dict.fromkeys(self.symbols[position] for position in entry))
