"""What a section of the page is made of. A plain string is a paragraph."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from rkpipe.report.tables import Tabular


@dataclass(frozen=True)
class Chart:
    """A figure, which is also written as PNG and PDF."""

    name: str  # of its files
    figure: Figure
    caption: str


@dataclass(frozen=True)
class PageTable:
    """A table, which is also written as Markdown and LaTeX if it has a name."""

    table: Tabular
    name: str | None = None
    folded: str | None = None  # what the reader clicks to see it


@dataclass(frozen=True)
class CsvFile:
    """A CSV file for programs, so with every digit. It is not on the page."""

    name: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class BulletList:
    """A list, of which the first few are shown and the others folded."""

    title: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Alert:
    """News that must not be missed. It stands under the title, with a link to its section."""

    alert: str
    is_warning: bool = False  # it is printed too


Part = str | Alert | Chart | PageTable | CsvFile | BulletList
Parts = Iterable[Part]
