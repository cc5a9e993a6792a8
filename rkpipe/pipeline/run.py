"""Doing what is out of date, under a lock, and leaving a record."""

import datetime as dt
import json
import platform
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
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
from rkpipe.engine.tasks import Plan, Task
from rkpipe.errors import DataError, NoDaysError, RkpipeError
from rkpipe.pipeline.notice_log import NoticeLog
from rkpipe.pipeline.order import (
    Step,
    check_inputs,
    closing_notices,
    require_some_day,
    steps_of,
    survey,
    would_lose_results,
)
from rkpipe.study.study import WRITTEN, Study

RECORDED_PACKAGES = ("numpy", "scipy", "pyarrow", "pandas", "exchange_calendars", "numba")


def run_stages(study: Study, stages: Sequence[str], console: Console) -> None:
    """Bring these consecutive stages up to date. The ones before them must be so already."""
    check_inputs(study, stages)
    activate(console)
    settings = study.config.run
    with locked(study) as read_only, Workers(settings.jobs, settings.scheduler) as workers:
        run = _Run(study, console, workers, read_only)
        started = dt.datetime.now(dt.timezone.utc)
        outcome = "interrupted"
        try:
            run.complete(stages)
            outcome = "done"
        except Exception as error:
            outcome = f"failed: {error}"
            run.journal.forget()
            raise
        finally:
            succeeded = outcome == "done"
            # A record that cannot be written must not hide why the run failed.
            with suppress(*(() if succeeded else (RkpipeError,))):
                run.notices.save(succeeded)
                run.record(started, outcome)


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
        self.study = study
        self.console = console
        self.workers = workers
        self.read_only = read_only
        self.journal = Journal()
        self.notices = NoticeLog(study, console)
        self.finished_steps: set[str] = set()
        self.seconds: dict[str, float] = defaultdict(float)  # by stage
        self.computed: dict[str, int] = defaultdict(int)  # tasks, by stage

    def complete(self, stages: Sequence[str]) -> None:
        """Run the stages, starting over without any artifact that proves damaged when read."""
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
        self.notices.report("closing", closing_notices(self.study, stages))

    def record(self, started: dt.datetime, outcome: str) -> None:
        """Write the run's outcome, versions, settings and timings."""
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
        """Run the stages, and return the damaged artifacts that stopped them, if any did."""
        if position := STAGES.index(stages[0]):
            self._require_current(STAGES[position - 1], stages[0])
        for stage in stages:
            started = time.perf_counter()
            work_done: list[str] = []
            try:
                for step in steps_of(self.study, stage):
                    if damaged := self._run_step(step, work_done):
                        return damaged
            except DamagedError as error:  # met in planning
                return {error.path}
            finally:
                self.seconds[stage] += time.perf_counter() - started
            self.console.note(f"{stage}: {self._outcome(stage, work_done)}")
        return set()

    def _run_step(self, step: Step, work_done: list[str]) -> set[Path]:
        """Run a step's stale tasks, add them to `work_done`, and return any damaged artifacts."""
        if not step.is_undoable:
            self.journal.commit()
        with self._undoing_on_refusal():
            force = self.study.force and step.name not in self.finished_steps
            inspection = inspect(step.plan(self.study), force)
        plan = inspection.plan
        if is_writable := self._check_writable(step, inspection):
            plan.prepare()
        try:
            computed, damaged = self._execute(step, [task for task, _ in inspection.stale])
        except DataError as error:
            self._report(step, plan, {}, {})  # a download that is cut short explains the error
            if isinstance(error, NoDaysError) and is_writable and not self.study.prune:
                plan.commit()  # or a study that gets a day a night would never start
            raise
        headers = inspection.current | computed
        self._report(step, plan, headers, computed)
        if damaged:
            return damaged
        if is_writable:
            self.journal.will_write(plan.provisional)
            plan.commit()
            self.journal.to_remove += inspection.orphans
        self.study.headers[step.name] = {task.name: headers[task.name] for task in plan.tasks}
        self.finished_steps.add(step.name)
        for path in inspection.foreign_files:
            self.console.note(f"{display_path(path)} was not written by rkpipe, and is left alone")
        with self._undoing_on_refusal():
            require_some_day(step, self.study.headers[step.name])
        if computed and step.unit != "task":
            work_done.append(pluralize(len(computed), step.unit))
        if inspection.orphans and is_writable and not step.advisory:
            work_done.append(pluralize(len(inspection.orphans), "outdated file"))
        return set()

    def _check_writable(self, step: Step, inspection: Inspection) -> bool:
        """Return whether the step may write. It is an error if it may not, and has to."""
        folder = self.study.folder(step.stage)
        if folder in self.read_only and inspection.stale:
            raise RkpipeError(
                f"{display_path(folder)} is read-only, and out of date "
                f"({inspection.reasons(step.unit)[0]}). Have its owner run `{step.stage}`, or "
                "choose another in `artifacts`."
            )
        return folder not in self.read_only

    def _execute(self, step: Step, tasks: list[Task]) -> tuple[dict[str, Header], set[Path]]:
        """Return the headers of the tasks that succeed, and the artifacts that stop the others."""
        if step.is_undoable:
            self.journal.will_write(p for task in tasks if not task.durable for p in task.artifacts)
        computed, damaged = {}, set()
        results = self.workers.run(tasks) if tasks else ()
        for task, result in self.console.progress(results, len(tasks), step.stage, step.unit):
            if isinstance(result, DamagedError):
                damaged.add(result.path)
            else:
                computed[task.name] = result
                self.computed[step.stage] += not step.advisory
        return computed, damaged

    def _report(
        self, step: Step, plan: Plan, headers: dict[str, Header], computed: dict[str, Header]
    ) -> None:
        """Print the new notices. Unless quiet, repeat those of the work that was done again."""
        for note in dict.fromkeys(n for header in computed.values() for n in step.notes(header)):
            self.console.note(note)
        planned = plan.warnings
        repeat = set()
        if not self.console.quiet:
            for name, header in computed.items():
                # A task that covers all days runs each night, and would repeat the whole past.
                repeat |= {n for n in header.warnings if n.day in (None, name) or self.study.force}
            repeat.update(notice for notice in planned if computed)
        stored = (notice for name in sorted(headers) for notice in headers[name].warnings)
        self.notices.report(step.name, [*planned, *stored], repeat)

    def _outcome(self, stage: str, work_done: list[str]) -> str:
        """Return what the log says of a finished stage."""
        if not steps_of(self.study, stage):
            return "nothing to do, as the input is daily"
        text = "up to date"
        if work_done or self.computed[stage]:
            what = ", ".join(dict.fromkeys(work_done)) or "done"
            text = f"{what} in {self.seconds[stage]:.1f} s"
        skipped = sum(bool(header.skipped) for header in self.study.headers.get(stage, {}).values())
        return f"{text} ({pluralize(skipped, 'day')} skipped)" if skipped else text

    @contextmanager
    def _undoing_on_refusal(self) -> Iterator[None]:
        """Take back the earlier steps if one refuses to start, as for too few days."""
        try:
            yield
        except DamagedError:
            raise
        except DataError as error:
            if not would_lose_results(self.study, self.journal.displaced()):
                raise
            self.journal.undo()
            raise DataError(
                f"{error}{self._why_days_are_few()} The stored results are as they were."
            ) from None

    def _why_days_are_few(self) -> str:
        """Return a sentence with the commonest reason for skipping days, if several share one."""
        headers = (header for step in self.study.headers.values() for header in step.values())
        reasons = Counter(header.skipped for header in headers if header.skipped)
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
