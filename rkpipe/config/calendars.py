"""Trading hours by day. A day is a count of days, and a time of nanoseconds, since 1970 in UTC."""

import datetime as dt
import threading
from functools import cache
from typing import NamedTuple

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.hours import Hours
from rkpipe.config.schedules import Sessions, exchanges, night_ends, schedule
from rkpipe.errors import DataError
from rkpipe.readers.values.units import DAY, SECOND

MARGIN = 60  # days that are built before the first one asked for
_BUILDING = threading.RLock()  # so that threads share one slow build


class Session(NamedTuple):
    """One day's hours. The ends of a break belong to the session."""

    open: int
    close: int
    breaks: tuple[tuple[int, int], ...]


class _Built(NamedTuple):
    first: int
    sessions: Sessions
    start: Ints  # of each day: midnight, unless a session runs across it


class Calendar:
    """The sessions of a market. They are worked out when asked for, and only as far back."""

    def __init__(self, setting: str | Hours) -> None:
        self._setting = setting
        self._built: _Built | None = None
        first, last = "1900-01-01", f"{dt.date.today().year + 10}-12-30"
        if isinstance(setting, Hours):
            self.name, self.zone = "with custom hours", setting.timezone
        else:
            kind = exchanges()[setting]
            self.name, self.zone = setting, str(kind.tz)
            first = max(first, str(kind.bound_min() or first)[:10])
            last = min(last, str(kind.bound_max() or last)[:10])
        self.known = range(day_number(first), day_number(last) + 1)

    def sessions(self, days: Ints) -> Sessions:
        built = self._covering(int(days.min()), int(days.max()))
        return built.sessions[days - built.first]

    def midnight_of(self, day: int) -> int:
        return int(self.sessions(np.array([day])).midnight[0])

    def hours(self, day: int, times: Ints | None = None) -> Session | None:
        """None on a closed day. The `times` of the day's prices tell which evening it began on."""
        own = self.sessions(np.array([day]))
        if not own.trading[0]:
            return None
        opens, usual, closes = int(own.open[0]), int(own.usual_open[0]), int(own.close[0])
        breaks = [(start, end) for start, end in own.breaks[0].tolist() if start < end]
        if times is None or not isinstance(self._setting, Hours) or not (times < usual).any():
            return Session(usual, closes, tuple(pause for pause in breaks if pause[0] > usual))
        # The evening was held before the weekend, so the weekend lasts until the day's trading.
        morning = int(own.midnight[0]) + night_ends(self._setting) * SECOND
        resumes = int(times[times >= usual].min(initial=morning))
        weekend = next(start for start, end in breaks if end == usual)
        resumes = max([resumes, *(end for start, end in breaks if start <= resumes < end)])
        before = [pause for pause in breaks if pause[1] < weekend]
        after = [pause for pause in breaks if pause[0] > resumes]
        return Session(opens, closes, (*before, (weekend, resumes), *after))

    def day_of(self, times: Ints) -> Ints:
        """The day of each time; one entry for all, if they share it."""
        ends = np.array([times.min(), times.max()])
        near = np.clip(ends // DAY, self.known[0], self.known[-1])
        built = self._covering(int(near[0]), int(near[1]))
        first, last = np.searchsorted(built.start, ends, side="right") - 1
        for row, time in zip((first, last), ends, strict=True):
            inside = 0 <= row < len(built.start) - 1
            self._require_known(int(built.first + row if inside else time // DAY + np.sign(row)))
        if first == last:
            return np.array([built.first + first])
        later = built.start[first + 1 : last + 1]
        return built.first + first + np.searchsorted(later, times, side="right")

    def trading_days(self, first: str, last: str) -> list[str]:
        days = np.arange(day_number(first), day_number(last) + 1)
        return [day_name(day) for day in days[self.sessions(days).trading]] if len(days) else []

    def next_trading_day(self, day: str) -> str:
        following = day_number(day) + 1
        while self.hours(following) is None:
            following += 1
        return day_name(following)

    def _require_known(self, day: int) -> None:
        if day in self.known:
            return
        remedy = "Check the dates, or give `calendar` your own hours."
        if isinstance(self._setting, str) and 0 < day - self.known[-1] < 10 * 365:
            remedy = "Run `pip install -U exchange-calendars`, or give `calendar` your own hours."
        raise DataError(
            f"calendar {self.name} covers {day_name(self.known[0])} to "
            f"{day_name(self.known[-1])}, not {day_name(day)}. {remedy}"
        )

    def _covering(self, first: int, last: int) -> _Built:
        self._require_known(first)
        self._require_known(last)
        with _BUILDING:
            if self._built is None or self._built.first > max(first - MARGIN // 2, self.known[0]):
                # Files come in any order, so a second build reaches far back.
                reach = MARGIN if self._built is None else 30 * 365
                self._built = self._build(max(first - reach, self.known[0]))
            return self._built

    def _build(self, first: int) -> _Built:
        own = schedule(self._setting, self.zone, np.arange(first, self.known.stop))
        after_previous = np.concatenate([own.midnight[:1], own.close[:-1] + 1])
        start = np.minimum(np.maximum(own.midnight, after_previous), own.open)
        end = max(own.midnight[-1] + DAY, own.close[-1] + 1)
        # A weekend that lies within a session has no time of its own.
        return _Built(first, own, np.minimum.accumulate(np.append(start, end)[::-1])[::-1].copy())


def day_name(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def day_number(name: str) -> int:
    return int(np.datetime64(name, "D").astype(int))


def load_calendar(setting: str | Hours) -> Calendar:
    with _BUILDING:
        return _load(setting)


_load = cache(Calendar)


@cache
def calendar_version(setting: str | Hours) -> str:
    """What a calendar's hours depend on, besides its setting. It is quick, and builds nothing."""
    from importlib.metadata import PackageNotFoundError, version
    from pathlib import Path
    from zoneinfo import TZPATH

    found = []
    for package in ("pandas", "tzdata", *["exchange_calendars"] * isinstance(setting, str)):
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    for folder in TZPATH:  # the system's zones come before those of the package
        if (index := Path(folder, "tzdata.zi")).is_file():
            with index.open(errors="replace") as lines:
                found.append(f"zones {lines.readline().removeprefix('# version').strip()}")
    return ", ".join(found)
