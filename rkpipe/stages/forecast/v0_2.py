"""From which day on the forecasts that 0.2.0 stored must be made again.

It dropped an absent symbol from `equal`, and it put a newcomer last in every matrix. The first day
on which that matters is marked in the days' keys, so a study without one keeps what it has.
"""

import numpy as np

from rkpipe.config.daily import EQUAL
from rkpipe.config.keys import Config
from rkpipe.history.presence import listed
from rkpipe.history.stored import History

CORRECTION = "the first absence or listing"


def first_corrected_day(history: History, config: Config) -> int | None:
    """Return the position of the first day after which 0.2.0 gave other results, if any."""
    if config.universe == "fixed":
        return None
    present = history.present()
    has_forecast = listed(present, config.leave_after)
    before, after = has_forecast[:-1], has_forecast[1:]
    precedes_another = np.logical_or.accumulate((before & after)[:, ::-1], axis=1)[:, ::-1]
    differs = after & ~before & precedes_another
    if EQUAL in config.forecast.portfolios.values():
        differs |= after & ~present
    return int(differs.any(axis=1).argmax()) if differs.any() else None
