"""What the checks found, and how it is stored."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import pyarrow as pa

from rkpipe.engine.store import DamagedError, read_header, read_table
from rkpipe.engine.tasks import Result
from rkpipe.study.study import Study

FOLDER = "findings"
PRICES, DAILY = "prices.parquet", "daily.parquet"
EXCLUDE = "correct the file or set exclude: {SYMBOL: [DATE]}."


@dataclass(frozen=True, order=True)
class Finding:
    date: str  # the first, if it lasts
    symbol: str  # several are joined by commas; empty for all
    kind: str
    where: str  # a time, or a file and its line; may be empty
    finding: str  # what was seen, and its likely cause
    remedy: str

    def __str__(self) -> str:
        return f"{self.date}: {self.finding} {self.remedy}"

    @property
    def identity(self) -> tuple[str, str, str]:
        """What stays the same while a fault goes on, or its line moves."""
        return self.date, self.symbol, self.kind


def stored_findings(study: Study) -> list[Finding]:
    """As the last run left them, by date."""
    names = (PRICES, DAILY) if study.config.input.trades else (DAILY,)
    return sorted(own for name in names for own in read(study.folder(FOLDER) / name) or ())


def read(path: Path) -> list[Finding] | None:
    """None if the file is missing or damaged."""
    try:
        rows = read_table(path).to_pylist() if read_header(path) else None
    except DamagedError:
        return None
    return rows and [Finding(**row | {"date": str(row["date"])}) for row in rows]


def result(findings: Iterable[Finding], before: list[Finding] | None) -> Result:
    """Only what is new is a warning, so that each finding is mailed once."""
    found, known = sorted(findings), {own.identity for own in before or ()}
    texts = pa.schema([(field.name, pa.string()) for field in fields(Finding)])
    table = pa.Table.from_pylist([asdict(own) for own in found], texts)
    table = table.set_column(0, "date", table["date"].cast(pa.date32()))
    return Result([table], warnings=[str(own) for own in found if own.identity not in known])
