"""The one loop of a back-test and of a night: forecast a day, judge that, take the day in."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.console import progress
from rkpipe.engine.store import DamagedError, Header, read_table, write_artifact
from rkpipe.engine.tasks import Result
from rkpipe.errors import DataError
from rkpipe.evaluation.risk import Position
from rkpipe.evaluation.scores import Judge, Weights, earned, turnover
from rkpipe.models.day import Day, Forecast
from rkpipe.stages.forecast.daily_scores import FORECASTS, LEDGER, forecast_row
from rkpipe.stages.forecast.forecasting import Forecasting
from rkpipe.stages.forecast.model_run import COVARIANCES, Course, Kept

BYTES_A_GROUP = 1 << 20


def advance(course: Course, from_nothing: bool) -> Result:
    """The model's ledger, and its forecasts from the next day on.

    The matrices that covariances.parquet lacks are left in the `fresh` file, until it has them.
    """
    fresh = course.kept
    if from_nothing:
        model, earlier = Forecasting(course), LEDGER.empty_table()
    else:
        fresh = course.lacking(fresh, course.folder / COVARIANCES)
        model, earlier = _resume(course, fresh.start if fresh else len(course.keys))
    course.path("fresh").unlink(missing_ok=True)
    rows: list[dict[str, Any]] = []
    try:
        made = (forecast for t, forecast in _walk(model, earlier, rows) if t in fresh)
        if fresh:
            table = pa.RecordBatchReader.from_batches(FORECASTS, _batches(made))
            header = Header("", {}, {}, Kept.by([course], fresh).facts())
            write_artifact(course.path("fresh"), table, header)
        else:
            list(made)  # none, but it walks through the days
        horizons = [1, *course.config.forecast.horizons]
        following = [forecast_row(_judge(model.forecast(h)).forecast) for h in horizons]
    except np.linalg.LinAlgError:
        raise DataError(
            f"model {course.model} has no positive definite forecast after "
            f"{course.history.days[model.days - 1]}: the recent matrices are singular. Leave "
            "out symbols that stand still or repeat others, raise fit.train_end, or use combined "
            "or calibrated."
        ) from None
    for days, path in course.states().items():
        if days not in course.stops:
            path.unlink()
    ledger = pa.concat_tables([earlier, pa.Table.from_pylist(rows, LEDGER)])
    return Result([ledger, pa.Table.from_pylist(following, FORECASTS)])


def _resume(course: Course, latest: int) -> tuple[Forecasting, pa.Table]:
    """From the last state that holds, and leaves nothing before it to be made, with its ledger."""
    first = course.config.fit.train_end
    latest = min([latest, *(days for days in course.stops if not course.has_state(days))])
    try:
        ledger = read_table(course.path("ledger")).replace_schema_metadata()
    except DamagedError:
        return Forecasting(course), LEDGER.empty_table()
    keys = dict(enumerate(ledger["key"].to_pylist(), first + 1))
    for days in sorted(course.states(), reverse=True):
        in_ledger = days == first or (first < days <= latest and keys.get(days) == course.key(days))
        if in_ledger and course.has_state(days):
            with suppress(DamagedError):
                return Forecasting(course, days), ledger.slice(0, days - first)
    return Forecasting(course), LEDGER.empty_table()


def _walk(
    model: Forecasting, earlier: pa.Table, rows: list[dict[str, Any]]
) -> Iterator[tuple[int, Forecast]]:
    """Yields each day's position and forecast, and adds its row of the ledger to `rows`."""
    course, before = model.course, None
    if len(earlier):
        (last,) = earlier.slice(len(earlier) - 1).to_pylist()
        before = dict(zip(last["symbols"], last["weights"], strict=True))
    dates, stops = course.history.days, course.stops
    days = course.history.read(model.days)
    for day in progress(days, len(dates) - model.days, f"model {course.model}", "day"):
        if (t := model.days) >= course.config.fit.train_end:
            judge = _judge(forecast := model.forecast())
            weights = judge.weights(course.config.forecast.long_only)
            rows.append(
                {"key": course.key(t + 1)}
                | _scores(model, judge, day, weights, before)
                | _risks(course, forecast, day, dates[t])
            )
            before = weights
            yield t, forecast
        model.take(day)
        if model.days in stops:
            model.store()


def _scores(
    model: Forecasting, judge: Judge, day: Day, weights: Weights, before: Weights | None
) -> dict[str, Any]:
    qlikes = model.qlikes(day, judge)
    return {
        "symbols": tuple(weights),
        "weights": np.array(list(weights.values())),
        "portfolio_return": earned(weights, day),
        "pllh": judge.pllh(day),
        "qlike": qlikes.get(1, math.nan),
        "turnover": turnover(weights, before),
        "horizon_qlikes": [qlikes.get(h, math.nan) for h in model.course.config.forecast.horizons],
    }


def _risks(course: Course, forecast: Forecast, day: Day, date: str) -> dict[str, Any]:
    positions = [Position.of(own.on(date, forecast), forecast) for own in course.portfolios]
    return {
        "volatilities": [own.volatility for own in positions],
        "returns": [earned(own.weights, day) for own in positions],
        "left_out": [list(own.left_out) for own in positions],
    }


def _judge(forecast: Forecast) -> Judge:
    judge = Judge(forecast)
    judge.root()  # the whole matrix is published, so all of it must be positive definite
    return judge


def _batches(forecasts: Iterable[Forecast]) -> Iterator[pa.RecordBatch]:
    rows, size = [], 0
    for forecast in forecasts:
        rows.append(forecast_row(forecast))
        if (size := size + forecast.matrix.nbytes) >= BYTES_A_GROUP:
            yield pa.RecordBatch.from_pylist(rows, FORECASTS)
            rows, size = [], 0
    if rows:
        yield pa.RecordBatch.from_pylist(rows, FORECASTS)
