"""The steps of each stage, in order, and which of them are out of date. Nothing here writes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rkpipe.config.keys import STAGES
from rkpipe.engine.staleness import inspect
from rkpipe.engine.store import Header
from rkpipe.engine.tasks import Plan
from rkpipe.errors import DataError
from rkpipe.history import build as history
from rkpipe.ingest.intraday import scan
from rkpipe.stages import bandwidth, kernel, sync
from rkpipe.stages.checks import daily as daily_checks
from rkpipe.stages.checks import prices as price_checks
from rkpipe.stages.clean import plan as clean
from rkpipe.stages.fit import parameters, smooth
from rkpipe.stages.forecast import issued
from rkpipe.stages.forecast import plan as forecast
from rkpipe.study.study import DAILY_STAGES, Study


@dataclass(frozen=True)
class Step:
    """Tasks that can run side by side. A step's plan may use the headers of all earlier steps."""

    name: str
    stage: str
    unit: str
    plan: Callable[[Study], Plan]
    advisory: bool = False  # no result depends on it, so it never makes its stage stale


STEPS = (
    Step("scan", "clean", "file", scan.plan),
    Step("clean", "clean", "day", clean.plan),
    Step("check prices", "sync", "task", price_checks.plan, advisory=True),
    Step("sync", "sync", "day", sync.plan),
    Step("columns", "sync", "task", sync.plan_columns),
    Step("bandwidth", "bandwidth", "day", bandwidth.plan),
    Step("kernel", "kernel", "day", kernel.plan),
    Step("files", "fit", "file", history.plan_files),
    Step("history", "fit", "task", history.plan),
    Step("check days", "fit", "task", daily_checks.plan, advisory=True),
    Step("fit", "fit", "task", parameters.plan),
    Step("smooth", "fit", "task", smooth.plan),
    # Twice, as the forecast that is about to be replaced may be from a killed run or from 0.1.0.
    Step("issue the last", "forecast", "task", issued.plan),
    Step("predict", "forecast", "model", forecast.plan_models),
    Step("forecast", "forecast", "task", forecast.plan_tables),
    Step("issue", "forecast", "task", issued.plan),
)


@dataclass(frozen=True)
class StageState:
    stage: str
    state: str  # current, stale or unused
    reasons: list[str]


def steps_of(study: Study, stage: str) -> list[Step]:
    idle = not study.config.input.trades and stage in DAILY_STAGES
    return [] if idle else [step for step in STEPS if step.stage == stage]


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
        for step in (step for step in steps if not step.advisory):
            try:
                found = inspect(step.plan(study), force)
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
