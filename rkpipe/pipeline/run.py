"""Doing what is out of date, under a lock, and leaving a record."""

import datetime as dt
import json
import platform
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

from rkpipe import __version__
from rkpipe.config.keys import STAGES
from rkpipe.console import Console, activate, display_path, pluralize
from rkpipe.engine.executors import Workers
from rkpipe.engine.journal import Journal
from rkpipe.engine.locks import lock_folders
from rkpipe.engine.staleness import Inspection, inspect
from rkpipe.engine.store import DamagedError, Header, atomic_write
from rkpipe.errors import DataError, RkpipeError
from rkpipe.history.portfolios import portfolios
from rkpipe.pipeline.order import Step, require_some_day, steps_of, survey
from rkpipe.pipeline.reporting import summed_up
from rkpipe.stages.fit.parameters import PARAMS
from rkpipe.stages.sync import left_out
from rkpipe.study.day_files import DAY_FILES
from rkpipe.study.study import DAILY_STAGES, WRITTEN, Study

RECORDED_PACKAGES = ("numpy", "scipy", "pyarrow", "pandas", "exchange_calendars", "numba")


def run_stages(study: Study, stages: Sequence[str], console: Console) -> None:
    """Bring these consecutive stages up to date. The ones before them must be so already."""
    for kind in ("trades", "covariances", "returns"):  # before the output folder is touched
        study.input_files(kind)
    if "forecast" in stages:  # a bad file of holdings need not wait for hours of ticks
        portfolios(study, study.config.symbols)
    activate(console)
    settings = study.config.run
    with locked(study) as read_only, Workers(settings.jobs, settings.scheduler) as workers:
        job = _Run(study, console, workers, read_only)
        started, outcome = dt.datetime.now(dt.timezone.utc), "interrupted"
        try:
            job.complete(stages)
            outcome = "done"
        except Exception as error:
            outcome = f"failed: {error}"
            job.journal.forget()
            raise
        finally:
            # A record that cannot be written must not hide why the run failed.
            with suppress(*(() if outcome == "done" else (RkpipeError,))):
                job.record(started, outcome)


def locked(study: Study) -> AbstractContextManager[set[Path]]:
    """Hold the output folder, and any stage folder outside it, which another config may share."""
    stages = [study.folder(stage) for stage in STAGES if steps_of(study, stage)]
    inside = [study.folder(name) for name in WRITTEN if name not in STAGES]
    return lock_folders(study.output, stages, inside)


@cache
def _package_versions() -> dict[str, str]:
    return {package: version(package) for package in RECORDED_PACKAGES}


class _Run:
    def __init__(
        self, study: Study, console: Console, workers: Workers, read_only: set[Path]
    ) -> None:
        self.study, self.console, self.workers, self.read_only = study, console, workers, read_only
        self.journal = Journal()
        self.finished: set[str] = set()
        self.said: set[str] = set()
        self.seconds: dict[str, float] = defaultdict(float)
        self.computed: dict[str, int] = defaultdict(int)

    def complete(self, stages: Sequence[str]) -> None:
        """An artifact that proves damaged when it is read is removed, and the run starts over."""
        removed: set[Path] = set()
        while damaged := self._attempt(stages):
            if again := damaged & removed:
                raise DataError(
                    f"{display_path(min(again))} is damaged as soon as written. Check the disk."
                )
            self.console.note(f"{pluralize(len(damaged), 'stored file')} must be made again")
            for path in damaged:
                path.unlink(missing_ok=True)
            removed |= damaged
            self.journal.to_remove.clear()  # the next attempt finds its own
        self.journal.commit()
        if "sync" in stages and "fit" not in stages and self.computed["sync"]:
            self._warn(left_out(self.study))  # which `fit` would have said

    def record(self, started: dt.datetime, outcome: str) -> None:
        record = {
            "started": started.isoformat(timespec="seconds"),
            "outcome": outcome,
            "versions": {"rkpipe": __version__, "python": platform.python_version()}
            | _package_versions(),
            "settings": self.study.config.model_dump(mode="json"),
            "stages": {
                stage: {"seconds": round(seconds, 3), "tasks": self.computed[stage]}
                for stage, seconds in self.seconds.items()
            },
        }
        with atomic_write(self.study.folder("runs") / f"{started:%Y%m%dT%H%M%S.%fZ}.json") as path:
            path.write_text(json.dumps(record, indent=1) + "\n")

    def _attempt(self, stages: Sequence[str]) -> set[Path]:
        if position := STAGES.index(stages[0]):
            self._require_current(STAGES[position - 1], stages[0])
        for stage in stages:
            if stage == "forecast":  # the fit had enough days
                self.journal.commit()
            started, done = time.perf_counter(), []
            steps = steps_of(self.study, stage)
            try:
                for step in steps:
                    with self._undoing_on_refusal():
                        force = self.study.force and step.name not in self.finished
                        found = inspect(step.plan(self.study), force)
                    if damaged := self._run_step(step, found):
                        return damaged
                    with self._undoing_on_refusal():
                        require_some_day(step, self.study.headers[step.name])
                    if step.advisory:
                        continue
                    if found.stale and step.unit != "task":
                        done.append(pluralize(len(found.stale), step.unit))
                    if found.orphans:
                        done.append(pluralize(len(found.orphans), "outdated file"))
            except DamagedError as error:  # met in planning
                return {error.path}
            finally:
                self.seconds[stage] += time.perf_counter() - started
            self.console.note(f"{stage}: {self._outcome(stage, done)}")
        return set()

    def _outcome(self, stage: str, done: list[str]) -> str:
        if not steps_of(self.study, stage):
            return "nothing to do, as the input is daily"
        seconds, busy = self.seconds[stage], done or self.computed[stage]
        text = f"{', '.join(dict.fromkeys(done)) or 'done'} in {seconds:.1f} s"
        skipped = sum(bool(own.skipped) for own in self.study.headers.get(stage, {}).values())
        return (text if busy else "up to date") + (
            f" ({pluralize(skipped, 'day')} skipped)" if skipped else ""
        )

    @contextmanager
    def _undoing_on_refusal(self) -> Iterator[None]:
        """A step that refuses to start, as for too few days, takes back the steps before it.

        A study that is still gathering its first days has nothing to lose, and keeps them.
        """
        try:
            yield
        except DamagedError:
            raise
        except DataError as error:
            displaced, fit = self.journal.displaced(), self.study.folder("fit")
            has_fit = (fit / PARAMS).exists()
            if not any(has_fit or path.match(DAY_FILES) for path in displaced):
                raise
            self.journal.undo()
            raise DataError(
                f"{error}{self._why_days_are_few()} The stored results are as they were."
            ) from None

    def _why_days_are_few(self) -> str:
        headers = [
            own for stage in DAILY_STAGES for own in self.study.headers.get(stage, {}).values()
        ]
        reasons = Counter(own.skipped for own in headers if own.skipped)
        return "".join(
            f" {pluralize(count, 'day')} would be skipped: {reason}"
            for reason, count in reasons.most_common(1)
            if count > 1
        )

    def _require_current(self, until: str, needed_by: str) -> None:
        states = survey(self.study, until, force=False)
        if stale := [state for state in states if state.state == "stale"]:
            arguments = self.study.arguments
            raise DataError(
                f"`{needed_by}` needs `{until}`, but `{stale[0].stage}` is out of date "
                f"({stale[0].reasons[0]}). Run `rkpipe {stale[0].stage} {arguments}`, or all "
                f"that is needed with `rkpipe run {arguments} --until {needed_by}`."
            )

    def _run_step(self, step: Step, found: Inspection) -> set[Path]:
        if (folder := self.study.folder(step.stage)) in self.read_only:
            if found.stale:
                raise RkpipeError(
                    f"{display_path(folder)} is read-only, and out of date "
                    f"({found.reasons(step.unit)[0]}"
                    f"). Have its owner run `{step.stage}`, or choose another in `artifacts`."
                )
            found.orphans.clear()
        else:
            self.journal.will_write(found.plan.provisional)
            self._warn(found.plan.prepare())
        # The plan's warnings are stored with each result, so that a later run knows them.
        tasks = [replace(task, warnings=found.plan.warnings) for task, _ in found.stale]
        if step.stage != "forecast":
            self.journal.will_write(p for task in tasks if not task.durable for p in task.artifacts)
        computed: dict[str, Header] = {}
        damaged = set()
        if tasks:
            results = self.workers.run(tasks)
            for task, result in self.console.progress(results, len(tasks), step.stage, step.unit):
                if isinstance(result, DamagedError):
                    damaged.add(result.path)
                else:
                    computed[task.name] = result
                    self.computed[step.stage] += not step.advisory
        if step.name == "scan":
            for note in dict.fromkeys(n for h in computed.values() for n in h.facts["notes"]):
                self.console.note(note)
        known = found.known_warnings if self.console.quiet else ()
        warnings = (str(text) for name in sorted(computed) for text in computed[name].warnings)
        self._warn(text for text in warnings if text not in known)
        if damaged:
            return damaged
        headers = found.current | computed
        self.study.headers[step.name] = {task.name: headers[task.name] for task in found.plan.tasks}
        self.finished.add(step.name)
        self.journal.to_remove += found.orphans
        for path in found.strangers:
            self.console.note(f"{display_path(path)} was not written by rkpipe, and is left alone")
        return set()

    def _warn(self, warnings: Iterable[str]) -> None:
        new = [text for text in dict.fromkeys(warnings) if text not in self.said]
        self.said.update(new)
        for line in summed_up(new, f"rkpipe status {self.study.arguments}"):
            self.console.warn(line)
