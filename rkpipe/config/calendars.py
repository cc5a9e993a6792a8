"""Trading hours by day. A day is a count of days, and a time of nanoseconds, since 1970 in UTC."""

import datetime as dt
import threading
from functools import cache
from typing import NamedTuple

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.hours import Hours
from rkpipe.config.schedules import (
    USUAL_WEEKS,
    Sessions,
    continued,
    exchanges,
    night_ends,
    schedule,
)
from rkpipe.errors import DataError
from rkpipe.notices import Notice
from rkpipe.readers.values.units import DAY, SECOND

MARGIN = 60  # days that are built before the first one asked for
_BUILDING = threading.RLock()  # so that threads share one slow build


class Session(NamedTuple):
    """One day's hours. The ends of a break belong to the session."""

    open: int
    close: int
    breaks: tuple[tuple[int, int], ...]


class _Timetable(NamedTuple):
    first_day: int
    sessions: Sessions
    start: Ints  # of each day: midnight, unless a session runs across it


class Calendar:
    """The sessions of a market. They are worked out when asked for, and only as far back.

    It answers for the days in `known`. On those that are not `published`, an exchange keeps its
    usual weekdays and hours.
    """

    def __init__(self, setting: str | Hours) -> None:
        self._setting = setting
        self._timetable: _Timetable | None = None
        first, last = "1900-01-01", f"{dt.date.today().year + 10}-12-30"
        self.known = range(day_number(first), day_number(last) + 1)
        if isinstance(setting, Hours):
            self.name = "with custom hours"
            self.zone = setting.timezone
        else:
            kind = exchanges()[setting]
            self.name = setting
            self.zone = str(kind.tz)
            first = max(first, str(kind.bound_min() or first)[:10])
            last = min(last, str(kind.bound_max() or last)[:10])
        self.published = range(day_number(first), day_number(last) + 1)

    def sessions(self, days: Ints) -> Sessions:
        """Return the times of each of these days."""
        timetable = self._covering(int(days.min()), int(days.max()))
        return timetable.sessions[days - timetable.first_day]

    def midnight_of(self, day: int) -> int:
        """Return the time at which the market's clocks show the start of this day."""
        return int(self.sessions(np.array([day])).midnight[0])

    def hours(self, day: int, times: Ints | None = None) -> Session | None:
        """Return a day's session, or None if the market is closed.

        The `times` of the day's prices tell on which evening a session that spans a weekend began.
        """
        row = self.sessions(np.array([day]))
        if not row.trading[0]:
            return None
        opens, usual, closes = int(row.open[0]), int(row.usual_open[0]), int(row.close[0])
        breaks = [(start, end) for start, end in row.breaks[0].tolist() if start < end]
        if times is None or not isinstance(self._setting, Hours) or not (times < usual).any():
            return Session(usual, closes, tuple(pause for pause in breaks if pause[0] > usual))
        # The evening was held before the weekend, so the weekend lasts until the day's trading.
        morning = int(row.midnight[0]) + night_ends(self._setting) * SECOND
        resumes = int(times[times >= usual].min(initial=morning))
        weekend = next(start for start, end in breaks if end == usual)
        resumes = max([resumes, *(end for start, end in breaks if start <= resumes < end)])
        before = [pause for pause in breaks if pause[1] < weekend]
        after = [pause for pause in breaks if pause[0] > resumes]
        return Session(opens, closes, (*before, (weekend, resumes), *after))

    def day_of(self, times: Ints) -> Ints:
        """Return the day of each time, or one entry for all if they share it.

        A time beyond the `known` days gets its day in UTC, so that `dates` can leave it out.
        """
        ends = np.array([times.min(), times.max()])
        if not all(int(day) in self.known for day in ends // DAY):
            days = times // DAY
            if (inside := (days >= self.known.start) & (days < self.known.stop)).any():
                days[inside] = self.day_of(times[inside])
            return days
        timetable = self._covering(*(ends // DAY).tolist())
        first, last = np.searchsorted(timetable.start, ends, side="right") - 1
        if first == last:
            return np.array([timetable.first_day + first])
        later = timetable.start[first + 1 : last + 1]
        return timetable.first_day + first + np.searchsorted(later, times, side="right")

    def trading_days(self, first: str, last: str) -> list[str]:
        """Return the days from `first` to `last`, inclusive, that have a session."""
        days = np.arange(day_number(first), day_number(last) + 1)
        return [day_name(day) for day in days[self.sessions(days).trading]] if len(days) else []

    def next_trading_day(self, day: str) -> str:
        """Return the first day after this one that has a session."""
        following = day_number(day) + 1
        while self.hours(following) is None:
            following += 1
        return day_name(following)

    def _covering(self, first: int, last: int) -> _Timetable:
        for day in (first, last):
            if day not in self.known:
                raise DataError(
                    f"calendar {self.name} covers {day_name(self.known[0])} to "
                    f"{day_name(self.known[-1])}, not {day_name(day)}. Correct that date, or leave "
                    "it out with `dates`."
                )
        with _BUILDING:
            needed = max(first - MARGIN // 2, self.known[0])
            if self._timetable is None or self._timetable.first_day > needed:
                # Files come in any order, so a second build reaches far back.
                reach = MARGIN if self._timetable is None else 30 * 365
                self._timetable = self._build(max(first - reach, self.known[0]))
            return self._timetable

    def _build(self, first: int) -> _Timetable:
        start_day = max(min(first, self.published.stop - 7 * USUAL_WEEKS), self.published.start)
        sessions = schedule(self._setting, self.zone, np.arange(start_day, self.published.stop))
        if (start_day, self.published.stop) != (first, self.known.stop):
            sessions = continued(sessions, start_day, np.arange(first, self.known.stop), self.zone)
        after_previous = np.concatenate([sessions.midnight[:1], sessions.close[:-1] + 1])
        start = np.minimum(np.maximum(sessions.midnight, after_previous), sessions.open)
        end = max(sessions.midnight[-1] + DAY, sessions.close[-1] + 1)
        # A weekend that lies within a session has no time of its own.
        start = np.minimum.accumulate(np.append(start, end)[::-1])[::-1].copy()
        return _Timetable(first, sessions, start)


def calendar_notices(setting: str | Hours, first: str, last: str) -> list[Notice]:
    """Return a notice for each end of an exchange's calendar that these days run past."""
    if isinstance(setting, Hours):
        return []
    published = load_calendar(setting).published
    start, end = day_name(published[0]), day_name(published[-1])
    upgrade = "Run `pip install -U exchange-calendars` once a release has the new year's holidays."
    ends = [(first < start, "before", start, ""), (last > end, "after", end, upgrade)]
    return [
        Notice(
            "calendar end",
            f"{setting} {side} {day}",
            f"Calendar {setting} knows no holidays {side} {day}. Those days are taken to have its "
            "usual weekdays and hours.",
            remedy,
        )
        for is_past, side, day, remedy in ends
        if is_past
    ]


def day_name(day: int) -> str:
    """Return a count of days since 1970 as YYYY-MM-DD."""
    return str(np.datetime64(int(day), "D"))


def day_number(name: str) -> int:
    """Return YYYY-MM-DD as a count of days since 1970."""
    return int(np.datetime64(name, "D").astype(int))


def load_calendar(setting: str | Hours) -> Calendar:
    """Return the one shared calendar for this value of the key `calendar`."""
    with _BUILDING:
        return _load(setting)


_load = cache(Calendar)


@cache
def calendar_version(setting: str | Hours) -> str:
    """Return the versions that a calendar's hours depend on, without building the calendar."""
    from importlib.metadata import PackageNotFoundError, version
    from pathlib import Path
    from zoneinfo import TZPATH

    packages = ["pandas", "tzdata"]
    if isinstance(setting, str):
        packages.append("exchange_calendars")
    versions = []
    for package in packages:
        try:
            versions.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    for folder in TZPATH:  # the system's zones come before those of the package
        if (index := Path(folder, "tzdata.zi")).is_file():
            with index.open(errors="replace") as lines:
                versions.append(f"zones {lines.readline().removeprefix('# version').strip()}")
    return ", ".join(versions)
