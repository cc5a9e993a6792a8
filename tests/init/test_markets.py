"""The calendar, the zone and the end of a bar, from the times alone."""

import pandas as pd
import pytest
import yaml

from tests.init.exports import NEW_YORK, bars, export, ohlc, since_1970, spelt, ticks, trading_days
from tests.support import rkpipe

ISO = "%Y-%m-%d %H:%M:%S"
WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri"]
WEEKS = pd.bdate_range("2024-03-04", "2024-03-15")


def config_for(project, times, frame):
    columns = ohlc(frame) if "open" in frame else {"price": frame.price}
    path = project.write("ABC.csv", export({"time": times, **columns}))
    return yaml.safe_load(rkpipe("init", path).stdout)


@pytest.mark.parametrize(
    ("exchange", "spans", "zone"),
    [
        ("XTSE", "09:30-16:00", "America/Toronto"),  # only holidays tell it from New York
        ("XSGO", "09:30-16:00", "America/Santiago"),
        ("XTKS", "09:00-11:30 12:30-15:00", "Asia/Tokyo"),
        ("XBOM", "09:15-15:30", "Asia/Kolkata"),
    ],
)
def test_the_exchange_on_its_own_clock_and_in_utc(project, exchange, spans, zone):
    frame = bars(trading_days(exchange, "2024-05-13", "2024-05-31"), spans, zone, 15)
    for times, end in ((spelt(frame.end, ISO), "end"), (since_1970(frame.start, "ms"), "start")):
        config = config_for(project, times, frame)
        assert (config["calendar"], config["input"]["bars"]) == (exchange, end)
        assert config["input"].get("timezone", zone) == zone


@pytest.mark.parametrize(
    ("volumes", "last_moves", "stamp"),
    [
        ({"16:00": 50_000}, True, "end"),
        ({"09:30": 100, "16:00": 4000}, True, "end"),
        ({"16:00": 100}, True, "start"),
        ({"15:55": 90_000, "16:00": 9000}, True, "start"),
        ({"16:00": 50_000}, False, "start"),  # the closing auction, and little else
    ],
)
def test_which_of_the_outer_bars_is_in_the_session(project, volumes, last_moves, stamp):
    frame = bars(WEEKS[:3], "09:30-16:05", NEW_YORK)
    clock = spelt(frame.start, "%H:%M")
    frame["volume"] = clock.map(volumes).fillna(5000)
    frame["open"] = frame.open.where(last_moves | (clock != "16:00"), frame.close)
    assert config_for(project, spelt(frame.start, ISO), frame)["input"]["bars"] == stamp


@pytest.mark.parametrize(
    ("spans", "zone", "exchange"),
    [("09:00-15:00", "Asia/Tokyo", "XTKS"), ("09:00-18:00", "Europe/Berlin", "XETR")],
)
def test_bars_on_the_clocks_hours_cover_the_session(project, spans, zone, exchange):
    frame = bars(WEEKS[:3], spans, zone, 60)
    config = config_for(project, frame.start, frame)
    assert (config["calendar"], config["universe"]) == (exchange, "changing")


def test_an_exchanges_hours_without_its_holidays(project):
    frame = bars(pd.bdate_range("2024-06-28", "2024-07-17"), "09:30-16:00", NEW_YORK)
    expected = {"timezone": NEW_YORK, "open": "09:30", "close": "16:00", "days": WEEKDAYS}
    assert config_for(project, spelt(frame.start, ISO), frame)["calendar"] == expected


@pytest.mark.parametrize("draw", [bars, ticks])
def test_hours_that_no_exchange_has(project, draw):
    frame = draw(WEEKS, "07:20-10:00 11:00-13:40", "Asia/Kolkata")
    assert config_for(project, frame.start, frame)["calendar"] == {
        "timezone": "Asia/Kolkata",
        "open": "07:20",
        "close": "13:40",
        "breaks": ["10:00-11:00"],
        "days": WEEKDAYS,
    }


def test_a_night_session_starts_the_next_day(project):
    frame = bars(WEEKS, "09:00-11:30 13:30-15:00 21:00-26:30", "UTC")
    config = config_for(project, spelt(frame.end, ISO), frame)
    assert config["input"]["bars"] == "end"
    assert config["calendar"] == {
        "timezone": "UTC",
        "open": "21:00",
        "close": "15:00",
        "breaks": ["02:30-09:00", "11:30-13:30"],
        "days": WEEKDAYS,
    }


def test_currencies_run_from_midnight_to_midnight_and_keep_their_short_friday(project):
    frame = bars(pd.date_range("2024-04-01", "2024-04-12"), "00:00-24:00", "UTC", 60)
    hour = 24 * frame.start.dt.day_of_week + frame.start.dt.hour
    frame = frame[(hour < 4 * 24 + 21) | (hour >= 6 * 24 + 21)]
    config = config_for(project, frame.start, frame)
    expected = {"timezone": "UTC", "open": "00:00", "close": "24:00", "days": WEEKDAYS}
    assert config["calendar"] == expected
    assert "warning" not in project.configure(**config)("run", "--until", "kernel").stderr
    assert project.read("kernel").date.nunique() == 10


@pytest.mark.parametrize(
    ("zone", "day"), [(NEW_YORK, "2024-11-02"), ("Europe/Berlin", "2024-10-26")]
)
def test_an_hour_that_comes_twice_shows_the_zone(project, zone, day):
    frame = bars(pd.date_range(day, periods=3), "00:00-24:00", "UTC", 30)
    assert config_for(project, spelt(frame.start, ISO, zone), frame)["calendar"]["timezone"] == zone


def test_a_cut_of_minutes_runs_to_its_kernel(project):
    frame = ticks(WEEKS[:4], "12:00-12:10", NEW_YORK)
    config = config_for(project, spelt(frame.start, ISO, "UTC"), frame)
    assert (config["calendar"], config["input"]["timezone"]) == ("XNYS", "UTC")
    assert config["universe"] == "fixed"
    assert "warning" not in project.configure(**config)("run").stderr
    assert len(project.read("kernel")) == 4
