"""Which scans of 0.1.0 and 0.2.0 a bug that has since been corrected could have touched.

Each check yields what went wrong, as a phrase for the user. The checks look at what is stored and
at the first rows of the file, so they are far cheaper than reading it again.
"""

import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Ints
from rkpipe.config.calendars import Calendar, day_name, day_number, load_calendar
from rkpipe.config.hours import Hours
from rkpipe.errors import DataError
from rkpipe.ingest.intraday.parts import VERDICTS, Part, read_part
from rkpipe.ingest.intraday.reading import REVISION, ScanMetadata
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.streams.sources import Source, sources_in
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.roles import is_polygon
from rkpipe.readers.tables.vocabulary import find_named, is_named
from rkpipe.readers.values.names import loose
from rkpipe.readers.values.units import DAY, HOUR

if TYPE_CHECKING:  # the readers load pandas, which a run with nothing to do can spare
    from rkpipe.readers.tables.intraday import PriceFile

STREAMS = "later streams of xz and bzip2 files were dropped"
DAILY_TAQ = "Daily TAQ files that were cut or joined passed"
POLYGON = "Polygon's venue 4 counted as an exchange, and its conditions were ignored"
BEST_QUOTES = "the best bid and offer were read as one venue's"
SPLITTER_BYTES = 4 << 20  # 0.1.0 gave no smaller text to the splitter
LONG_LABEL = 15  # bytes; a carriage return could be the 16th


def legacy_bug(
    metadata: ScanMetadata, settings: dict[str, Any], size: int, path: Path | None, parts: Path
) -> str | None:
    """Return the first such bug of a scan. `path` is its input file, or None if that is gone."""
    scan = _OldScan(metadata, settings, size, path, parts)
    checks = (scan.bugs_of_0_1, scan.bugs_of_0_2)[metadata.revision : REVISION]
    return next((bug for check in checks for bug in check()), None)


@dataclass
class _OldScan:
    scan: ScanMetadata
    settings: dict[str, Any]
    size: int
    path: Path | None
    parts: Path

    def __post_init__(self) -> None:
        keys = {key.name: f"input.{key.name}" for key in fields(Layout)}
        given = {name: self.settings[key] for name, key in keys.items() if key in self.settings}
        self._layout = Layout(**given)
        self._days = np.array(list(map(day_number, self.scan.days)), np.int64)

    def bugs_of_0_1(self) -> Iterator[str]:
        scan, settings = self.scan, self.settings
        name = Path(scan.file).name.lower()
        renamed = settings["input.rename"]
        chosen = [*(settings["symbols"] or ()), *renamed, *settings["clean.exchange_by_symbol"]]
        kept = [value for values in self._layout.keep.values() for value in values]
        labels = [*scan.symbols, *scan.other_symbols, *chosen, *kept, settings["clean.exchange"]]
        is_small = self.size < SPLITTER_BYTES and name.endswith((".csv", ".txt", ".tsv"))
        if not is_small and any(len(label.encode()) >= LONG_LABEL for label in labels):
            yield "labels of 16 bytes were merged with longer ones"
        spelt = {*chosen, *renamed.values()}
        folded = {loose(symbol).upper(): loose(symbol) for symbol in spelt}
        held = {loose(symbol).upper() for symbol in scan.symbols if symbol in spelt}
        for symbol in set(scan.symbols) - spelt:
            key = loose(symbol).upper()
            if key in held or folded.get(key, loose(symbol)) != loose(symbol):
                yield f"{symbol} could be taken for a symbol that is spelt alike"
        if scan.bad_rows:
            yield "rows with an empty correction or venue were skipped"
        if scan.days and self._has_breaks():
            yield "breaks counted as trading hours, and an evening before a weekend was lost"
        if self.path:
            with suppress(DataError):
                for source in sources_in(self.path):
                    yield from _bugs_of_0_1_in(source, self._layout)
            return
        if name.endswith((".xz", ".bz2")):
            yield STREAMS
        if re.search("eqy_us|splits_us", name):
            yield DAILY_TAQ
        if re.fullmatch(
            "(sip|participant)timestamp", plain_name(self._layout.columns.get("time") or "")
        ):
            yield POLYGON

    def bugs_of_0_2(self) -> Iterator[str]:
        scan, layout = self.scan, self._layout
        if "={symbol}" in (layout.pattern or "") and "%" in "".join(
            scan.symbols + scan.other_symbols
        ):
            yield "the symbol in a partition's name was not decoded"
        if scan.bad_rows and scan.days and self._has_repeated_hour():
            yield "the hour that clocks repeat was skipped"
        if layout.bars and scan.days and self._lost_opening_bars():
            yield "a bar that starts before the open was dropped, though it ends after it"
        has_codes = layout.price_scale != 1
        if self.path:
            from rkpipe.readers.tables.intraday import PriceFile

            with suppress(DataError):
                for source in sources_in(self.path):
                    file = PriceFile(source, layout, self._calendar.zone)
                    has_codes |= "ts_event" in file.table.names
                    yield from _bugs_of_0_2_in(file)
        elif "nbbo" in Path(scan.file).name.lower() and "exchange" not in " ".join(scan.notes):
            yield BEST_QUOTES
        if has_codes and self._holds_no_value_code():
            yield 'a code for "no price" was taken for a price'

    @cached_property
    def _calendar(self) -> Calendar:
        keys = {
            key.removeprefix("calendar."): value
            for key, value in self.settings.items()
            if key.startswith("calendar") and value is not None
        }
        return load_calendar(keys.get("calendar") or Hours(**keys))

    def _parts_of(self, day: str) -> Iterator[Part]:
        return filter(None, (read_part(self.parts, *place) for place in self.scan.days[day]))

    def _has_breaks(self) -> bool:
        if "calendar" not in self.settings:  # own hours had none, but could span a weekend
            keys = {key: self.settings[f"calendar.{key}"] for key in ("timezone", "open", "close")}
            return Hours(**keys).seconds()[0] < 0
        if self.settings["calendar"] == "XNYS":  # spares building it
            return False
        breaks = self._calendar.sessions(self._days).breaks
        return bool((breaks[..., 0] < breaks[..., 1]).any())

    def _has_repeated_hour(self) -> bool:
        from rkpipe.readers.values.zones import time_until_repeat

        hours = (self._days[:, None] * DAY + np.arange(-24, 48) * HOUR).ravel()
        return bool(time_until_repeat(hours, self._layout.timezone or self._calendar.zone).any())

    def _lost_opening_bars(self) -> bool:
        """Look for a day that lost bars to the hours, and whose openings are off their grid."""
        sessions = self._calendar.sessions(self._days)
        on_grid = set()  # one day of each pattern of hours is enough to show that
        for row in np.flatnonzero(sessions.trading):
            midnight, (pauses, resumes) = sessions.midnight[row], sessions.breaks[row].T
            openings = np.append(resumes[pauses < resumes], sessions.open[row]) - midnight
            if (pattern := (midnight % DAY, *openings)) in on_grid:
                continue
            for part in self._parts_of(day_name(self._days[row])):
                lost = any(counts[1 + VERDICTS.index("hours")] for counts in part.symbols.values())
                if (is_off := _is_off_grid(part, openings)) is False:
                    on_grid.add(pattern)
                elif is_off and lost:
                    return True
        return False

    def _holds_no_value_code(self) -> bool:
        from rkpipe.readers.values.columns import without_no_value_codes

        for part in (part for day in self.scan.days for part in self._parts_of(day)):
            for prices in (part.more.get(side, part.price) for side in ("bid", "ask")):
                if np.isnan(without_no_value_codes(prices * self._layout.price_scale)).any():
                    return True
        return False


def _is_off_grid(part: Part, openings: Ints) -> bool | None:
    """Tell whether an opening falls within a bar, or return None if the bars do not show it."""
    if len(part.price) == 0:
        return None
    stamps, length = part.more["stamp"].astype(np.int64), int(part.more["length"][0])
    # The few bars of a thin symbol only seem to be long. Bars that are long start on the hour.
    if not part.more["is_sure"][0] and (length == 0 or (stamps % HOUR).any()):
        return None
    return bool(((stamps[:, None] - openings) % length).any())


def _bugs_of_0_1_in(source: Source, layout: Layout) -> Iterator[str]:
    from rkpipe.readers.cells.opening import open_table
    from rkpipe.readers.tables.daily_taq import is_daily_taq
    from rkpipe.readers.tables.intraday import LINE_LIMIT
    from rkpipe.readers.values.columns import to_labels

    packed = zipfile.Path(source.path, source.member) if source.member else source.path
    with source.reading(), packed.open("rb") as stream:
        if stream.read(5).startswith((b"\xfd7zXZ", b"BZh")):
            yield STREAMS
    table = open_table(source, layout.is_header, LINE_LIMIT, layout.header)
    roles = layout.roles(table.names)
    cells = {role: to_labels(table.sample(at)).values for role, at in roles.items()}
    if is_polygon(table.names) or any(map(str.isdigit, cells.get("exchange", ()))):
        yield POLYGON
    if "second" in roles and plain_name(table.names[roles["second"]]) == "sec":
        yield "a column of seconds named sec was ignored"
    if "time" not in roles or pa.types.is_duration(table.sample(roles["time"]).type):
        return
    if "date" not in roles:
        if is_daily_taq(table.names, roles) and any(map(str.isdigit, cells["time"])):
            yield DAILY_TAQ
    elif not all(re.match(r"(0 days )?\d?\d:", text) for text in cells["time"]):
        yield "a full timestamp overrode a date column that disagreed"


def _bugs_of_0_2_in(file: "PriceFile") -> Iterator[str]:
    names, given = file.table.names, file.layout.columns
    if "symbol" not in file.roles and any(name != name.upper() for name in file.symbols_seen):
        yield "a preferred share such as TpC was named TPC"
    if file.is_one_sided:
        yield "quotes that carry one side were dropped"
    if "bid" not in file.roles:
        return

    def passes_over(role: str, meaning: str) -> bool:
        """Tell whether a column that 0.2.0 would have taken for this role is not taken now."""
        return role not in given and bool({*find_named(names, meaning)} - {file.roles.get(role)})

    is_best = is_named(names[file.roles["bid"]], "best_bid")
    if is_best and (passes_over("exchange", "exchange") or passes_over("bid", "bid")):
        yield BEST_QUOTES
    time = names[file.roles["time"]] if "time" in file.roles else ""
    if is_named(time, "quote_time") and passes_over("time", "trade_time"):
        yield "quotes were timed by the last trade"
