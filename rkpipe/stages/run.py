"""Doing what is out of date, under a lock, and leaving a record."""

import datetime as dt
import json
import platform
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from rkpipe import __version__
from rkpipe.config.keys import STAGES
from rkpipe.console import Console, activate, counted, shown
from rkpipe.engine.executors import Workers
from rkpipe.engine.locks import holding
from rkpipe.engine.staleness import Inspection, inspect
from rkpipe.engine.store import DamagedError, Header, replacing
from rkpipe.errors import DataError, RkpipeError
from rkpipe.stages.clean.reading import Reading
from rkpipe.stages.order import require_some_day, steps_of, survey
from rkpipe.stages.study import Step, Study

MOST_WARNINGS = 20
RECORDED_PACKAGES = ("numpy", "scipy", "pyarrow", "pandas", "exchange_calendars", "numba")


def run_stages(study: Study, stages: Sequence[str], console: Console, force: bool = False) -> None:
    """Bring these consecutive stages up to date. The ones before them must be so already."""
    for kind in ("trades", "covariances", "returns"):  # before the output folder is touched
        study.input_files(kind)
    activate(console)
    with locked(study), Workers(study.config.run.jobs, study.config.run.scheduler) as workers:
        job = _Run(study, console, workers, force)
        started, outcome = dt.datetime.now(dt.timezone.utc), "interrupted"
        try:
            job.complete(stages)
            outcome = "done"
        except Exception as error:
            outcome = f"failed: {error}"
            raise
        finally:
            # A record that cannot be written must not hide why the run failed.
            with suppress(*(() if outcome == "done" else (RkpipeError,))):
                job.record(started, outcome)


def locked(study: Study) -> AbstractContextManager[None]:
    """Hold the output folder, and any stage folder outside it, which another config may share."""
    stages = [study.folder(stage) for stage in STAGES if steps_of(study, stage)]
    return holding([study.output, *stages], [study.folder("runs"), study.folder("report")])


class _Run:
    def __init__(self, study: Study, console: Console, workers: Workers, force: bool) -> None:
        self.study, self.console, self.workers, self.force = study, console, workers, force
        self.finished: set[str] = set()
        self.seconds: dict[str, float] = defaultdict(float)
        self.computed: dict[str, int] = defaultdict(int)

    def complete(self, stages: Sequence[str]) -> None:
        """An artifact that proves damaged when it is read is removed, and the run starts over."""
        removed: set[Path] = set()
        while damaged := self._attempt(stages):
            if again := damaged & removed:
                raise DataError(
                    f"{shown(min(again))} is damaged as soon as written. Check the disk."
                )
            self.console.note(f"{counted(len(damaged), 'stored file')} must be made again")
            for path in damaged:
                path.unlink(missing_ok=True)
            removed |= damaged

    def record(self, started: dt.datetime, outcome: str) -> None:
        record = {
            "started": started.isoformat(timespec="seconds"),
            "outcome": outcome,
            "versions": {"rkpipe": __version__, "python": platform.python_version()}
            | {package: version(package) for package in RECORDED_PACKAGES},
            "settings": self.study.config.model_dump(mode="json"),
            "stages": {
                stage: {"seconds": round(seconds, 3), "tasks": self.computed[stage]}
                for stage, seconds in self.seconds.items()
            },
        }
        with replacing(self.study.folder("runs") / f"{started:%Y%m%dT%H%M%S.%fZ}.json") as path:
            path.write_text(json.dumps(record, indent=1) + "\n")

    def _attempt(self, stages: Sequence[str]) -> set[Path]:
        if position := STAGES.index(stages[0]):
            self._require_current(STAGES[position - 1], stages[0])
        for stage in stages:
            started, done = time.perf_counter(), []
            steps = steps_of(self.study, stage)
            try:
                for step in steps:
                    found = inspect(
                        step.plan(self.study), self.force and step.name not in self.finished
                    )
                    if damaged := self._run_step(step, found):
                        return damaged
                    if found.stale and step.unit != "task":
                        done.append(counted(len(found.stale), step.unit))
                    if found.orphans:
                        done.append(f"removed {counted(len(found.orphans), 'outdated file')}")
            finally:
                self.seconds[stage] += time.perf_counter() - started
            if not steps:
                summary = "nothing to do, as the input is not trades"
            elif done or self.computed[stage]:
                summary = f"{', '.join(done) or 'done'} in {self.seconds[stage]:.1f} s"
            else:
                summary = "up to date"
            headers = self.study.headers.get(stage, {}).values()
            skipped = sum(bool(header.skipped) for header in headers)
            self.console.note(
                f"{stage}: {summary}" + (f" ({counted(skipped, 'day')} skipped)" if skipped else "")
            )
        return set()

    def _require_current(self, until: str, needed_by: str) -> None:
        if stale := [state for state in survey(self.study, until) if state.state == "stale"]:
            arguments = self.study.arguments
            raise DataError(
                f"`{needed_by}` needs `{until}`, but `{stale[0].stage}` is out of date "
                f"({stale[0].reasons[0]}). Run `rkpipe {stale[0].stage} {arguments}`, or all "
                f"that is needed with `rkpipe run {arguments} --until {needed_by}`."
            )

    def _run_step(self, step: Step, found: Inspection) -> set[Path]:
        # The plan's warnings are stored with each result, so that a later run knows them.
        tasks = [replace(task, warnings=found.plan.warnings) for task, _ in found.stale]
        computed: dict[str, Header] = {}
        damaged = set()
        if tasks:
            results = self.workers.run(tasks)
            for task, result in self.console.progress(results, len(tasks), step.stage, step.unit):
                if isinstance(result, DamagedError):
                    damaged.add(result.path)
                else:
                    computed[task.name] = result
                    self.computed[step.stage] += 1
        if step.name == "scan":
            for note in dict.fromkeys(n for h in computed.values() for n in Reading.of(h).notes):
                self.console.note(note)
        self._announce([computed[task.name] for task in tasks if task.name in computed], found)
        if damaged:
            return damaged
        headers = found.current | computed
        self.study.headers[step.name] = {task.name: headers[task.name] for task in found.plan.tasks}
        self.finished.add(step.name)
        for path in found.orphans:
            path.unlink(missing_ok=True)
        for path in found.strangers:
            self.console.note(f"{shown(path)} is not a readable rkpipe artifact, and is left alone")
        require_some_day(step, self.study.headers[step.name])
        return set()

    def _announce(self, headers: list[Header], found: Inspection) -> None:
        warnings = list(dict.fromkeys(text for header in headers for text in header.warnings))
        if self.console.quiet:
            warnings = [text for text in warnings if text not in found.known_warnings]
        for text in warnings[:MOST_WARNINGS]:
            self.console.warn(text)
        if (more := len(warnings) - MOST_WARNINGS) > 0:
            self.console.warn(f"and {more} more; `rkpipe status {self.study.arguments}` lists all.")
