import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from rkpipe.config.calendars import (
    Calendar,
    calendar_notices,
    calendar_version,
    day_name,
    day_number,
)
from rkpipe.config.hours import Hours
from tests.support import HEADER, trade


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


def test_past_either_end_an_exchange_keeps_its_usual_week():
    calendar = Calendar("XSHG")
    start, end = day_name(calendar.published[0]), day_name(calendar.published[-1])
    later = pd.bdate_range(day_name(calendar.published.stop), periods=300).strftime("%Y-%m-%d")
    assert calendar.trading_days(later[200], later[-1]) == list(later[200:])
    assert calendar.next_trading_day(end) == later[0]
    for day in (later[0], "1985-07-01"):
        hours = [time[4:] for time in session_ends(calendar, day).split(", ")]
        assert hours == ["09:30", "11:30", "13:00", "15:00"]
    assert calendar.trading_days("2024-10-01", "2024-10-08") == ["2024-10-08"]

    assert calendar_notices("XSHG", start, end) == []
    (notice,) = calendar_notices("XSHG", start, later[0])
    assert "pip install -U exchange-calendars" in notice.remedy
    before, after = calendar_notices("XSHG", "1985-07-01", later[9])
    assert after.identity == notice.identity != before.identity


def test_a_run_goes_on_past_the_calendar_s_end_and_says_so_once(project):
    first, second = pd.bdate_range(day_name(Calendar("XSHG").published.stop), periods=2)
    rows = [trade(date=f"{day:%Y%m%d}") for day in (first, second)]
    assert "knows no holidays after" in project.run_on(rows[:1], calendar="XSHG").stderr
    project.write("trades.csv", "\n".join([HEADER, *rows]))
    assert project("run", "--until", "clean", "--quiet").stderr == ""
    assert len(project.prices()) == 2


def test_a_date_beyond_any_calendar_is_an_error_only_if_it_is_wanted(project):
    rows = [trade(), trade(date="20990105")]
    assert "not 2099-01-05" in project.run_on(rows, status=1).stderr
    project.run_on(rows, dates={"end": "2008-01-01"})
    assert project.prices() == [("A", "2007-06-20 10:00:00", 10)]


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
