"""The versions that take part in a study, the days that each holds, and which of them overlap."""

from functools import cached_property
from typing import Generic

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.ingest.catalog import Catalog
from rkpipe.ingest.versions import FileVersion, InputStore, R, span_of


class Overlaps(Generic[R]):
    """The versions that are present or gone, the oldest first, each with the reading in use.

    A version without a reading that serves takes part with its newest, to see if it is needed.
    """

    def __init__(self, catalog: Catalog[R]) -> None:
        self.catalog: Catalog[R] = catalog
        self.store: InputStore[R] = catalog.store
        self.lost = self._recover_lost_versions()
        in_study = (version for version in (*catalog.present, *catalog.gone) if version.readings)
        self.versions = sorted(in_study, key=lambda version: version.rank)
        self.serving = {version: catalog.serving(version) for version in self.versions}
        self.reading = {v: self.serving[v] or v.readings[0] for v in self.versions}
        self.held = {version: self._days_before_cut(version) for version in self.versions}
        self.names = {v: self.store.names_of(tuple(r.symbols)) for v, r in self.reading.items()}

    def overlapping(self, version: FileVersion[R]) -> list[FileVersion[R]]:
        """Return the other versions that may share a symbol's day with this one, oldest first."""
        if not (days := self.held[version]):
            return []
        first, last, symbol, file = self._columns
        is_near = (first <= days[-1]) & (last >= days[0])
        if len(names := self.names[version]) == 1:  # hundreds of other symbols' files are near
            is_near &= (symbol == hash(names)) | (symbol == 0) | (file == hash(version.file))
        near = (self.versions[position] for position in np.flatnonzero(is_near).tolist())
        return [
            other
            for other in near
            if other is not version
            and (other.file == version.file or not names.isdisjoint(self.names[other]))
        ]

    @cached_property
    def _columns(self) -> Ints:
        """Return the first days, the last days, and hashes of any only symbol and of the file."""
        rows = []
        for version, names in self.names.items():
            first, last = span_of(self.held[version])[:2] or (1, 0)
            rows.append((first, last, hash(names) if len(names) == 1 else 0, hash(version.file)))
        return np.array(rows, np.int64).T.copy()

    def _recover_lost_versions(self) -> list[FileVersion[R]]:
        """Return the gone versions of which nothing is left, unless the file was put back."""
        catalog, lost = self.catalog, []
        whole = [version for version in (*catalog.present, *catalog.gone) if version.readings]
        for version in [version for version in catalog.gone if not version.readings]:
            if not version.span or any(_is_put_back(version, other) for other in whole):
                catalog.gone.remove(version)
                catalog.versions.remove(version)
                continue
            version.readings = self.store.recover(version)
            (first, last, _), wanted = version.span, self.store.wanted_days
            if not version.readings and first < wanted.stop and last >= wanted.start:
                lost.append(version)
        return lost

    def _days_before_cut(self, version: FileVersion[R]) -> list[int]:
        days = self.reading[version].days
        return days if version.cut is None else [day for day in days if day < version.cut]


def _is_put_back(lost: FileVersion[R], other: FileVersion[R]) -> bool:
    """Return whether `other` was read later, has the name or size of `lost`, and all its days."""
    days = other.readings[0].days
    is_alike = other.file == lost.file or other.size == lost.size
    has_its_days = bool(days) and days[0] <= lost.span[0] and lost.span[1] <= days[-1]
    return other.rank > lost.rank and is_alike and has_its_days
