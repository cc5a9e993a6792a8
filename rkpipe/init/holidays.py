"""How well an exchange's trading days agree with the days that have data."""

from typing import NamedTuple

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.calendars import load_calendar
from rkpipe.config.hours import WEEKDAYS
from rkpipe.config.schedules import weekday

# The likeliest first. Where the data cannot tell two exchanges apart, this order decides.
LARGE_EXCHANGES = (
    *("XNYS", "XLON", "XETR", "XTKS", "XSHG", "XHKG", "XBOM", "XPAR", "XTSE", "XASX"),
    *("XSWX", "XMOS", "BVMF", "XTAI", "XKRX", "CMES"),
)
YEARS = 3
LONGEST_HOLIDAY = 10  # days; a longer gap is one in the data
WEEKS_TO_KNOW = 4


class Agreement(NamedTuple):
    holidays: int  # weekdays on which both are shut
    extra: int  # days with data on which the exchange is shut
    missing: int  # sessions without data

    @property
    def cost(self) -> int:
        return 3 * self.extra + self.missing

    @property
    def fits(self) -> bool:
        """Calendars lack the odd special session."""
        return 4 * self.extra <= self.holidays

    @property
    def is_telling(self) -> bool:
        return self.holidays >= 3 and 4 * (self.extra + self.missing) <= self.holidays


def agreement(exchange: str, days: Ints) -> Agreement:
    """Compare an exchange's sessions with the last years of `days`, distinct and in order."""
    calendar = load_calendar(exchange)
    if days[0] not in calendar.known or days[-1] not in calendar.known:
        return Agreement(0, len(days), 0)
    days = days[days > days[-1] - 365 * YEARS]
    every = np.arange(days[0], days[-1] + 1)
    trading, has_data = calendar.sessions(every).trading, np.isin(every, days)
    gap = np.diff(days, prepend=days[0])[np.searchsorted(days, every)]
    empty = ~has_data & (gap <= LONGEST_HOLIDAY) & np.isin(weekday(every), weekday(days))
    return Agreement(
        *(int(mask.sum()) for mask in (empty & ~trading, has_data & ~trading, empty & trading))
    )


def weekdays(days: Ints, unseen: range) -> list[str]:
    """Name the weekdays with data, and those of `unseen` that the sample does not reach."""
    met = np.bincount(weekday(np.arange(days[0], days[-1] + 1)), minlength=7)
    seen = np.bincount(weekday(days), minlength=7)
    if met.min() >= WEEKS_TO_KNOW:
        return [WEEKDAYS[day] for day in range(7) if 4 * seen[day] >= seen.max()]
    # In a short sample, an empty weekday may be a holiday.
    usual = [day < 4 or (day == 4 and not (seen[6] and met[4])) for day in range(7)]
    return [WEEKDAYS[d] for d in range(7) if seen[d] or usual[d] or (d in unseen and not met[d])]
