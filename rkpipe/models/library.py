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
    """Forecast each day's covariance matrix from the days before it, as `rkpipe run` does.

    Parameters
    ----------
    model : str
        "adaptive", "ue", "ewma", "har", "combined", "calibrated", "fsv1" or "fsv2".
    covariances : ndarray of shape (T, m, m), optional
        The measured matrices. An absent symbol has NaN in its row and column.
    returns : ndarray of shape (T, m), optional
        The daily returns as fractions, with NaN where there is none. Give these, `covariances`
        or both.
    horizon : int, default 1
        The number of days whose sum each forecast is for.
    close_to_close : bool, default False
        Whether the returns cover the night, which the covariances do not.
    burn_in : int, default 50
        The number of first days that only start the filter of model UE's fit.
    train_end : int, default 100
        The number of days before the first forecast.
    decay : float, default 0.94
        The decay of model "ewma".
    seed : int, default 0
        The seed of the models "fsv1" and "fsv2".

    Returns
    -------
    ndarray of shape (T - train_end + 1, m, m)
        Row i starts on day `train_end + i`, counted from 0, so the last row starts on the day
        after the data. A symbol that has not appeared yet, or has been absent for five days,
        has NaN.

    Examples
    --------
    >>> import numpy as np
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (120, 3))
    >>> forecasts = rkpipe.forecast("adaptive", returns=returns)
    >>> forecasts.shape
    (21, 3, 3)
    >>> tomorrow = forecasts[-1]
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
    for t, (predicted,) in enumerate(forecasts(model, days, settings, train_end, [horizon], seed)):
        if not is_positive_definite(predicted.matrix):
            raise DataError(
                f"{model}'s forecast for day {train_end + t} is singular. Raise train_end, leave "
                "out symbols that stand still or repeat others, or use adaptive."
            )
        rows = [int(symbol.removeprefix("symbol ")) for symbol in predicted.symbols]
        result[t][np.ix_(rows, rows)] = predicted.matrix
    return result
