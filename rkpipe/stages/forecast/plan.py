"""The two steps of `forecast`: each model takes in its new days, and then the tables are made."""

from collections.abc import Sequence
from functools import partial

from rkpipe.config.calendars import calendar_version
from rkpipe.console import display_path, pluralize
from rkpipe.engine.store import Recipe, digest
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.history.sessions import period
from rkpipe.stages.forecast import covariances
from rkpipe.stages.forecast.model_run import COVARIANCES, STATES, ModelRun, model_runs
from rkpipe.stages.forecast.outputs import OUTPUTS, PORTFOLIO_OUTPUTS
from rkpipe.study.study import Study

FORMER_STATES = "_models"  # the folder of 0.1.0, which is only cleared


def plan_models(study: Study) -> Plan:
    """Plan a task for each model, which forecasts and scores the days that it has not seen."""
    folder = study.folder("forecast")
    owned = [(folder / name, "*.parquet") for name in (STATES, FORMER_STATES)]
    return Plan([_model_task(run, study.force) for run in model_runs(study)], owned)


def plan_tables(study: Study) -> Plan:
    """Plan the public tables, which are made from what the models' tasks stored."""
    runs, folder = model_runs(study), study.folder("forecast")
    history, portfolios = runs[0].history, runs[0].portfolios
    inputs = {
        f"model {name}": header.fingerprint for name, header in study.headers["predict"].items()
    }
    inputs |= {
        "the last day": history.record.last_day,
        "the calendar": calendar_version(study.config.calendar),
        "the holdings": digest([[portfolio.dates, portfolio.digests] for portfolio in portfolios]),
    }
    if portfolios:
        inputs["what was earned"] = history.header.fingerprint
        inputs["the cash and units"] = digest([[held.measure, held.cash] for held in portfolios])
    if step := period(history.days, study.config):
        inputs["the period"] = pluralize(step, "day")
    settings = study.settings("forecast", "calendar", "run.seed") | {"forecast.keep_days": None}
    names = (*OUTPUTS, *(PORTFOLIO_OUTPUTS if portfolios else ()))
    outputs = tuple(folder / f"{name}.parquet" for name in names)
    tasks = [
        Task("scores", Recipe(settings, inputs), outputs, partial(_tabulate, runs, names)),
        covariances.task(runs, study.settings("forecast.span", "forecast.keep_days")),
    ]
    return Plan(tasks, [(folder, f"{name}.parquet") for name in PORTFOLIO_OUTPUTS])


def _model_task(run: ModelRun, force: bool) -> Task:
    checkpoints = (*run.stored_checkpoints().values(), *map(run.path, run.checkpoint_days))
    return Task(
        run.model,
        Recipe(run.recipe.settings, run.recipe.inputs | run.day_inputs),
        (run.daily_scores_path, run.next_path),
        partial(_walk_forward, run, force),
        caches=(run.unpublished_path, *checkpoints),
        outdated=_lost_file(run),
    )


def _lost_file(run: ModelRun) -> str | None:
    """Return why a model must run although its recipe is unchanged, if it must."""
    for days in run.checkpoint_days:
        if not run.has_checkpoint(days):
            return f"{display_path(run.path(days))} is missing or damaged"
    unpublished = run.days_missing_from(run.folder / COVARIANCES, run.published_days)
    if run.days_missing_from(run.unpublished_path, unpublished):
        return f"{display_path(run.folder / COVARIANCES)} lacks some of its forecasts"
    return None


# The work is imported on use, so that a run with nothing to do need not load scipy.
def _walk_forward(run: ModelRun, from_nothing: bool) -> Result:
    from rkpipe.stages.forecast.walk_forward import walk_forward

    return walk_forward(run, from_nothing)


def _tabulate(runs: Sequence[ModelRun], names: Sequence[str]) -> Result:
    from rkpipe.stages.forecast.score_tables import tabulate

    return tabulate(runs, names)
