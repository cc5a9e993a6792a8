"""The checks on the study's dates: stray ones, closed days with data, and open days without."""

import datetime as dt
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rkpipe.config.calendars import Calendar, day_number, load_calendar
from rkpipe.config.hours import Hours
from rkpipe.config.keys import Config
from rkpipe.console import format_list, pluralize
from rkpipe.history.sessions import missing_sessions, period
from rkpipe.notices import Notice
from rkpipe.stages.checks.findings import Finding

FAR_DAYS, FAR_STEPS = 45, 10  # a date is far from the others if its distance passes both
MOST_STRAYS = 3  # more dates than this are a part of the study
LONGEST_HOLIDAY = 2  # sessions that a calendar without holidays is expected to lack
SPECIAL_SESSIONS = 0.01  # the share of days that a market may trade unknown to its calendar
COMMON_HOLIDAYS = ("01-01", "12-25")


def check_dates(
    dates: list[str], usable: list[str], config: Config, today: dt.date
) -> tuple[list[Finding], list[Notice]]:
    """Return the findings, and a notice for each run of sessions that the whole study lacks.

    `dates` are all that the input has, `usable` or not.
    """
    calendar = load_calendar(config.calendar)
    flagged, dates = _strays(dates, config, today)
    dates = [day for day in dates if day_number(day) in calendar.published]
    if not dates:
        return flagged, []
    if step := period(dates, config):
        return flagged, list(_missing_periods(dates, step))
    trading_days = set(calendar.trading_days(dates[0], dates[-1]))
    closed = sorted(set(dates).intersection(usable) - trading_days)
    misfits = len(closed) > SPECIAL_SESSIONS * len(usable)
    if misfits and not config.input.trades:
        seen = (
            f"the data do not fit calendar {calendar.name}, which is closed on "
            f"{pluralize(len(closed), 'day')} that they have ({format_list(closed, 3)}): probably "
            "another market's, so the next forecast may get the wrong date."
        )
        remedy = "Set `calendar` to that market's code, or to your own `days`."
        flagged.append(Finding(closed[0], "", "calendar", "", seen, remedy))
    if config.returns_from_closes:
        return flagged, []  # the history names the holes, with what they do to its returns
    hours = config.calendar  # a market that is open all week has no holidays to list
    lacks_holidays = isinstance(hours, Hours) and not hours.holidays and len(hours.days) < 7
    return flagged, list(_missing_days(dates, calendar, config, lacks_holidays or misfits))


def _strays(dates: list[str], config: Config, today: dt.date) -> tuple[list[Finding], list[str]]:
    """Flag the dates that lie in the future or far from the rest, and return the rest as well."""
    steps = np.diff(np.array(dates, "datetime64[D]")).astype(int)
    step = int(np.median(steps)) if len(steps) else 1
    starts = np.flatnonzero(steps > max(FAR_DAYS, FAR_STEPS * step)) + 1  # each after a long hole
    few = min(MOST_STRAYS, (len(dates) - 1) // 2)
    first = int(max(starts[starts <= few], default=0))
    stop = int(min(starts[starts >= len(dates) - few], default=len(dates)))
    # Another zone is up to a day ahead, and a week or a month may be dated by its end.
    latest = str(today + dt.timedelta(step))
    future = [] if config.simulated else [day for day in dates if day > latest]
    stop = min(stop, len(dates) - len(future))
    flagged = []
    if first:
        seen = f"this date lies {steps[first - 1]:,} days before the others: probably mistyped."
        remedy = f"Correct it in its file, or set dates.start: {dates[first]}."
        flagged.append(Finding(dates[first - 1], "", "stray date", "", seen, remedy))
    if stop < len(dates):
        is_future = dates[stop] in future
        where = "in the future" if is_future else f"{steps[stop - 1]:,} days past the others"
        seen = f"this date lies {where}: probably mistyped, so the next forecast is misdated too."
        end = dates[stop - 1] if stop else today
        remedy = (
            f"Correct it in its file, or set dates.end: {end}. If that file is gone, "
            "`rkpipe forget` removes its days."
        )
        flagged.append(Finding(dates[stop], "", "stray date", "", seen, remedy))
    return flagged, dates[first:stop]


def _missing_periods(dates: list[str], step: int) -> Iterator[Notice]:
    for before, after in pairwise(dates):
        if day_number(after) - day_number(before) > 1.5 * step:
            text = f"{before}: the input has nothing for the time from this date to {after}."
            yield Notice("missing days", before, text, "Complete the input if you can.")


def _missing_days(
    dates: list[str], calendar: Calendar, config: Config, lacks_holidays: bool
) -> Iterator[Notice]:
    holes = missing_sessions(dates, calendar)
    if lacks_holidays:
        holes = [hole for hole in holes if not all(day.endswith(COMMON_HOLIDAYS) for day in hole)]
        if sum(len(hole) <= LONGEST_HOLIDAY for hole in holes) > 2:  # then they are routine
            holes = [hole for hole in holes if len(hole) > LONGEST_HOLIDAY]
    effect = " The next return runs across the hole." if config.has_daily_prices else ""
    for hole in holes:
        days = "this trading day"
        if hole[1:]:
            days = f"the {len(hole):,} trading days from this one to {hole[-1]}"
        yield Notice(
            "missing days",
            hole[0],
            f"{hole[0]}: the input has nothing for {days}.{effect}",
            "Complete the input, or correct `calendar` if the market was shut.",
        )
