"""Small markets whose symbols come and go, and models run on them."""

import numpy as np

from rkpipe.models import Settings
from rkpipe.models.day import days_of
from rkpipe.models.forecaster import forecasts
from rkpipe.models.wishart import Parameters

STATEFUL = ["ue", "ewma", "har", "combined", "calibrated", "adaptive"]
LAM = 0.9


def settings(m, k=20, **options):
    return Settings(Parameters(k, m + 1 + k * LAM / (1 - LAM), LAM), m, **options)


def without(Y, r, absent):
    """The same data with NaN where the (T, m) mask is set."""
    return np.where(absent[:, :, None] | absent[:, None], np.nan, Y), np.where(absent, np.nan, r)


def run(name, Y, r, start=1, horizon=1, k=20, **options):
    """The forecasts after each day from number `start` on, at fixed parameters."""
    days = days_of(Y, r)
    by_day = forecasts(name, days, settings(len(days[0].symbols), k, **options), start, [horizon])
    return [forecast for (forecast,) in by_day]


def matrices(*arguments, **options):
    return np.array([forecast.matrix for forecast in run(*arguments, **options)])
