"""The sessions of a run of days, from an exchange's calendar or from the user's own hours."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rkpipe.arrays import Ints, Mask
from rkpipe.config.hours import DAY_SECONDS, WEEKDAYS, Hours
from rkpipe.readers.values.units import LONGEST_PAUSE

USUAL_WEEKS = 9  # at the end of a calendar, which show its usual week
NIGHT_ENDS = 8 * 3600  # at the latest, where no break says when an evening session ends


@dataclass(frozen=True)
class Sessions:
    """Times for each of some days. On a closed day, open is after close.

    An evening session before a weekend is held on Friday in some markets and on Sunday in others.
    These hours admit both: `open` is on Friday, and the weekend is a break.
    """

    midnight: Ints
    open: Ints
    close: Ints
    breaks: Ints  # (day, break, start or end), in order. Unused ones are (0, 0)
    usual_open: Ints  # on Sunday

    @property
    def trading(self) -> Mask:
        return self.open <= self.close

    def __getitem__(self, rows: Ints) -> "Sessions":
        return Sessions(**{name: times[rows] for name, times in vars(self).items()})


def schedule(setting: str | Hours, zone: str, days: Ints) -> Sessions:
    """Return the sessions of `days`, which must follow one another."""
    midnight = _instants(days * DAY_SECONDS, zone)
    trading, opens, closes, breaks, usual = (
        _from_hours(setting, days) if isinstance(setting, Hours) else _from_exchange(setting, days)
    )
    sessions = Sessions(
        midnight,
        midnight + 1,
        midnight.copy(),
        np.zeros((len(days), *breaks.shape[1:]), np.int64),
        midnight + 1,
    )
    sessions.open[trading], sessions.close[trading] = opens, closes
    sessions.breaks[trading], sessions.usual_open[trading] = breaks, usual
    return sessions


def continued(published: Sessions, first_day: int, days: Ints, zone: str) -> Sessions:
    """Return the sessions of `days`, from those of the consecutive days since `first_day`.

    Past either end, each weekday has its median hours of the nearest weeks, and no holidays.
    """
    midnight = _instants(days * DAY_SECONDS, zone)
    rows = days - first_day
    count = len(published.midnight)
    inside = (rows >= 0) & (rows < count)
    start = np.where(rows < 0, 0, count - 7 * USUAL_WEEKS)
    same_weekday = (start + (rows - start) % 7)[:, None] + 7 * np.arange(USUAL_WEEKS)
    models = published[np.where(inside[:, None], rows[:, None], same_weekday)]

    def usual(times: Ints) -> Ints:
        shift = midnight[:, None] - models.midnight
        shift = np.expand_dims(shift, tuple(range(2, times.ndim)))
        return np.sort(np.where(times == 0, 0, times + shift), axis=1)[:, USUAL_WEEKS // 2]

    return Sessions(**{name: usual(times) for name, times in vars(models).items()})


@cache
def exchanges() -> dict[str, Any]:
    """Return each exchange's calendar class, which states zone and hours without a slow build."""
    import exchange_calendars

    classes: dict[str, Any] = {}
    kinds = [exchange_calendars.ExchangeCalendar]
    for kind in kinds:
        kinds += kind.__subclasses__()
        if not inspect.isabstract(kind):
            classes.setdefault(kind.name, kind)
    names = exchange_calendars.get_calendar_names()
    return {name: classes[exchange_calendars.resolve_alias(name)] for name in names}


def _from_exchange(name: str, days: Ints) -> tuple[Mask, Ints, Ints, Ints, Ints]:
    import exchange_calendars
    import pandas as pd

    first, last = pd.to_datetime(days[[0, -1]], unit="D")
    with _holidays_between(first - pd.Timedelta(days=366), last + pd.Timedelta(days=366)):
        table = exchange_calendars.get_calendar(name, start=first, end=last).schedule
    opens, closes, starts, ends = (
        pd.DatetimeIndex(table[column]).as_unit("ns").asi8
        for column in ("open", "close", "break_start", "break_end")
    )
    pauses = table["break_start"].notna().to_numpy() & (opens < starts) & (ends < closes)
    breaks = (np.column_stack([starts, ends]) * pauses[:, None])[:, None][:, : int(pauses.any())]
    trading = np.isin(days, table.index.to_numpy("datetime64[D]").astype(np.int64))
    return trading, opens, closes, breaks, opens


@contextmanager
def _holidays_between(first: Any, last: Any) -> Iterator[None]:
    """Make pandas work out holidays for these days. Its default, 1970 to 2200, is slow."""
    from pandas.tseries.holiday import AbstractHolidayCalendar as Holidays

    before = Holidays.start_date, Holidays.end_date
    Holidays.start_date, Holidays.end_date = first, last
    try:
        yield
    finally:
        Holidays.start_date, Holidays.end_date = before


def _from_hours(hours: Hours, days: Ints) -> tuple[Mask, Ints, Ints, Ints, Ints]:
    holidays = np.array(hours.holidays, "datetime64[D]").astype(np.int64)
    trading = np.isin(weekday(days), [WEEKDAYS.index(day) for day in hours.days])
    trading &= ~np.isin(days, holidays)
    opens, closes = hours.seconds()
    pauses = hours.break_seconds()
    base = days[trading] * DAY_SECONDS
    breaks = base[:, None, None] + np.array(pauses, np.int64).reshape(-1, 2)
    earliest = base + opens
    if opens < 0:
        closed = np.diff(days[trading], prepend=days[0] - 1) - 1
        early = np.where(closed <= LONGEST_PAUSE, closed, 0) * DAY_SECONDS
        night = night_ends(hours)
        evening = breaks[:, [end < night for _, end in pauses]] - early[:, None, None]
        weekend = np.column_stack([base + night - early, base + opens])[:, None]
        extra = np.concatenate([evening, weekend], axis=1) * (early > 0)[:, None, None]
        breaks, earliest = np.concatenate([extra, breaks], axis=1), earliest - early
    zone = hours.timezone
    breaks = _instants(breaks.ravel(), zone).reshape(breaks.shape) * (breaks != 0)
    first, last, usual = (_instants(at, zone) for at in (earliest, base + closes, base + opens))
    return trading, first, last, breaks, usual


def night_ends(hours: Hours) -> int:
    """Return when an evening session gives way to the day's, in seconds from midnight."""
    overnight = (start for start, end in hours.break_seconds() if end > 0)
    return min(next(overnight, NIGHT_ENDS), NIGHT_ENDS, hours.seconds()[1])


def weekday(days: Ints) -> Ints:
    """Return the day of the week, where 0 is Monday."""
    return (days + 3) % 7


def _instants(wall_seconds: Ints, zone: str) -> Ints:
    import pandas as pd

    wall_clock = pd.DatetimeIndex((wall_seconds * 10**9).astype("datetime64[ns]"))
    earlier = np.ones(len(wall_clock), dtype=bool)
    return wall_clock.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward").asi8
