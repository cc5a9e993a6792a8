"""Times of day and timestamps in their usual spellings, as nanoseconds.

A value below one day is a time of day, and a larger one counts from 1970.
"""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Ints, Mask
from rkpipe.readers.values.columns import text_bytes, to_labels
from rkpipe.readers.values.dates import UNREADABLE, parse_date
from rkpipe.readers.values.units import DAY, SECOND, UNITS
from rkpipe.readers.values.zones import find_zone, wall_clock_to_utc

LATEST = 47_482 * DAY  # the end of 2099
_PLAIN_CLOCK = re.compile(r"\d?\d:\d\d:\d\d(\.\d{1,9})?")
_YEAR_OR_HOUR = re.compile(r"\d{4}[-/.]|\d\d?:")
_ANY_TIME = (
    r"^\s*(?:0 days |(?P<date>[^:]{6,}?)[ TD:_,-]+)??"
    r"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?)(?:[.,:](?P<fraction>\d{1,9})\d*)?)?"
    r"[\s\x{a0}\x{202f}]*(?:(?P<half>[AaPp])\.?[Mm]\.?)?"
    r"\s*(?:(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?(?P<sign>[-+])(?P<zone_h>[01]\d):?(?P<zone_m>[0-5]\d)?)"
    r"|(?P<region>[A-Z]\w+/[\w/-]+))?\s*$"
)
_DATE = r"(\d{8}|\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4})"
# Clocks without colons, and how to give them some.
_COMPACT = {
    r"^\s*(\d{8})(\d{4}|\d{6}\d*)\s*$": r"\1 \2",
    rf"^\s*{_DATE}[ T_-]+(\d\d)[.-]?(\d\d)[.-]?(\d\d)[., ]?(\d+)([^:]|$)": r"\1 \2:\3:\4.\5\6",
    rf"^\s*{_DATE}[ T_-]+(\d\d)[.-]?(\d\d)[.-]?(\d\d)([^:\d]|$)": r"\1 \2:\3:\4\5",
    rf"^\s*{_DATE}[ T_-]+(\d\d)[.h]?(\d\d)([^:\d]|$)": r"\1 \2:\3\4",
    rf"^\s*{_DATE}[ T_]+(\d\d?)[ -]?([AaPp][Mm])": r"\1 \2:00 \3",
}


@dataclass(frozen=True)
class Times:
    """A parsed column of times. The value of a row that is not readable means nothing."""

    values: Ints
    readable: Mask
    in_utc: bool | Mask = False  # otherwise on a wall clock

    def take(self, rows: Ints) -> "Times":
        in_utc = self.in_utc if isinstance(self.in_utc, bool) else self.in_utc.take(rows)
        return Times(self.values.take(rows), self.readable.take(rows), in_utc)


def are_plain_clocks(sample: pa.Array) -> bool:
    """Tell whether all these cells are times of day such as 9:30:00 or 09:30:00.25."""
    return all(map(_PLAIN_CLOCK.fullmatch, to_labels(sample).values))


def parse_times(column: pa.Array, date_order: str | None) -> Times:
    """Parse text, or one of Arrow's types for times."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return parse_times(column.dictionary, date_order).take(column.indices.to_numpy())
    if kind == pa.time64("ns") and not column.null_count:  # as the splitter gives them
        return Times(column.view(pa.int64()).to_numpy(), np.ones(len(column), bool))
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind) or pa.types.is_duration(kind):
        counts = column.view(pa.int32() if kind.bit_width == 32 else pa.int64())
        counts = counts.fill_null(0).to_numpy().astype(np.int64, copy=False)
        readable = column.is_valid().to_numpy(zero_copy_only=False)
        readable = readable & (np.abs(counts) < LATEST // UNITS[kind.unit])
        return Times(counts * UNITS[kind.unit], readable, getattr(kind, "tz", None) is not None)

    text = column.cast(pa.string()).fill_null("")
    first = text[0].as_py()
    if match := _PLAIN_CLOCK.fullmatch(first):
        plain = fixed_width(text, "29:59:59" + re.sub(r"\d", "9", match[1] or ""))
        if len(rest := np.flatnonzero(~plain.readable)) == 0:
            return plain
        others = _any_spelling(text.take(rest), date_order)
        in_utc = np.zeros(len(text), bool)
        plain.values[rest], plain.readable[rest] = others.values, others.readable
        in_utc[rest] = others.in_utc
        return Times(plain.values, plain.readable, in_utc)
    # A bare date would pass for midnight, hence the test of length.
    if re.match(r"\d{4}-\d\d-\d\d[T ]", first) and pc.min(pc.binary_length(text)).as_py() >= 16:
        zone = "UTC" if re.search(r":.*[-+Z]", first) else None
        with suppress(pa.ArrowInvalid):
            return parse_times(text.cast(pa.timestamp("ns", zone)), date_order)
    return _any_spelling(text, date_order)


def parse_formatted(column: pa.Array, pattern: str) -> Times:
    """Parse by a strptime pattern. One without a date gives times of day."""
    labels = to_labels(column)
    texts = pd.Series(labels.values, dtype=object)
    if re.fullmatch("(%[YymdHMS])+", pattern):  # a number loses its leading zeros
        texts = texts.str.zfill(len(pattern) + 2 * ("%Y" in pattern)).where(texts != "", "")
    zoned = bool(re.search("%[zZ]", pattern))
    parsed = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True).dt.tz_localize(None)
    parsed = parsed.where((parsed.dt.year > 1700) & (parsed.dt.year < 2100))
    values = parsed.to_numpy("datetime64[ns]").view(np.int64)
    if not has_date(pattern):
        values = values % DAY
    return Times(values, parsed.notna().to_numpy(), zoned).take(labels.codes)


def has_date(pattern: str) -> bool:
    return bool(re.search("%[dj]", pattern))


def may_start_with_day(sample: pa.Array) -> bool:
    """Tell cheaply whether any of these cells could start with a day or a month."""
    return sample.type == pa.string() and not all(map(_YEAR_OR_HOUR.match, sample.to_pylist()))


def date_texts(column: pa.Array) -> list[str]:
    """Return the distinct dates that a column of timestamps holds."""
    if column.type != pa.string():
        return []
    return to_labels(_parts(column)["date"]).values


def fixed_width(text: pa.Array, largest: str, unit: int = SECOND) -> Times:
    """Parse times of day shaped like `largest`, which has the largest digit of each place.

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
    values = seconds.astype(np.int64) * unit
    if digits > 6:
        values += fraction * 10 ** (15 - digits)
    return Times(values, readable & (seconds < DAY // unit))


def _parts(text: pa.Array) -> dict[str, pa.Array]:
    """Return the groups of `_ANY_TIME`, null where a text is no time."""
    parsed = pc.extract_regex(text, _ANY_TIME)
    if parsed.null_count:
        for compact, with_colons in _COMPACT.items():
            text = pc.replace_substring_regex(text, compact, with_colons)
        parsed = pc.coalesce(parsed, pc.extract_regex(text, _ANY_TIME))
    return dict(zip([field.name for field in parsed.type], parsed.flatten(), strict=True))


def _any_spelling(text: pa.Array, date_order: str | None) -> Times:
    distinct = text.dictionary_encode()
    parts = _parts(distinct.dictionary)

    def number(name: str, width: int = 0) -> Ints:
        digits = pc.ascii_rpad(parts[name].fill_null(""), max(width, 1), "0")
        return digits.cast(pa.int64()).to_numpy()

    hour, minute, second = number("h"), number("m"), number("s")
    half = to_labels(parts["half"]).renamed(str.upper)
    has_half = half.apply(bool)
    readable = parts["h"].is_valid().to_numpy(zero_copy_only=False) & (minute < 60) & (second < 60)
    readable &= np.where(has_half, (hour >= 1) & (hour <= 12), hour < 24)
    hour = np.where(has_half, hour % 12 + 12 * half.apply("P".__eq__), hour)
    day = to_labels(parts["date"]).apply(lambda d: parse_date(d, date_order) if d else 0, np.int64)
    east = to_labels(parts["sign"]).apply(lambda sign: -1 if sign == "-" else 1, np.int64)
    minute = minute - east * (number("zone_h") * 60 + number("zone_m"))
    values = day * DAY + (hour * 3600 + minute * 60 + second) * SECOND + number("fraction", 9)
    # An offset can push a bare time of day out of its day, and then its date is in doubt.
    readable &= (day != UNREADABLE) & ((day != 0) | ((values >= 0) & (values < DAY)))
    in_utc = to_labels(parts["zone"]).apply(bool)
    regions = to_labels(parts["region"])
    for region in set(regions.values) - {""}:
        rows = regions.apply(region.__eq__) & readable
        readable[rows] = False
        if find_zone(region) and (rows := rows & (day > 0)).any():
            values[rows], readable[rows] = wall_clock_to_utc(values[rows], region)
            in_utc[rows] = True
    return Times(values, readable, in_utc).take(distinct.indices.to_numpy())
