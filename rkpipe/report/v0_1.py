"""What rkpipe 0.1.0 left behind: its form of the history, and a report without a manifest."""

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.engine.store import digest, open_artifact, read_header
from rkpipe.history.panel import Panel
from rkpipe.history.stored import History, HistoryRecord
from rkpipe.models.day import Day
from rkpipe.study.matrix_tables import unpack
from rkpipe.study.study import HISTORY, Study

_OUR_PAGE = re.compile(rb'(?s)<!doctype html>.*Made by rkpipe \d.*<code class="file">')
_FILE_STARTS = {
    ".csv": rb"model,(days,mvp,pllh,qlike|portfolio),",
    ".md": rb"\| (model \| days|parameter \| mode|portfolio \| model) \|",
    ".pdf": rb"(?s)%PDF.*/Creator \(Matplotlib.*/Title ",
    ".tex": rb"% Needs \\usepackage\{booktabs\}\n",
}


@dataclass(frozen=True)
class HistoryRecordV01(HistoryRecord):
    checksums: list[int] = field(default_factory=list)


class HistoryV01(History):
    """A history that holds the matrices themselves, and every symbol on every day."""

    @classmethod
    def stored(cls, study: Study) -> History | None:
        header = read_header(study.folder("fit") / HISTORY)
        return cls._with(study, header) if header else None

    @property
    def record(self) -> HistoryRecordV01:
        return HistoryRecordV01.of(self.header)

    def training_inputs(self, train_end: int) -> dict[str, str]:
        training = self.days[:train_end], self.record.checksums[:train_end]
        return {"the training data": digest([self.symbols, *training])}

    def presence(self) -> Panel:
        return Panel(self.days, self.symbols, np.ones((len(self.days), len(self.symbols))))

    def read(self, start: int = 0, stop: int | None = None) -> Iterator[Day]:
        m = len(self.symbols)
        with open_artifact(self.path) as file:
            for row in map(pa.table, islice(file.iter_batches(1), start, stop)):
                (Y,), (r,) = unpack(row["covariances"], m, m), unpack(row["returns"], m)
                yield Day(tuple(self.symbols), Y if self.record.measured else None, r)


def files_listed_by(page: Path) -> Iterator[Path]:
    """Yield a report's page and the files that it lists, as far as they still look like ours."""
    html = page.read_bytes() if page.is_file() else b""
    if not _OUR_PAGE.match(html.lstrip()):
        return
    yield page
    for name in re.findall(rb'<code class="file">(\w+\.\w+)</code>', html):
        path = page.with_name(name.decode())
        if path.is_file() and (content := path.read_bytes()):
            start = _FILE_STARTS.get(path.suffix)
            if re.match(start, content) if start else base64.b64encode(content) in html:
                yield path
