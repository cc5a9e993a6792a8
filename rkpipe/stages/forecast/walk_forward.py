"""The one loop of a back-test and of a night: forecast a day, score that, and take the day in."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rkpipe.console import progress
from rkpipe.engine.store import DamagedError, Header, read_table, write_artifact
from rkpipe.engine.tasks import Result
from rkpipe.errors import DataError
from rkpipe.evaluation.scores import Scorer, portfolio_return, turnover
from rkpipe.models import MODELS
from rkpipe.models.day import Day, Forecast
from rkpipe.models.forecaster import Forecaster, State, forecasts
from rkpipe.stages.forecast.model_run import COVARIANCES, ModelRun, StoredForecasts
from rkpipe.stages.forecast.private_files import (
    DAILY_SCORES,
    forecast_table,
    read_arrays,
    write_arrays,
)

_FORECAST_FIELDS = ("symbols", "present", "matrix")


class RunningModel:
    """A model after so many `days`, with the forecasts over longer horizons that await a score.

    It starts from nothing, or from the checkpoint that was stored after those days.
    """

    def __init__(self, run: ModelRun, days: int = 0) -> None:
        self.run = run
        self.days = days
        self._forecaster = Forecaster(run.model, run.settings, run.config.leave_after)
        self._state: State | None = None
        self._horizons = sorted({1, *run.config.forecast.horizons})
        self._sampled: dict[int, Forecast] = {}  # by horizon, of a model without a state
        self._sampler = None
        if not MODELS[run.model].has_state:
            start, seed = run.config.fit.train_end, run.config.run.seed
            every_day = run.history.read()
            self._sampler = forecasts(
                run.model, every_day, run.settings, start, self._horizons, seed
            )
        scored = self._horizons if run.history.record.measured else []
        self._unscored: dict[int, deque[Forecast]] = {horizon: deque() for horizon in scored}
        self._recent_days: deque[Day] = deque(maxlen=max(scored, default=1))
        if days:
            self._load_checkpoint()

    def forecast(self, horizon: int = 1) -> Forecast:
        if self._state is None:
            return self._sampled[horizon]
        return self._forecaster.forecast(self._state, horizon)

    def score_horizons(self, day: Day, scorer: Scorer) -> dict[int, float]:
        """Return, by horizon, the qlike of the window that this day ends, and open the next."""
        self._recent_days.append(day)
        qlikes = {}
        for horizon, unscored in self._unscored.items():
            if self._state and self.run.settings.close_to_close:
                forecast = self._forecaster.forecast_measured(self._state, horizon)
            else:
                forecast = self.forecast(horizon) if horizon > 1 else scorer.forecast
            if forecast is None:
                continue
            unscored.append(forecast)
            if len(unscored) == horizon:
                due = unscored.popleft()
                window = list(self._recent_days)[-horizon:]
                qlikes[horizon] = (scorer if due is scorer.forecast else Scorer(due)).qlike(window)
        return qlikes

    def update(self, day: Day) -> None:
        self.days += 1
        if self._sampler is None:
            self._state = self._forecaster.update(self._state, day)
        elif self.days >= self.run.config.fit.train_end:
            self._sampled = dict(zip(self._horizons, next(self._sampler), strict=True))

    def store_checkpoint(self) -> None:
        assert self._state
        arrays = self._forecaster.to_arrays(self._state)
        for horizon, unscored in self._unscored.items():
            for i, forecast in enumerate(unscored):
                for name in _FORECAST_FIELDS:
                    arrays[f"{horizon}/{i}/{name}"] = np.asarray(getattr(forecast, name))
        write_arrays(self.run.path(self.days), arrays, Header(self.run.key(self.days), {}, {}))

    def _load_checkpoint(self) -> None:
        path = self.run.path(self.days)
        try:
            self._restore(read_arrays(path))
        except (KeyError, TypeError, ValueError) as error:  # not the arrays of this model's state
            raise DamagedError(path) from error
        if longest := max(map(len, self._unscored.values()), default=0):
            self._recent_days.extend(self.run.history.read(self.days - longest, self.days))

    def _restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._state = self._forecaster.from_arrays(arrays)
        if self._forecaster.forecast_measured(self._state) is None:
            return
        scored = self.days - self.run.config.fit.train_end
        for horizon, unscored in self._unscored.items():
            for i in range(min(horizon - 1, scored)):
                symbols, present, S = (arrays[f"{horizon}/{i}/{name}"] for name in _FORECAST_FIELDS)
                unscored.append(Forecast(tuple(symbols.tolist()), present, S))


def walk_forward(run: ModelRun, from_nothing: bool) -> Result:
    """Return the model's daily scores, and its forecasts from the next day on.

    The matrices that covariances.parquet lacks are left in the model's unpublished file.
    """
    unpublished = run.published_days
    if from_nothing:
        model, earlier = RunningModel(run), DAILY_SCORES.empty_table()
    else:
        unpublished = run.days_missing_from(run.folder / COVARIANCES, unpublished)
        model, earlier = _resume(run, unpublished.start if unpublished else len(run.day_keys))
    run.unpublished_path.unlink(missing_ok=True)
    rows: list[dict[str, Any]] = []
    try:
        made = (forecast for t, forecast in _walk(model, earlier, rows) if t in unpublished)
        if unpublished:
            header = Header("", {}, {}, StoredForecasts.by([run], unpublished).facts())
            write_artifact(run.unpublished_path, forecast_table(made), header)
        else:
            list(made)  # none, but it walks through the days
        horizons = [1, *run.config.forecast.horizons]
        following = [Scorer(model.forecast(h)).checked().forecast for h in horizons]
    except np.linalg.LinAlgError:
        raise DataError(
            f"model {run.model} has no positive definite forecast after "
            f"{run.history.days[model.days - 1]}: the recent matrices are singular. Leave "
            "out symbols that stand still or repeat others, raise fit.train_end, or use "
            "adaptive in forecast.models instead."
        ) from None
    for days, path in run.stored_checkpoints().items():
        if days not in run.checkpoint_days:
            path.unlink()
    daily_scores = pa.concat_tables([earlier, pa.Table.from_pylist(rows, DAILY_SCORES)])
    return Result([daily_scores, forecast_table(following).read_all()])


def _resume(run: ModelRun, latest: int) -> tuple[RunningModel, pa.Table]:
    """Return the model at its last valid checkpoint up to `latest` days, with its scores so far."""
    first = run.config.fit.train_end
    latest = min([latest, *(days for days in run.checkpoint_days if not run.has_checkpoint(days))])
    try:
        stored = read_table(run.daily_scores_path, DAILY_SCORES.names).replace_schema_metadata()
    except DamagedError:
        return RunningModel(run), DAILY_SCORES.empty_table()
    keys = dict(enumerate(stored["key"].to_pylist(), first + 1))
    for days in sorted(run.stored_checkpoints(), reverse=True):
        is_scored = days == first or (first < days <= latest and keys.get(days) == run.key(days))
        if is_scored and run.has_checkpoint(days):
            with suppress(DamagedError):
                return RunningModel(run, days), stored.slice(0, days - first)
    return RunningModel(run), DAILY_SCORES.empty_table()


def _walk(
    model: RunningModel, earlier: pa.Table, rows: list[dict[str, Any]]
) -> Iterator[tuple[int, Forecast]]:
    """Yield each day's position and forecast, and add its row of daily scores to `rows`."""
    run = model.run
    previous = None
    if len(earlier):
        (last,) = earlier.slice(len(earlier) - 1).to_pylist()
        previous = dict(zip(last["symbols"], last["weights"], strict=True))
    held = [portfolio.by_day(run.history, run.config) for portfolio in run.portfolios]
    checkpoint_days = run.checkpoint_days
    days = run.history.read(model.days)
    for day in progress(days, len(run.day_keys) - model.days, f"model {run.model}", "day"):
        if (t := model.days) >= run.config.fit.train_end:
            forecast = model.forecast()
            scorer = Scorer(forecast).checked()  # all of the matrix is published
            weights = scorer.weights(run.config.forecast.long_only)
            qlikes = model.score_horizons(day, scorer)
            variances = [positions.variance_parts(t, forecast).sum() for positions in held]
            row = {
                "key": run.key(t + 1),
                "symbols": tuple(weights),
                "weights": np.array(list(weights.values())),
                "portfolio_return": portfolio_return(weights, day),
                "pllh": scorer.pllh(day),
                "qlike": qlikes.get(1, math.nan),
                "turnover": turnover(weights, previous),
                "horizon_qlikes": [qlikes.get(h, math.nan) for h in run.config.forecast.horizons],
                "volatilities": np.sqrt(variances),
            }
            rows.append(row)
            previous = weights
            yield t, forecast
        model.update(day)
        if model.days in checkpoint_days:
            model.store_checkpoint()
