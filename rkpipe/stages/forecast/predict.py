"""The first step of `forecast`: each model takes in the days that it has not seen."""

from functools import partial

from rkpipe.console import display_path
from rkpipe.engine.store import Recipe, digest
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.stages.forecast.model_run import COVARIANCES, STATES, Course, courses
from rkpipe.study.study import Study


def plan(study: Study) -> Plan:
    folder = study.folder("forecast")
    owned = [(folder / name, "*.parquet") for name in (STATES, "_models")]  # the last is 0.1.0's
    return Plan([_task(course, study.force) for course in courses(study)], owned)


def predict(course: Course, from_nothing: bool) -> Result:
    from rkpipe.stages.forecast.walk_forward import advance

    return advance(course, from_nothing)


def _task(course: Course, force: bool) -> Task:
    held = [[own.digest_on(day) for day in course.history.days] for own in course.portfolios]
    inputs = {"the data": digest(course.history.digests), "the holdings": digest(held)}
    return Task(
        course.model,
        Recipe(course.basis.settings, course.basis.inputs | inputs),
        (course.path("ledger"), course.path("next")),
        partial(predict, course, force),
        caches=(course.path("fresh"), *course.states().values(), *map(course.path, course.stops)),
        outdated=_lost(course),
    )


def _lost(course: Course) -> str | None:
    for days in course.stops:
        if not course.has_state(days):
            return f"{display_path(course.path(days))} is missing or damaged"
    unpublished = course.lacking(course.kept, course.folder / COVARIANCES)
    if course.lacking(unpublished, course.path("fresh")):
        return f"{display_path(course.folder / COVARIANCES)} lacks some of its forecasts"
    return None
