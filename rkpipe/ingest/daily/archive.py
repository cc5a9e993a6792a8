"""Which copies give the study its days: those of the present files, then those of gone ones."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from itertools import pairwise
from pathlib import Path
from typing import Any

from rkpipe.config.calendars import day_name
from rkpipe.config.keys import Config
from rkpipe.console import display_path, format_list, pluralize
from rkpipe.engine.store import atomic_write, duplicate, read_header
from rkpipe.errors import DataError
from rkpipe.ingest.daily.reading import present_files, reading_settings
from rkpipe.ingest.daily.snapshots import FOLDER, Copied, Copy, gone_name, irreparable, stems_in
from rkpipe.ingest.daily.v0_1 import exceeded_limits
from rkpipe.study.study import Study


@dataclass
class Archive:
    """The copies of one kind of input."""

    used: list[Copy] = field(default_factory=list)  # in order of rank
    set_aside: list[str] = field(default_factory=list)  # the config has turned from their files
    obsolete: list[Copy] = field(default_factory=list)  # other copies have all their days
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, study: Study, kind: str, set_aside: Collection[str]) -> "Archive":
        """`set_aside` is that of the last run: a file does not come back by being deleted."""
        present, entries = list(_present(study, kind)), getattr(study.config.input, kind)
        found, gone = cls(present), []
        stored = [] if study.prune else other_copies(study, kind, {c.stem for c in present})
        inputs = {copy.record.file for copy in present}
        times = (c.record.read_at for c in (*present, *stored) if c.record.entries == entries)
        since = min(times, default=float("inf"))
        prices = kind == "returns" and study.config.input.returns_are == "prices"
        for copy in _what_stays(stored, present, prices):
            # A file that was only tried, under other entries, must not outrank the study's own.
            is_left = copy.record.entries != entries and (
                copy.stem in set_aside
                or (copy.record.read_at > since and not _is_named(copy.original, entries, study))
            )
            if not copy.days:
                found.obsolete.append(copy)
            elif copy.record.file not in inputs and (is_left or copy.original.exists()):
                found.set_aside.append(copy.stem)
            else:
                gone.append(copy)
        needed, settings = _not_covered(gone, present), reading_settings(study, kind)
        _require_same_settings(needed, settings, study.config)
        # What is covered only under other settings is needed again when those are undone.
        kept = {copy.stem for copy in needed}
        found.obsolete += [
            copy
            for copy in gone
            if copy.stem not in kept
            and (copy.record.entries, copy.header.settings) == (entries, settings)
        ]
        needed.sort(key=lambda copy: -copy.record.read_at)
        found.used = present + [replace(copy, rank=rank) for rank, copy in enumerate(needed, 1)]
        found.warnings += _lost_days(stored, found.used)
        return found

    def settle(self) -> None:
        """Once the history has taken the new copies, they outlast their files."""
        for copy in self.used:
            if copy.is_waiting:
                with atomic_write(replace(copy, is_waiting=False).path, durable=True) as lasting:
                    duplicate(copy.path, lasting)
                copy.path.unlink()
        for copy in self.used:  # only now that the new versions are safe
            if copy.rank:
                copy.trim()


def other_copies(study: Study, kind: str, besides: Collection[str]) -> list[Copy]:
    folder, copies = study.folder(FOLDER), []
    for stem in sorted(stems_in(folder / kind) - set(besides)):
        if header := read_header(path := folder / kind / f"{stem}.parquet", verify=False):
            copies.append(Copy(folder, kind, stem, header, Copied.of(header), rank=1))
        elif not study.prune:
            raise irreparable(path, "a file that is gone")
    return copies


def label(file: Path, days: list[int]) -> str:
    span = " to ".join(dict.fromkeys(map(day_name, days[:1] + days[-1:])))
    return f"{gone_name(file)} ({pluralize(len(days), 'day')}{', ' * bool(days)}{span})"


def _present(study: Study, kind: str) -> Iterator[Copy]:
    folder = study.folder(FOLDER)
    settled = stems_in(folder / kind)
    for header in present_files(study, kind).values():
        stem = header.fingerprint
        yield Copy(folder, kind, stem, header, Copied.of(header), is_waiting=stem not in settled)


def _what_stays(stored: list[Copy], present: list[Copy], prices: bool) -> Iterator[Copy]:
    """The stored copies, less the days that the next version of the same file has replaced.

    A new version replaces all from its first day on, so a rolling window leaves the days that it
    has passed. One that shares no day with the old replaces nothing.
    """
    versions: dict[str, list[Copy]] = defaultdict(list)
    for copy in [*sorted(stored, key=lambda copy: copy.record.read_at), *present]:
        versions[copy.stem if copy.record.is_final else copy.record.file].append(copy)
    for own in versions.values():
        for old, new in pairwise(own):
            count = len(old.days)
            if old.header.inputs == new.header.inputs:  # the same bytes, under other settings
                count = 0
            elif not set(old.days).isdisjoint(new.days):
                count = sum(day < new.days[0] for day in old.days)
                if prices and count and old.days[count] == new.days[0]:
                    count += 1  # for that day's return, in case the new prices are rescaled
            yield replace(old, record=old.record.first(count))
        if own[-1].rank:
            yield own[-1]


def _is_named(file: Path, entries: list[str], study: Study) -> bool:
    base = study.path.absolute().parent
    paths = (os.path.normpath(base / Path(entry).expanduser()) for entry in entries)
    return any(file.is_relative_to(path) or fnmatch(str(file), path) for path in paths)


def _lost_days(stored: list[Copy], used: list[Copy]) -> Iterator[str]:
    present = {copy.record.file for copy in used if not copy.rank}
    replaced = [copy for copy in stored if copy.record.file in present]
    kept = {day for copy in used for day in copy.days} if replaced else set()
    for copy in replaced:
        if lost := [day_name(day) for day in copy.days if day not in kept]:
            yield (
                f"{display_path(copy.original)} has lost {pluralize(len(lost), 'day')} that it had "
                f"({format_list(lost, 3)}), and so has the study. If it is cut short, restore it."
            )


def _not_covered(gone: list[Copy], present: list[Copy]) -> list[Copy]:
    """Those with a day for which no single present file has as much."""
    on_day: dict[int, list[tuple[int, set[str]]]] = defaultdict(list)
    for copy in present if gone else ():
        symbols = set(copy.symbols)
        for day, size in zip(copy.days, copy.record.sizes, strict=True):
            on_day[day].append((size, symbols))
    return [
        copy
        for copy in gone
        if not all(
            any(
                other >= size and symbols.issuperset(copy.symbols) for other, symbols in on_day[day]
            )
            for day, size in zip(copy.days, copy.record.sizes, strict=True)
        )
    ]


def _require_same_settings(gone: list[Copy], settings: dict[str, Any], config: Config) -> None:
    wanted = config.dates.days()
    changed: dict[str, set[str]] = {}
    for copy in gone:
        old, keys = copy.header.settings, set(exceeded_limits(copy.record, config))
        if any(day in wanted for day in copy.days):
            keys |= {key for key in {*old, *settings} if old.get(key) != settings.get(key)}
        if keys:
            changed[copy.name] = keys
    if changed:
        raise DataError(
            f"the change of {format_list(sorted(set().union(*changed.values())))} needs input that "
            "is "
            f"gone: {format_list(changed)}. Put it back, undo the change, or forget its days with "
            "--prune."
        )
