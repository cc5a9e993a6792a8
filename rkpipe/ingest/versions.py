"""A version of an input file, what was stored of it, and what a stored format has to offer."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from rkpipe.arrays import Floats, Ints
from rkpipe.config.calendars import day_name
from rkpipe.console import display_path, pluralize
from rkpipe.engine.store import Header, Recipe
from rkpipe.engine.tasks import Task
from rkpipe.readers.values.names import Selection, dotted
from rkpipe.study.study import Study


@dataclass(frozen=True, eq=False)
class Reading:
    """What was stored of one version of a file, under one set of settings."""

    path: Path
    header: Header
    file: str
    state: str
    days: list[int]  # in order
    symbols: list[str]  # as the file spells them
    is_trimmed: bool  # it has let go of days that later versions give

    @cached_property
    def rules(self) -> str:
        """Return a digest of the settings."""
        return Recipe(self.header.settings, {}).fingerprint


R = TypeVar("R", bound=Reading)


@dataclass(eq=False)
class CatalogEntry:
    """What the catalog stores of a version. The names of the fields are on disk."""

    file: str  # relative, so that a study can be moved
    state: str  # its size and modification time
    reading_names: list[str] = field(default_factory=list)  # the newest first
    span: list[int] = field(default_factory=list)  # the first and last day stored, and their count
    named_by: list[str] = field(default_factory=list)  # the config's paths, when they last named it
    sequence: int = 0  # its place in the order of reading
    gone_at: int | None = None  # its place in the order of going; None if the last run found it
    is_left_out: bool = False  # the config has turned from it
    basis: dict[str, float] | None = None  # see `bases`; None until it is known
    # What 0.2.0 decided when the file was overwritten:
    cut: int | None = None  # the first day that no longer counts
    is_settled: bool = False  # its empty cells count, and so does its last return


@dataclass(eq=False)
class FileVersion(CatalogEntry, Generic[R]):
    """An input file with one size and modification time, whether it is still there or not."""

    path: Path = Path()
    is_present: bool = False
    is_newly_gone: bool = False
    readings: list[R] = field(default_factory=list)  # the newest first

    @property
    def size(self) -> int:
        """Return the file's size in bytes, or 0 if that is not known."""
        size, unit, _ = self.state.partition(" bytes")
        return int(size) if unit else 0

    @property
    def rank(self) -> tuple[float, int]:
        """Return a key that sorts from oldest to newest. The longer a file stayed, the newer."""
        return (inf if self.gone_at is None else self.gone_at), self.sequence

    def factor(self, name: str) -> float:
        """Return the factor of a symbol's prices in this version."""
        return self.basis.get(name, 1.0) if self.basis else 1.0

    def describe(self) -> str:
        """Name the file and the days that are stored of it."""
        return f"{display_path(self.path)} ({describe_span(*self.span)})"


@dataclass
class CatalogContents:
    """All that a catalog stores."""

    entries: list[CatalogEntry] = field(default_factory=list)
    inputs: list[list[str]] = field(default_factory=list)  # the config's paths, by first use
    caches: dict[str, Any] = field(default_factory=dict)  # which only save time


class Difference(NamedTuple):
    """How a newer reading stands to an older one on a day that both have, in the older's names."""

    lacking: Sequence[str] = ()  # symbols of which the older has something that the newer has not
    covered: Sequence[str] = ()  # symbols for which the newer takes its place
    blank: Sequence[str] = ()  # of the lacking ones, those that the newer has with an empty cell
    repeated: Sequence[str] = ()  # the newer's symbols that only repeat a part of the older's day
    starts_within: bool = False  # the newer takes up the day after its start


class InputStore(ABC, Generic[R]):
    """One format of readings. It knows nothing of which version wins."""

    folder: Path  # of the readings and the catalog
    base: Path  # to which the paths of input files are relative
    holds_prices: bool
    pools: bool  # whether files that are there together add up. If not, they must agree

    def __init__(self, study: Study, kind: str) -> None:
        self.study = study
        self.kind = kind  # the key under `input`
        self.selection = Selection(study.config.symbols, study.config.input.rename)
        self.wanted_days = study.config.dates.days()
        self.caches: dict[str, Any] = {}  # the catalog's
        self._names: dict[tuple[str, ...], frozenset[str]] = {}

    def name_of(self, spelling: str) -> str:
        """Return the name under which a symbol is matched between files."""
        return dotted(self.selection.current(spelling))

    def names_of(self, spellings: tuple[str, ...]) -> frozenset[str]:
        """Return the names of a reading's symbols. Most readings have the same."""
        if spellings not in self._names:
            self._names[spellings] = frozenset(map(self.name_of, spellings))
        return self._names[spellings]

    def label(self, version: FileVersion[R]) -> str:
        """Return what `status` calls a version."""
        return display_path(version.path)

    def excess(self, reading: R) -> int:
        """Return how much a reading holds that is not wanted, and only costs time."""
        return 0

    def files_of(self, reading: R) -> list[Path]:
        """Return the files that make up a reading."""
        return [reading.path]

    def recover(self, version: FileVersion[R]) -> list[R]:
        """Return what the study's results still hold of a version whose readings are lost."""
        return []

    def rescues(self) -> list[tuple[CatalogEntry, Task]]:
        """Return the gone files that only an old release's results hold, and how to save each."""
        return []

    def forget_results(self, files: Collection[str]) -> None:
        """Remove any backups of results that were made from these files."""

    @abstractmethod
    def load(self, path: Path) -> R | None:
        """Return the reading at a path, or None if it is missing or damaged."""

    @abstractmethod
    def stored_files(self) -> Iterable[Path]:
        """Return all files that are or were part of a reading."""

    @abstractmethod
    def first_contents(self, readings: Sequence[R]) -> CatalogContents:
        """Return the catalog of a study that has none, as those of earlier releases."""

    @abstractmethod
    def reread_reason(
        self, version: FileVersion[R], reading: R, days: Container[int]
    ) -> str | None:
        """Say why a reading is not what reading the file now would give on these days."""

    @abstractmethod
    def task(self, version: FileVersion[R], serving: R | None) -> Task:
        """Return the task that gives the `serving` reading, or else a new one."""

    @abstractmethod
    def compare(self, older: R, newer: R, days: Sequence[int]) -> list[Difference]:
        """Return how two readings differ on each of these days, which both have."""

    @abstractmethod
    def is_same_file(self, older: R, newer: R) -> bool:
        """Return whether two readings are of one file that was renamed, copied or compressed."""

    @abstractmethod
    def closes(self, reading: R, days: Sequence[int]) -> tuple[Ints, Floats]:
        """Return the times and the prices of the closes, each (days, the reading's symbols)."""

    @abstractmethod
    def trim(self, reading: R, days: Sequence[int]) -> R:
        """Replace a reading, in one step, by one of these days alone, and return that."""


def span_of(days: Sequence[int]) -> list[int]:
    """Return the first and the last of sorted days, and their count; nothing if there are none."""
    return [days[0], days[-1], len(days)] if days else []


def describe_span(first: int = 0, last: int = 0, count: int = 0) -> str:
    """Return a text such as "3 days, 2024-01-02 to 2024-01-04"."""
    period = " to ".join(dict.fromkeys(map(day_name, (first, last))))
    return f"{pluralize(count, 'day')}, {period}" if count else "no days"
