"""The day that the last forecast is for."""

from collections import Counter
from collections.abc import Sequence

from rkpipe.config.calendars import Calendar, day_name, day_number
from rkpipe.errors import DataError
from rkpipe.notices import Notice

WEEKS = 8  # that show on which weekdays the data trade


def next_day(days: Sequence[str], last: str, calendar: Calendar) -> tuple[str, list[Notice]]:
    """The trading day after `last`, and warnings. `days` are the usable ones."""
    end = day_number(last)
    recent = [day for day in map(day_number, days[-7 * WEEKS :]) if day > end - 7 * WEEKS]
    counts = Counter(day % 7 for day in recent)
    usual = {weekday for weekday, count in counts.items() if 2 * count >= max(counts.values())}
    guess = day_name(next((day for day in range(end + 1, end + 8) if day % 7 in usual), end + 1))
    try:
        following = calendar.next_trading_day(last)
        if len(usual) == 7 and {*days[-7:]} - {*calendar.trading_days(days[-7], last)}:
            return guess, []  # the data never close, whatever the calendar says
    except DataError as error:
        text = f"the forecast is dated {guess}, which may be a holiday: {error}"
        return guess, [Notice("past the calendar", calendar.name, text)]
    return following, []
