"""One kind of daily input as a series of days, of which a night joins only the new ones."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256
from itertools import compress, groupby
from pathlib import Path

import numpy as np
from isal.isal_zlib import crc32

from rkpipe.arrays import Floats
from rkpipe.config.calendars import day_name, day_number
from rkpipe.config.keys import Config
from rkpipe.console import format_list, progress
from rkpipe.engine.store import digest
from rkpipe.errors import DataError
from rkpipe.history.daily_join import JoinedDays
from rkpipe.history.day_cache import Entry, recall, remember
from rkpipe.history.exclusions import exclusions
from rkpipe.history.panel import Panel
from rkpipe.ingest.daily.snapshots import Copy
from rkpipe.models.matrices import check_covariances
from rkpipe.readers.tables.daily import DailyValues
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values.names import Selection


@dataclass(frozen=True)
class Join:
    """Copies, with all that decides the values which they give."""

    copies: Sequence[Copy]
    kind: str
    selection: Selection
    returns_are: str | None
    excluded: Mapping[str, Collection[str]] = field(default_factory=dict)

    @property
    def holds_prices(self) -> bool:
        return self.kind == "returns" and self.returns_are == "prices"

    def over(self, days: range, changing: bool = True) -> JoinedDays:
        start = None if self.holds_prices else days.start
        copies = [c for c in self.copies if c.days and (start is None or c.days[-1] >= start)]
        return JoinedDays(
            [
                replace(c, start=start) if start is not None and c.days[0] < start else c
                for c in copies or self.copies[:1]  # which a message then names
            ],
            self.kind == "covariances",
            Layout(returns_are=self.returns_are),
            self.selection,
            days,
            changing,
            {day_number(day): symbols for day, symbols in self.excluded.items()},
        )


@dataclass(frozen=True)
class Series:
    where: str  # the first file, for messages
    symbols: list[str]
    entries: dict[str, Entry]  # by day: the returns, or the variances, of those that have one
    excluded: dict[str, list[str]]
    unmatched: list[str]  # warnings about `exclude`
    warnings: list[str]

    def panel(self) -> Panel:
        rows = {day: (own.symbols, own.values) for day, own in self.entries.items()}
        return Panel.of(rows, self.symbols)


def read_series(
    copies: Sequence[Copy], kind: str, config: Config, whole: bool, memo: Path
) -> Series:
    """If it must be `whole`, a gap is an error."""
    selection, wanted = Selection(config.symbols, config.input.rename), config.dates.days()
    join = Join(copies, kind, selection, config.input.returns_are)
    if not copies:
        raise DataError(f"input.{kind} has no files. Put some there, or correct the path.")
    everything = join.over(wanted, changing=not whole)
    names = {day: day_name(day) for day in everything.days}
    excluded, unmatched = exclusions(config, dict.fromkeys(names.values(), everything.symbols))
    join, warnings = replace(join, excluded=excluded), list(everything.warnings)
    keys, known = _keys(join, everything.days, wanted), recall(memo)
    runs = [list(run) for new, run in groupby(keys, lambda day: keys[day] not in known) if new]
    gone = {copy.name: copy.record.file for copy in copies if copy.rank}
    for run in runs[:1] if join.holds_prices else runs:  # prices are joined all at once
        joined = join.over(wanted if join.holds_prices else range(run[0], run[-1] + 1))
        joined.warnings.clear()  # so far they are about the series as a whole
        days = _across_seams(joined, join) if join.holds_prices else joined
        for own in progress(days, len(joined.days), kind, "day"):
            known[keys[own.day]] = _entry(own, gone)
        warnings += joined.warnings
    entries = {names[day]: known[key] for day, key in keys.items() if key in known}
    m = len(everything.symbols)
    if whole and any(len(own.symbols) + len(excluded.get(d, ())) < m for d, own in entries.items()):
        for _ in join.over(wanted, changing=False):  # it knows the file and the line
            pass
    if runs:
        remember(memo, {key: known[key] for key in keys.values() if key in known})
    return Series(copies[0].name, everything.symbols, entries, excluded, unmatched, warnings)


def block(own: DailyValues, symbols: Sequence[str]) -> Floats:
    position = {symbol: i for i, symbol in enumerate(own.symbols)}
    at = [position[symbol] for symbol in symbols]
    matrix = own.values[np.ix_(at, at)]
    return (matrix + matrix.T) / 2


def _across_seams(returns: JoinedDays, join: Join) -> Iterator[DailyValues]:
    """Where a later window of prices begins, the return is taken within the window before it.

    Adjusted prices are rescaled at each dividend, so two downloads may not join up.
    """
    starting, earlier = defaultdict[int, list[Copy]](list), defaultdict[int, list[Copy]](list)
    for copy in (copy for copy in join.copies if copy.days):  # in order of rank
        for day in starting.keys() & copy.days[1:] if copy.rank else ():
            if any(later.days[-1] > copy.days[-1] for later in starting[day]):
                earlier[day].append(copy)
        starting[copy.days[0]].append(copy)
    for own in returns:
        for copy in reversed(earlier.get(own.day, [])):
            for within in replace(join, copies=[copy]).over(range(own.day, own.day + 1)):
                given = dict(zip(within.symbols, within.values, strict=True))
                values = np.array([given.get(symbol, np.nan) for symbol in own.symbols])
                np.copyto(own.values, values, where=np.isfinite(values + own.values))
        yield own


def _keys(join: Join, days: list[int], wanted: range) -> dict[int, str]:
    """For each day, a digest of all that its values depend on."""
    sources = defaultdict(list)
    for copy in join.copies:
        source = copy.stem + "-" * bool(copy.rank)
        for day in copy.days:
            sources[day].append(source)
    settings: list[object] = [join.selection.wanted, join.selection.rename, join.returns_are]
    if join.holds_prices:  # a return also depends on the days around it
        settings += [sorted(sources.items()), join.excluded, wanted.start, wanted.stop]
    shared, excluded = digest(settings), {day_number(d): own for d, own in join.excluded.items()}
    texts = (f"{shared} {day} {sources[day]} {excluded.get(day)}" for day in days)
    return {
        day: sha256(text.encode()).hexdigest()[:16] for day, text in zip(days, texts, strict=True)
    }


def _entry(own: DailyValues, gone: Mapping[str, str]) -> Entry:
    values, checksum = own.values.diagonal() if own.values.ndim == 2 else own.values, 0
    present = np.isfinite(values)
    symbols, files = tuple(compress(own.symbols, present)), sorted({*compress(own.files, present)})
    if own.values.ndim == 2 and symbols:
        matrix = own.values[np.ix_(present, present)]
        try:
            check_covariances(matrix[None], [day_name(own.day)], symbols)
        except DataError as error:
            raise DataError(f"{format_list(files)}: {error}. Correct that day.") from None
        checksum = crc32(matrix.tobytes())
    return Entry(symbols, values[present], checksum, tuple(gone[f] for f in files if f in gone))
