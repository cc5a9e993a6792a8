"""Forecasting models and their scores. Arrays in, arrays out.

A model is a module of this package with a function `forecasts(problem)`, and a row in `MODELS`.
It yields one (m, m) matrix for each day from `problem.start` to the day after the last, and
looks only at the days before the one that it forecasts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from threading import Lock
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rkpipe.arrays import Floats
    from rkpipe.models.wishart import Parameters

_IMPORTING = Lock()  # threads that enter scipy by different modules can deadlock


@dataclass(frozen=True)
class Problem:
    covariances: Floats  # (T, m, m)
    returns: Floats  # (T, m), NaN if there are none
    start: int  # the number of days before the first forecast
    fitted: Parameters  # of model UE, from those days
    decay: float
    seed: int


@dataclass(frozen=True)
class Model:
    module: str  # imported on use, because some models load a compiler
    arguments: tuple[object, ...] = ()
    needs_returns: bool = False

    def forecasts(self, problem: Problem) -> Iterator[Floats]:
        with _IMPORTING:
            module = import_module(f"{__name__}.{self.module}")
        return module.forecasts(problem, *self.arguments)


MODELS = {
    "ue": Model("ue"),
    "ewma": Model("ewma"),
    "har": Model("har"),
    "combined": Model("combined"),
    "fsv1": Model("fsv", (1,), needs_returns=True),
    "fsv2": Model("fsv", (2,), needs_returns=True),
}
