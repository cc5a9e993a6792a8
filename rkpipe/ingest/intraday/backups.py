"""Cleaned days as a last resort, for a file that is gone and whose stored rows are lost too."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rkpipe.config.calendars import day_number, load_calendar
from rkpipe.config.keys import Config
from rkpipe.engine.store import Header, atomic_write, duplicate, read_header, read_table
from rkpipe.engine.tasks import Result
from rkpipe.ingest.intraday.parts import VERDICTS, Part, StoredPart
from rkpipe.ingest.intraday.settings_diff import files_of
from rkpipe.study.day_files import DAY_FILES
from rkpipe.study.records import CleanedDay
from rkpipe.study.study import Study

COUNTS = "_counts"


@dataclass(frozen=True)
class CleanedFile:
    """The two files of a cleaned day, or a backup of them."""

    day: str
    path: Path
    counts: Path
    header: Header

    def restore(self) -> Result:
        """Return the day as the result of a task."""
        tables = [read_table(path).replace_schema_metadata() for path in (self.path, self.counts)]
        return Result(tables, CleanedDay.of(self.header), self.header.warnings)


class DayBackups:
    """The cleaned days, and the backups that were made when a run would have replaced one."""

    def __init__(self, study: Study, folder: Path) -> None:
        self._study = study
        self.folder = folder

    @cached_property
    def current(self) -> dict[str, CleanedFile]:
        """Return the days in the folder of `clean`."""
        folder, days = self._study.folder("clean"), {}
        for path in sorted(folder.glob(DAY_FILES), key=str):
            if header := self._study.header(path):
                counts = folder.joinpath(COUNTS, path.name)
                days[path.stem] = CleanedFile(path.stem, path, counts, header)
        return days

    @cached_property
    def by_file(self) -> dict[str, list[CleanedFile]]:
        """Return the days and backups that each input file went into."""
        days = defaultdict(list)
        for cleaned in self.all():
            for file in files_of(cleaned.header):
                days[file].append(cleaned)
        return days

    def all(self) -> Iterator[CleanedFile]:
        """Yield the backups, and then the current days."""
        yield from (backup for backups in self._kept.values() for backup in backups)
        yield from self.current.values()

    def of(self, day: str) -> list[CleanedFile]:
        """Return the backups of a cleaned day, including the one about to be made."""
        current = [self._backup(day, self.current[day].header)] if day in self.current else []
        return [*current, *self._kept.get(day, ())]

    def has_counts(self, backup: CleanedFile) -> bool:
        """Return whether a backup's counts are there, or about to be."""
        current = self.current.get(backup.day)
        headers = map(read_header, (backup.counts, *([current.counts] if current else [])))
        return any(h and h.fingerprint == backup.header.fingerprint for h in headers)

    def keep(self, days: Iterable[str]) -> None:
        """Back up these current days."""
        for current in map(self.current.__getitem__, days):
            backup = self._backup(current.day, current.header)
            for path, copy in ((current.counts, backup.counts), (current.path, backup.path)):
                header = read_header(path)
                if header and header.fingerprint == current.header.fingerprint:
                    with atomic_write(copy, durable=True) as temporary:
                        duplicate(path, temporary)

    def forget(self, files: Collection[str]) -> None:
        """Remove the backups that hold nothing but rows of these files."""
        for backup in (backup for backups in self._kept.values() for backup in backups):
            if files_of(backup.header).keys() <= set(files):
                backup.path.unlink()
                backup.counts.unlink(missing_ok=True)

    @cached_property
    def _kept(self) -> dict[str, list[CleanedFile]]:
        backups = defaultdict(list)
        for path in sorted(self.folder.glob("*.prices.parquet")):
            if header := read_header(path):
                backups[path.name[:10]].append(self._backup(path.name[:10], header))
        return backups

    def _backup(self, day: str, header: Header) -> CleanedFile:
        stem = self.folder / f"{day}_{header.fingerprint}"
        paths = stem.with_suffix(".prices.parquet"), stem.with_suffix(".counts.parquet")
        return CleanedFile(day, *paths, header)


@dataclass(frozen=True, kw_only=True)
class SalvagedPart(StoredPart):
    """Rows that clean to the prices and counts of a backup, as a median of medians is itself."""

    cleaned: CleanedFile
    spellings: dict[str, str]  # by the name in the backup
    config: Config

    def read(self) -> Part:
        cleaned, names = self.cleaned, list(self.spellings)
        rows = read_table(cleaned.counts).to_pylist() if read_header(cleaned.counts) else []
        counts_by_name = {row["symbol"]: row for row in rows}
        midnight = load_calendar(self.config.calendar).midnight_of(day_number(cleaned.day))
        symbols, venues, columns = {}, [], []
        series = zip(names, *CleanedDay.of(cleaned.header).read(cleaned.path, names), strict=True)
        for code, (name, times, prices) in enumerate(series):
            counts = counts_by_name.get(name, {})
            repeats = np.ones(len(times), int)
            repeats[:1] += counts.get("removed_same_time", 0)
            removed = [counts.get(f"removed_{verdict}", 0) for verdict in VERDICTS[1:]]
            symbols[self.spellings[name]] = [code, int(repeats.sum()), *removed]
            venues.append(counts.get("venue") or "")
            ticks = (times - midnight) // self.config.clean.resolution_ns()
            codes = np.full(len(times), code, np.uint16)
            columns.append([np.repeat(column, repeats) for column in (codes, ticks, prices)])
        codes, ticks, prices = map(np.concatenate, zip(*columns, strict=True))
        return Part(symbols, venues, codes, codes, ticks, prices)
