"""The cells of daily tables and holdings: dates, numbers, and marks for no value."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Table
from rkpipe.readers.values import dates
from rkpipe.readers.values.columns import MISSING, Labels, to_labels, to_numbers
from rkpipe.readers.values.units import DAY
from rkpipe.readers.values.zones import utc_to_wall_clock

FAULTY = np.inf  # stands for a cell that is neither a number nor empty
LATE_HOUR = 11  # in UTC, from which it is tomorrow on some market
ENOUGH_STAMPS = 10  # for a pattern in them to be no accident
FAR_EAST = 24 - LATE_HOUR  # hours east of UTC, where any market's midnight has its own date
_EVENING_IN_AMERICA = dt.timezone(dt.timedelta(hours=-8))
_USUAL_WEEK = "Mon Tue Wed Thu Fri"
# Hours east of UTC with a trading week, the likeliest first. Six hours east, the midnights and the
# closes of all markets that trade on Sundays have their own date.
_READINGS = [
    (0, _USUAL_WEEK),
    (6, "Sun Mon Tue Wed Thu"),
    (6, "Sat Sun Mon Tue Wed"),
    *((hours, _USUAL_WEEK) for hours in (*range(FAR_EAST, 0, -1), -8)),
]
# Zones whose midnight is seldom another market's close.
_MIDNIGHT_ZONES = (
    *("Pacific/Auckland", "Australia/Sydney", "Asia/Tokyo", "Asia/Shanghai", "Asia/Bangkok"),
    *("Australia/Brisbane", "Asia/Kolkata", "Europe/Paris", "Europe/London"),
)
_CLOCK = re.compile(
    r"[ T](?P<hour>\d\d?):(?P<minute>\d\d)[:.\d]*(?: ?(?P<half>[AP])M)?"
    r" ?(?:(?P<utc>Z|UTC|GMT|(?:UTC|GMT)?\+00(?::?00)?)|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?"
    r"|[A-Z]{3,4}|[A-Z]\w+/[\w/-]+)?$"
)
_EPOCH = re.compile(r"(1\d{9}|[3-9]\d{8})(?:\d{3}){0,3}(?:\.0)?")  # seconds since 1970, or finer
_MONTH = re.compile(r"((?:19|20)\d\d)[-/M](0[1-9]|1[0-2])")
_SERIAL = re.compile(r"[3-5]\d{4}")  # Excel's count of days, from 1982 on
_LETTER_CODE = re.compile(r"\.?[A-Z]")  # a reason for having no value
_GAPS = {
    *("", "-", "--", "\u2013", "\u2014", "..", ":", "nd", "n.d.", "n.a.", "#na", "missing"),
    *(mark.lower() for mark in MISSING),
}


class UnknownZoneError(DataError):
    """Times in UTC do not show which day they belong to."""


def is_gap(text: str, letters: bool = False) -> bool:
    """Return whether a cell says that it has no value. With `letters`, a single letter does."""
    is_mark = text.lower() in _GAPS or text.upper().startswith("#N/A")
    return is_mark or (letters and bool(_LETTER_CODE.fullmatch(text)))


def to_dates(cells: pa.Array) -> Labels:
    """Return the dates as they are written, without any time of day."""
    return _stamps(cells).renamed(lambda stamp: _split_stamp(stamp)[0])


def holds_dates(cells: pa.Array, serials: bool = False) -> bool:
    """Return whether most cells are dates. Numbers such as 45293 count only with `serials`."""
    if not serials and any(map(_SERIAL.fullmatch, to_labels(cells).values)):
        return False
    return 2 * to_dates(cells).apply(dates.is_date).sum() > len(cells)


def to_days(cells: pa.Array, order: str | None, zone: dt.tzinfo | None = None) -> Ints:
    """Return each cell's day since 1970, or UNREADABLE. A time late in UTC needs the `zone`."""
    return _stamps(cells).apply(lambda stamp: _day(*_split_stamp(stamp), order, zone), np.int64)


def find_date_order(table: Table, position: int) -> str | None:
    """Return mdy or dmy, if the dates of this column need it."""
    if not dates.may_need_order(to_dates(table.sample(position)).values):
        return None
    texts = chain.from_iterable(to_dates(cells).values for cells in table.cells(position))
    return dates.date_order(texts, table.source)


def find_zone_of_dates(table: Table, position: int, order: str | None) -> dt.tzinfo | None:
    """Return a zone that gives times in UTC their market's date, if the column has any.

    22:00 in UTC may be a close in New York, or the midnight that starts the next day in Paris.
    The right reading is the one that puts the rows into a trading week. Where that does not tell,
    as with monthly rows, a market's midnight starts its day and other times keep their date.
    """
    if _times_in_utc([table.sample(position)], order).empty:
        return None
    times = _times_in_utc(table.cells(position), order)
    late = times[times.hour >= LATE_HOUR]
    are_few = len(times) < ENOUGH_STAMPS
    if late.empty and (are_few or times.is_normalized):
        return None

    def days_off(hours: int, week: str = _USUAL_WEEK) -> int:
        days = (times + pd.Timedelta(hours=hours)).to_numpy("M8[D]")
        return int(np.sum(~np.is_busday(days, week)))

    likeliest = FAR_EAST if len(late) and _are_midnights(late) else 0
    if len(late) and days_off(0) == days_off(FAR_EAST) == 0 and (are_few or not likeliest):
        raise UnknownZoneError(
            f"{table.source}: the times are in UTC, and too few to show whether they end a day or "
            "start the next. Set input.timezone to the market's, such as Europe/Paris."
        )
    hours, week = min(_READINGS, key=lambda reading: days_off(*reading))
    # A market that never closes has about as many days off in any reading.
    if 3 * days_off(hours, week) >= days_off(likeliest):
        hours = likeliest
    return _EVENING_IN_AMERICA if hours < 0 else dt.timezone(dt.timedelta(hours=hours))


def _times_in_utc(chunks: Iterable[pa.Array], order: str | None) -> pd.DatetimeIndex:
    stamps = {stamp for cells in chunks for stamp in _stamps(cells).values}
    minutes = [
        1440 * day + minute
        for date, minute in map(_split_stamp, stamps)
        if minute is not None and (day := dates.parse_date(date, order)) != dates.UNREADABLE
    ]
    return pd.DatetimeIndex(np.array(minutes, "M8[m]").astype("M8[ns]"))


def _are_midnights(times: pd.DatetimeIndex) -> bool:
    clocks = (utc_to_wall_clock(times.asi8, zone) for zone in _MIDNIGHT_ZONES)
    return bool(np.any([clock % DAY == 0 for clock in clocks], axis=0).all())


def _stamps(cells: pa.Array) -> Labels:
    labels = to_labels(cells)
    in_utc = re.fullmatch(r"(Etc/)?(UTC|GMT)|\+00:00", getattr(cells.type, "tz", None) or "")
    return labels.renamed("{}Z".format) if in_utc else labels


def _split_stamp(stamp: str) -> tuple[str, int | None]:
    """Return the date, and the minute of the day if the time is in UTC. A month is its last day."""
    if _SERIAL.fullmatch(stamp):
        return str(np.datetime64("1899-12-30") + int(stamp)), None
    if month := _MONTH.fullmatch(stamp):
        return str(np.datetime64("-".join(month.groups())) + 1 - np.timedelta64(1, "D")), None
    if epoch := _EPOCH.fullmatch(stamp):
        stamp = f"{np.datetime64(int(epoch[1]), 's')}Z"
    if not (clock := _CLOCK.search(stamp)):
        return stamp, None
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "P" else 0)
    return stamp[: clock.start()], 60 * hour + int(clock["minute"]) if clock["utc"] else None


def _day(date: str, minute: int | None, order: str | None, zone: dt.tzinfo | None) -> int:
    day = dates.parse_date(date, order)
    if minute is None or day == dates.UNREADABLE:
        return day
    # An early time is mostly a midnight, in UTC or in America, whatever the market's zone.
    if minute < 60 * LATE_HOUR and zone is not _EVENING_IN_AMERICA:
        return day
    if zone is None:
        return dates.UNREADABLE
    instant = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc) + dt.timedelta(day, minutes=minute)
    return day + (instant.astimezone(zone).date() - instant.date()).days


def to_values(
    columns: Sequence[pa.Array], decimal: str, percent: bool = False, letters: bool = False
) -> Floats:
    """Return the cells as (rows, columns), with NaN for a gap and FAULTY for other text.

    `percent` allows that sign, and with `letters` a single letter is a gap.
    """
    if len({column.type for column in columns}) > 1:
        return np.hstack([to_values([column], decimal, percent, letters) for column in columns])
    cells = pa.concat_arrays(columns)  # one pass, however wide the table
    if cells.type == pa.string():
        if percent:
            cells = pc.utf8_rtrim(cells, "% \u00a0")
        cells = pc.if_else(pc.equal(cells, ""), None, cells)  # which keeps to the fast way
    values = np.array(to_numbers(cells, decimal))
    if len(odd := np.flatnonzero(~np.isfinite(values))):
        gaps = to_labels(cells.take(odd)).apply(lambda text: is_gap(text, letters))
        values[odd] = np.where(gaps, np.nan, FAULTY)
    return values.reshape(len(columns), -1).T
