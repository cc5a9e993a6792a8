"""Forecasting models. Arrays in, arrays out.

A model is a row in `MODELS`, and a module of this package with an immutable state and

    start(m, measured)                  the state before the first day
    update(state, day, settings)        the state after one more `CompletedDay`
    forecast(state, settings, horizon)  the covariance of the sum of the next days

Most forecast the measured matrix. A `link` has the same three functions, and carries that forecast
over to the returns. Neither knows of symbols that list or leave: see `forecaster`.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from threading import Lock
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rkpipe.models.wishart import Parameters

LEAVE_AFTER = 5  # the default number of days of absence after which a symbol has left
_IMPORTING = Lock()  # threads that enter scipy by different modules can deadlock


@dataclass(frozen=True)
class Settings:
    """What a model is told. The fields' names and values are hashed into stored results."""

    fitted: Parameters | None = None  # of model UE, for the models that have `needs_fit`
    m: int = 0  # the number of symbols for which its n is stated
    decay: float = 0.94  # of model ewma
    close_to_close: bool = False


@dataclass(frozen=True)
class Model:
    """Where a model's code is, and what it needs."""

    module: str
    link: str | None = None
    needs_returns: bool = False
    factors: int = 0  # of a model that is sampled
    needs_fit: bool = False  # it reads `Settings.fitted`
    of_returns: bool = False  # it forecasts the returns' covariance, night included, with no link

    @property
    def has_state(self) -> bool:
        """Return False for a sampled model, which needs all days at once, with the same symbols."""
        return not self.factors


MODELS = {
    "ue": Model("ue", needs_fit=True),
    "ewma": Model("ewma"),
    "har": Model("har"),
    "combined": Model("combined", needs_fit=True),
    "calibrated": Model("combined", link="calibration", needs_returns=True, needs_fit=True),
    "adaptive": Model("adaptive", needs_returns=True, of_returns=True),
    "fsv1": Model("fsv", needs_returns=True, factors=1),
    "fsv2": Model("fsv", needs_returns=True, factors=2),
}


def load(module: str) -> ModuleType:
    """Import a model's module on first use: the config reads `MODELS`, and must load quickly."""
    with _IMPORTING:
        return import_module(f"{__name__}.{module}")
