import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from rkpipe.config.calendars import Calendar, calendar_version, day_name, day_number
from rkpipe.config.hours import Hours
from rkpipe.errors import DataError


def at(zone, *texts):
    return np.array([pd.Timestamp(text, tz=zone).value for text in texts])


def session_ends(calendar, day, *times):
    hours = calendar.hours(day_number(day), at(calendar.zone, *times) if times else None)
    ends = [hours.open, *(time for pause in hours.breaks for time in pause), hours.close]
    return ", ".join(f"{pd.Timestamp(time, tz=calendar.zone):%a %H:%M}" for time in ends)


def test_a_short_build_gives_the_packages_own_sessions():
    table = exchange_calendars.get_calendar("XTKS", "2023-01-01", "2025-01-31").schedule
    calendar = Calendar("XTKS")
    assert session_ends(calendar, "2024-11-05") == "Tue 09:00, Tue 11:30, Tue 12:30, Tue 15:30"
    days = calendar.trading_days("2023-01-01", "2025-01-31")
    assert days == [str(day.date()) for day in table.index]
    assert [calendar.hours(day_number(day)) for day in days] == [
        (row.open.value, row.close.value, ((row.break_start.value, row.break_end.value),))
        for row in table.itertuples()
    ]


def test_days_before_1970_have_their_holidays():
    assert Calendar("XNYS").next_trading_day("1926-07-02") == "1926-07-06"


def test_the_end_of_a_calendar_says_what_to_upgrade():
    calendar = Calendar("XSHG")
    with pytest.raises(DataError, match="pip install -U exchange-calendars"):
        calendar.next_trading_day(day_name(calendar.known[-1]))
    for year in (1980, 2200):
        with pytest.raises(DataError, match=f"not {year}-01-0"):
            calendar.day_of(at("UTC", f"{year}-01-05"))


@pytest.mark.parametrize(
    ("breaks", "times", "expected"),
    [
        (None, [], "Sun 21:00, Mon 15:00"),
        (None, ["2021-08-15 21:01"], "Sun 21:00, Mon 15:00"),
        (None, ["2021-08-13 21:01"], "Fri 21:00, Sat 08:00, Mon 08:00, Mon 15:00"),
        (
            None,
            ["2021-08-13 21:01", "2021-08-15 22:00"],
            "Fri 21:00, Sat 08:00, Sun 22:00, Mon 15:00",
        ),
        (
            ["11:30-13:30", "02:30-09:00"],
            ["2021-08-13 21:01", "2021-08-16 09:05"],
            "Fri 21:00, Sat 02:30, Mon 09:00, Mon 11:30, Mon 13:30, Mon 15:00",
        ),
        ("23:00-09:00", ["2021-08-13 21:01"], "Fri 21:00, Fri 23:00, Mon 09:00, Mon 15:00"),
    ],
)
def test_an_evening_session_belongs_to_the_next_trading_day(breaks, times, expected):
    calendar = Calendar(Hours(timezone="Asia/Shanghai", open="21:00", close="15:00", breaks=breaks))
    assert session_ends(calendar, "2021-08-16", *times) == expected
    times = at(calendar.zone, "2021-08-12 21:00", "2021-08-13 15:00", "2021-08-13 21:00")
    assert [*map(day_name, calendar.day_of(times))] == ["2021-08-13", "2021-08-13", "2021-08-16"]


@pytest.mark.parametrize("breaks", ["12:00", "08:00-10:00", ["11:00-13:00", "12:00-14:00"]])
def test_breaks_lie_apart_within_the_session(breaks):
    with pytest.raises(ValidationError, match="breaks"):
        Hours(timezone="UTC", open="09:00", close="17:00", breaks=breaks)


def test_the_version_names_the_package_only_for_an_exchange():
    assert f"exchange_calendars {exchange_calendars.__version__}" in calendar_version("XNYS")
    assert "exchange_calendars" not in calendar_version(Hours(timezone="UTC"))
