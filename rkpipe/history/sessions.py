"""How the days in the data lie in the calendar: their spacing, their holes, and the next one."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from rkpipe.config.calendars import Calendar, day_name, day_number, load_calendar
from rkpipe.config.hours import WEEKDAYS, Hours
from rkpipe.config.keys import Config

RECENT_WEEKS = 8  # that show on which weekdays the data trade
RECENT_DATES = 20  # that show their spacing
LONGEST_DAILY_STEP = 4  # days between the dates of daily data, as a rule
SHORTEST_MONTH, MEAN_MONTH = 25, 30.44


def period(days: Sequence[str], config: Config) -> int | None:
    """Return the usual days between the dates of a weekly or monthly table, or else None."""
    steps = np.diff(np.array(days[-RECENT_DATES:], "datetime64[D]")).astype(int)
    if config.input.trades or len(steps) < 5 or np.median(steps) <= LONGEST_DAILY_STEP:
        return None
    return int(np.median(steps))


def next_day(days: Sequence[str], last: str, config: Config) -> str:
    """Return the date that follows `last`, which the last forecast is for. `days` are usable."""
    calendar = load_calendar(config.calendar)
    if step := period(days, config):
        return _next_period(days, last, step, calendar)
    if _never_close(days, calendar):
        return day_name(day_number(last) + 1)
    return calendar.next_trading_day(last)


def days_a_year(days: Sequence[str], config: Config) -> int:
    """Return how many dates such as these make a year, by which a variance is annualised."""
    calendar = load_calendar(config.calendar)
    if step := period(days, config):
        return max(
            1, round(12 / round(step / MEAN_MONTH) if step >= SHORTEST_MONTH else 364 / step)
        )
    if _never_close(days, calendar):
        return 365
    return len(calendar.trading_days(day_name(day_number(days[-1]) - 364), days[-1]))


def listed_weekdays(config: Config) -> list[str] | None:
    """Return the calendar's `days`, if the user has listed them and the input is daily prices."""
    hours = config.calendar
    if config.has_daily_prices and isinstance(hours, Hours) and "days" in hours.model_fields_set:
        return list(hours.days)
    return None


def chosen_weekdays(days: list[str], config: Config) -> list[str]:
    """Return the days whose daily prices count. Those of unlisted weekdays are passed over."""
    weekdays = listed_weekdays(config)
    if weekdays is None or period(days, config):
        return days
    return [day for day in days if WEEKDAYS[dt.date.fromisoformat(day).weekday()] in weekdays]


def missing_sessions(days: Sequence[str], calendar: Calendar) -> list[list[str]]:
    """Return each run of trading days that lie between `days` and are not among them."""
    runs = groupby(calendar.trading_days(days[0], days[-1]), set(days).__contains__)
    return [list(run) for is_given, run in runs if not is_given]


def _never_close(days: Sequence[str], calendar: Calendar) -> bool:
    """Return whether the data come on all seven days of the week, whatever the calendar says."""
    since = day_number(days[-1]) - 7 * RECENT_WEEKS
    counts = Counter(day % 7 for day in map(day_number, days[-7 * RECENT_WEEKS :]) if day > since)
    if len(counts) < 7 or 2 * min(counts.values()) < max(counts.values()):
        return False
    return not set(days[-7:]) <= set(calendar.trading_days(days[-7], days[-1]))


def _next_period(days: Sequence[str], last: str, step: int, calendar: Calendar) -> str:
    """Return the date that the next row of a weekly or monthly table will have."""
    recent = np.array(days[-RECENT_DATES:], "datetime64[D]")
    if step < SHORTEST_MONTH:
        ((weekday, _),) = Counter((recent.astype(int) % 7).tolist()).most_common(1)
        ahead = day_number(last) + 7 * round(step / 7)
        due = ahead + (weekday - ahead + 3) % 7 - 3
    else:
        month = np.datetime64(last, "M") + round(step / MEAN_MONTH)
        day_of_month = int(np.median((recent - recent.astype("datetime64[M]")).astype(int)))
        if day_of_month < SHORTEST_MONTH:
            return day_name(day_number(f"{month}-01") + day_of_month)
        due = day_number(f"{month + 1}-01") - 1
    if {*days[-RECENT_DATES:]} - {*calendar.trading_days(str(recent[0]), last)}:
        return day_name(due)  # the dates take no heed of the calendar
    return max(calendar.trading_days(day_name(due - 4), day_name(due)), default=day_name(due))
