"""What a study remembers from run to run, besides its readings."""

import sys
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from rkpipe.config.calendars import calendar_version, day_number, load_calendar
from rkpipe.config.hours import Hours
from rkpipe.engine.store import Header, Record, digest, read_header, write_artifact

LEDGER = "ledger.parquet"


@dataclass(frozen=True)
class Ledger(Record):
    entries: list[list[str]] = field(default_factory=list)  # input.trades as used, the latest last
    ranks: dict[str, int] = field(default_factory=dict)  # of gone sources: later ones are higher
    left_out: dict[str, list[str]] = field(default_factory=dict)  # the entries that last named it
    rewritten: dict[str, str] = field(default_factory=dict)  # the first day that was overwritten
    said: list[str] = field(default_factory=list)  # digests of what is said only once
    # These spare a run from reading files and parts, and building the calendar, again.
    faults: dict[str, str | None] = field(default_factory=dict)  # of readings by 0.1.0
    covered: dict[str, list[str] | None] = field(default_factory=dict)
    calendar: str = ""
    hours: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "Ledger":
        header = read_header(folder / LEDGER)
        return cls.of(header) if header else cls()

    def write(self, folder: Path) -> None:
        if self != Ledger.read(folder):
            table = pa.table({"source": pa.array(list(self.ranks), pa.string())})
            write_artifact(folder / LEDGER, table, Header("", {}, {}, self.facts()), durable=True)


class DayHours:
    """A digest of each day's hours, which tells the days that a new calendar changes."""

    def __init__(self, setting: str | Hours, ledger: Ledger | None = None) -> None:
        self._setting = setting
        self.version = digest([str(setting), calendar_version(setting)]) if ledger else ""
        # What is remembered only spares the import. Once loaded, the package has the last word.
        trusted = ledger and ledger.calendar == self.version and not _is_loaded()
        self.known = dict(ledger.hours) if ledger and trusted else {}

    def __call__(self, day: str) -> str:
        if day not in self.known:
            calendar, number = load_calendar(self._setting), day_number(day)
            session = calendar.hours(number) if number in calendar.known else None
            self.known[day] = digest([calendar.zone, session])
        return self.known[day]


def _is_loaded() -> bool:
    return "exchange_calendars" in sys.modules
