"""Times of day and timestamps in their usual spellings, as nanoseconds.

A value below one day is a time of day, and a larger one counts from 1970.
"""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.readers.values.columns import text_bytes, to_labels, to_numbers
from rkpipe.readers.values.dates import parse_date

SECOND = 10**9
DAY = 86_400 * SECOND
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_EARLIEST, _LATEST = 365 * DAY, 47_482 * DAY  # 1971 to 2099
_PLAIN_CLOCK = re.compile(r"\d?\d:\d\d:\d\d(\.\d{1,9})?")
_ANY_TIME = (
    r"^\s*(?:0 days |(?P<date>[^:]{6,}?)[ TD:_,-]+)??"
    r"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?)(?:[.,](?P<fraction>\d{1,9})\d*)?)?"
    r"[\s\x{a0}\x{202f}]*(?:(?P<half>[AaPp])\.?[Mm]\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT|(?P<sign>[-+])(?P<zone_h>[01]\d):?(?P<zone_m>[0-5]\d)?)?\s*$"
)


@dataclass(frozen=True)
class Times:
    values: Ints
    readable: Mask
    in_utc: bool | Mask = False  # otherwise on a wall clock

    def take(self, rows: Ints) -> "Times":
        in_utc = self.in_utc if isinstance(self.in_utc, bool) else self.in_utc.take(rows)
        return Times(self.values.take(rows), self.readable.take(rows), in_utc)


def in_whole_seconds(sample: pa.Array) -> bool:
    """Whether these are clocks without a fraction, which a busy stock repeats."""
    return all(
        _PLAIN_CLOCK.fullmatch(text) and "." not in text for text in to_labels(sample).values
    )


def parse_times(column: pa.Array, date_order: str | None) -> Times:
    """Text, or one of Arrow's types for times."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return parse_times(column.dictionary, date_order).take(column.indices.to_numpy())
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind) or pa.types.is_duration(kind):
        counts = column.view(pa.int32() if kind.bit_width == 32 else pa.int64())
        counts = counts.fill_null(-1).to_numpy().astype(np.int64, copy=False)
        return _scaled(counts, UNITS[kind.unit], in_utc=getattr(kind, "tz", None) is not None)

    text = column.cast(pa.string()).fill_null("")
    first = text[0].as_py()
    if found := _PLAIN_CLOCK.fullmatch(first):
        plain = _fixed_width(text, "29:59:59" + re.sub(r"\d", "9", found[1] or ""))
        if len(rest := np.flatnonzero(~plain.readable)) == 0:
            return plain
        others, in_utc = _any_spelling(text.take(rest), date_order), np.zeros(len(text), bool)
        plain.values[rest], plain.readable[rest] = others.values, others.readable
        in_utc[rest] = others.in_utc
        return Times(plain.values, plain.readable, in_utc)
    # A bare date would pass for midnight, hence the test of length.
    if re.match(r"\d{4}-\d\d-\d\d[T ]", first) and pc.min(pc.binary_length(text)).as_py() >= 16:
        zone = "UTC" if re.search(r":.*[-+Z]", first) else None
        with suppress(pa.ArrowInvalid):
            return parse_times(text.cast(pa.timestamp("ns", zone)), date_order)
    return _any_spelling(text, date_order)


def parse_packed(column: pa.Array, decimals: int) -> Times:
    """HHMMSS and `decimals` more digits, as in Daily TAQ."""
    text = pc.ascii_trim_whitespace(column.cast(pa.string()).fill_null(""))
    return _fixed_width(text, "295959" + "9" * decimals)


def parse_counts(column: pa.Array, unit: str, decimal: str) -> Times:
    """Numbers in `unit`: since midnight if below a day, else since 1970 in UTC."""
    try:  # a float would lose the nanoseconds of a count since 1970
        counts: Ints | Floats = column.cast(pa.int64()).fill_null(-1).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        counts = to_numbers(column, decimal)
    return _scaled(counts, UNITS[unit], in_utc=counts >= DAY // UNITS[unit])


def from_parts(hour: Floats, minute: Floats, second: Floats) -> Times:
    readable = np.isin(hour, range(24)) & np.isin(minute, range(60)) & (second >= 0) & (second < 60)
    with np.errstate(all="ignore"):
        seconds = np.where(readable, hour * 3600 + minute * 60 + second, -1)
    return _scaled(seconds, SECOND, in_utc=False)


def date_texts(column: pa.Array) -> list[str]:
    """The distinct dates that a column of timestamps holds."""
    if column.type != pa.string():
        return []
    return to_labels(pc.struct_field(pc.extract_regex(column, _ANY_TIME), "date")).values


def _scaled(counts: Ints | Floats, unit: int, in_utc: bool | Mask) -> Times:
    readable = (counts >= 0) & (counts < _LATEST // unit)
    readable &= (counts < DAY // unit) | (counts >= _EARLIEST // unit)
    counts = np.where(readable, counts, 0)
    if counts.dtype.kind != "f":
        return Times(counts.astype(np.int64, copy=False) * unit, readable, in_utc)
    whole = np.floor(counts)
    fraction = np.rint((counts - whole) * unit)
    # Since 1970, a double is good to a microsecond; the digits beyond would shift truncation.
    fraction = np.where(counts < DAY // unit, fraction, np.round(fraction, -3))
    return Times(whole.astype(np.int64) * unit + fraction.astype(np.int64), readable, in_utc)


def _fixed_width(text: pa.Array, largest: str) -> Times:
    """Times of day shaped like `largest`, which has the largest digit that each place allows.

    Works on one byte position of all rows at once. The hour may lack its leading zero.
    """
    width = len(largest)
    offsets, data = text_bytes(text)
    padded = np.concatenate([np.zeros(width, np.uint8), data])
    ending_at: np.ndarray = np.ndarray(len(data) + 1, f"V{width}", padded, strides=(1,))
    places = ending_at[offsets[1:]].view(np.uint8).reshape(-1, width).T.copy()
    lengths = np.diff(offsets)
    unpadded = lengths == width - 1
    readable = unpadded | (lengths == width)
    places[0, unpadded] = ord("0")

    seconds, fraction = np.zeros(len(text), np.int32), np.zeros(len(text), np.int32)
    digits = 0
    for place, limit in zip(places, largest, strict=True):
        if not limit.isdigit():
            readable &= place == ord(limit)
            continue
        place -= ord("0")
        readable &= place <= int(limit)
        total = seconds if digits < 6 else fraction
        total *= int(limit) + 1
        total += place
        digits += 1
    values = seconds.astype(np.int64) * SECOND
    if digits > 6:
        values += fraction * 10 ** (15 - digits)
    return Times(values, readable & (seconds < 86_400))


def _any_spelling(text: pa.Array, date_order: str | None) -> Times:
    distinct = text.dictionary_encode()
    found = pc.extract_regex(distinct.dictionary, _ANY_TIME)
    parts = dict(zip([field.name for field in found.type], found.flatten(), strict=True))

    def number(name: str, width: int = 0) -> Ints:
        digits = pc.ascii_rpad(parts[name].fill_null(""), max(width, 1), "0")
        return digits.cast(pa.int64()).to_numpy()

    hour, minute, second = number("h"), number("m"), number("s")
    half = to_labels(parts["half"]).renamed(str.upper)
    has_half = half.apply(bool)
    readable = found.is_valid().to_numpy(zero_copy_only=False) & (minute < 60) & (second < 60)
    readable &= np.where(has_half, (hour >= 1) & (hour <= 12), hour < 24)
    hour = np.where(has_half, hour % 12 + 12 * half.apply("P".__eq__), hour)
    day = to_labels(parts["date"]).apply(lambda d: parse_date(d, date_order) if d else 0, np.int64)
    east = to_labels(parts["sign"]).apply(lambda sign: -1 if sign == "-" else 1, np.int64)
    minute = minute - east * (number("zone_h") * 60 + number("zone_m"))
    values = day * DAY + (hour * 3600 + minute * 60 + second) * SECOND + number("fraction", 9)
    # An offset can push a bare time of day out of its day, and then its date is in doubt.
    readable &= (day > 0) | ((day == 0) & (values >= 0) & (values < DAY))
    in_utc = to_labels(parts["zone"]).apply(bool)
    return Times(values, readable, in_utc).take(distinct.indices.to_numpy())
