"""Returns out of a table of daily prices."""

from dataclasses import replace
from itertools import compress

import numpy as np

from rkpipe.config.keys import Config
from rkpipe.history.daily_series import DailySeries
from rkpipe.history.day_cache import CachedDay
from rkpipe.history.returns import Closes
from rkpipe.notices import Notice

LONGEST_HOLIDAY = 14  # calendar days
DAYS_A_SESSION = 7 / 5


def daily_returns(prices: DailySeries, config: Config) -> tuple[DailySeries, Closes]:
    """Return the log returns of the wanted days, as the models see them, and the closes."""
    panel = prices.panel()
    if config.universe == "fixed" and not (config.input.trades or config.input.covariances):
        panel.values[np.isin(panel.days, list(prices.excluded))] = np.nan  # skipped for all
    closes = Closes.of(panel, prices.rescaled, config)
    returns, notices = closes.returns(), list(prices.warnings)
    numbers = np.array(panel.days, "datetime64[D]").astype(int)
    wanted = numbers >= config.dates.days().start

    priced = np.flatnonzero(np.isfinite(panel.values).any(axis=1))
    steps = np.diff(numbers[priced])
    usual = max(float(np.median(steps)) if len(steps) > 4 else 1, DAYS_A_SESSION)
    for k in np.flatnonzero((steps > max(LONGEST_HOLIDAY, 1.5 * usual)) & wanted[priced[1:]]):
        returns[priced[k + 1]] /= np.sqrt(steps[k] / usual)
        before, after = panel.days[priced[k]], panel.days[priced[k + 1]]
        text = (
            f"{prices.where}: there are no prices between {before} and {after}. Portfolios earn "
            "the change across this gap, and the models see it scaled down to one day."
        )
        notices.append(Notice("long gap", after, text, "Complete the input if you can."))

    entries = {
        panel.days[t]: CachedDay(tuple(compress(panel.symbols, known)), returns[t, known])
        for t, known in enumerate(np.isfinite(returns))
        if t and wanted[t]
    }
    return replace(prices, entries=entries, warnings=notices), closes
