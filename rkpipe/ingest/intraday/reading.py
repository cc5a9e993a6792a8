"""Streaming one input file through the row rules, into its parts."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rkpipe.arrays import Ints
from rkpipe.config.calendars import day_name, load_calendar
from rkpipe.config.keys import Config
from rkpipe.console import display_path
from rkpipe.engine.store import Record, atomic_write
from rkpipe.engine.tasks import Result
from rkpipe.errors import DataError
from rkpipe.ingest.intraday.parts import MORE_COLUMNS, PartsWriter, ScreenedRows
from rkpipe.ingest.intraday.rules import RowRules
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.roles import is_close, is_polygon
from rkpipe.readers.tables.vocabulary import is_named
from rkpipe.study.study import Study

if TYPE_CHECKING:  # the readers load pandas, which a run with nothing to do can spare
    from rkpipe.readers.tables.intraday import PriceFile
    from rkpipe.readers.tables.prices import Prices

MOST_OTHER_SYMBOLS = 50  # that a scan names; a shorter list is complete
REVISION = 2  # of the readers: 0 in 0.1.0, and 1 in 0.2.0
OPTIONAL_ROLES = {"trades": ("exchange", "condition", "correction"), "quotes": ("exchange",)}


@dataclass(frozen=True)
class ScanMetadata(Record):
    """What was read from one input file."""

    file: str  # relative to the folder of `clean`
    days: dict[str, list[tuple[int, int]]]  # where each day is in the parts: (batch, checksum)
    range: list[int]  # of the days that were wanted
    passed_over: list[str]  # the file's days outside that range
    symbols: list[str]
    other_symbols: list[str]  # some of those that were not wanted
    notes: list[str]  # on how the file was read, which are no warnings
    rows: int
    trades: int  # the readable rows of wanted symbols
    bad_rows: int
    revision: int = 0  # see legacy.py
    lapses: list[str] = field(default_factory=list)  # keys of advice.CONFIG_HINTS


def row_settings(study: Study) -> dict[str, Any]:
    """Return the settings that decide which rows a scan keeps."""
    names = [key.name for key in fields(Layout) if key.name != "returns_are"]
    settings = study.settings(*(f"input.{key}" for key in (*names, "rename")), "calendar", "clean")
    del settings["clean.outliers"]
    return settings | {"symbols": study.config.symbols and sorted(study.config.symbols)}


def open_prices(path: Path, config: Config) -> list["PriceFile"]:
    """Open the file, or each member of an archive."""
    from rkpipe.readers.tables.intraday import PriceFile

    layout, zone = config.input.layout(), load_calendar(config.calendar).zone
    return [PriceFile(source, layout, zone) for source in sources_in(path)]


def scan_file(
    path: Path, file: str, parts: Path, config: Config, days: range, threads: int
) -> Result:
    """Store the rows that pass on `days` in `parts`, and return what the file held."""
    calendar = load_calendar(config.calendar)
    rules = RowRules(config)
    passed_over: set[int] = set()
    readers = open_prices(path, config)
    if len(kinds := sorted({reader.kind for reader in readers})) > 1:
        raise DataError(
            f"{display_path(path)}: the archive holds both {' and '.join(kinds)}. Unpack it, and "
            "give input.trades one kind."
        )

    def screen(prices: "Prices") -> tuple[ScreenedRows | None, Ints]:
        try:
            return rules.screen(calendar, days, prices)
        except DataError as error:
            raise DataError(f"{display_path(path)}: {error}") from None

    with atomic_write(parts, durable=True) as temporary, temporary.open("wb") as stream:
        writer = PartsWriter(stream, rules.tick_type, MORE_COLUMNS[kinds[0]])
        for reader in readers:
            for screened, others in reader.read(rules.selection.may_want, screen, threads):
                if screened:
                    writer.zone_stated = reader.zone_stated
                    writer.add(screened)
                passed_over.update(others.tolist())
        writer.close()

    counts = {
        name: sum(getattr(reader, name) for reader in readers)
        for name in ("rows", "trades", "bad_rows")
    }
    seen = set().union(*(reader.symbols_seen for reader in readers))
    metadata = ScanMetadata(
        file=file,
        days=writer.days,
        range=[days.start, days.stop],
        passed_over=[day_name(day) for day in sorted(passed_over)],
        symbols=sorted(writer.symbols),
        other_symbols=sorted(name for name in seen if not rules.selection.may_want(name))[
            :MOST_OTHER_SYMBOLS
        ],
        notes=_notes(readers),
        lapses=sorted({hint for reader in readers for hint in _config_hints(reader)}),
        revision=REVISION,
        **counts,
    )
    table = pa.Table.from_pylist([{"file": file, **counts}])
    return Result([table], metadata, [notice for reader in readers for notice in reader.warnings])


def _notes(readers: list["PriceFile"]) -> list[str]:
    notes = [
        f"the {role} rule is skipped for files that have no {role} column"
        for role in OPTIONAL_ROLES.get(readers[0].kind, ())
        if any(role not in reader.roles and not _needs_no_labels(reader) for reader in readers)
    ]
    if any(reader.wide and reader.kind == "trades" for reader in readers):
        notes.append(
            "files without a price or symbol column are read as a column of prices a symbol"
        )
    return notes


def _needs_no_labels(reader: "PriceFile") -> bool:
    bid = reader.roles.get("bid")
    return reader.wide or (bid is not None and is_named(reader.table.names[bid], "best_bid"))


def _config_hints(reader: "PriceFile") -> Iterator[str]:
    names = reader.table.names
    if reader.kind == "trades" and not reader.wide:
        if is_close(names[reader.roles["price"]], names):
            yield "closes as trades"
        if is_polygon(names) and "conditions" in names and "condition" not in reader.roles:
            yield "conditions ignored"
    if reader.kind == "bars" and not reader.has_opens and "open" not in reader.layout.columns:
        yield "no opens"
