"""The second step of `forecast`: the public files, and what a run prints of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.config.calendars import calendar_version
from rkpipe.engine.store import Recipe, Record, digest
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.stages.forecast import covariances
from rkpipe.stages.forecast.model_run import Course, courses
from rkpipe.study.study import Study

OUTPUTS = ("scores", "next", "weights", "losses", "horizons", "horizon_scores")
PORTFOLIO_OUTPUTS = ("risk", "backtest", "risk_shares")
SCORES = ("mvp", "pllh", "qlike")
BENCHMARK = "ue"
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Scored(Record):
    scores: Rows  # of scores.parquet
    next_day: str
    days: list[str]  # the first and the last that are scored, if any is
    span: str = "open_to_close"
    horizon_scores: Rows = field(default_factory=list)
    backtest: Rows = field(default_factory=list)
    risk: Rows = field(default_factory=list)  # the next day's, without `date` and `return`
    left_out: dict[str, list[str]] = field(default_factory=dict)  # of those, by portfolio


def plan(study: Study) -> Plan:
    found, folder = courses(study), study.folder("forecast")
    inputs = {f"model {name}": own.fingerprint for name, own in study.headers["predict"].items()}
    inputs |= {
        "the last day": found[0].history.record.last_day,
        "the calendar": calendar_version(study.config.calendar),
        "the holdings": digest([[own.dates, own.digests] for own in found[0].portfolios]),
    }
    settings = study.settings("forecast", "calendar", "run.seed") | {"forecast.keep_days": None}
    names = (*OUTPUTS, *(PORTFOLIO_OUTPUTS if found[0].portfolios else ()))
    outputs = tuple(folder / f"{name}.parquet" for name in names)
    tasks = [
        Task("scores", Recipe(settings, inputs), outputs, partial(_tabulate, found, names)),
        covariances.task(found, study.settings("forecast.span", "forecast.keep_days")),
    ]
    return Plan(tasks, [(folder, f"{name}.parquet") for name in PORTFOLIO_OUTPUTS])


def daily_losses(portfolio_returns: Floats, pllh: Floats, qlike: Floats) -> dict[str, Floats]:
    """The loss behind each score, with lower always better."""
    known = portfolio_returns[~np.isnan(portfolio_returns)]
    mean = known.mean() if len(known) else 0
    return {"mvp": (portfolio_returns - mean) ** 2, "pllh": -pllh, "qlike": qlike}


def _tabulate(found: Sequence[Course], names: Sequence[str]) -> Result:
    from rkpipe.stages.forecast.score_tables import tabulate

    return tabulate(found, names)
