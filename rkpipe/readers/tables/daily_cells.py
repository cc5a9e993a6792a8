"""The cells of daily tables and holdings: dates, numbers, and marks for no value."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Table
from rkpipe.readers.values import dates
from rkpipe.readers.values.columns import MISSING, Labels, to_labels, to_numbers

FAULTY = np.inf  # stands for a cell that is neither a number nor empty
LATE = 11 * 60  # the minute in UTC from which it is tomorrow on some market
_CLOCK = re.compile(
    r"[ T](?P<hour>\d\d?):(?P<minute>\d\d)[:.\d]*(?: ?[AP]M)?"
    r" ?(?:(?P<utc>Z|UTC|GMT|\+00(?::?00)?)|[-+]\d\d(?::?\d\d)?|[A-Z]{3,4})?$"
)
_EPOCH = re.compile(r"(1\d{9}|[3-9]\d{8})(\d{3}){0,3}")  # seconds since 1970, or finer units
_SERIAL = re.compile(r"[3-5]\d{4}")  # Excel's count of days, from 1982 on
_LETTER_CODE = re.compile(r"\.?[A-Z]")  # a reason for having no value
_GAPS = {"", "-", "--", "..", ":", "nd", "n.a.", "#na", *(mark.lower() for mark in MISSING)}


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
    readable = to_dates(cells).apply(
        lambda text: any(dates.parse_date(text, o) != dates.UNREADABLE for o in ("mdy", "dmy"))
    )
    return 2 * readable.sum() > len(cells)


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
    The right reading is the one that keeps the rows off weekends.
    """
    if all(_split_stamp(stamp)[1] is None for stamp in _stamps(table.sample(position)).values):
        return None
    stamps = {stamp for cells in table.cells(position) for stamp in _stamps(cells).values}
    late = [
        (day, minute)
        for date, minute in map(_split_stamp, stamps)
        if (minute or 0) >= LATE and (day := dates.parse_date(date, order)) != dates.UNREADABLE
    ]
    if not late:
        return None
    days, minutes = np.array(late).T
    closed = {
        hours: np.sum(~np.is_busday((days + (minutes + 60 * hours) // 1440).astype("M8[D]")))
        for hours in (0, *range(13, 0, -1))
    }
    if not any(closed.values()):
        raise UnknownZoneError(
            f"{table.source}: the times are in UTC, and too few to show whether they end a day or "
            "start the next. Set input.timezone to the market's, such as Europe/Paris."
        )
    best = min(closed, key=closed.__getitem__)
    # A market that never closes has as many weekend days in any zone.
    return dt.timezone(dt.timedelta(hours=best if 3 * closed[best] < closed[0] else 0))


def _stamps(cells: pa.Array) -> Labels:
    labels = to_labels(cells)
    in_utc = getattr(cells.type, "tz", None) in ("UTC", "Etc/UTC", "+00:00")
    return labels.renamed("{}Z".format) if in_utc else labels


def _split_stamp(stamp: str) -> tuple[str, int | None]:
    """Return the date, and the minute of the day if the time is in UTC."""
    if _SERIAL.fullmatch(stamp):
        return str(np.datetime64("1899-12-30") + int(stamp)), None
    if _EPOCH.fullmatch(stamp):
        stamp = f"{np.datetime64(int(stamp[: 10 if len(stamp) % 3 else 9]), 's')}Z"
    if not (clock := _CLOCK.search(stamp)):
        return stamp, None
    minute = 60 * int(clock["hour"]) + int(clock["minute"])
    return stamp[: clock.start()], minute if clock["utc"] else None


def _day(date: str, minute: int | None, order: str | None, zone: dt.tzinfo | None) -> int:
    day = dates.parse_date(date, order)
    if minute is None or minute < LATE or day == dates.UNREADABLE:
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


def cell_text(cells: pa.Array, row: int) -> str:
    """Return the start of one cell, for a message."""
    return to_labels(cells.take([int(row)])).apply(str, object)[0][:60]
