"""Settings that cannot work, as far as the config and the number of symbols tell."""

import math

from rkpipe.config.keys import Config
from rkpipe.console import format_list
from rkpipe.models.matrices import NUMERICAL_ZERO

UNSHRUNK = ("ue", "ewma", "har")  # they have the rank of the days behind them, and no more


def obstacle(config: Config, m: int) -> str | None:
    """Return why the config cannot work for `m` symbols, with the remedy, or None if it can."""
    fit, decay = config.fit, config.forecast.decay
    needed = math.ceil(m / (_largest_daily_rank(config) or m))
    cause = f"{m} symbols need {needed} days to give a matrix of full rank"
    instead = "or use adaptive in forecast.models instead"
    models = [name for name in config.forecast.models if name in UNSHRUNK]
    if models and fit.train_end < needed:
        return (
            f"{cause}, and fit.train_end is {fit.train_end}, so {format_list(models)} cannot "
            f"forecast. Raise fit.train_end to {2 * needed}, {instead}."
        )
    if "ewma" in models and decay ** (needed - 1) < NUMERICAL_ZERO:
        return (
            f"{cause}, which is more than ewma remembers at a forecast.decay of {decay}. "
            f"Raise forecast.decay to {1 - 1 / needed:.4f}, {instead}."
        )
    if (fit.draws or fit.paths) and fit.burn_in < needed:
        return (
            f"{cause}, and fit.burn_in is {fit.burn_in}, so there is no posterior. Raise "
            f"fit.burn_in to {2 * needed}, or set fit.draws and fit.paths to 0."
        )
    return None


def _largest_daily_rank(config: Config) -> int | None:
    if config.input.trades:
        return None if config.kernel.estimator == "composite" else config.sync.grid
    return None if config.input.covariances else 1
