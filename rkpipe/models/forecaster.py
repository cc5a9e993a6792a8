"""Any model, in a market whose symbols come and go.

An absent symbol is still forecast, and moves with the market. After `leave_after` days of absence
it has left. A symbol that is new, or back after leaving, is forecast from the day after it is
present.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_type_hints

import numpy as np
from numpy.typing import NDArray

from rkpipe.arrays import Floats, Ints
from rkpipe.models import LEAVE_AFTER, MODELS, Settings, load
from rkpipe.models.day import CompletedDay, Day, Forecast
from rkpipe.models.matrices import block, variances
from rkpipe.models.state import add_symbols, flatten, keep_symbols, unflatten


@dataclass(frozen=True)
class State:
    """All that a model remembers. Its size depends on the symbols, and not on the days."""

    symbols: tuple[str, ...]  # in order of arrival
    absences: Ints  # each one's days since it was last present
    S: Floats  # the model's forecast of the next Y
    model: Any
    link: Any  # None where that forecast stands as it is


@dataclass(frozen=True)
class Forecaster:
    """The pure functions of a model in `MODELS` that has a state."""

    name: str
    settings: Settings
    leave_after: int = LEAVE_AFTER

    def update(self, state: State | None, day: Day) -> State:
        """Return the state after one more day. Before the first day, the state is None."""
        state = state or self._start(day)
        module = load(MODELS[self.name].module)
        aligned = _align(day, state)
        model = module.update(state.model, aligned, self.settings)
        link = state.link and load(self._link).update(state.link, aligned)
        symbols = state.symbols
        absences = np.where(aligned.present, 0, state.absences + 1)

        known = set(symbols)
        if new := [i for i, symbol in enumerate(day.symbols) if symbol not in known]:
            others = variances(module.forecast(model, self.settings, 1))
            first = np.zeros(len(new)) if day.covariance is None else variances(day.covariance)[new]
            first = np.where(first > 0, first, np.median(others))  # r^2 is no variance, nor is 0
            model = add_symbols(model, others, first)
            link = link and add_symbols(link, others, first)
            symbols += tuple(day.symbols[i] for i in new)
            absences = np.append(absences, [0] * len(new))
        if not (staying := absences < self.leave_after).all():
            model = keep_symbols(model, staying)
            link = link and keep_symbols(link, staying)
            symbols = tuple(symbols[i] for i in np.flatnonzero(staying))
        S = module.forecast(model, self.settings, 1)
        return State(symbols, absences[staying], S, model, link)

    def forecast(self, state: State, horizon: int = 1) -> Forecast:
        """Return the covariance of the sum of the next `horizon` days. It may be singular."""
        S = state.S
        if horizon > 1:
            S = load(MODELS[self.name].module).forecast(state.model, self.settings, horizon)
        if state.link:
            S = load(self._link).forecast(state.link, S)
        return Forecast(state.symbols, state.absences == 0, S)

    def forecast_measured(self, state: State, horizon: int = 1) -> Forecast | None:
        """Return the forecast that `qlike` scores, or None if the model has none.

        No matrix measures the night, so from close to close it is the forecast before the link.
        """
        if not self.settings.close_to_close:
            return self.forecast(state, horizon)
        if MODELS[self.name].of_returns:
            return None
        return self.forecast(replace(state, link=None), horizon)

    def to_arrays(self, state: State) -> dict[str, NDArray[Any]]:
        """Return the state as named arrays: text in `symbols`, and numbers in the others."""
        arrays = {"symbols": np.array(state.symbols), "absences": state.absences, "S": state.S}
        link = flatten(state.link, "link") if state.link else {}
        return arrays | flatten(state.model, "model") | link

    def from_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> State:
        """Rebuild a state from what `to_arrays` gave."""
        model = unflatten(_state_type(MODELS[self.name].module), arrays, "model")
        linked = any(name.startswith("link.") for name in arrays)
        link = unflatten(_state_type(self._link), arrays, "link") if linked else None
        symbols = tuple(map(str, arrays["symbols"]))
        return State(symbols, arrays["absences"], arrays["S"], model, link)

    @property
    def _link(self) -> str:
        return MODELS[self.name].link or "night"

    def _start(self, day: Day) -> State:
        m = len(day.symbols)
        row = MODELS[self.name]
        measured = day.covariance is not None
        lacks_night = self.settings.close_to_close and measured and not row.of_returns
        link = load(self._link).start(m) if row.link or lacks_night else None
        model = load(row.module).start(m, measured)
        return State(day.symbols, np.zeros(m, int), np.zeros((m, m)), model, link)


def forecasts(
    name: str,
    days: Iterable[Day],
    settings: Settings,
    start: int,
    horizons: Sequence[int] = (1,),
    seed: int = 0,
    leave_after: int = LEAVE_AFTER,
) -> Iterator[list[Forecast]]:
    """Run a model from nothing, and yield its forecasts after day number `start` and each later."""
    if not MODELS[name].has_state:
        yield from load("fsv").forecasts(days, MODELS[name].factors, start, horizons, seed)
        return
    forecaster = Forecaster(name, settings, leave_after)
    state = None
    for count, day in enumerate(days, 1):
        state = forecaster.update(state, day)
        if count >= start:
            yield [forecaster.forecast(state, horizon) for horizon in horizons]


def _state_type(module: str) -> type[Any]:
    return get_type_hints(load(module).start)["return"]


def _align(day: Day, state: State) -> CompletedDay:
    """Return the day for the state's symbols, in their order."""
    Y = day.covariance
    if day.symbols == state.symbols:
        return CompletedDay(Y, np.ones(len(day.symbols), bool), day.returns, state.S)
    position = {symbol: i for i, symbol in enumerate(day.symbols)}
    rows = np.array([position.get(symbol, -1) for symbol in state.symbols])
    present = rows >= 0
    r = np.where(present, day.returns[rows], np.nan)
    return CompletedDay(None if Y is None else block(Y, rows[present]), present, r, state.S)
