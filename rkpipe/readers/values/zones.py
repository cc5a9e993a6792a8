"""Between UTC and the clocks of a time zone, in nanoseconds since 1970."""

import datetime as dt
import re
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from rkpipe.arrays import Ints, Mask

_QUARTER_HOUR = 900 * 10**9  # clocks change on these only


@lru_cache(maxsize=100)
def find_zone(name: str) -> dt.tzinfo | None:
    """Return the zone of a name such as US/Eastern, or of an offset such as -05:00."""
    if match := re.fullmatch(r"([-+])([01]\d):?([0-5]\d)?", name):
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def wall_clock(column: pa.Array) -> pa.Array:
    """Return timestamps as the clocks of their zone show them, and any other column as it is.

    Arrow would look the zone up among the system's, which may lack old names and offsets.
    """
    if not (zone := getattr(column.type, "tz", None)):
        return column
    naive = pa.timestamp(column.type.unit)
    instants = pd.DatetimeIndex(column.view(naive).to_numpy(zero_copy_only=False), tz="UTC")
    return pa.array(instants.tz_convert(find_zone(zone) or "UTC").tz_localize(None), naive)


def utc_to_wall_clock(times: Ints, zone: str) -> Ints:
    instants = pd.DatetimeIndex(times.astype("datetime64[ns]"), tz="UTC")
    return instants.tz_convert(zone).tz_localize(None).asi8


def wall_clock_to_utc(times: Ints, zone: str) -> tuple[Ints, Mask]:
    """Return the times in UTC, and which of them the clock showed exactly once.

    A time that it showed twice is taken as the first.
    """
    first, last = int(times.min()) // _QUARTER_HOUR, int(times.max()) // _QUARTER_HOUR
    if last - first < 1000 and (offset := _steady_offset(first, last, zone)) is not None:
        return times - offset, np.ones(len(times), dtype=bool)
    codes, quarters = pd.factorize(times // _QUARTER_HOUR)
    offsets, known = _offsets(quarters, zone)
    return times - offsets[codes], known[codes]


def time_until_repeat(times: Ints, zone: str) -> Ints:
    """Return how much later the clock showed each time again, or 0 if it did not."""
    first, last = _occurrences(times, zone)
    return last - first


@lru_cache(maxsize=1000)
def _steady_offset(first: int, last: int, zone: str) -> int | None:
    offsets, known = _offsets(np.arange(first, last + 1), zone)
    return int(offsets[0]) if known.all() and (offsets == offsets[0]).all() else None


def _offsets(quarters: Ints, zone: str) -> tuple[Ints, Mask]:
    times = quarters * _QUARTER_HOUR
    first, last = _occurrences(times, zone)
    exists = first != pd.NaT.value
    return times - np.where(exists, first, times), exists & (first == last)


def _occurrences(times: Ints, zone: str) -> tuple[Ints, Ints]:
    """Return the first and the last instant at which the clock showed each time, or NaT."""
    clock = pd.DatetimeIndex(times.astype("datetime64[ns]"))
    summer, winter = (
        clock.tz_localize(zone, ambiguous=np.full(len(times), is_summer), nonexistent="NaT").asi8
        for is_summer in (True, False)
    )
    return np.minimum(summer, winter), np.maximum(summer, winter)
