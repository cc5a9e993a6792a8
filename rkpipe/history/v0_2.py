"""Whether a history that 0.2.0 made from daily prices is still right."""

import numpy as np

from rkpipe.config.keys import Config
from rkpipe.engine.store import Recipe
from rkpipe.history.sessions import chosen_weekdays, period
from rkpipe.history.stored import History

LONGEST_HOLIDAY = 14  # calendar days; 0.2.0 took no return across a longer gap


def is_still_right(stored: History | None, released: Recipe, config: Config) -> bool:
    """Return whether it has the `released` recipe and no gap, across which 0.2.0 lost returns."""
    if stored is None or not released.made(stored.header) or stored.record.skipped_days:
        return False
    steps = np.diff(np.array(stored.days, "datetime64[D]")).astype(int)
    longest = max(LONGEST_HOLIDAY, 1.5 * (period(stored.days, config) or 0))
    if (steps > longest).any() or chosen_weekdays(stored.days, config) != stored.days:
        return False
    known = np.isfinite(stored.returns())
    return not (known[:-1] & ~known[1:]).any()
