"""What a run does with the catalog: read the files that changed, and commit what it has read."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic

from rkpipe.console import display_path, format_list
from rkpipe.engine.tasks import Plan, Task
from rkpipe.errors import DataError
from rkpipe.ingest.bases import settle_bases
from rkpipe.ingest.catalog import Catalog
from rkpipe.ingest.daily.store import DailyStore
from rkpipe.ingest.intraday.store import IntradayStore
from rkpipe.ingest.precedence import COMPARISONS, Precedence
from rkpipe.ingest.versions import FileVersion, InputStore, R, span_of
from rkpipe.study.study import INPUT_KINDS, Study

DAILY_KINDS = INPUT_KINDS[1:]


def open_store(study: Study, kind: str) -> InputStore[Any]:
    """Return the store of one kind of input."""
    return (DailyStore if kind in DAILY_KINDS else IntradayStore)(study, kind)


def plan_reading(study: Study, kinds: tuple[str, ...]) -> Plan:
    """Plan the step that reads each input file of these kinds, unless a reading of it serves."""
    kinds = tuple(kind for kind in kinds if getattr(study.config.input, kind))
    for kind in kinds:
        study.resolved_inputs.pop(kind, None)
    catalogs = [Catalog(open_store(study, kind), study.input_files(kind)) for kind in kinds]

    def prepare() -> None:
        for catalog in catalogs:
            catalog.create()

    tasks = [task for catalog in catalogs for task in _reading_tasks(catalog)]
    return Plan(tasks, prepare=prepare, read=study.header)


def _reading_tasks(catalog: Catalog[Any]) -> list[Task]:
    study, kind = catalog.store.study, catalog.store.kind
    if not catalog.present and not catalog.gone:
        consequence = ", so --prune would leave nothing" if study.prune and catalog.versions else ""
        raise DataError(
            f"input.{kind}: {format_list(getattr(study.config.input, kind))} matches no file"
            f"{consequence}. Check the path; a relative one starts at the config's folder."
        )
    read_before = {version.file for version in catalog.versions if version.sequence}
    tasks = []
    for version in catalog.present:
        serving, reason = catalog.serving(version), None
        if not serving and version.readings:
            reason = catalog.reread_reason(version, version.readings[0])
        elif not serving and version.file in read_before:
            reason = "what was read is lost" if version.sequence else "the file changed"
        task = catalog.store.task(version, None if study.force else serving)
        tasks.append(replace(task, outdated=reason) if reason else task)
    # Refuse before hours of reading, unless a new file may be a gone one under another name.
    if any(task.outdated for task in tasks) and all(v.readings for v in catalog.present):
        Precedence(catalog).decide().require_readings()
    return tasks if study.prune else tasks + [task for _, task in catalog.store.rescues()]


class Inputs(Generic[R]):
    """One kind of input once its files are read: what each version gives, and the commit."""

    def __init__(self, study: Study, kind: str) -> None:
        self.study = study
        self.catalog: Catalog[R] = Catalog(open_store(study, kind), study.input_files(kind))
        self.precedence = Precedence(self.catalog)
        self.notices = settle_bases(self.precedence)
        self.notices += self.precedence.decide().notices()
        study.resolved_inputs[kind] = self

    def to_plan(self, plan: Plan) -> Plan:
        """Add the notices and the commit to the plan of the step that finds any faulty values."""

        def commit() -> None:
            plan.commit()
            self._commit()

        # Forgetting waits for the end of the run, which may yet be refused for too few days.
        provisional = self.catalog.paths if self.study.prune else []
        return replace(
            plan,
            warnings=[*plan.warnings, *self.notices],
            obsolete=[*plan.obsolete, *(self._pruned() if self.study.prune else ())],
            provisional=[*plan.provisional, *provisional],
            commit=commit,
        )

    def days_kept(self, version: FileVersion[R]) -> list[int]:
        """Return the days that a version's reading holds after the commit."""
        days, needless = self.precedence.reading[version].days, self.precedence.needless[version]
        if not needless or (version.is_settled and len(needless) < len(days)):
            return days
        return [day for day in days if day not in needless]

    def _commit(self) -> None:
        catalog, precedence = self.catalog, self.precedence
        catalog.store.caches[COMPARISONS] = precedence.comparisons_to_keep()
        for version in precedence.versions:
            version.span = span_of(self.days_kept(version))
        catalog.commit(self._kept)
        if self.study.prune:
            return
        for version, readings in self._kept.items():  # only now are the newer versions safe
            reading = precedence.reading.get(version)
            if reading in readings and len(days := self.days_kept(version)) < len(reading.days):
                readings[readings.index(reading)] = catalog.store.trim(reading, days)
        for path in list(catalog.unlisted_files(self._kept)):
            path.unlink(missing_ok=True)

    @cached_property
    def _kept(self) -> dict[FileVersion[R], list[R]]:
        """Return the versions and the readings that the catalog goes on listing."""
        precedence = self.precedence
        if self.study.prune:
            return {version: [precedence.reading[version]] for version in precedence.versions}
        kept = {version: list(version.readings) for version in self.catalog.versions}
        for version in precedence.versions:
            reading = precedence.reading[version]
            if version.is_present:
                others = (other for other in kept[version] if other.rules != reading.rules)
                kept[version] = [reading, *others]
            elif heir := self._same_file_renamed(version):
                rules = {other.rules for other in kept[heir] if self.catalog.is_whole(other)}
                kept[heir] += [other for other in kept.pop(version) if other.rules not in rules]
            elif reading.days and not self.days_kept(version):
                kept[version].remove(reading)
                if not kept[version]:
                    del kept[version]
        return kept

    def _same_file_renamed(self, version: FileVersion[R]) -> FileVersion[R] | None:
        """Return the present version that is this gone one under a new name or time, if any."""
        precedence = self.precedence
        if precedence.given[version]:
            return None
        for other in precedence.overlapping(version):
            pair = precedence.reading[version], precedence.reading[other]
            if (
                other.is_present
                and pair[0].days == pair[1].days
                and precedence.store.is_same_file(*pair)
            ):
                return other
        return None

    def _pruned(self) -> Iterator[tuple[Path, str]]:
        """Yield the files that --prune removes, each with what to call it."""
        labels: dict[Path, str] = {}
        for version in self.catalog.versions:
            other_settings = f"{display_path(version.path)} under other settings"
            label = other_settings if version.is_present else version.describe()
            for reading in version.readings:
                labels |= dict.fromkeys(self.catalog.store.files_of(reading), label)
        for path in self.catalog.unlisted_files(self._kept):
            yield path, f"what was read from {labels.get(path, 'files that are gone')}"


def inputs_of(study: Study, kind: str) -> Inputs[Any]:
    """Return a kind's inputs as this run has last resolved them, or else as they are stored."""
    return study.resolved_inputs.get(kind) or Inputs(study, kind)
