"""Which stored rows make up each day that `clean` writes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from rkpipe.console import display_path, format_list
from rkpipe.engine.store import Header, Recipe, digest, read_header
from rkpipe.ingest.bases import Rescaled, basis_changes
from rkpipe.ingest.intraday.backups import CleanedFile, SalvagedPart
from rkpipe.ingest.intraday.parts import StoredPart
from rkpipe.ingest.intraday.reading import REVISION
from rkpipe.ingest.intraday.settings_diff import HOURS, REVISED, files_of, hours_of
from rkpipe.ingest.intraday.store import IntradayStore, StoredScan, cached_day_number
from rkpipe.ingest.precedence import Precedence
from rkpipe.ingest.versions import FileVersion
from rkpipe.notices import Notice
from rkpipe.readers.values.names import loose
from rkpipe.study.records import CleanedDay


@dataclass(frozen=True)
class DayShare:
    """What one version of a file gives to one day."""

    version: FileVersion[StoredScan]
    scan: StoredScan
    day: str
    without: frozenset[str]  # the spellings that are taken from elsewhere, or not at all

    @property
    def content(self) -> str:
        """Return a digest of the rows."""
        whole = self.scan.contents[self.day]
        return f"{whole} without {digest(sorted(self.without))}" if self.without else whole

    def leaving_out(self, spellings: frozenset[str]) -> "DayShare":
        """Return the share without these symbols too."""
        held = spellings.intersection(self.scan.symbols) if spellings else spellings
        return replace(self, without=self.without | held) if held else self

    def stored_parts(self) -> list[StoredPart]:
        """Return where the rows are."""
        parts = self.scan.stored_parts(self.day, self.without)
        if self.scan.file == self.version.file:
            return parts
        return [replace(part, file=self.version.file) for part in parts]  # it has been renamed


class IntradayDays:
    """The study's days, and how each is made: from stored rows, or else from a cleaned day."""

    def __init__(self, precedence: Precedence[StoredScan]) -> None:
        assert isinstance(precedence.store, IntradayStore)
        self.precedence = precedence
        self.store = precedence.store
        self._current: set[str] = set()  # the cleaned days that stay as they are
        self._lost = {
            v for v in precedence.resting if not precedence.catalog.is_whole(precedence.reading[v])
        }

    def require_readings(self) -> None:
        """Stop a run that needs gone files, also for a symbol that they were not read for."""
        precedence, wanted = self.precedence, self.store.settings.wanted
        held = {s for scan in precedence.serving.values() if scan for s in scan.symbols}
        unread = [
            version
            for version, scan in precedence.reading.items()
            if not scan.days and set(wanted(scan.metadata.other_symbols)) - held
        ]
        precedence.require_readings(unread)

    @cached_property
    def shares(self) -> dict[str, list[DayShare]]:
        """Return the shares of each day, in the order of the days and of the files' names."""
        precedence, by_day = self.precedence, defaultdict(list)
        for version in sorted(precedence.versions, key=lambda version: version.file):
            scan, given = precedence.reading[version], set(precedence.given[version])
            if not self.store.settings.wanted(scan.symbols):
                continue
            for day in scan.contents:
                if (number := cached_day_number(day)) in given and number in self.store.wanted_days:
                    without = precedence.without.get((version, number), frozenset())
                    if not without.issuperset(scan.symbols):
                        by_day[day].append(DayShare(version, scan, day, without))
        return dict(sorted(by_day.items()))

    def rescaled(self) -> Rescaled:
        """Return where the prices of a symbol go over to another basis."""
        symbols = {s for version in self.precedence.versions for s in version.basis or ()}
        factors = {}
        for day, shares in self.shares.items() if symbols else ():
            # An older version is only used for symbols that the newer ones lack on the day.
            for share in sorted(shares, key=lambda share: share.version.rank, reverse=True):
                key = share.version, cached_day_number(day)
                given = set(self.precedence.remaining.get(key, share.scan.symbols)) - share.without
                for name in symbols.intersection(map(self.store.name_of, given)):
                    factors[day, name] = share.version.factor(name)
        return basis_changes((day, name, factor) for (day, name), factor in factors.items())

    def how_to_make(
        self, day: str, shares: list[DayShare]
    ) -> tuple[Recipe, list[StoredPart] | CleanedFile]:
        """Return a day's recipe, with the parts to clean, or a backup that is that day already."""
        backups = self.store.backups
        gone = [share for share in shares if not share.version.is_present]
        recipe, cleaned = self._recipe(day, shares), backups.current.get(day)
        if (
            cleaned
            and self._is_made_of(cleaned.header, shares)
            and not self._is_suspect(cleaned, shares)
        ):
            recipe = Recipe(cleaned.header.settings, cleaned.header.inputs)
            counts = read_header(cleaned.counts) if gone else cleaned.header
            is_whole = counts and counts.fingerprint == cleaned.header.fingerprint
            if is_whole and not self.store.study.force:
                self._current.add(day)
                gone = []  # so their rows need not be checked
        lost = [share for share in gone if share.scan.read_parts(day) is None]
        parts = [part for share in shares if share not in lost for part in share.stored_parts()]
        if lost:
            self._lost.update(share.version for share in lost)
            for backup in backups.of(day):
                if self._is_made_of(backup.header, shares) and backups.has_counts(backup):
                    return Recipe(backup.header.settings, backup.header.inputs), backup
            parts += self._salvage(lost, shares)
        return recipe, parts

    def irreplaceable(self) -> list[str]:
        """Return the cleaned days that the run replaces or removes, and no rows can give back."""
        cleaned = self.store.backups.current
        displaced = cleaned.keys() - self._current
        can_be_read: dict[tuple[str, str], bool] = {}
        for version in self.precedence.catalog.versions if displaced else ():
            for scan in version.readings:
                for day in displaced & scan.contents.keys():
                    key = day, scan.contents[day]
                    can_be_read[key] = can_be_read.get(key) or (
                        scan.parts_path.exists()
                        if version.is_present
                        else bool(scan.read_parts(day))
                    )
        return [
            day
            for day in sorted(displaced)
            for content in files_of(cleaned[day].header).values()
            if not can_be_read.get((day, content.split()[0]), True)
        ]

    def notices(self) -> Iterator[Notice]:
        """Name the gone files whose stored rows are lost, or should be read again."""
        by_reason = defaultdict(list)
        for version in self.precedence.resting:
            subject = f"{version.file} {version.state}"
            if version in self._lost:
                yield Notice(
                    "lost rows",
                    subject,
                    f"the stored rows of {version.describe()} are missing or damaged. Its days go "
                    "on as they were cleaned, but not under other settings of `clean`.",
                    "Put the file back for one run to mend that.",
                )
            if reason := self.store.upgrade_reason(version, self.precedence.reading[version]):
                by_reason[reason].append(display_path(version.path))
        for reason, names in by_reason.items():
            yield Notice(
                "gone file to read again",
                digest([reason, sorted(names)]),
                f"{format_list(sorted(set(names)), 20)}: gone, but due to be read again "
                f"({reason}).",
                "The days stay as they were stored; bring the files back for one run to mend them.",
            )

    def _recipe(self, day: str, shares: list[DayShare]) -> Recipe:
        inputs: dict[str, str] = {}
        for share in shares:  # two versions of one file may each have a part of the day
            file, state = share.version.file, share.version.state
            inputs[f"{file}, {state}" if file in inputs else file] = share.content
        diff = self.store.settings
        return Recipe(diff.day_settings, inputs | {HOURS: diff.hours(day)})

    def _is_made_of(self, cleaned: Header, shares: list[DayShare]) -> bool:
        """Return whether a cleaned day is what these shares would give."""
        diff = self.store.settings
        spellings = {spelling for share in shares for spelling in share.scan.symbols}
        if not diff.same_day(cleaned, [share.content for share in shares], spellings):
            return False
        # Rows that were read under other hours cannot be read again if their file is gone.
        return hours_of(cleaned) == diff.hours(shares[0].day) or (
            diff.same_calendar(cleaned.settings)
            and any(
                self.store.upgrade_reason(s.version, s.scan)
                for s in shares
                if not s.version.is_present
            )
        )

    def _is_suspect(self, cleaned: CleanedFile, shares: list[DayShare]) -> bool:
        """Some corrected bugs lay in cleaning a day, so having the same rows does not clear it."""
        revision = cleaned.header.settings.get(REVISED, 0)
        return revision < REVISION and any(
            share.scan.metadata.revision > revision or self.store.bug_in(share.version, share.scan)
            for share in shares
            if not share.scan.is_recovered
        )

    def _salvage(self, lost: list[DayShare], shares: list[DayShare]) -> Iterator[StoredPart]:
        """Yield stand-ins for lost rows, from the cleaned days that hold their prices."""
        diff, taken = self.store.settings, set[str]()
        for share in lost:
            wanted = set(diff.wanted(share.scan.symbols)) - share.without - taken
            backups = self.store.backups.of(share.day)
            backup = next((b for b in backups if self._has(b, share, wanted, shares)), None)
            if backup is None:
                raise self.precedence.catalog.lost_error([share.version])
            selection = diff.rules_of(backup.header.settings).selection
            by_name = {loose(selection.current(spelling)): spelling for spelling in wanted}
            names = CleanedDay.of(backup.header).prices
            if spellings := {
                name: by_name[loose(name)] for name in names if loose(name) in by_name
            }:
                part = StoredPart(share.version.file, backup.path, backup.path, 0, 0)
                config = self.store.study.config
                yield SalvagedPart(**vars(part), cleaned=backup, spellings=spellings, config=config)
            taken |= wanted

    def _has(
        self, backup: CleanedFile, share: DayShare, wanted: set[str], shares: list[DayShare]
    ) -> bool:
        """Return whether a backup has these symbols as `share` alone gave them, with outliers."""
        diff, files = self.store.settings, files_of(backup.header)
        before = diff.rules_of(backup.header.settings)
        is_pooled = not share.scan.is_recovered and any(
            wanted & set(other.scan.symbols) - other.without
            for other in shares
            if other is not share and other.version.file in files and not other.scan.is_recovered
        )
        return (
            bool({share.content, share.scan.contents[share.day]} & {*files.values()})
            and not (is_pooled or backup.header.settings["clean.outliers"])
            and all(before.selection.may_want(spelling) for spelling in wanted)
            and all(before.venue(spelling) == diff.rules.venue(spelling) for spelling in wanted)
        )
