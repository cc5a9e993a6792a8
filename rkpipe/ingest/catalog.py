"""The catalog: every version of an input file that a study has read, and whether it is there.

A new reading is pending until `commit` writes the catalog, which is one atomic step. So a faulty
file that stops the run, and is then deleted or overwritten, leaves nothing behind.
"""

import json
import os
import shlex
from collections import Counter
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from fnmatch import fnmatch
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Generic

import pyarrow as pa

from rkpipe.console import display_path, format_list
from rkpipe.engine.store import (
    DamagedError,
    Header,
    digest,
    format_version,
    is_foreign,
    read_header,
    read_table,
    write_artifact,
)
from rkpipe.errors import DataError
from rkpipe.ingest.versions import (
    CatalogContents,
    CatalogEntry,
    FileVersion,
    InputStore,
    R,
    span_of,
)
from rkpipe.study.study import file_state

NAMES = ("catalog.parquet", "catalog-copy.parquet")  # the second serves if the first is damaged
_STORED_FIELDS = [field.name for field in fields(CatalogEntry)]
Key = tuple[str, str]  # a version's file and state


class Catalog(Generic[R]):
    """The stored catalog of one kind of input, set against the input files as they are now."""

    def __init__(self, store: InputStore[R], input_files: Sequence[Path]) -> None:
        self.store = store
        self.paths = [store.folder / name for name in NAMES]
        self._named_by = list(getattr(store.study.config.input, store.kind) or ())
        readings = self._load_readings()
        present = self._present_files(input_files)
        contents = self._load()
        self._unsaved = None  # the first catalog, as JSON
        if contents is None:
            contents = self._first_contents(list(readings.values()), present)
            self._unsaved = _to_json(contents)
        store.caches = contents.caches
        listed = {(entry.file, entry.state) for entry in contents.entries}
        contents.entries += [e for e, _ in store.rescues() if (e.file, e.state) not in listed]
        self.inputs = contents.inputs
        if self._named_by not in self.inputs:
            self.inputs.append(self._named_by)

        versions = self._match(contents.entries, readings, present)
        self.present = [versions[key] for key in present]
        self.versions = list(versions.values())
        self._number_new_versions()
        self._sort_out_absent_versions()
        absent = (v for v in self.versions if not v.is_present and not v.is_left_out)
        self.gone = [] if store.study.prune else list(absent)

    def serving(self, version: FileVersion[R]) -> R | None:
        """Return a reading that gives what reading the file now would give, if there is one."""
        usable = (r for r in version.readings if not self.reread_reason(version, r))
        return min(usable, key=self.store.excess, default=None)

    def reread_reason(
        self, version: FileVersion[R], reading: R, days: Container[int] | None = None
    ) -> str | None:
        """Say why a reading does not serve on these days; by default, on all that are wanted."""
        if version.is_present and (reading.is_trimmed or not self.is_whole(reading)):
            return "a part of what was read from it is missing"
        return self.store.reread_reason(version, reading, days or self.store.wanted_days)

    def is_whole(self, reading: R) -> bool:
        """Return whether all of a reading's files are there."""
        return all(os.access(path, os.F_OK) for path in self.store.files_of(reading))

    def create(self) -> None:
        """Write the first catalog, before any reading that it would have to list."""
        if self._unsaved:
            self._write(self._unsaved)

    def commit(self, kept: Mapping[FileVersion[R], Sequence[R]]) -> None:
        """Write a catalog of these versions and readings. All others are then forgotten."""
        for version, readings in kept.items():
            version.reading_names = [r.path.stem for r in readings if r.path.exists()]
        self._write(_to_json(CatalogContents(list(kept), self.inputs, self.store.caches)))

    def drop(self, versions: Collection[FileVersion[R]]) -> None:
        """Write the catalog as it is stored, without these versions."""
        self.create()
        contents, keys = self._load(), {(version.file, version.state) for version in versions}
        assert contents
        contents.entries = [e for e in contents.entries if (e.file, e.state) not in keys]
        self._write(_to_json(contents))

    def unlisted_files(self, kept: Mapping[FileVersion[R], Sequence[R]]) -> Iterator[Path]:
        """Yield the stored files that belong to none of these readings."""
        in_use = {*self.paths}
        in_use.update(p for group in kept.values() for r in group for p in self.store.files_of(r))
        for path in self.store.stored_files():
            if path not in in_use and not (path.suffix == ".parquet" and is_foreign(path)):
                yield path

    def lost_error(self, versions: Collection[FileVersion[R]]) -> DataError:
        """Return the error for gone versions whose readings are missing or damaged."""
        return DataError(
            f"what was stored from {format_list((v.describe() for v in versions), 20)} is missing "
            f"or damaged. Put the input back for one run, or restore "
            f"{display_path(self.store.folder)} from a backup. To go on without those days, run "
            f"`{self.forget_versions_command(versions)}`."
        )

    def forget_command(self, *files: str) -> str:
        """Return the command line that forgets these files."""
        return f"rkpipe forget {self.store.study.arguments} {shlex.join(files)}"

    def forget_versions_command(self, versions: Collection[FileVersion[R]]) -> str:
        """Return the command line that forgets these versions, and no other of the same files."""
        count = Counter(version.file for version in self.versions)
        paths = [
            self.store.folder / f"{version.reading_names[0]}.parquet"
            if version.reading_names and count[version.file] > 1
            else version.path
            for version in versions
        ]
        return self.forget_command(*map(display_path, paths[:20]))

    def _load_readings(self) -> dict[str, R]:
        paths = (path for path in self.store.folder.glob("*.parquet") if path.name not in NAMES)
        load = partial(self.store.study.load_once, load=self.store.load)
        return {path.stem: reading for path in sorted(paths, key=str) if (reading := load(path))}

    def _present_files(self, paths: Sequence[Path]) -> dict[Key, Path]:
        """Return the input files by their relative path and their state."""
        relative = cache(partial(os.path.relpath, start=self.store.base))  # few folders, many files
        present = {}
        for path in paths:
            parent, name = os.path.split(path)
            present[f"{relative(parent)}{os.sep}{name}", file_state(path)] = path
        return present

    def _match(
        self, entries: list[CatalogEntry], readings: dict[str, R], present: dict[Key, Path]
    ) -> dict[Key, FileVersion[R]]:
        """Return the listed and the present versions, each with its readings."""
        versions = {(e.file, e.state): FileVersion[R](**vars(e)) for e in entries}
        for key, path in present.items():
            version = versions.setdefault(key, FileVersion(*key))
            version.path, version.named_by = path, self._named_by
            version.is_present, version.gone_at, version.is_left_out = True, None, False
        for version in versions.values():
            version.readings = [readings.pop(n) for n in version.reading_names if n in readings]
        for pending in readings.values():
            if (key := (pending.file, pending.state)) in present:
                versions[key].readings.insert(0, pending)
        return versions

    def _load(self) -> CatalogContents | None:
        for path in self.paths:
            with suppress(DamagedError):
                if read_header(path, verify=False):  # which refuses a newer format
                    stored = json.loads(read_table(path)["catalog"][0].as_py())
                    entries = [CatalogEntry(**entry) for entry in stored.pop("entries")]
                    return CatalogContents(entries, **stored)
        return None

    def _first_contents(self, readings: Sequence[R], present: Collection[Key]) -> CatalogContents:
        """Return a new catalog. That is an error if a lost one decided between gone versions."""
        is_lost = any(format_version(reading.path) > 1 for reading in readings)
        with suppress(DamagedError):
            if not is_lost:
                return self.store.first_contents(readings)
        gone = sorted({r.file for r in readings if (r.file, r.state) not in present})
        if gone and not self.store.study.prune:
            names = (display_path(self._resolve(file)) for file in gone)
            raise DataError(
                f"the catalog in {display_path(self.store.folder)} is missing or damaged. Without "
                f"it rkpipe cannot tell which stored values of {format_list(names, 3)} count. "
                "Restore it from a backup, or put the input files back and run with --prune."
            )
        return CatalogContents()

    def _write(self, text: str) -> None:
        header = Header(digest(text), {}, {})
        for path in reversed(self.paths):
            if read_header(path) != header:
                write_artifact(path, pa.table({"catalog": [text]}), header, durable=True)

    def _resolve(self, file: str) -> Path:
        return Path(os.path.normpath(f"{self.store.base}{os.sep}{file}"))

    def _number_new_versions(self) -> None:
        """Of files that come in one run, the one whose days go on longest counts as the newest."""
        new = [version for version in self.present if version.readings and not version.sequence]
        new.sort(key=lambda v: (v.readings[0].days[-1:], int(v.state.split()[-1])))
        last = max((version.sequence for version in self.versions), default=0)
        for sequence, version in enumerate(new, last + 1):
            version.sequence = sequence
            version.span = span_of(version.readings[0].days)

    def _sort_out_absent_versions(self) -> None:
        """Tell the versions that are gone, and stay in the study, from those that are left out."""
        named = {version.file for version in self.present}
        now = max((version.gone_at or 0 for version in self.versions), default=0) + 1
        for version in (version for version in self.versions if not version.is_present):
            version.path = self._resolve(version.file)
            if version.file in named:  # it was overwritten
                version.is_left_out = False
            elif version.path.exists():
                version.is_left_out = True
                version.named_by = version.named_by or self.inputs[-2:][0]
            elif version.named_by == self._named_by:
                version.is_left_out = False
            elif self._was_a_trial(version):
                version.is_left_out = True
            if version.gone_at is None and not version.is_left_out:
                version.gone_at = now
                version.is_newly_gone = version.file not in named

    def _was_a_trial(self, version: FileVersion[R]) -> bool:
        """Return whether only a change of the config that has been undone named this version."""
        if version.named_by not in self.inputs[self.inputs.index(self._named_by) :]:
            return False
        places = (version.path, *version.path.parents)
        return not any(fnmatch(str(p), pattern) for pattern in self._patterns for p in places)

    @cached_property
    def _patterns(self) -> list[str]:
        return [str(self.store.study.resolve(entry)) for entry in self._named_by]


def _to_json(contents: CatalogContents) -> str:
    entries = [{name: getattr(e, name) for name in _STORED_FIELDS} for e in contents.entries]
    return json.dumps(vars(contents) | {"entries": entries}, sort_keys=True)
