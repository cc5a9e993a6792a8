"""Readings of daily files: a snapshot of each, in `_files/returns` or `_files/covariances`."""

import os
import time
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.keys import Config
from rkpipe.engine.store import Header, Recipe, format_version, read_header, write_artifact
from rkpipe.engine.tasks import Result, Task, difference
from rkpipe.ingest import v0_2
from rkpipe.ingest.daily import v0_1
from rkpipe.ingest.daily.snapshots import EARLIER, FOLDER, Snapshot, SnapshotRecord, as_rows
from rkpipe.ingest.daily.v0_2 import is_misread
from rkpipe.ingest.versions import (
    CatalogContents,
    CatalogEntry,
    Difference,
    FileVersion,
    InputStore,
)
from rkpipe.readers.tables.daily import READING_KEYS, DailyFile, DailyValues
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values.names import Selection
from rkpipe.study.study import HISTORY, Study

_KEYS_OF_TRADES = ("input.pattern", "input.columns", "input.header", "input.timezone")


class DailyStore(InputStore[Snapshot]):
    """Daily prices, returns or covariances. Files that are there together must agree."""

    pools = False

    def __init__(self, study: Study, kind: str) -> None:
        super().__init__(study, kind)
        self.base = study.folder(FOLDER)
        self.folder = self.base / kind
        self.holds_prices = kind == "returns" and study.config.input.returns_are == "prices"
        self._history_path = study.folder("fit") / HISTORY

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Return the settings in use on which a snapshot depends."""
        unused = [*_KEYS_OF_TRADES] if self.study.config.input.trades else []
        unused += ["input.returns_are"] if self.kind == "covariances" else []
        settings = self.study.settings(*READING_KEYS)
        return {key: settings[key] for key in READING_KEYS if settings[key] and key not in unused}

    @cached_property
    def _layout(self) -> Layout:
        return Layout(**{key.removeprefix("input."): v for key, v in self.settings.items()})

    def label(self, version: FileVersion[Snapshot]) -> str:
        """Return the path from the config's folder. It is part of the history's fingerprint."""
        path = os.path.relpath(version.path, self.study.resolve("."))
        return EARLIER + path if not version.is_present and version.path.exists() else path

    def load(self, path: Path) -> Snapshot | None:
        header = self.study.header(path)
        return Snapshot.at(path, header) if header else None

    def stored_files(self) -> Iterator[Path]:
        return self.folder.rglob("*.parquet")

    def first_contents(self, readings: Sequence[Snapshot]) -> CatalogContents:
        return v0_2.daily_contents(self, readings, read_header(self._history_path))

    def rescues(self) -> list[tuple[CatalogEntry, Task]]:
        return v0_1.rescues(self._history_path, self.study.header(self._history_path), self.folder)

    def reread_reason(
        self, version: FileVersion[Snapshot], reading: Snapshot, days: Container[int]
    ) -> str | None:
        if keys := list(v0_1.exceeded_limits(reading.record, self.study.config)):
            return f"{keys[0]} asks for more than 0.1.0 stored"
        if reading.header.settings != self.settings and (
            version.is_present or any(day in days for day in reading.days)
        ):
            return difference(Header("", reading.header.settings, {}), Recipe(self.settings, {}))
        return "an earlier release misread it" if self._is_misread(version, reading) else None

    def _is_misread(self, version: FileVersion[Snapshot], reading: Snapshot) -> bool:
        """Check a snapshot of 0.2.0's against its file, once."""
        is_readable = version.is_present and reading.header.settings == self.settings
        if self.kind != "returns" or not is_readable:
            return False
        verdicts = self.caches.setdefault("misread by 0.2.0", {})
        if reading.path.stem not in verdicts:
            if format_version(reading.path) > 1:
                return False
            open_file = partial(_open, version.path, self.kind, self._layout, self.study.config)
            verdicts[reading.path.stem] = is_misread(reading, open_file)
        return verdicts[reading.path.stem]

    def task(self, version: FileVersion[Snapshot], serving: Snapshot | None) -> Task:
        name = version.file
        if any(self._is_misread(version, reading) for reading in version.readings):
            name += ", read again"  # later steps know a snapshot by its fingerprint
        recipe = Recipe(self.settings, {name: version.state})
        path = self.folder / f"{recipe.fingerprint}.parquet"
        if serving:
            recipe, path = Recipe(serving.header.settings, serving.header.inputs), serving.path
        work = partial(
            _read, version.path, version.file, self.kind, self._layout, self.study.config
        )
        return Task(f"{self.kind} in {self.label(version)}", recipe, (path,), work, durable=True)

    def compare(self, older: Snapshot, newer: Snapshot, days: Sequence[int]) -> list[Difference]:
        places: dict[tuple[object, ...], Ints] = {}  # most days share their symbols
        differences = []
        for old, new in zip(older.read(days), newer.read(days), strict=True):
            if (key := (old.symbols, new.symbols)) not in places:
                position = {self.name_of(symbol): i for i, symbol in enumerate(new.symbols)}
                places[key] = np.array([position.get(self.name_of(s), -1) for s in old.symbols])
            differences.append(_difference(old, new, places[key]))
        return differences

    def is_same_file(self, older: Snapshot, newer: Snapshot) -> bool:
        return older.symbols == newer.symbols and (
            older.state == newer.state
            or all(
                np.array_equal(old.values, new.values, equal_nan=True)
                for old, new in zip(older.read(), newer.read(), strict=True)
            )
        )

    def closes(self, reading: Snapshot, days: Sequence[int]) -> tuple[Ints, Floats]:
        prices = np.full((len(days), len(reading.symbols)), np.nan)
        for row, given in zip(prices, reading.read(days), strict=True):
            is_whole = len(given.symbols) == len(row)
            row[slice(None) if is_whole else np.isin(reading.symbols, given.symbols)] = given.values
        return np.zeros(prices.shape, np.int64), np.where(np.isfinite(prices), prices, np.nan)

    def trim(self, reading: Snapshot, days: Sequence[int]) -> Snapshot:
        sizes = dict(zip(reading.days, reading.record.sizes, strict=True))
        record = replace(reading.record, days=list(days), sizes=[sizes[day] for day in days])
        header = replace(reading.header, facts=replace(record, is_final=True).facts())
        write_artifact(reading.path, as_rows(reading.read(days)), header, durable=True)
        return Snapshot.at(reading.path, header)


def _difference(old: DailyValues, new: DailyValues, places: Ints) -> Difference:
    """`places` has the position of each old symbol among the new ones, or -1."""
    is_named = places >= 0
    if old.values.ndim == 1:
        lacking: Mask = np.isfinite(old.values) & ~(is_named & np.isfinite(new.values[places]))
    else:
        has = np.isfinite(new.values[np.ix_(places, places)]) & np.outer(is_named, is_named)
        cells = np.isfinite(old.values) & ~has
        # A symbol that lacks its variance explains the gaps in the others' rows.
        lacking = cells.diagonal() if cells.diagonal().any() else cells.any(axis=1)
    if not lacking.any():
        return Difference()
    blank = list(compress(old.symbols, lacking & is_named))
    return Difference(list(compress(old.symbols, lacking)), blank=blank)


def _open(path: Path, kind: str, layout: Layout, config: Config) -> DailyFile:
    selection = Selection(config.symbols, config.input.rename)
    return DailyFile(path, kind == "covariances", layout, selection, config.dates.days())


def _read(path: Path, file: str, kind: str, layout: Layout, config: Config) -> Result:
    table = _open(path, kind, layout, config)
    entries = getattr(config.input, kind)
    record = SnapshotRecord(file, table.days, table.symbols, table.sizes, time.time_ns(), entries)
    return Result([as_rows(table)], record, table.warnings)
