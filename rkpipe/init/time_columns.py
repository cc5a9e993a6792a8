"""Which columns give the time, and how it is spelt, judged by their cells."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
from pandas.tseries.api import guess_datetime_format

from rkpipe.init.sample import Column
from rkpipe.readers.values import dates, numeric_times, times
from rkpipe.readers.values.units import DAY, UNITS

MOSTLY = 0.9
PLAUSIBLE_DAYS = range(3650, 29_220)  # 1980 to 2049
ORDERS = ("mdy", "dmy")
_FORMATS = ("%H.%M.%S", "%H-%M-%S", "%d%b%Y %H%M%S", "%Y年%m月%d日 %H:%M:%S")


def time_roles(columns: Sequence[Column]) -> dict[str, int]:
    """Find a full time; or a date with a clock, or with hours and minutes; or a clock alone."""
    if not (columns and columns[0].cells):
        return {}
    kinds = [time_kind(column) for column in columns]
    if stamps := [at for at, kind in enumerate(kinds) if kind == "stamp"]:
        # A row's number can pass for seconds since 1970.
        doubtful = [
            at for at in stamps if np.nan_to_num(columns[at].numbers).max() // 1e8 in range(1, 100)
        ]
        return {"time": min(stamps, key=doubtful.__contains__)}
    roles = {"date": kinds.index("date")} if "date" in kinds else {}
    if "clock" in kinds:
        return roles | {"time": kinds.index("clock")}
    after_date = roles.get("date", -1) + 1
    limits = {"hour": 24, "minute": 60, "second": 60}
    for position, (role, limit) in enumerate(limits.items(), after_date):
        if position >= len(columns) or not (columns[position].numbers < limit).all():
            break
        if role != "second" and (columns[position].numbers % 1).any():
            break
        roles[role] = position
    if "minute" in roles:
        return roles
    roles.pop("hour", None)
    for position in (after_date, *range(len(columns))):
        if position < len(columns) and not kinds[position] and _counts_up(columns[position]):
            return roles | {"time": position}
    return roles


def time_kind(column: Column) -> str | None:
    """Return "stamp", "date" or "clock"; None for anything else, such as a numeric clock."""
    if not (cells := column.filled[:200]):
        return None
    days = np.max([[dates.parse_date(cell, order) for cell in cells] for order in ORDERS], axis=0)
    if _mostly(days >= PLAUSIBLE_DAYS.start) and not any(":" in cell for cell in cells[:1]):
        return "date"
    if not (parsed := parse_column(column, cells)):
        return None
    days = parsed.values[parsed.readable] // DAY
    if not days.any():
        return None if column.is_numeric else "clock"
    if not _mostly((days >= PLAUSIBLE_DAYS.start) & (days < PLAUSIBLE_DAYS.stop)):
        return None
    at_midnight = len(cells) > 1 and not (parsed.values % DAY).any()
    return "date" if at_midnight else "stamp"


def time_spelling(column: Column) -> tuple[str, str] | None:
    """Return the key of `input` and its value, for times that cannot be read without one."""
    cells = column.filled
    if not cells or _parse_unaided(column, cells[:200]):
        return None
    if not column.is_numeric:
        return ("time_format", pattern) if (pattern := _guess_format(cells[:200])) else None
    largest = np.nanmax(column.numbers)
    if largest < 2400 and _mostly(column.numbers % 100 < 60):
        return "time_format", "%H%M"
    units = (name for name, unit in UNITS.items() if largest * unit < DAY)
    return "time_unit", next(units, "ns")


def date_order(texts: Iterable[str]) -> tuple[str, bool] | None:
    """Return the order of dates such as 01/02/2024, and whether one of them settles it."""
    if not (either := sorted({text for text in set(texts) if dates.may_need_order([text])})):
        return None
    days = {order: np.array([dates.parse_date(text, order) for text in either]) for order in ORDERS}
    unread = {order: int((days[order] == dates.UNREADABLE).sum()) for order in ORDERS}
    if unread["mdy"] != unread["dmy"]:
        return min(ORDERS, key=unread.__getitem__), True
    # Trading days lie close together; where that decides nothing, points put the day first.
    usual = "dmy" if "." in either[0] else "mdy"
    return min(ORDERS, key=lambda order: (np.ptp(days[order]), order != usual)), False


def _mostly(flags: Sequence[bool] | np.ndarray) -> bool:
    return len(flags) > 0 and bool(np.mean(flags) >= MOSTLY)


def _counts_up(column: Column) -> bool:
    """Tell a clock that is written as a number from a row's number, which never waits."""
    steps = np.diff(column.numbers)
    ordered = len(steps) == 0 or max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.8
    numbering = len(steps) > 1 and (steps == 1).mean() > MOSTLY and column.numbers[0] < 1000
    return column.is_numeric and bool(ordered and not numbering and (column.numbers >= 100).any())


def _parse_unaided(column: Column, cells: list[str]) -> times.Times | None:
    array = pa.array(cells, pa.string())
    if column.is_numeric:
        parse = numeric_times.parser_for(cells, None, ".", True)
        readings = [parse(array)] if parse else []
    else:
        readings = [times.parse_times(array, order) for order in ORDERS]
    return next((reading for reading in readings if _mostly(reading.readable)), None)


def parse_column(column: Column, cells: list[str]) -> times.Times | None:
    """Read some cells of a column as times, in whichever way suits them."""
    if (parsed := _parse_unaided(column, cells)) or column.is_numeric:
        return parsed
    pattern = _guess_format(cells)
    return times.parse_formatted(pa.array(cells, pa.string()), pattern) if pattern else None


def _guess_format(cells: list[str]) -> str | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guessed = guess_datetime_format(cells[-1]) or ""
    patterns = (guessed, *_FORMATS) if "%M" in guessed else _FORMATS
    array = pa.array(cells, pa.string())
    for pattern in patterns:
        if _mostly(times.parse_formatted(array, pattern).readable):
            return pattern
    return None
