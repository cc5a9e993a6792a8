"""What is out of date, and why. Nothing here writes."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from rkpipe.config import STAGES
from rkpipe.console import counted, listed
from rkpipe.errors import DataError
from rkpipe.pipeline import (
    bandwidth,
    clean,
    fit,
    forecast,
    history,
    kernel,
    predict,
    scan,
    smooth,
    sync,
)
from rkpipe.pipeline.parts import SUFFIX
from rkpipe.pipeline.store import Header, read_header
from rkpipe.pipeline.study import DAILY_STAGES, Study
from rkpipe.pipeline.tasks import Plan, Task
from rkpipe.readers.files import shown


@dataclass(frozen=True)
class Step:
    """Tasks that can run side by side. A step's plan may use the headers of all earlier steps."""

    name: str
    stage: str
    unit: str
    plan: Callable[[Study], Plan]


STEPS = (
    Step("scan", "clean", "file", scan.plan),
    Step("clean", "clean", "day", clean.plan),
    Step("sync", "sync", "day", sync.plan),
    Step("bandwidth", "bandwidth", "day", bandwidth.plan),
    Step("kernel", "kernel", "day", kernel.plan),
    Step("history", "fit", "task", history.plan),
    Step("fit", "fit", "task", fit.plan),
    Step("smooth", "fit", "task", smooth.plan),
    Step("predict", "forecast", "model", predict.plan),
    Step("forecast", "forecast", "task", forecast.plan),
)


@dataclass
class Inspection:
    plan: Plan
    current: dict[str, Header] = field(default_factory=dict)
    stale: list[tuple[Task, str]] = field(default_factory=list)
    known_warnings: set[str] = field(default_factory=set)
    orphans: list[Path] = field(default_factory=list)  # ours, and no task's
    strangers: list[Path] = field(default_factory=list)  # named like ours, but not ours

    def reasons(self, unit: str) -> list[str]:
        names = defaultdict(list)
        for task, reason in self.stale:
            names[reason].append(task.name)
        lines = [
            f"{own[0] if len(own) == 1 else f'{counted(len(own), unit)} ({listed(own, 3)})'}: {why}"
            for why, own in names.items()
        ]
        if len(lines) > 5:
            lines[5:] = [f"and {counted(len(lines) - 5, 'more reason')}"]
        if self.orphans:
            lines.append(
                f"to remove, as the input or setting is gone: {listed(_origins(self.orphans), 3)}"
            )
        return lines


@dataclass(frozen=True)
class StageState:
    stage: str
    state: str  # current, stale or unused
    reasons: list[str]


def steps_of(study: Study, stage: str) -> list[Step]:
    idle = not study.config.input.trades and stage in DAILY_STAGES
    return [] if idle else [step for step in STEPS if step.stage == stage]


def inspect(step: Step, study: Study, force: bool = False) -> Inspection:
    found = Inspection(step.plan(study))
    claimed: set[str] = set()
    for task in found.plan.tasks:
        claimed.update(map(str, (*task.outputs, *task.caches, task.skip_note)))
        header, reason = task.inspect()
        found.known_warnings.update(header.warnings if header else ())
        if header and not reason and not force:
            found.current[task.name] = header
        else:
            found.stale.append((task, reason or "--force"))
    for folder, pattern in found.plan.owned:
        for path in sorted(path for path in folder.glob(pattern) if str(path) not in claimed):
            ours = path.suffix == SUFFIX or read_header(path, verify=False)
            (found.orphans if ours else found.strangers).append(path)
    return found


def require_some_day(step: Step, headers: dict[str, Header]) -> None:
    if headers and all(header.skipped for header in headers.values()):
        day, header = next(iter(headers.items()))
        raise DataError(f"`{step.stage}` skipped every day. On {day}: {header.skipped}")


def survey(study: Study, until: str = STAGES[-1], force: bool = False) -> Iterator[StageState]:
    """Each stage's state. It fills in `study.headers` as far as all is current."""
    first_stale = None
    for stage in STAGES[: STAGES.index(until) + 1]:
        steps, reasons = steps_of(study, stage), []
        if not steps:
            yield StageState(stage, "unused", ["the input is not trades"])
            continue
        if first_stale:
            yield StageState(stage, "stale", [f"follows {first_stale}, which is out of date"])
            continue
        for step in steps:
            try:
                found = inspect(step, study, force)
                study.headers[step.name], reasons = found.current, found.reasons(step.unit)
                if not reasons:
                    require_some_day(step, found.current)
            except DataError as error:
                if not study.headers:  # the input itself cannot be found
                    raise
                reasons = [f"cannot run: {error}"]
            if reasons:
                first_stale = stage
                break
        yield StageState(stage, "stale" if reasons else "current", reasons)


def _origins(orphans: list[Path]) -> list[str]:
    """An index is named by a hash, so its input file is shown instead."""
    headers = {path: read_header(path, verify=False) for path in orphans[:1000]}
    files = [Path(h.facts["file"]).name for h in headers.values() if h and "file" in h.facts]
    return files or [shown(path) for path in orphans]
