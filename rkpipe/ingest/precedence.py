"""Which version of which file gives each symbol's day.

A file that is in its place is the truth from its first day on: what its earlier versions had there,
and it lacks, is set aside. On all other days the newest version that has a symbol's day wins.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Generic

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.console import display_path, format_list, pluralize
from rkpipe.engine.store import digest
from rkpipe.errors import DataError
from rkpipe.ingest.catalog import Catalog
from rkpipe.ingest.versions import Difference, FileVersion, InputStore, R, describe_span, span_of
from rkpipe.notices import Notice

COMPARISONS = "comparisons"  # among the catalog's caches
# By day, then by the newer version.
Differences = dict[int, dict[FileVersion[Any], Difference]]


class Precedence(Generic[R]):
    """The days that each version in the study gives.

    A version without a reading that serves takes part with its newest, to see if it is needed.
    """

    def __init__(self, catalog: Catalog[R]) -> None:
        self.catalog: Catalog[R] = catalog
        self.store: InputStore[R] = catalog.store
        self.lost = self._recover_lost_versions()
        in_study = (version for version in (*catalog.present, *catalog.gone) if version.readings)
        self.versions = sorted(in_study, key=lambda version: version.rank)  # the oldest first
        self.serving = {version: catalog.serving(version) for version in self.versions}
        self.reading = {v: self.serving[v] or v.readings[0] for v in self.versions}
        self.held = {version: self._days_before_cut(version) for version in self.versions}
        self.given = dict(self.held)
        self.without: dict[tuple[FileVersion[R], int], frozenset[str]] = defaultdict(frozenset)
        self.needless: dict[FileVersion[R], set[int]] = defaultdict(set)  # days that can be let go
        self._set_aside: dict[FileVersion[R], dict[str, set[int]]] = defaultdict(dict)
        self._compared: dict[str, tuple[FileVersion[R], dict[int, Difference]]] = {}
        self._names: dict[FileVersion[R], set[str]] = {}

        differences = {v: self._differences(v) for v in self.versions if not v.is_present}
        self._truth = self._starts_of_truth(differences)
        for version, by_day in differences.items():
            self.given[version] = list(self._days_given(version, by_day))

    def overlapping(self, version: FileVersion[R]) -> list[FileVersion[R]]:
        """Return the other versions that may share a symbol's day with this one, oldest first."""
        if not (days := self.held[version]):
            return []
        first, last = self._spans
        near = (self.versions[i] for i in np.flatnonzero((first <= days[-1]) & (last >= days[0])))
        return [
            other
            for other in near
            if other is not version
            and (other.file == version.file or self._shares_symbols(version, other))
        ]

    @cached_property
    def resting(self) -> dict[FileVersion[R], list[int]]:
        """Return the versions that are gone, each with the study's days that rest on it."""
        gone = (version for version in self.versions if not version.is_present)
        days = {v: [day for day in self.given[v] if day in self.store.wanted_days] for v in gone}
        return {version: days[version] for version in days if days[version]}

    def require_readings(self, also_needed: Sequence[FileVersion[R]] = ()) -> None:
        """Stop a run that needs more of a gone file than was stored."""
        if self.lost:
            raise self.catalog.lost_error(self.lost)
        if needed := [v for v in (*self.resting, *also_needed) if not self.serving[v]]:
            reason = self.catalog.reread_reason(needed[0], needed[0].readings[0])
            names = sorted({display_path(version.path) for version in needed})
            raise DataError(
                f"{reason}, so {pluralize(len(names), 'file')} would have to be read again, but "
                f"{'they are' if names[1:] else 'it is'} gone or overwritten: "
                f"{format_list(names, 20)}. Undo the change, bring the files back, leave their "
                "days out with `dates`, or forget them with `rkpipe forget` or --prune."
            )

    def notices(self) -> Iterator[Notice]:
        """Name the files that have just gone, and the values that are set aside."""
        if gone := [version for version in self.resting if version.is_newly_gone]:
            names = sorted({display_path(version.path) for version in gone})
            days = sorted({day for version in gone for day in self.resting[version]})
            yield Notice(
                "gone file",
                digest([[version.file, version.state] for version in gone]),
                f"{pluralize(len(names), 'input file')} {'are' if names[1:] else 'is'} gone "
                f"({format_list(names, 3)}), and the study keeps {describe_span(*span_of(days))}.",
                "If those days should go too, use `rkpipe forget` or `rkpipe run --prune`.",
            )
        for present, days_by_symbol in self._set_aside.items():
            yield from self._set_aside_notices(present, days_by_symbol)

    def comparisons_to_keep(self) -> dict[str, dict[str, Difference]]:
        """Return the comparisons that the next run would have to make again."""
        kept = {
            key: {str(day): diff for day, diff in by_day.items() if day not in self.needless[older]}
            for key, (older, by_day) in self._compared.items()
        }
        return {key: by_day for key, by_day in kept.items() if by_day}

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
            wanted = self.store.wanted_days
            if (
                not version.readings
                and version.span[0] < wanted.stop
                and version.span[1] >= wanted.start
            ):
                lost.append(version)
        return lost

    def _days_before_cut(self, version: FileVersion[R]) -> list[int]:
        days = self.reading[version].days
        return days if version.cut is None else [day for day in days if day < version.cut]

    @cached_property
    def _spans(self) -> tuple[Ints, Ints]:
        spans = [span_of(self.held[version])[:2] or [1, 0] for version in self.versions]
        first, last = np.array(spans, np.int64).reshape(-1, 2).T
        return first, last

    def _shares_symbols(self, *pair: FileVersion[R]) -> bool:
        for version in pair:
            if version not in self._names:
                self._names[version] = set(map(self.store.name_of, self.reading[version].symbols))
        return not self._names[pair[0]].isdisjoint(self._names[pair[1]])

    def _differences(self, older: FileVersion[R]) -> Differences:
        differences: Differences = defaultdict(dict)
        for newer in self.overlapping(older):
            are_peers = self.store.pools and newer.gone_at == older.gone_at
            if newer.rank > older.rank and not are_peers:
                for day, difference in self._compare(older, newer).items():
                    differences[day][newer] = difference
        return differences

    def _compare(self, older: FileVersion[R], newer: FileVersion[R]) -> dict[int, Difference]:
        """Return the differences on the days that both have. Reading them is dear, so once."""
        days = sorted(set(self.held[older]).intersection(self.held[newer]))
        readings = self.reading[older], self.reading[newer]
        key = digest([[reading.path.name for reading in readings], self.store.selection.rename])
        known = self.store.caches.get(COMPARISONS, {}).get(key, {})
        if all(str(day) in known for day in days):
            differences = [Difference(*known[str(day)]) for day in days]
        else:
            differences = self.store.compare(*readings, days)
        self._compared[key] = older, dict(zip(days, differences, strict=True))
        return self._compared[key][1]

    def _starts_of_truth(
        self, differences: dict[FileVersion[R], Differences]
    ) -> dict[str, tuple[FileVersion[R], int]]:
        """Return each overwritten file's present version, and the day from which it is the truth.

        That is its first day, unless it begins in the middle of that one.
        """
        earlier = defaultdict(list)
        for version in differences:
            if self.held[version]:
                earlier[version.file].append(version)
        starts = {}
        for present in self.catalog.present:
            days, olds = self.held.get(present, []), earlier[present.file]
            if not days or all(days[-1] < self.held[old][0] for old in olds):
                continue
            # Tonight's day, in place of last night's, may come with a late row for an old one.
            last_night = self.held[olds[-1]]
            if not self.reading[olds[-1]].is_trimmed and set(days).isdisjoint(last_night):
                days = [day for day in days if day > last_night[-1]] or days
            begun = {
                day
                for old in olds
                for day, by_version in differences[old].items()
                if by_version.get(present, Difference()).starts_within
            }
            starts[present.file] = present, next((d for d in days if d not in begun), days[-1])
        return starts

    def _overruled_by(self, version: FileVersion[R], day: int) -> FileVersion[R] | None:
        """Return the file's present version, if that is another and the truth on this day."""
        present, start = self._truth.get(version.file, (version, day))
        return present if present is not version and day >= start else None

    def _days_given(self, version: FileVersion[R], differences: Differences) -> Iterator[int]:
        """Yield the days for which a gone version is used, and note what becomes of the others."""
        for day in self.held[version]:
            rivals = {
                newer: difference
                for newer, difference in differences.get(day, {}).items()
                if newer.file == version.file or not self._overruled_by(newer, day)
            }
            lacking = set(self.reading[version].symbols) - self.without.get((version, day), set())
            for difference in rivals.values():
                lacking.intersection_update(difference.lacking)
            if not lacking and (rivals or (version, day) in self.without):
                # `forget` of one other file must not take this one's values with it.
                files = {newer.file for newer, diff in rivals.items() if not diff.lacking}
                if not rivals or version.file in files or len(files) > 1:
                    self.needless[version].add(day)
            elif present := self._overruled_by(version, day):
                self._note_set_aside(present, lacking, day)
            else:
                for newer, difference in rivals.items():
                    if difference.covered:
                        self.without[version, day] |= frozenset(difference.covered)
                    if difference.repeated and lacking.intersection(difference.repeated):
                        self.without[newer, day] |= frozenset(difference.repeated)
                    if newer.is_present:
                        self._note_set_aside(newer, lacking.intersection(difference.blank), day)
                yield day

    def _note_set_aside(self, present: FileVersion[R], symbols: set[str], day: int) -> None:
        if day in self.store.wanted_days:
            for symbol in filter(self.store.selection.may_want, symbols):
                self._set_aside[present].setdefault(symbol, set()).add(day)

    def _set_aside_notices(
        self, present: FileVersion[R], days_by_symbol: dict[str, set[int]]
    ) -> Iterator[Notice]:
        """The last such day stays the same while a window moves on, so it makes the subject."""
        by_last_day = defaultdict(list)
        for symbol, days in sorted(days_by_symbol.items()):
            by_last_day[max(days)].append(symbol)
        name = display_path(present.path)
        for last_day, symbols in by_last_day.items():
            dates = sorted(set[int]().union(*(days_by_symbol[symbol] for symbol in symbols)))
            yield Notice(
                "set aside",
                f"{present.file} {last_day} {digest(symbols)}",
                f"{name} lacks values of {format_list(symbols)} that were read before "
                f"({describe_span(*span_of(dates))}). They are set aside, and count again once "
                "the file is gone or starts after them.",
                "If the file is incomplete, download it again. To drop all that its earlier "
                f"versions gave, run `{self.catalog.forget_command(name)}`.",
            )


def _is_put_back(lost: FileVersion[R], other: FileVersion[R]) -> bool:
    """Return whether `other` was read later, has the name or size of `lost`, and all its days."""
    days = other.readings[0].days
    is_alike = other.file == lost.file or other.size == lost.size
    has_its_days = bool(days) and days[0] <= lost.span[0] and lost.span[1] <= days[-1]
    return other.rank > lost.rank and is_alike and has_its_days
