"""The time of each row in UTC, from whichever columns, path and zone state it."""

import re
from collections.abc import Callable
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Ints, Mask
from rkpipe.errors import DataError
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.cells.table import Table
from rkpipe.readers.tables import daily_taq
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.paths import day_of_file
from rkpipe.readers.values import dates, numeric_times, times
from rkpipe.readers.values.columns import Check, number_or_nan, to_labels, to_numbers
from rkpipe.readers.values.times import Times
from rkpipe.readers.values.units import DAY, HOUR, LONGEST_PAUSE, UNITS
from rkpipe.readers.values.zones import time_until_repeat, utc_to_wall_clock, wall_clock_to_utc

ROLES = ("date", "time", "hour", "minute", "second")

Cells = dict[str, pa.Array]  # by role


class Clock:
    """Reads a table's times. How they are spelt is decided once, from its first rows."""

    def __init__(
        self, table: Table, layout: Layout, roles: dict[str, int], zone: str, decimal: str
    ) -> None:
        self._table = table
        self._layout = layout
        self._decimal = decimal
        self.roles = {role: roles[role] for role in ROLES if role in roles}
        self.day: int | None = None  # from the path or the trailer, once a row needs it
        self._is_daily_taq = daily_taq.is_daily_taq(table.names, roles)
        heading = table.names[roles["time"]] if "time" in roles else ""
        named_utc = "time" not in layout.columns and re.search("utc|gmt", plain_name(heading))
        self.zone_stated = bool(named_utc)  # by the file; complete once it has been read
        self._zone = layout.timezone or ("UTC" if named_utc else zone)
        self._exchange_zone = zone
        self._date_order = layout.date_order or self._find_date_order()
        self._unreadable = "the time {} cannot be read"
        self._parse = self._choose_parser()

    def read(self, cells: Cells) -> tuple[Ints, Ints | None, list[Check]]:
        """Return nanoseconds since 1970, `Prices.repeats_after`, and checks for unusable times."""
        shown = cells["time" if "time" in cells else "hour"]
        parsed = self._parse(cells)
        values = parsed.values
        if not parsed.readable.all():
            values = np.where(parsed.readable, values, 0)
        checks = [(~parsed.readable, self._unreadable, shown)]
        undated = values.view(np.uint64) < DAY  # in one pass, as a negative number is then huge
        if (undated & parsed.readable).any():
            day = self._days(cells)
            if (unreadable := day == dates.UNREADABLE).any():
                day = np.where(unreadable, 0, day)
                checks.append((undated & unreadable, "the date {} cannot be read", cells["date"]))
            values = values + (day if undated.all() else day * undated) * DAY
        if (early := values < 0).any():
            checks.append((early, "the time {} is before 1970, too early for a session", shown))
        written = values
        repeats_after = None
        if np.any(parsed.in_utc):
            self.zone_stated = True
        if not np.all(parsed.in_utc):
            utc, once = wall_clock_to_utc(values, self._zone)
            values = np.where(parsed.in_utc, values, utc) if np.any(parsed.in_utc) else utc
            if not once.all() and (in_doubt := ~(once | parsed.in_utc)).any():
                repeats_after = np.zeros_like(values)
                repeats_after[in_doubt] = time_until_repeat(written[in_doubt], self._zone)
                cause = f"the time {{}} is skipped when clocks change in {self._zone}"
                checks.append((in_doubt & (repeats_after == 0), cause, shown))
        if "date" in cells and not undated.all():
            cause = (
                "the time {} is on another day than the date column says (if the time is right, "
                "set input.columns.date to null)"
            )
            checks.append((self._on_other_day(written, values, self._days(cells)), cause, shown))
        return values, repeats_after, checks

    def _on_other_day(self, written: Ints, utc: Ints, day: Ints) -> Mask:
        """Flag dates that are neither the time's, nor the exchange's, nor a night's trading day."""
        other = (day != dates.UNREADABLE) & (day != written // DAY)
        if other.any():
            local_day, time = np.divmod(utc_to_wall_clock(utc, self._exchange_zone), DAY)
            morning, evening = time < 8 * HOUR, time >= 17 * HOUR
            ahead = day - local_day
            other &= (ahead != 0) & ~(morning & (ahead == -1))
            other &= ~((morning | evening) & (ahead > 0) & (ahead <= LONGEST_PAUSE))
        return other

    def _days(self, cells: Cells) -> Ints:
        """Return the day of each row, or one for all."""
        if "date" not in cells:
            return np.array(self._day_of_file())
        labels = to_labels(cells["date"])
        if len(labels.values) == 1:
            return np.array(dates.parse_date(labels.values[0], self._date_order))
        return labels.apply(lambda text: dates.parse_date(text, self._date_order), np.int64)

    def _day_of_file(self) -> int:
        if self.day is None:
            table, layout = self._table, self._layout
            by_itself = self._is_daily_taq and not layout.in_path("date")
            stated = daily_taq.stated_date(table) if by_itself else None
            self.day = day_of_file(table, layout, stated)
        return self.day

    def _choose_parser(self) -> Callable[[Cells], Times]:
        layout, source = self._layout, self._table.source
        if "hour" in self.roles:
            return lambda cells: numeric_times.from_parts(
                to_numbers(cells["hour"]),
                to_numbers(cells["minute"]),
                to_numbers(cells["second"], self._decimal) if "second" in cells else np.zeros(1),
            )
        if layout.time_format:
            return self._by_format(layout.time_format)
        sample = self._table.sample(self.roles["time"])
        texts = [] if pa.types.is_timestamp(sample.type) else to_labels(sample).values
        are_dates = texts and all(":" not in text and dates.is_date(text) for text in texts)
        if are_dates and not layout.time_unit and "date" not in self.roles:
            raise DataError(
                f"{source}: there are dates, such as {texts[0]}, but no time column. Name it in "
                "input.columns.time. Daily prices go in input.returns, with input.returns_are: "
                "prices."
            )
        numbers = [text for text in texts if not np.isnan(number_or_nan(text))]
        if pa.types.is_temporal(sample.type) or len(numbers) <= len(texts) / 2:
            if len(sample) and not times.parse_times(sample, self._date_order).readable.any():
                self._unreadable += " (input.time_format can describe it)"
            return lambda cells: times.parse_times(cells["time"], self._date_order)
        unit = layout.time_unit or (
            "hhmmss" if self._is_daily_taq and not _are_epochs(numbers) else None
        )
        dated = "date" in self.roles or layout.in_path("date")
        if not (parse := numeric_times.parser_for(numbers, unit, self._decimal, dated)):
            raise DataError(
                f"{source}: times such as {numbers[0]} are numbers. Give their unit in "
                "input.time_unit (s, ms, us, ns or hhmmss), or their digits in input.time_format. "
                "A spreadsheet's serial dates must be saved as text."
            )
        if layout.time_unit in UNITS:
            self._unreadable += f" in {unit} (a count since 1970 needs no input.time_unit)"
        return lambda cells: parse(cells["time"])

    def _by_format(self, pattern: str) -> Callable[[Cells], Times]:
        """Return the parser for a pattern, which may span the date column and the time column."""
        self._unreadable = f"the time {{}} does not fit input.time_format, {pattern}"
        sample = self._table.sample(self.roles["time"])
        if pa.types.is_temporal(sample.type):
            return lambda cells: times.parse_times(cells["time"], None)
        if "date" not in self.roles or not times.has_date(pattern):
            return lambda cells: times.parse_formatted(cells["time"], pattern)
        if times.parse_formatted(sample, pattern).readable.any():
            return lambda cells: times.parse_formatted(cells["time"], pattern)

        def parse_both(cells: Cells) -> Times:
            date, time = (cells[role].cast(pa.string()) for role in ("date", "time"))
            del cells["date"]  # it is part of the time, and has nothing to disagree with
            return times.parse_formatted(pc.binary_join_element_wise(date, time, " "), pattern)

        return parse_both

    def _find_date_order(self) -> str | None:
        if times.has_date(self._layout.time_format or ""):
            return None
        table = self._table
        for role, texts_of in (("time", times.date_texts), ("date", lambda c: to_labels(c).values)):
            if role in self.roles and (
                role == "date" or times.may_start_with_day(table.sample(self.roles[role]))
            ):
                first = texts_of(table.sample(self.roles[role]))
                if dates.may_need_order(first):
                    rest = chain.from_iterable(map(texts_of, table.cells(self.roles[role])))
                    return dates.date_order(chain(first, rest), table.source)
        return None


def _are_epochs(numbers: list[str]) -> bool:
    """Tell counts since 1970 from the digits of a clock, which never have these lengths."""
    return all(len(text) in (10, 13, 16, 19) for text in numbers)
