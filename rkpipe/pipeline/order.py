"""The steps of each stage, in order, and which of them are out of date. Nothing here writes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from rkpipe.config.keys import STAGES
from rkpipe.engine.staleness import inspect
from rkpipe.engine.store import Header
from rkpipe.engine.tasks import Plan
from rkpipe.errors import DataError
from rkpipe.history import build as history
from rkpipe.history.portfolios import portfolios
from rkpipe.ingest.steps import DAILY_KINDS, plan_reading
from rkpipe.notices import Notice
from rkpipe.stages import bandwidth, kernel, sync
from rkpipe.stages.checks import daily as daily_checks
from rkpipe.stages.checks import prices as price_checks
from rkpipe.stages.clean import plan as clean
from rkpipe.stages.fit import parameters, smooth
from rkpipe.stages.forecast import issued
from rkpipe.stages.forecast import plan as forecast
from rkpipe.study.day_files import DAY_FILES
from rkpipe.study.study import DAILY_STAGES, INPUT_KINDS, Study


@dataclass(frozen=True)
class Step:
    """Tasks that can run side by side. A step's plan may use the headers of all earlier steps."""

    name: str
    stage: str
    unit: str  # what a task covers, for messages
    plan: Callable[[Study], Plan]
    advisory: bool = False  # no result depends on it, so it never makes its stage stale
    is_undoable: bool = True  # a later step may still refuse the run, and take this one back
    notes: Callable[[Header], Iterable[str]] = lambda _: ()  # for the log, of a task that has run


STEPS = (
    Step(
        "scan",
        "clean",
        "file",
        partial(plan_reading, kinds=("trades",)),
        notes=lambda header: header.facts["notes"],
    ),
    Step("clean", "clean", "day", clean.plan),
    Step("check prices", "sync", "task", price_checks.plan, advisory=True),
    Step("sync", "sync", "day", sync.plan),
    Step("columns", "sync", "task", sync.plan_columns),
    Step("bandwidth", "bandwidth", "day", bandwidth.plan),
    Step("kernel", "kernel", "day", kernel.plan),
    Step("files", "fit", "file", partial(plan_reading, kinds=DAILY_KINDS)),
    Step("history", "fit", "task", history.plan),
    Step("check days", "fit", "task", daily_checks.plan, advisory=True),
    Step("fit", "fit", "task", parameters.plan),
    Step("smooth", "fit", "task", smooth.plan),
    # Twice, as the forecast that is about to be replaced may be from a killed run or from 0.1.0.
    Step("issue the last", "forecast", "task", issued.plan, is_undoable=False),
    Step("predict", "forecast", "model", forecast.plan_models, is_undoable=False),
    Step("forecast", "forecast", "task", forecast.plan_tables, is_undoable=False),
    Step("issue", "forecast", "task", issued.plan, is_undoable=False),
)


@dataclass
class StageState:
    """Whether a stage is up to date, and if not, why."""

    stage: str
    state: str  # current, stale or unused
    reasons: list[str]
    notices: list[Notice] = field(default_factory=list)  # that its current results give


def steps_of(study: Study, stage: str) -> list[Step]:
    """Return a stage's steps, or none if the input is daily and has no use for the stage."""
    is_unused = not study.config.input.trades and stage in DAILY_STAGES
    return [] if is_unused else [step for step in STEPS if step.stage == stage]


def check_inputs(study: Study, stages: Sequence[str]) -> None:
    """Stop at a wrong path or a bad file of holdings, before hours are spent on ticks."""
    for kind in INPUT_KINDS:
        study.input_files(kind)
    if "forecast" in stages:
        portfolios(study, study.config.symbols)


def closing_notices(study: Study, stages: Sequence[str]) -> list[Notice]:
    """Return the absences for a run that stops before `fit`, which would otherwise name them."""
    stops_early = "sync" in stages and "fit" not in stages
    return sync.left_out(study) if stops_early else []


def would_lose_results(study: Study, displaced: Sequence[Path]) -> bool:
    """Return whether replacing these files costs anything. It does not before any result."""
    results = study.folder("fit") / parameters.PARAMS, study.folder("forecast") / "next.parquet"
    has_results = any(path.exists() for path in results)
    return any(has_results or path.match(DAY_FILES) for path in displaced)


def require_some_day(step: Step, headers: dict[str, Header]) -> None:
    """Raise a DataError if the step skipped every day."""
    if headers and all(header.skipped for header in headers.values()):
        day, header = next(iter(headers.items()))
        raise DataError(f"`{step.stage}` skipped every day. On {day}: {header.skipped}")


def survey(study: Study, until: str = STAGES[-1], force: bool = False) -> Iterator[StageState]:
    """Yield each stage's state, and fill in `study.headers` as far as all is current."""
    first_stale = None
    for stage in STAGES[: STAGES.index(until) + 1]:
        if not (steps := steps_of(study, stage)):
            yield StageState(stage, "unused", ["the input is daily"])
        elif first_stale:
            yield StageState(stage, "stale", [f"follows {first_stale}, which is out of date"])
        else:
            state = _survey_stage(study, steps, force)
            first_stale = stage if state.reasons else None
            yield state


def _survey_stage(study: Study, steps: list[Step], force: bool) -> StageState:
    state = StageState(steps[0].stage, "current", [])
    for step in (step for step in steps if not step.advisory):
        try:
            inspection = inspect(step.plan(study), force)
            study.headers[step.name] = inspection.current
            state.notices += inspection.plan.warnings
            state.notices += (n for h in inspection.current.values() for n in h.warnings)
            state.reasons = inspection.reasons(step.unit)
            if not state.reasons:
                require_some_day(step, inspection.current)
        except DataError as error:
            if not study.headers:  # the input itself cannot be found
                raise
            state.reasons = [f"cannot run: {error}"]
        if state.reasons:
            state.state = "stale"
            break
    return state
