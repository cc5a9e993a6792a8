"""A model on its way through the days, with the forecasts that still await theirs."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rkpipe.engine.store import DamagedError, Header
from rkpipe.evaluation.scores import Judge
from rkpipe.models import MODELS
from rkpipe.models.day import Day, Forecast
from rkpipe.models.forecaster import Forecaster, State, forecasts
from rkpipe.stages.forecast.arrays import read_arrays, write_arrays
from rkpipe.stages.forecast.model_run import Course

_PARTS = ("symbols", "present", "matrix")  # of a forecast


class Forecasting:
    """It starts from nothing, or from the state that was stored after so many `days`."""

    def __init__(self, course: Course, days: int = 0) -> None:
        self.course, self.days = course, days
        self._forecaster = Forecaster(course.model, course.settings)
        self._state: State | None = None
        self._horizons = sorted({1, *course.config.forecast.horizons})
        self._sampled: dict[int, Forecast] = {}
        self._sampler = None
        if not MODELS[course.model].has_state:
            start, seed = course.config.fit.train_end, course.config.run.seed
            every_day = course.history.read()
            self._sampler = forecasts(
                course.model, every_day, course.settings, start, self._horizons, seed
            )
        scored = self._horizons if course.history.record.measured else []
        self._waiting: dict[int, deque[Forecast]] = {horizon: deque() for horizon in scored}
        self._recent: deque[Day] = deque(maxlen=max(scored, default=1))
        if days:
            self._load()

    def forecast(self, horizon: int = 1) -> Forecast:
        if self._state is None:
            return self._sampled[horizon]
        return self._forecaster.forecast(self._state, horizon)

    def qlikes(self, day: Day, judge: Judge) -> dict[int, float]:
        """For each horizon, of the window that ends with this day, whose forecast `judge` has."""
        self._recent.append(day)
        found = {}
        for horizon, waiting in self._waiting.items():
            if self._state and self.course.settings.close_to_close:  # no matrix measures the night
                waiting.append(self._forecaster.forecast(replace(self._state, link=None), horizon))
            else:
                waiting.append(self.forecast(horizon) if horizon > 1 else judge.forecast)
            if len(waiting) == horizon:
                own = judge if (due := waiting.popleft()) is judge.forecast else Judge(due)
                found[horizon] = own.qlike(list(self._recent)[-horizon:])
        return found

    def take(self, day: Day) -> None:
        self.days += 1
        if self._sampler is None:
            self._state = self._forecaster.update(self._state, day)
        elif self.days >= self.course.config.fit.train_end:
            self._sampled = dict(zip(self._horizons, next(self._sampler), strict=True))

    def store(self) -> None:
        assert self._state
        arrays = self._forecaster.to_arrays(self._state)
        for horizon, waiting in self._waiting.items():
            for i, forecast in enumerate(waiting):
                for part in _PARTS:
                    arrays[f"{horizon}/{i}/{part}"] = np.asarray(getattr(forecast, part))
        write_arrays(
            self.course.path(self.days), arrays, Header(self.course.key(self.days), {}, {})
        )

    def _load(self) -> None:
        path = self.course.path(self.days)
        try:
            self._restore(read_arrays(path))
        except (KeyError, TypeError, ValueError) as error:  # not the arrays of this model's state
            raise DamagedError(path) from error
        if awaited := max(map(len, self._waiting.values()), default=0):
            self._recent.extend(self.course.history.read(self.days - awaited, self.days))

    def _restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._state = self._forecaster.from_arrays(arrays)
        scored = self.days - self.course.config.fit.train_end
        for horizon, waiting in self._waiting.items():
            for i in range(min(horizon - 1, scored)):
                symbols, present, matrix = (arrays[f"{horizon}/{i}/{part}"] for part in _PARTS)
                waiting.append(Forecast(tuple(symbols.tolist()), present, matrix))
