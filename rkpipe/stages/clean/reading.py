"""Streaming one input file through the row rules, into its parts."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rkpipe.arrays import Ints
from rkpipe.config.calendars import day_name, load_calendar
from rkpipe.config.keys import Config
from rkpipe.console import shown
from rkpipe.engine.store import Record, replacing
from rkpipe.engine.tasks import Result
from rkpipe.errors import DataError
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.layout import Layout
from rkpipe.stages.clean.parts import PartsWriter, Screened
from rkpipe.stages.clean.rules import Rules
from rkpipe.stages.study import Study

if TYPE_CHECKING:  # the readers load pandas, which a run with nothing to do can spare
    from rkpipe.readers.tables.trades import Trades

REVISION = 1
OPTIONAL_ROLES = ("exchange", "condition", "correction")


@dataclass(frozen=True)
class Reading(Record):
    """What was read from one input file."""

    file: str  # relative to the folder of `clean`
    days: dict[str, list[tuple[int, int]]]  # where each day is in the parts: (batch, checksum)
    range: list[int]  # of the days that were wanted
    passed_over: list[str]  # the file's days outside that range
    symbols: list[str]
    other_symbols: list[str]  # some of those that were not wanted
    notes: list[str]
    rows: int
    trades: int
    bad_rows: int
    revision: int = 0  # of the readers; see corrections.py


def row_settings(study: Study) -> dict[str, Any]:
    """The settings that shape a reading."""
    names = [key.name for key in fields(Layout) if key.name != "returns_are"]
    settings = study.settings(*(f"input.{key}" for key in (*names, "rename")), "calendar", "clean")
    del settings["clean.outliers"]
    return settings | {"symbols": study.config.symbols and sorted(study.config.symbols)}


def scan_file(
    path: Path, file: str, parts: Path, config: Config, days: range, threads: int
) -> Result:
    from rkpipe.readers.tables.trades import TradeFile

    calendar, rules = load_calendar(config.calendar), Rules(config)
    passed_over: set[int] = set()
    layout = config.input.layout()
    readers = [TradeFile(source, layout, calendar.zone) for source in sources_in(path)]

    def screen(trades: "Trades") -> tuple[Screened | None, Ints]:
        try:
            return rules.screen(calendar, days, trades)
        except DataError as error:
            raise DataError(f"{shown(path)}: {error}") from None

    with replacing(parts, durable=True) as temporary, temporary.open("wb") as stream:
        writer = PartsWriter(stream, rules.tick_type)
        for reader in readers:
            for screened, others in reader.read(rules.selection.may_want, screen, threads):
                if screened:
                    writer.add(screened)
                passed_over.update(others.tolist())
        writer.close()

    counts = {
        name: sum(getattr(reader, name) for reader in readers)
        for name in ("rows", "trades", "bad_rows")
    }
    seen = set().union(*(reader.symbols_seen for reader in readers))
    reading = Reading(
        file=file,
        days=writer.days,
        range=[days.start, days.stop],
        passed_over=[day_name(day) for day in sorted(passed_over)],
        symbols=sorted(writer.symbols),
        other_symbols=sorted(name for name in seen if not rules.selection.may_want(name))[:50],
        notes=[
            f"the {role} rule is skipped for files that have no {role} column"
            for role in OPTIONAL_ROLES
            if any(role not in reader.roles for reader in readers)
        ],
        revision=REVISION,
        **counts,
    )
    table = pa.Table.from_pylist([{"file": file, **counts}])
    return Result([table], reading, [text for reader in readers for text in reader.warnings])
