"""Which version of which file gives each symbol's day.

A file that is in its place is the truth from its first day on: what its earlier versions had there,
and it lacks, is set aside. On all other days the newest version that has a symbol's day wins.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from rkpipe.console import display_path, format_list, pluralize
from rkpipe.engine.store import digest
from rkpipe.errors import DataError
from rkpipe.ingest.catalog import Catalog
from rkpipe.ingest.overlaps import Overlaps
from rkpipe.ingest.versions import Difference, FileVersion, R, describe_span, span_of
from rkpipe.notices import Notice

COMPARISONS = "comparisons"  # among the catalog's caches
NewerVersions = dict[FileVersion[Any], Difference]  # that have a day, each with how it differs
Differences = dict[int, NewerVersions]  # by day


class Precedence(Overlaps[R]):
    """The days that each version in the study gives. `decide` finds them."""

    def __init__(self, catalog: Catalog[R]) -> None:
        super().__init__(catalog)
        self.given = dict(self.held)
        self.without: dict[tuple[FileVersion[R], int], frozenset[str]] = defaultdict(frozenset)
        # The symbols that a version still gives, on the days that newer ones have too.
        self.remaining: dict[tuple[FileVersion[R], int], set[str]] = {}
        self.needless: dict[FileVersion[R], set[int]] = defaultdict(set)  # days that can be let go
        self._set_aside: dict[FileVersion[R], dict[str, set[int]]] = defaultdict(dict)
        self._compared: dict[str, tuple[FileVersion[R], dict[int, Difference]]] = {}
        self._truth: dict[str, tuple[FileVersion[R], int]] = {}

    def decide(self) -> "Precedence[R]":
        """Find what each version gives, once the bases are settled, and return self."""
        # A file that is there only yields to another that has rescaled its prices.
        is_rescaled = self.store.pools and any(version.basis for version in self.catalog.present)
        older = (version for version in self.versions if is_rescaled or not version.is_present)
        differences = {version: self._differences(version) for version in older}
        self._truth = self._starts_of_truth(differences)
        for version, by_day in differences.items():
            days = self.held[version]
            self.given[version] = [d for d in days if self._is_used(version, d, by_day.get(d, {}))]
        for version, days in self.resting.items():  # a gone file need only serve on these
            reading = self.reading[version]
            if not (self.serving[version] or self.catalog.reread_reason(version, reading, days)):
                self.serving[version] = reading
        return self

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
                "days out with `dates`, or forget them with "
                f"`{self.catalog.forget_versions_command(needed)}` or --prune."
            )

    def notices(self) -> Iterator[Notice]:
        """Name the files that have just gone, and the values that are set aside."""
        gone = [version for version in self.resting if version.is_newly_gone]
        if gone and not self._is_routine(gone):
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

    def _is_routine(self, gone: Sequence[FileVersion[R]]) -> bool:
        """Return whether files have gone before, and a new one goes on where these end."""
        in_place = {version.file for version in self.catalog.present}
        earlier = (v for v in self.catalog.gone if not v.is_newly_gone and v.file not in in_place)
        new = (version for version in self.versions if not version.reading_names)
        last_day = max(self.held[version][-1] for version in gone)
        return any(earlier) and any(self.held[version][-1:] > [last_day] for version in new)

    def _are_pooled(self, older: FileVersion[R], newer: FileVersion[R]) -> bool:
        """Files that were there together add up, unless their prices stand on different bases."""
        if not self.store.pools or newer.gone_at != older.gone_at:
            return False
        shared = self.names[older] & self.names[newer] if older.basis or newer.basis else ()
        return all(older.factor(name) == newer.factor(name) for name in shared)

    def _differences(self, older: FileVersion[R]) -> Differences:
        differences: Differences = defaultdict(dict)
        for newer in self.overlapping(older):
            if newer.rank > older.rank and not self._are_pooled(older, newer):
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
            if self.held[version] and not version.is_present:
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

    def _is_used(self, version: FileVersion[R], day: int, newer: NewerVersions) -> bool:
        """Return whether a version gives anything on a day, and note what becomes of the rest."""
        rivals = {
            other: difference
            for other, difference in newer.items()
            if other.file == version.file or not self._overruled_by(other, day)
        }
        left_out = self.without.get((version, day), frozenset())
        if not rivals and not left_out and not self._overruled_by(version, day):
            return True
        remaining = set(self.reading[version].symbols) - left_out
        remaining = remaining.intersection(*(diff.lacking for diff in rivals.values()))
        if not remaining:
            if _can_let_go(version, rivals):
                self.needless[version].add(day)
            return False
        if present := self._overruled_by(version, day):
            self._note_set_aside(present, remaining, day)
            return False
        self.remaining[version, day] = remaining
        for other, difference in rivals.items():
            if difference.covered:
                self.without[version, day] |= frozenset(difference.covered)
            if remaining.intersection(difference.repeated):
                self.without[other, day] |= frozenset(difference.repeated)
            if other.is_present:
                self._note_set_aside(other, remaining.intersection(difference.blank), day)
        return True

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
                "If the file is incomplete, download it again. To drop them, and all days before "
                f"the file's first as well, run `{self.catalog.forget_command(name)}`.",
            )


def _can_let_go(version: FileVersion[Any], rivals: NewerVersions) -> bool:
    """Return whether a day that others give stays whole, whichever other file is forgotten."""
    files = {other.file for other, difference in rivals.items() if not difference.lacking}
    return not version.is_present and (not rivals or version.file in files or len(files) > 1)
