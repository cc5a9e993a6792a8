"""What the checks found, and how it is stored."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import pyarrow as pa

from rkpipe.config.schema import yaml_key
from rkpipe.engine.store import DamagedError, read_header, read_table
from rkpipe.engine.tasks import Result
from rkpipe.notices import Notice
from rkpipe.study.study import Study

FOLDER = "findings"
PRICES, DAILY = "prices.parquet", "daily.parquet"


@dataclass(frozen=True, order=True)
class Finding:
    """Something suspect in the data. The fields are the columns of `findings/`."""

    date: str  # the first, if it lasts
    symbol: str  # several are joined by commas; empty for all
    kind: str
    where: str  # a time, or a file and its line; may be empty
    finding: str  # what was seen, and its likely cause
    remedy: str

    def __str__(self) -> str:
        return str(self.notice)

    @property
    def notice(self) -> Notice:
        """Return the finding as a warning, whose subject stays the same if its line moves."""
        subject = f"{self.date} {self.symbol}".rstrip()
        return Notice(f"finding: {self.kind}", subject, f"{self.date}: {self.finding}", self.remedy)


def exclude_remedy(symbols: Iterable[str], day: str) -> str:
    """Return the end of a sentence such as "Unless it is true, ...", with the line to paste."""
    entries = ", ".join(f"{yaml_key(symbol)}: [{day}]" for symbol in symbols)
    return f"correct the file, or add `exclude: {{{entries}}}` to the config."


def stored_findings(study: Study) -> list[Finding]:
    """Return the findings as the last run left them, by date."""
    names = (PRICES, DAILY) if study.config.input.trades else (DAILY,)
    return sorted(finding for name in names for finding in read(study.folder(FOLDER) / name) or ())


def read(path: Path) -> list[Finding] | None:
    """Return a file's findings, or None if it is missing or damaged."""
    if not read_header(path):
        return None
    try:
        rows = read_table(path).to_pylist()
    except DamagedError:
        return None
    return [Finding(**row | {"date": str(row["date"])}) for row in rows]


def result(findings: Iterable[Finding], notices: Iterable[Notice] = ()) -> Result:
    """Return the findings as a task's table, with a notice for each and any others."""
    ordered = sorted(findings)
    texts = pa.schema([(field.name, pa.string()) for field in fields(Finding)])
    table = pa.Table.from_pylist([asdict(finding) for finding in ordered], texts)
    table = table.set_column(0, "date", table["date"].cast(pa.date32()))
    return Result([table], warnings=[*(finding.notice for finding in ordered), *notices])
