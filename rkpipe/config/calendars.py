"""Trading hours by day. A day is a count of days, and a time of nanoseconds, since 1970 in UTC."""

import datetime as dt
import threading
from dataclasses import dataclass
from functools import cache

import numpy as np

from rkpipe.arrays import Ints, Mask
from rkpipe.config.hours import WEEKDAYS, Hours
from rkpipe.errors import DataError

_BUILDING = threading.Lock()


@dataclass(frozen=True)
class Calendar:
    """Each array has an entry for every day since 1970. On a closed day, open is after close."""

    name: str
    zone: str
    midnight: Ints
    start: Ints  # midnight, unless a session runs across it
    open: Ints
    close: Ints
    known: range  # the days whose hours are known

    @property
    def trading(self) -> Mask:
        return self.open <= self.close

    def day_of(self, times: Ints) -> Ints:
        """The day of each time; one entry for all, if they share it."""
        first, last = np.searchsorted(self.start, [times.min(), times.max()], side="right") - 1
        for day in (first, last):
            self._require_known(int(day))
        if first == last:
            return np.array([first])
        return first + np.searchsorted(self.start[first + 1 : last + 1], times, side="right")

    def trading_days(self, first: str, last: str) -> list[str]:
        days = np.arange(day_number(first), day_number(last) + 1)
        for day in (day_number(first), day_number(last)):
            self._require_known(day)
        return [day_name(day) for day in days[self.trading[days]]]

    def next_trading_day(self, day: str) -> str:
        following = day_number(day) + 1
        while self._require_known(following) and not self.trading[following]:
            following += 1
        return day_name(following)

    def _require_known(self, day: int) -> bool:
        if day not in self.known:
            raise DataError(
                f"calendar {self.name} covers {day_name(self.known[0])} to "
                f"{day_name(self.known[-1])}, not {day_name(day)}. "
                "Check the dates, or give `calendar` your own hours."
            )
        return True


def day_name(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def day_number(name: str) -> int:
    return int(np.datetime64(name, "D").astype(int))


def load_calendar(setting: str | Hours) -> Calendar:
    with _BUILDING:  # so that threads share one slow build
        return _build(setting)


@cache
def _build(setting: str | Hours) -> Calendar:
    import pandas as pd

    days = pd.date_range("1970-01-01", f"{dt.date.today().year + 10}-12-31", unit="ns")

    def instants(wall_clock: pd.DatetimeIndex) -> Ints:
        earlier = np.ones(len(wall_clock), dtype=bool)
        return wall_clock.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward").asi8

    if isinstance(setting, Hours):
        name, zone, known = "with custom hours", setting.timezone, range(len(days) - 1)
        opens, closes = (pd.Timedelta(seconds=seconds) for seconds in setting.seconds())
        trades = days.day_of_week.isin([WEEKDAYS.index(day) for day in setting.days])
        sessions = days[trades & ~days.isin(pd.to_datetime(list(setting.holidays)))]
        open_times, close_times = instants(sessions + opens), instants(sessions + closes)
    else:
        import exchange_calendars

        # The package's classes state their limits, but it has no public way to reach a class.
        factories = exchange_calendars.calendar_utils._default_calendar_factories
        kind = factories[exchange_calendars.resolve_alias(setting)]
        first = max(days[0], kind.bound_min() or days[0])
        last = min(days[-2], kind.bound_max() or days[-2])
        exchange = kind(start=first, end=last)
        name, zone, sessions = setting, str(exchange.tz), exchange.sessions
        known = range(days.get_loc(first), days.get_loc(last) + 1)
        open_times, close_times = exchange.opens_nanos, exchange.closes_nanos

    midnight = instants(days)
    open_at, close_at = midnight + 1, midnight.copy()
    trading = days.isin(sessions)
    open_at[trading], close_at[trading] = open_times, close_times
    after_previous = np.concatenate([midnight[:1], close_at[:-1] + 1])
    start = np.minimum(np.maximum(midnight, after_previous), open_at)
    return Calendar(name, zone, midnight, start, open_at, close_at, known)
