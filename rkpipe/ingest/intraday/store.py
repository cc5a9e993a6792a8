"""Readings of intraday files: an index in `clean/_files`, and its rows in `clean/_parts`."""

from collections import defaultdict
from collections.abc import Collection, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.config.calendars import calendar_notices, day_name, day_number
from rkpipe.config.keys import Config
from rkpipe.console import display_path
from rkpipe.engine.store import DamagedError, Header, Recipe, digest, read_table, write_artifact
from rkpipe.engine.tasks import Result, Task
from rkpipe.ingest import v0_2
from rkpipe.ingest.intraday.backups import DayBackups
from rkpipe.ingest.intraday.day_rows import DayRows, NewerDay, difference, rows_by_symbol
from rkpipe.ingest.intraday.legacy import legacy_bug
from rkpipe.ingest.intraday.parts import SUFFIX, Part, StoredPart, copy_parts
from rkpipe.ingest.intraday.reading import REVISION, ScanMetadata, scan_file
from rkpipe.ingest.intraday.settings_diff import DayHours, SettingsDiff, files_of, hours_of
from rkpipe.ingest.versions import (
    CatalogContents,
    CatalogEntry,
    Difference,
    FileVersion,
    InputStore,
    Reading,
    span_of,
)
from rkpipe.study.records import CleanedDay
from rkpipe.study.study import Study

INDEXES, PARTS = "_files", "_parts"
STATE = "the file"  # the one input of an index
cached_day_number = cache(day_number)  # thousands of files have the same days


@dataclass(frozen=True)
class ScanIndex(ScanMetadata):
    """The record of an index."""

    hours: dict[str, str] | None = None  # that each day was read under; 0.1.0 did not store them
    is_trimmed: bool = False


@dataclass(frozen=True, eq=False)
class StoredScan(Reading):
    """An index with its parts. Its days include those that `dates` passed over."""

    metadata: ScanIndex
    contents: dict[str, str]  # a digest of each day's rows
    parts_path: Path
    is_recovered: bool = False  # the index is lost, and this is what the cleaned days tell

    @classmethod
    def at(cls, path: Path, header: Header) -> "StoredScan":
        """Return the scan whose index has this path and header."""
        index = ScanIndex.of(header)
        days = sorted(map(cached_day_number, [*index.days, *index.passed_over]))
        contents = {day: digest([crc for _, crc in parts]) for day, parts in index.days.items()}
        parts_path = _parts_path(path, len(index.days) if index.is_trimmed else None)
        version = index.file, header.inputs[STATE]
        return cls(
            path,
            header,
            *version,
            days,
            index.symbols,
            index.is_trimmed,
            index,
            contents,
            parts_path,
        )

    def stored_parts(self, day: str, without: frozenset[str] = frozenset()) -> list[StoredPart]:
        """Return where a day's rows are."""
        return [
            StoredPart(self.file, self.path, self.parts_path, number, checksum, without)
            for number, checksum in self.metadata.days.get(day, ())
        ]

    def read_parts(self, day: str) -> list[Part] | None:
        """Return a day's rows, or None if they are lost or damaged."""
        try:
            return [part.read() for part in self.stored_parts(day)] or None
        except DamagedError:
            return None

    def read_day_rows(self, day: str, config: Config) -> dict[str, DayRows | None] | None:
        """Return a day's rows by symbol, or None if they are lost or damaged."""
        resolution = {"resolution": self.header.settings["clean.resolution"]}
        unit = config.clean.model_copy(update=resolution).resolution_ns()
        return rows_by_symbol(parts, unit) if (parts := self.read_parts(day)) else None


class IntradayStore(InputStore[StoredScan]):
    """Trades, quotes or bars. Files that are there together are pooled."""

    holds_prices = pools = True

    def __init__(self, study: Study, kind: str) -> None:
        super().__init__(study, kind)
        self.base = study.folder("clean")
        self.folder = self.base / INDEXES
        self.backups = DayBackups(study, self.folder / "kept")

    @cached_property
    def settings(self) -> SettingsDiff:
        """Return the comparison of stored settings with the study's."""
        return SettingsDiff(self.study, DayHours(self.study.config.calendar, self.caches))

    def load(self, path: Path) -> StoredScan | None:
        header = self.study.header(path) if path.name != v0_2.LEDGER else None
        return StoredScan.at(path, header) if header else None

    def files_of(self, reading: StoredScan) -> list[Path]:
        return [reading.parts_path, reading.path]

    def stored_files(self) -> Iterator[Path]:
        yield from self.folder.glob("*.parquet")
        yield from (self.base / PARTS).glob(f"*{SUFFIX}")
        if self.study.prune:
            yield from self.backups.folder.glob("*.parquet")

    def forget_results(self, files: Collection[str]) -> None:
        self.backups.forget(files)

    def excess(self, reading: StoredScan) -> int:
        return len(reading.symbols) - len(self.settings.wanted(reading.symbols))

    def first_contents(self, readings: Sequence[StoredScan]) -> CatalogContents:
        """Add the files that only the cleaned days remember, as their readings are lost."""
        contents = v0_2.intraday_contents(self, readings)
        known = {text for r in readings for text in (r.file, *r.contents.values())}
        days = defaultdict(set)
        for cleaned in self.backups.all():
            for file, content in files_of(cleaned.header).items():
                if known.isdisjoint([file, content.split()[0]]):
                    days[file].add(day_number(cleaned.day))
        for file in days:
            span = span_of(sorted(days[file]))
            contents.entries.append(CatalogEntry(file, "", span=span, gone_at=0, basis={}))
        return contents

    def recover(self, version: FileVersion[StoredScan]) -> list[StoredScan]:
        """Return a scan without rows for each set of settings that cleaned the version's days."""
        groups = defaultdict(list)
        for cleaned in self.backups.by_file.get(version.file, ()):
            if version.span[0] <= day_number(cleaned.day) <= version.span[1]:
                groups[Recipe(cleaned.header.settings, {}).fingerprint].append(cleaned)
        scans = []
        for rules, days in groups.items():
            symbols = sorted({s for day in days for s in CleanedDay.of(day.header).prices})
            index = ScanIndex(version.file, {}, [], [], symbols, [], [], 1, 1, 0, REVISION)
            header = Header("", days[0].header.settings, {STATE: version.state}, index.facts())
            path = self.folder / f"{digest([version.file, version.state, rules])}.parquet"
            contents = {day.day: files_of(day.header)[version.file].split()[0] for day in days}
            scan = replace(StoredScan.at(path, header), contents=contents, is_recovered=True)
            scans.append(replace(scan, days=sorted(map(day_number, contents))))
        return scans

    def reread_reason(
        self, version: FileVersion[StoredScan], reading: StoredScan, days: Container[int]
    ) -> str | None:
        diff, settings, index = self.settings, reading.header.settings, reading.metadata
        if (
            diff.rows_differ(settings, index)
            or diff.lacks_symbols(settings, None if reading.is_recovered else index.other_symbols)
            or (not diff.same_calendar(settings) and self._has_other_hours(reading))
            or (version.is_present and self.excess(reading))
        ):
            return diff.what_changed(settings)
        if any(cached_day_number(day) in days for day in index.passed_over):
            return "`dates` takes in days that were passed over"
        return self.upgrade_reason(version, reading) if version.is_present else None

    def upgrade_reason(self, version: FileVersion[StoredScan], scan: StoredScan) -> str | None:
        """Say what an upgrade of rkpipe or of the calendar would mend by reading a file again."""
        if bug := self.bug_in(version, scan):
            return f"an earlier release may have misread it, as {bug}"
        return "the calendar's hours changed" if self._has_other_hours(scan) else None

    def bug_in(self, version: FileVersion[StoredScan], scan: StoredScan) -> str | None:
        """Return the corrected bug that may have touched a scan. Its file is looked at once."""
        if scan.metadata.revision >= REVISION:
            return None
        bugs = self.caches.setdefault(f"bugs before revision {REVISION}", {})
        if scan.path.stem not in bugs:
            path = version.path if version.is_present else None
            bugs[scan.path.stem] = legacy_bug(
                scan.metadata, scan.header.settings, version.size, path, scan.parts_path
            )
        return bugs[scan.path.stem]

    def task(self, version: FileVersion[StoredScan], serving: StoredScan | None) -> Task:
        config = self.study.config
        if serving:
            recipe, index = Recipe(serving.header.settings, serving.header.inputs), serving.path
        else:
            settings = self.settings.row_settings | {"dates": config.dates.model_dump(mode="json")}
            recipe = Recipe(settings, {STATE: version.state})
            index = self.folder / f"{digest([version.file, recipe.fingerprint])}.parquet"
        parts = serving.parts_path if serving else _parts_path(index)
        work = partial(read_file, version.path, version.file, parts, config)
        name, size = display_path(version.path), max(1, version.size)
        return Task(name, recipe, (index,), work, size=size, caches=(parts,), durable=True)

    def compare(
        self, older: StoredScan, newer: StoredScan, days: Sequence[int]
    ) -> list[Difference]:
        return [self._compare_day(older, newer, day) for day in map(day_name, days)]

    def is_same_file(self, older: StoredScan, newer: StoredScan) -> bool:
        """Tell by the same rows or, under any settings, by the same size and time."""
        is_alike = older.state == newer.state or older.contents == newer.contents
        return is_alike and older.metadata.rows == newer.metadata.rows

    def closes(self, reading: StoredScan, days: Sequence[int]) -> tuple[Ints, Floats]:
        shape = len(days), len(reading.symbols)
        times, prices = np.zeros(shape, np.int64), np.full(shape, np.nan)
        for t, day in enumerate(days):
            by_symbol = reading.read_day_rows(day_name(day), self.study.config) or {}
            for i, symbol in enumerate(reading.symbols):
                if stretch := by_symbol.get(symbol):
                    times[t, i], prices[t, i] = stretch.times[-1], stretch.prices[-1]
        return times, prices

    def trim(self, reading: StoredScan, days: Sequence[int]) -> StoredScan:
        """Write the parts under a new name, so that the index changes over in one step."""
        index, kept = reading.metadata, set(map(day_name, days))
        parts = {day: stored for day, stored in index.days.items() if day in kept}
        if len(parts) == len(index.days):
            return reading
        try:
            parts = copy_parts(reading.parts_path, parts, _parts_path(reading.path, len(parts)))
        except DamagedError:
            return reading
        hours = index.hours and {day: index.hours[day] for day in parts}
        passed_over = [day for day in index.passed_over if day in kept]
        index = replace(index, days=parts, passed_over=passed_over, hours=hours, is_trimmed=True)
        header = replace(reading.header, facts=index.facts())
        write_artifact(reading.path, read_table(reading.path), header, durable=True)
        return StoredScan.at(reading.path, header)

    def _compare_day(self, older: StoredScan, newer: StoredScan, day: str) -> Difference:
        if day not in older.contents or older.contents[day] == newer.contents.get(day):
            return Difference()
        if day not in newer.contents:  # it was passed over
            return Difference(lacking=older.symbols)
        config = self.study.config
        ours, theirs = (scan.read_day_rows(day, config) for scan in (older, newer))
        if ours is not None and theirs is not None:
            is_first_day = day == day_name(newer.days[0])
            has_moved_on = older.days[0] < newer.days[0] and older.days[-1] < newer.days[-1]
            newer_day = NewerDay(
                is_same_file=older.file == newer.file,
                is_only=len(newer.days) == 1,
                is_first=is_first_day,
                opens_window=is_first_day and has_moved_on,
            )
            return difference(ours, theirs, self.name_of, newer_day)
        # Where rows are lost, the names of the symbols have to decide.
        names = set(map(self.name_of, newer.symbols if theirs is None else theirs))
        spellings = older.symbols if ours is None else sorted(ours)
        covered = [spelling for spelling in spellings if self.name_of(spelling) in names]
        return Difference(sorted(set(spellings) - set(covered)), covered)

    def _has_other_hours(self, scan: StoredScan) -> bool:
        """Return whether a wanted day was read under other hours than the calendar now gives."""
        diff, before = self.settings, scan.metadata.hours
        days = [day for day in scan.contents if cached_day_number(day) in self.wanted_days]
        if before is None and diff.same_calendar(scan.header.settings):
            cleaned = filter(None, map(self.backups.current.get, days))
            before = {
                c.day: hours_of(c.header) for c in cleaned if diff.same_calendar(c.header.settings)
            }
        elif before is None:
            hours = diff.hours_under(scan.header.settings)
            before = {day: hours(day) for day in days}
        return any(before[day] != diff.hours(day) for day in days if day in before)


def read_file(path: Path, file: str, parts: Path, config: Config, threads: int) -> Result:
    """Scan a file into its parts, and return its index."""
    result = scan_file(path, file, parts, config, config.dates.days(), threads)
    index, hours = ScanIndex(**vars(result.record)), DayHours(config.calendar)
    warnings = list(result.warnings)
    if index.days:
        warnings += calendar_notices(config.calendar, min(index.days), max(index.days))
    index = replace(index, hours={day: hours(day) for day in index.days})
    return replace(result, record=index, warnings=warnings)


def _parts_path(index: Path, trimmed_to: int | None = None) -> Path:
    days = "" if trimmed_to is None else f".{trimmed_to}"
    return index.parent.parent.joinpath(PARTS, f"{index.stem}{days}{SUFFIX}")
