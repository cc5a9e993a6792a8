"""`forecast`: every model's matrices, weights, losses and scores, and the next day."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.config.calendars import load_calendar
from rkpipe.config.keys import Config
from rkpipe.engine.store import Recipe, Record, read_table
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.evaluation.comparison import confidence_set_p_values, diebold_mariano
from rkpipe.evaluation.scores import (
    Scores,
    minimum_variance_weights,
    realized_log_determinants,
    score_days,
)
from rkpipe.stages.fit.history import History
from rkpipe.stages.forecast.predict import model_path
from rkpipe.stages.long_form import date_array, matrix_columns, unpack
from rkpipe.stages.study import Study

OUTPUTS = ("scores", "next", "weights", "losses", "covariances")
SCORES = ("mvp", "pllh", "qlike")
BENCHMARK = "ue"
ROWS_A_GROUP = 500_000


@dataclass(frozen=True)
class Scored(Record):
    scores: list[dict[str, Any]]  # the rows of scores.parquet
    next_day: str
    days: list[str]  # the first and the last that are scored, if any is


def plan(study: Study) -> Plan:
    paths = {name: model_path(study, name) for name in study.config.forecast.models}
    recipe = Recipe(
        study.settings("forecast", "calendar", "run.seed"),
        {f"model {name}": header.fingerprint for name, header in study.headers["predict"].items()},
    )
    outputs = tuple(study.folder("forecast") / f"{name}.parquet" for name in OUTPUTS)
    return Plan(
        [Task("scores", recipe, outputs, partial(forecast, paths, History.of(study), study.config))]
    )


def forecast(paths: dict[str, Path], history: History, config: Config) -> Result:
    scored = slice(config.fit.train_end, config.forecast.end)
    days, symbols, last = history.days[scored], history.symbols, history.record.last_day
    next_day, m = load_calendar(config.calendar).next_trading_day(last), len(symbols)
    Y, r = (values[scored] for values in history.arrays())
    measured = history.record.measured
    log_det_Y = realized_log_determinants(Y) if measured else np.full(len(Y), np.nan)

    def matrices(name: str) -> Floats:
        return unpack(read_table(paths[name])["forecast"], m, m)

    scores, following, weights, losses = {}, [], [], []
    for name in paths:
        S = matrices(name)
        scores[name] = own = score_days(S[: len(days)], Y, log_det_Y, r)
        following.append(_with_model(name, matrix_columns([next_day], symbols, S[-1].copy())))
        held = {
            "date": date_array([*days, next_day], m),
            "symbol": symbols * (len(days) + 1),
            "weight": np.append(own.weights, minimum_variance_weights(S[-1])),
        }
        weights.append(_with_model(name, held))
        daily = {
            "portfolio_return": own.portfolio_returns,
            "pllh": own.daily_pllh,
            "qlike": own.daily_qlike,
            "turnover": own.daily_turnover,
        }
        losses.append(_with_model(name, {"date": date_array(days)} | _nullable(daily)))

    def covariance_batches() -> Iterator[pa.RecordBatch]:
        step = max(1, ROWS_A_GROUP // m**2)
        for name in paths:
            S = matrices(name)[: len(days)]
            for t in range(0, len(days), step):
                columns = matrix_columns(days[t : t + step], symbols, S[t : t + step])
                yield from _with_model(name, columns).to_batches()

    table = _score_table(scores, len(days), config.run.seed)
    covariances = pa.RecordBatchReader.from_batches(following[0].schema, covariance_batches())
    warnings = []
    if history.days[-1] != last:
        warnings.append(
            f"the forecast for {next_day} rests on the days up to {history.days[-1]}, because "
            "the later ones were skipped."
        )
    if config.forecast.end and config.forecast.end > len(history.days):
        warnings.append(f"forecast.end is {config.forecast.end}, past the last usable day.")
    record = Scored(table.to_pylist(), next_day, days[:1] + days[-1:])
    tables = [table, *map(pa.concat_tables, (following, weights, losses)), covariances]
    return Result(tables, record, warnings)


def daily_losses(portfolio_returns: Floats, pllh: Floats, qlike: Floats) -> dict[str, Floats]:
    """The loss behind each score, with lower always better."""
    mean = portfolio_returns.mean() if len(portfolio_returns) else 0
    return {"mvp": (portfolio_returns - mean) ** 2, "pllh": -pllh, "qlike": qlike}


def _score_table(scores: dict[str, Scores], days: int, seed: int) -> pa.Table:
    columns: dict[str, Any] = {
        name: [getattr(own, name) for own in scores.values()] for name in (*SCORES, "turnover")
    }
    losses = {
        name: daily_losses(own.portfolio_returns, own.daily_pllh, own.daily_qlike)
        for name, own in scores.items()
    }
    for score in SCORES:
        tests = np.full((3, len(scores)), np.nan)
        if len(scores) > 1:
            series = [own[score] for own in losses.values()]
            if BENCHMARK in losses:
                tests[:2].T[:] = [diebold_mariano(own, losses[BENCHMARK][score]) for own in series]
            tests[2] = confidence_set_p_values(np.column_stack(series), seed)
        columns |= dict(zip((f"dm_{score}", f"dm_p_{score}", f"mcs_p_{score}"), tests, strict=True))
    return pa.table({"model": list(scores), "days": [days] * len(scores)} | _nullable(columns))


def _nullable(columns: dict[str, Any]) -> dict[str, pa.Array]:
    return {name: pa.array(own, pa.float64(), from_pandas=True) for name, own in columns.items()}


def _with_model(name: str, columns: dict[str, Any]) -> pa.Table:
    return pa.table({"model": pa.repeat(name, len(columns["date"]))} | columns)
