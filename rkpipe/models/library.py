"""Any model on plain arrays, in one call."""

from dataclasses import replace

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.errors import DataError
from rkpipe.models import MODELS, Settings
from rkpipe.models.day import days_of
from rkpipe.models.forecaster import forecasts
from rkpipe.models.likelihood import Likelihood, maximum
from rkpipe.models.matrices import is_positive_definite


def forecast(
    model: str,
    *,
    covariances: Floats | None = None,
    returns: Floats | None = None,
    horizon: int = 1,
    close_to_close: bool = False,
    burn_in: int = 50,
    train_end: int = 100,
    decay: float = 0.94,
    seed: int = 0,
) -> Floats:
    """A model's forecasts from (T, m, m) covariances, (T, m) returns or both, as `run` makes them.

    The result is (T - train_end + 1, m, m). Row i is for day `train_end + i`, counted from 0, and
    the last for the day after the data; with a `horizon`, for the sum of so many days from there.
    NaN marks a symbol that is absent in the input, or not forecast in the result.
    `close_to_close` says that the returns cover the night, which the covariances do not.
    """
    if model not in MODELS:
        raise DataError(f"model must be one of {', '.join(MODELS)}; got {model!r}")
    days = days_of(covariances, returns)
    if returns is None and (MODELS[model].needs_returns or close_to_close):
        raise DataError(f"{'close_to_close' if close_to_close else model} needs returns")
    if not 1 <= burn_in < train_end <= len(days):
        raise DataError(
            f"{len(days)} days need 1 <= burn_in < train_end <= {len(days)}; "
            f"got {burn_in} and {train_end}"
        )
    if horizon < 1 or not 0 < decay < 1:
        raise DataError(f"horizon must be 1 or more, and 0 < decay < 1; got {horizon} and {decay}")
    settings = Settings(decay=decay, close_to_close=close_to_close)
    if MODELS[model].needs_fit:
        likelihood = Likelihood(days[:train_end], burn_in, constrained=True)
        settings = replace(settings, fitted=maximum(likelihood).parameters, m=likelihood.m)
    m = np.asarray(returns if covariances is None else covariances).shape[1]
    result = np.full((len(days) - train_end + 1, m, m), np.nan)
    for t, (own,) in enumerate(forecasts(model, days, settings, train_end, [horizon], seed)):
        if not is_positive_definite(own.matrix):
            raise DataError(
                f"{model}'s forecast for day {train_end + t} is singular. Raise train_end, leave "
                "out symbols that stand still or repeat others, or use combined or calibrated."
            )
        rows = [int(symbol.removeprefix("symbol ")) for symbol in own.symbols]
        result[t][np.ix_(rows, rows)] = own.matrix
    return result
