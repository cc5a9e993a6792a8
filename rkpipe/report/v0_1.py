"""The days as rkpipe 0.1.0 stored them, so that its studies get every figure before any run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa

from rkpipe.engine.store import digest, open_artifact, read_header
from rkpipe.history.panel import Panel
from rkpipe.history.stored import NAME, Gathered, History
from rkpipe.models.day import Day
from rkpipe.study.matrix_tables import unpack
from rkpipe.study.study import Study


@dataclass(frozen=True)
class FirstRecord(Gathered):
    checksums: list[int] = field(default_factory=list)


class FirstHistory(History):
    """It holds the matrices themselves, and every symbol on every day."""

    @classmethod
    def stored(cls, study: Study) -> History | None:
        header = read_header(study.folder("fit") / NAME)
        return cls._with(study, header) if header else None

    @property
    def record(self) -> FirstRecord:
        return FirstRecord.of(self.header)

    def training_inputs(self, train_end: int) -> dict[str, str]:
        training = self.days[:train_end], self.record.checksums[:train_end]
        return {"the training data": digest([self.symbols, *training])}

    def presence(self) -> Panel:
        return Panel(self.days, self.symbols, np.ones((len(self.days), len(self.symbols))))

    def read(self, start: int = 0, stop: int | None = None) -> Iterator[Day]:
        symbols, m, measured = tuple(self.symbols), len(self.symbols), self.record.measured
        with open_artifact(self.path) as file:
            for row in map(pa.table, islice(file.iter_batches(1), start, stop)):
                (Y,), (r,) = unpack(row["covariances"], m, m), unpack(row["returns"], m)
                yield Day(symbols, Y if measured else None, r)
