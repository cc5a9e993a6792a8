"""Times that are written as numbers: counts of a unit, or the digits of a clock."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.readers.values.columns import number_or_nan, to_numbers
from rkpipe.readers.values.times import LATEST, Times, fixed_width, parse_times
from rkpipe.readers.values.units import DAY, SECOND, UNITS

Parser = Callable[[pa.Array], Times]
_EARLIEST = 365 * DAY  # a count between one day and this is taken to be in the wrong unit
_EARLIEST_BY_SIZE = 3652 * DAY  # 1980; a smaller count could be a finer unit's, since midnight
_CLOCK = r"([01]\d|2[0-3])[0-5]\d"


def parser_for(numbers: list[str], unit: str | None, decimal: str, dated: bool) -> Parser | None:
    """Choose a parser by a column's first cells, or None if they could mean several things.

    `dated` says that the date is given elsewhere, so that the digits can be those of a clock.
    """

    def all_match(pattern: str, width: int = 0) -> bool:
        return all(re.fullmatch(pattern, text.zfill(width)) for text in numbers)

    decimal = "," if any("," in text for text in numbers) else decimal
    if unit == "hhmmss":
        length = int(np.median([len(text) for text in numbers]))
        return partial(parse_packed, decimals=min(max(0, (length - 4) // 3 * 3), 9))
    if unit:
        return partial(parse_counts, unit=unit, decimal=decimal)
    if all_match(rf"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d{_CLOCK}([0-5]\d(\d\d\d)?)?"):
        return partial(parse_times, date_order=None)
    if np.median(_unit_by_size(np.array([number_or_nan(text) for text in numbers]))):
        return partial(parse_epochs, decimal=decimal)
    if not dated:
        return None
    # No count is written with a leading zero, and a day has 86,400 seconds.
    padded = {len(text) for text in numbers if re.match(r"0\d", text)}
    if all_match(rf"{_CLOCK}[0-5]\d", 6) and (6 in padded or max(map(int, numbers)) >= 86_400):
        return partial(parse_packed, decimals=0)
    if all_match(rf"{_CLOCK}[0-5]\d(\d\d\d){{1,3}}") and len(padded) == 1:
        return partial(parse_packed, decimals=padded.pop() - 6)
    if all_match(_CLOCK) and padded:
        return lambda column: fixed_width(_digits(column), "2959", unit=60 * SECOND)
    return None


def parse_packed(column: pa.Array, decimals: int) -> Times:
    """Parse HHMMSS and `decimals` more digits, as in Daily TAQ."""
    text = _digits(column)
    if not decimals:  # as a number, 00:05:00 is 500
        text = pc.if_else(pc.equal(text, ""), text, pc.ascii_lpad(text, 6, "0"))
    return fixed_width(text, "295959" + "9" * decimals)


def parse_counts(column: pa.Array, unit: str, decimal: str) -> Times:
    """Parse numbers in `unit`: since midnight if below a day, else since 1970 in UTC."""
    counts = _counts(column, decimal)
    return _scaled(counts, UNITS[unit], in_utc=counts >= DAY // UNITS[unit])


def parse_epochs(column: pa.Array, decimal: str) -> Times:
    """Parse counts since 1970 in UTC, each in the one unit that puts it between 1980 and 2099."""
    counts = _counts(column, decimal)
    units = _unit_by_size(counts)
    return _scaled(np.where(units > 0, counts, -1), np.maximum(units, 1), in_utc=True)


def from_parts(hour: Floats, minute: Floats, second: Floats) -> Times:
    readable = np.isin(hour, range(24)) & np.isin(minute, range(60)) & (second >= 0) & (second < 60)
    with np.errstate(all="ignore"):
        seconds = np.where(readable, hour * 3600 + minute * 60 + second, -1)
    return _scaled(seconds, SECOND, in_utc=False)


def _digits(column: pa.Array) -> pa.Array:
    return pc.ascii_trim_whitespace(column.cast(pa.string()).fill_null(""))


def _counts(column: pa.Array, decimal: str) -> Ints | Floats:
    try:  # a float would lose the nanoseconds of a count since 1970
        return column.cast(pa.int64()).fill_null(-1).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return to_numbers(column, decimal)


def _unit_by_size(counts: Ints | Floats) -> Ints:
    """Return the unit that puts each count between 1980 and 2099, or 0."""
    units = np.zeros(len(counts), np.int64)
    for unit in UNITS.values():
        units[(counts >= _EARLIEST_BY_SIZE // unit) & (counts < LATEST // unit)] = unit
    return units


def _scaled(counts: Ints | Floats, unit: int | Ints, in_utc: bool | Mask) -> Times:
    readable = (counts >= 0) & (counts < LATEST // unit)
    readable &= (counts < DAY // unit) | (counts >= _EARLIEST // unit)
    counts = np.where(readable, counts, 0)
    if counts.dtype.kind != "f":
        return Times(counts.astype(np.int64, copy=False) * unit, readable, in_utc)
    whole = np.floor(counts)
    fraction = np.rint((counts - whole) * unit)
    # Since 1970, a double is good to a microsecond; the digits beyond would shift truncation.
    fraction = np.where(counts < DAY // unit, fraction, np.round(fraction, -3))
    return Times(whole.astype(np.int64) * unit + fraction.astype(np.int64), readable, in_utc)
