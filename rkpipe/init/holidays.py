"""On which days the data's markets are closed, and which exchange has those holidays."""

from typing import NamedTuple

import numpy as np

from rkpipe.arrays import Ints, Mask
from rkpipe.config.calendars import load_calendar
from rkpipe.config.hours import WEEKDAYS
from rkpipe.config.schedules import exchanges, weekday
from rkpipe.init.draft import Draft
from rkpipe.models import LEAVE_AFTER

# The likeliest first. Where the data cannot tell two exchanges apart, this order decides.
LARGE_EXCHANGES = (
    *("XNYS", "XLON", "XETR", "XTKS", "XSHG", "XHKG", "XBOM", "XPAR", "XTSE", "XASX"),
    *("XSWX", "XMOS", "BVMF", "XTAI", "XKRX", "CMES"),
)
YEARS = 3
LONGEST_HOLIDAY = 10  # days; a longer gap is one in the data
WEEKS_TO_KNOW = 4
LONGEST_CLOSURE = 40  # trading days; a symbol that is away for longer has left and come back


class Agreement(NamedTuple):
    """How an exchange's trading days compare with the days that have data."""

    holidays: int  # weekdays on which both are shut
    extra: int  # days with data on which the exchange is shut
    missing: int  # sessions without data

    @property
    def cost(self) -> int:
        return 3 * self.extra + self.missing

    @property
    def fits(self) -> bool:
        """Return whether the data are off the exchange's holidays, but for a special session."""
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


def every_exchange() -> list[str]:
    """Return the package's calendars without their aliases, the likeliest first."""
    names = (name for name, kind in exchanges().items() if name == kind.name)
    return list(dict.fromkeys([*LARGE_EXCHANGES, *names]))


def exchange_with_days(days: Ints) -> tuple[str, Agreement] | None:
    """Return the exchange whose trading days agree best with `days`, if any fits."""
    recent = days[days > days[-1] - 365 * YEARS].astype("datetime64[D]")
    shows_holidays = np.busday_count(recent[0], recent[-1] + 1) > np.is_busday(recent).sum()
    fitting = []
    for exchange in every_exchange() if shows_holidays else ["XNYS"]:
        match = agreement(exchange, days)
        is_likely = exchange in LARGE_EXCHANGES and match.holidays > match.cost
        if match.is_telling or (match.extra == 0 and (exchange == "XNYS" or is_likely)):
            fitting.append((exchange, match))
            if match.cost == 0 or (exchange == "XNYS" and match.is_telling):
                break
    return min(fitting, key=lambda pair: pair[1].cost, default=None)


def describe_leave_after(present: Mask, least: int, draft: Draft) -> None:
    """Set `leave_after` above the longest closure in `present`, which is (days, symbols)."""
    symbol, day = np.nonzero(present.T)
    gaps = np.diff(day)[np.diff(symbol) == 0] - 1
    longest = int(gaps[gaps <= LONGEST_CLOSURE].max(initial=0))
    if (days := max(least, longest + 1)) > LEAVE_AFTER:
        why = "days of absence after which a symbol has left; a holiday must be shorter"
        draft.set("leave_after", days, why)


def weekdays(days: Ints, unseen: range) -> list[str]:
    """Name the weekdays with data, and those of `unseen` that the sample does not reach."""
    met = np.bincount(weekday(np.arange(days[0], days[-1] + 1)), minlength=7)
    seen = np.bincount(weekday(days), minlength=7)
    if met.min() >= WEEKS_TO_KNOW:
        return [WEEKDAYS[day] for day in range(7) if 4 * seen[day] >= seen.max()]
    # In a short sample, an empty weekday may be a holiday.
    usual = [day < 4 or (day == 4 and not (seen[6] and met[4])) for day in range(7)]
    return [WEEKDAYS[d] for d in range(7) if seen[d] or usual[d] or (d in unseen and not met[d])]
