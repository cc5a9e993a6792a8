"""Which stored readings a fault that has since been corrected could have touched."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.config.calendars import day_number, load_calendar
from rkpipe.config.hours import Hours
from rkpipe.errors import DataError
from rkpipe.ingest.intraday.reading import REVISION, ScanMetadata
from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.streams.sources import Source, sources_in
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.roles import is_polygon
from rkpipe.readers.values.names import loose

STREAMS = "later streams of xz and bzip2 files were dropped"
DAILY_TAQ = "Daily TAQ files that were cut or joined passed"
POLYGON = "Polygon's venue 4 counted as an exchange, and its conditions were ignored"
SPLITTER = "labels of 16 bytes were merged with longer ones"
SPLITTER_BYTES = 4 << 20  # a smaller text was not given to the splitter
LONG_LABEL = 15  # bytes; a carriage return could be the 16th
_POLYGON_TIMES = ("siptimestamp", "participanttimestamp")


def legacy_bug(
    reading: ScanMetadata, settings: dict[str, Any], size: int, path: Path | None = None
) -> str | None:
    """The fault, told from what is stored and, unless the file is gone, from its first rows."""
    if reading.revision >= REVISION:
        return None
    if fault := next(_by_record(reading, settings, size), None):
        return fault
    if path:
        with suppress(DataError):
            faults = (fault for source in sources_in(path) for fault in _by_start(source, settings))
            return next(faults, None)
    return next(_by_name(reading, settings), None)


def _by_record(reading: ScanMetadata, settings: dict[str, Any], size: int) -> Iterator[str]:
    renamed = settings["input.rename"]
    chosen = [*(settings["symbols"] or ()), *renamed, *settings["clean.exchange_by_symbol"]]
    kept = [value for values in settings["input.keep"].values() for value in values]
    labels = [*reading.symbols, *reading.other_symbols, *chosen, *kept, settings["clean.exchange"]]
    is_small = size < SPLITTER_BYTES and reading.file.lower().endswith((".csv", ".txt", ".tsv"))
    if not is_small and any(len(label.encode()) >= LONG_LABEL for label in labels):
        yield SPLITTER
    spelt = {*chosen, *renamed.values()}
    folded = {loose(symbol).upper(): loose(symbol) for symbol in spelt}
    held = {loose(symbol).upper(): symbol for symbol in reading.symbols if symbol in spelt}
    for symbol in set(reading.symbols) - spelt:
        key = loose(symbol).upper()
        if key in held or folded.get(key, loose(symbol)) != loose(symbol):
            yield f"{symbol} could be taken for a symbol that is spelt alike"
    if reading.bad_rows:
        yield "rows with an empty correction or venue were skipped"
    if reading.days and _has_breaks(settings, [day_number(day) for day in reading.days]):
        yield "breaks counted as trading hours, and an evening before a weekend was lost"


def _has_breaks(settings: dict[str, Any], days: list[int]) -> bool:
    if "calendar" in settings:
        if settings["calendar"] == "XNYS":  # spares building it
            return False
        breaks = load_calendar(settings["calendar"]).sessions(np.array(days)).breaks
        return bool((breaks[..., 0] < breaks[..., 1]).any())
    hours = Hours(**{key: settings[f"calendar.{key}"] for key in ("timezone", "open", "close")})
    return hours.seconds()[0] < 0


def _by_name(reading: ScanMetadata, settings: dict[str, Any]) -> Iterator[str]:
    name = Path(reading.file).name.lower()
    if name.endswith((".xz", ".bz2")):
        yield STREAMS
    if re.search("eqy_us|splits_us", name):
        yield DAILY_TAQ
    if plain_name(settings["input.columns"].get("time") or "") in _POLYGON_TIMES:
        yield POLYGON


def _by_start(source: Source, settings: dict[str, Any]) -> Iterator[str]:
    import pyarrow as pa

    from rkpipe.readers.cells.opening import open_table
    from rkpipe.readers.tables.daily_taq import is_daily_taq
    from rkpipe.readers.tables.intraday import LINE_LIMIT
    from rkpipe.readers.values.columns import to_labels

    packed = zipfile.Path(source.path, source.member) if source.member else source.path
    with source.reading(), packed.open("rb") as stream:
        if stream.read(5).startswith((b"\xfd7zXZ", b"BZh")):
            yield STREAMS
    given = {
        f.name: settings[key] for f in fields(Layout) if (key := f"input.{f.name}") in settings
    }
    layout = Layout(**given)
    table = open_table(source, layout.is_header, LINE_LIMIT, layout.header)
    roles = layout.roles(table.names)
    cells = {role: to_labels(table.sample(at)).values for role, at in roles.items()}
    if is_polygon(table.names) or any(map(str.isdigit, cells.get("exchange", ()))):
        yield POLYGON
    if "second" in roles and plain_name(table.names[roles["second"]]) == "sec":
        yield "a column of seconds named sec was ignored"
    if "time" not in roles or pa.types.is_duration(table.sample(roles["time"]).type):
        return
    if is_daily_taq(table.names, roles) and "date" not in roles:
        yield from [DAILY_TAQ] * any(map(str.isdigit, cells["time"]))
    if "date" in roles and not all(re.match(r"(0 days )?\d?\d:", text) for text in cells["time"]):
        yield "a full timestamp overrode a date column that disagreed"
