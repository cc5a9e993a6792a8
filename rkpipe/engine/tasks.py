"""The unit of work: a pure function with a recipe, and the artifacts that hold its result."""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from rkpipe.console import display_path, format_list
from rkpipe.engine.store import Header, Recipe, Record, as_stored, read_header, write_artifact
from rkpipe.notices import Notice

HeaderReader = Callable[[Path], Header | None]


@dataclass(frozen=True)
class Result:
    """What a task's work returns."""

    tables: Sequence[pa.Table | pa.RecordBatchReader]  # one for each of the task's outputs
    record: Record = field(default_factory=Record)
    warnings: Sequence[Notice] = ()
    skipped: str | None = None  # why there is no result; the one table is then the skip note


@dataclass(frozen=True)
class Task:
    """A function of one file, day or model, and where its result is stored."""

    name: str
    recipe: Recipe
    outputs: tuple[Path, ...]
    work: Callable[..., Result]  # with `threads` as its argument, if the task has a size
    skip_note: Path | None = None  # written in place of the outputs of a task that is skipped
    size: int = 0  # for a task that can use several threads, its share of the step's work
    caches: tuple[Path, ...] = ()  # files that `work` writes by itself
    durable: bool = False  # its outputs may outlive its inputs
    outdated: str | None = None  # a reason to run that only the plan can know

    @property
    def artifacts(self) -> tuple[Path, ...]:
        """Return every artifact that the task may write or remove."""
        return (*self.outputs, self.skip_note) if self.skip_note else self.outputs

    def execute(self, threads: int) -> Header:
        """Do the work, store the result, and return its header."""
        written, outdated = list(self.outputs), [self.skip_note] if self.skip_note else []
        result = self.work(threads=threads) if self.size else self.work()
        recipe, facts = self.recipe, result.record.facts()
        if result.skipped:
            written, outdated, facts = outdated, written, facts | {"skipped": result.skipped}
        warnings = list(result.warnings)
        header = Header(recipe.fingerprint, recipe.settings, recipe.inputs, facts, warnings)
        # The first output is the one that is trusted, so it is written last.
        for path, table in reversed(list(zip(written, result.tables, strict=True))):
            brief = Header(recipe.fingerprint, recipe.settings, {})
            write_artifact(path, table, header if path == written[0] else brief, self.durable)
        for path in outdated:
            path.unlink(missing_ok=True)
        return as_stored(header)

    def inspect(self, read: HeaderReader = read_header) -> tuple[Header | None, str | None]:
        """Return the stored header, and why the task must run; None if it need not."""
        paths = self.outputs
        if self.skip_note and os.access(self.skip_note, os.F_OK):  # quicker than exists()
            if paths[0].exists():
                return None, "interrupted"
            paths = (self.skip_note,)
        first = None
        for path in paths:
            header = (read if first is None else read_header)(path)
            first = first or header
            if header is None:
                state = "damaged" if path.exists() else "missing"
                is_new = state == "missing" and path == paths[0]
                return first, "not computed yet" if is_new else f"{display_path(path)} is {state}"
            if header is first and not self.recipe.made(header):
                return first, difference(header, self.recipe)
            if first and header.fingerprint != first.fingerprint:
                return first, "interrupted"
        return first, None


@dataclass(frozen=True)
class Plan:
    """All of a step's tasks, whether they are out of date or not, and what goes with them."""

    tasks: list[Task]
    owned: Sequence[tuple[Path, str]] = ()  # folders and globs where outdated artifacts may lie
    warnings: Sequence[Notice] = ()
    obsolete: Sequence[tuple[Path, str]] = ()  # further files to remove, and what to call each
    prepare: Callable[[], object] = tuple  # called before the tasks, even if none has to run
    commit: Callable[[], object] = tuple  # and once they have all succeeded
    provisional: Sequence[Path] = ()  # what `commit` writes, and a refused run takes back
    read: HeaderReader = read_header  # for a plan that has read the headers already


def difference(stored: Header, recipe: Recipe) -> str:
    """Say which settings, or else which inputs, differ from those of a stored artifact."""

    def brief(value: object) -> str:
        text = json.dumps(value)
        return text if len(text) <= 40 else f"{text[:36]} ..."

    changes = [
        f"{key} changed from {brief(old)} to {brief(new)}"
        for key in sorted({*stored.settings, *recipe.settings})
        if (old := stored.settings.get(key)) != (new := recipe.settings.get(key))
    ]
    if changes:
        return format_list(changes, 3)
    before, now = stored.inputs, recipe.inputs
    changes = [
        f"{name} {'is new' if name not in before else 'changed' if name in now else 'is gone'}"
        for name in sorted({*before, *now})
        if before.get(name) != now.get(name)
    ]
    return format_list(changes, 3) or "its fingerprint changed"
