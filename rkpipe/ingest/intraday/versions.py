"""Every version of an input file that was read, and whether it is still there."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from fnmatch import fnmatch
from functools import cache, cached_property, partial
from math import inf
from pathlib import Path

from rkpipe.engine.store import Header, Recipe, digest
from rkpipe.ingest.catalog import LEDGER, DayHours, Ledger
from rkpipe.ingest.intraday.backups import Copies
from rkpipe.ingest.intraday.parts import SUFFIX
from rkpipe.ingest.intraday.reading import REVISION, ScanMetadata
from rkpipe.ingest.intraday.settings_diff import Effects, files_of, hours_of
from rkpipe.ingest.intraday.v0_1 import legacy_bug
from rkpipe.study.records import CleanedDay
from rkpipe.study.study import Study, file_state

INDEXES, PARTS = "_files", "_parts"
MOST_ENTRIES = 20  # values of input.trades that are remembered
STATE = "the file"  # the one input of a reading


@dataclass(frozen=True)
class DatedReading(ScanMetadata):
    hours: dict[str, str] | None = None  # that each day was read under; 0.1.0 did not store them


@dataclass(frozen=True, eq=False)
class Stored:
    """A reading on disk."""

    index: Path | None  # None if it is known only from the days that it was cleaned into
    header: Header
    reading: DatedReading
    contents: dict[str, str]  # a digest of each day's rows

    @property
    def days(self) -> list[str]:
        return [*self.contents, *self.reading.passed_over]

    @cached_property
    def parts(self) -> Path | None:
        return self.index and parts_path(self.index)

    def has_parts(self) -> bool:
        return self.parts is not None and self.parts.exists()

    @cached_property
    def rules(self) -> str:
        return Recipe(self.header.settings, {}).fingerprint

    @cached_property
    def signature(self) -> str:
        """Equal for the readings of a file and of its renamed or compressed self."""
        own = [self.contents, self.reading.rows, self.reading.passed_over]
        return digest(own if self.contents else [self.reading.file, self.header.inputs])

    @cached_property
    def marks(self) -> tuple[str, str]:
        """What tells a twin: the same rows, or under any rules the same size and time."""
        reading = self.reading
        held = sorted({*reading.symbols, *reading.other_symbols})
        same_file = [self.header.inputs, reading.rows, sorted(self.days), held]
        return self.signature, digest(same_file) if self.index and held else self.signature


@dataclass(eq=False)
class Source:
    file: str  # relative, so that a project can be moved, and two configs can share the folder
    state: str
    path: Path
    readings: list[Stored] = field(default_factory=list)  # the newest first
    rank: float = inf  # a file that is present outranks all that are gone

    @cached_property
    def key(self) -> str:
        return digest([self.file, self.state])

    @property
    def size(self) -> int:
        return int(self.state.partition(" ")[0])

    @property
    def is_gone(self) -> bool:
        return self.rank < inf

    @cached_property
    def days(self) -> list[str]:
        return sorted({day for stored in self.readings for day in stored.days})


def parts_path(index: Path) -> Path:
    return index.parent.parent / PARTS / f"{index.stem}{SUFFIX}"


def _load(index: Path, study: Study) -> Stored | None:
    if not (header := study.header(index)):
        return None
    reading = DatedReading.of(header)
    contents = {day: digest([crc for _, crc in own]) for day, own in reading.days.items()}
    return Stored(index, header, reading, contents)


class Archive:
    def __init__(self, study: Study) -> None:
        self.study, self.folder = study, study.folder("clean")
        self.ledger = Ledger.read(self.folder / INDEXES)
        self.effects = Effects(study, DayHours(study.config.calendar, self.ledger))
        self.copies = Copies(study, self.folder / INDEXES / "kept")
        dates = study.config.dates
        self._first, self._last = str(dates.start or date.min), str(dates.end or date.max)
        self._by_version: dict[tuple[str, str], Source] = {}
        relative = cache(partial(os.path.relpath, start=self.folder))
        self.present = []
        for path in study.input_files("trades"):
            parent, name = os.path.split(path)
            file, state = f"{relative(parent)}{os.sep}{name}", file_state(path)
            self._by_version[file, state] = source = Source(file, state, path)
            self.present.append(source)
        for stored in self._stored():
            self._source(stored.reading.file, stored.header.inputs[STATE]).readings.append(stored)
        for stored in list(self._known_from_days()):
            self._source(stored.reading.file, "").readings.append(stored)
        self.sources = list(self._by_version.values())
        self.read_before = {source.file for source in self.sources if source.readings}
        self.gone = self._rank_the_absent()

    def wants(self, day: str) -> bool:
        return self._first <= day <= self._last

    def serving(self, source: Source) -> Stored | None:
        """A reading that gives what reading the file now would give."""
        own = source.readings
        if source.is_gone:
            own = [*own, *(stored for twin in self.twins(source) for stored in twin.readings)]
        usable = [stored for stored in own if not self.objection(source, stored)]
        return min(usable, key=self._excess, default=None)

    def objection(self, source: Source, stored: Stored) -> str | None:
        """Why a reading does not serve. More is asked of a file that can be read again."""
        effects, settings, reading = self.effects, stored.header.settings, stored.reading
        if (
            effects.rows_differ(settings, reading)
            or effects.lacks_symbols(settings, reading.other_symbols if stored.index else None)
            or (not effects.same_calendar(settings) and self._other_hours(stored))
            or (not source.is_gone and self._excess(stored))
        ):
            return effects.what_changed(settings)
        if any(map(self.wants, reading.passed_over)):
            return "`dates` takes in days that were passed over"
        return None if source.is_gone else self.flaw(stored)

    def flaw(self, stored: Stored) -> str | None:
        """What an upgrade of rkpipe or of the calendar would mend by reading the file again."""
        if fault := self.fault(stored):
            return f"0.1.0 may have misread it, as {fault}"
        return "the calendar's hours changed" if self._other_hours(stored) else None

    def fault(self, stored: Stored) -> str | None:
        """The start of a file tells more than its reading, and is looked at once."""
        if stored.reading.revision >= REVISION or stored.index is None:
            return None
        if (name := stored.index.stem) not in self.ledger.faults:
            source = self._by_version[stored.reading.file, stored.header.inputs[STATE]]
            path = None if source.is_gone else source.path
            self.ledger.faults[name] = legacy_bug(
                stored.reading, stored.header.settings, source.size, path
            )
        return self.ledger.faults[name]

    def twins(self, source: Source) -> list[Source]:
        """The same file under other names."""
        found = (own for s in source.readings for mark in s.marks for own in self._by_mark[mark])
        return [twin for twin in dict.fromkeys(found) if twin is not source]

    @cached_property
    def _by_mark(self) -> dict[str, list[Source]]:
        found = defaultdict(list)
        for source in self.sources:
            for mark in {mark for stored in source.readings for mark in stored.marks}:
                found[mark].append(source)
        return found

    def _excess(self, stored: Stored) -> int:
        return len(stored.reading.symbols) - len(self.effects.wanted(stored.reading.symbols))

    def _other_hours(self, stored: Stored) -> bool:
        effects, before = self.effects, stored.reading.hours
        days = [day for day in stored.contents if self.wants(day)]
        if before is None and effects.same_calendar(stored.header.settings):
            cleaned = {day: own for day in days if (own := self.copies.stored.get(day))}
            before = {
                day: hours_of(own.header)
                for day, own in cleaned.items()
                if effects.same_calendar(own.header.settings)
            }
        elif before is None:
            before = dict(
                zip(days, map(effects.hours_under(stored.header.settings), days), strict=True)
            )
        return any(before[day] != effects.hours(day) for day in days if day in before)

    def _source(self, file: str, state: str) -> Source:
        if (file, state) not in self._by_version:
            path = Path(os.path.normpath(self.folder / file))
            self._by_version[file, state] = Source(file, state, path)
        return self._by_version[file, state]

    def _stored(self) -> Iterator[Stored]:
        indexes = (
            path for path in (self.folder / INDEXES).glob("*.parquet") if path.name != LEDGER
        )
        newest_first = sorted(indexes, key=lambda path: -path.stat().st_mtime_ns)
        return filter(
            None, (self.study.load_once(index, _load, self.study) for index in newest_first)
        )

    def _known_from_days(self) -> Iterator[Stored]:
        """If a reading is lost with its file, the cleaned days are all that is left of both."""
        sources = self._by_version.values()
        files = {source.file for source in sources}
        contents = {
            own for s in sources for stored in s.readings for own in stored.contents.values()
        }
        lost: dict[tuple[str, str], Stored] = {}
        for copy in self.copies.all():
            for file, given in files_of(copy.header).items():
                if file not in files and (content := given.split()[0]) not in contents:
                    header = Header("", copy.header.settings, {STATE: ""})
                    reading = DatedReading(file, {}, [], [], [], [], [], 1, 1, 0, REVISION)
                    stored = Stored(None, header, reading, {})
                    stored = lost.setdefault((file, stored.rules), stored)
                    stored.contents.setdefault(copy.day, content)
                    names = {*stored.reading.symbols, *CleanedDay.of(copy.header).prices}
                    stored.reading.symbols[:] = sorted(names)
        yield from lost.values()

    def _rank_the_absent(self) -> list[Source]:
        """Those that are gone. A file that `input.trades` has stopped naming is only left out."""
        ledger, entries = self.ledger, list(self.study.config.input.trades or ())
        listed, present = {source.file for source in self.present}, set(self.present)
        *earlier, last_entries = ledger.entries or [[]]
        latest, gone = max(ledger.ranks.values(), default=0) + 1, []
        ranks, left_out = {}, {}
        for source in self.sources:
            if source in present:
                continue
            source.rank = ledger.ranks.get(source.key, latest)
            named_by = ledger.left_out.get(source.key)
            if source.file in listed:
                named_by = None
            elif source.path.exists():
                named_by = named_by or last_entries
            elif named_by == entries:
                named_by = None
            elif entries in earlier and source.rank == latest and not self._is_named(source):
                named_by = named_by or last_entries  # by a change that has been undone
            if named_by is None:
                gone.append(source)
            else:
                left_out[source.key] = named_by
            if named_by is None or source.key in ledger.ranks:
                ranks[source.key] = int(source.rank)
        used = [*(own for own in ledger.entries if own != entries), entries]
        self.ledger = replace(ledger, entries=used[-MOST_ENTRIES:], ranks=ranks, left_out=left_out)
        return [] if self.study.prune else gone

    def _is_named(self, source: Source) -> bool:
        patterns = map(self.study.resolve, self.study.config.input.trades or ())
        places = (source.path, *source.path.parents)
        return any(fnmatch(str(place), str(own)) for own in patterns for place in places)
