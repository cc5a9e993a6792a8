"""The unit of work: a pure function with a recipe, and the artifacts that hold its result."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from rkpipe.console import listed
from rkpipe.pipeline.store import Header, Recipe, read_header, write_artifact
from rkpipe.readers.files import shown

DAY_FILES = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9].parquet"
SKIPPED = "_skipped"  # readers of a Parquet folder pass over names that start with _


class SkipDay(Exception):
    """The day cannot give a result, for the reason given."""


@dataclass(frozen=True)
class Result:
    tables: Sequence[pa.Table | pa.RecordBatchReader]  # one for each of the task's outputs
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Task:
    name: str
    recipe: Recipe
    outputs: tuple[Path, ...]
    work: Callable[..., Result]  # with `threads` as its argument, if the task has a size
    skip_note: Path | None = None  # written in place of the outputs on SkipDay
    size: int = 0  # for a task that can use several threads, its share of the step's work
    caches: tuple[Path, ...] = ()  # files that `work` writes by itself
    warnings: Sequence[str] = ()  # that planning found

    def execute(self, threads: int) -> Header:
        written, outdated = list(self.outputs), [self.skip_note] if self.skip_note else []
        try:
            result = self.work(threads=threads) if self.size else self.work()
        except SkipDay as skip:
            note = pa.table({"date": day_column(self.name, 1), "reason": [str(skip)]})
            result = Result([note], {"skipped": str(skip)}, [f"{self.name} is skipped: {skip}"])
            written, outdated = outdated, written
        recipe = self.recipe
        facts = json.loads(json.dumps(result.facts))  # as a later run would read them
        warnings = [*self.warnings, *result.warnings]
        header = Header(recipe.fingerprint, recipe.settings, recipe.inputs, facts, warnings)
        # The first output is the one that is trusted, so it is written last.
        for path, table in reversed(list(zip(written, result.tables, strict=True))):
            brief = Header(recipe.fingerprint, recipe.settings, {})
            write_artifact(path, table, header if path == written[0] else brief)
        for path in outdated:
            path.unlink(missing_ok=True)
        return header

    def inspect(self) -> tuple[Header | None, str | None]:
        """The stored header, and why the task must run; None if it need not."""
        paths = self.outputs
        if self.skip_note and self.skip_note.exists():
            if paths[0].exists():
                return None, "interrupted"
            paths = (self.skip_note,)
        first = None
        for path in paths:
            header = read_header(path)
            first = first or header
            if header is None:
                fault = "damaged" if path.exists() else "missing"
                is_new = fault == "missing" and path == paths[0]
                return first, "not computed yet" if is_new else f"{shown(path)} is {fault}"
            if header.fingerprint != self.recipe.fingerprint:
                return first, _difference(header, self.recipe) if header is first else "interrupted"
        return first, None


@dataclass(frozen=True)
class Plan:
    tasks: list[Task]
    owned: Sequence[tuple[Path, str]] = ()  # folders and globs where outdated artifacts may lie
    warnings: Sequence[str] = ()


def day_task(
    folder: Path, day: str, recipe: Recipe, work: Callable[..., Result], size: int = 0
) -> Task:
    name = f"{day}.parquet"
    return Task(day, recipe, (folder / name,), work, folder / SKIPPED / name, size)


def day_files(folder: Path) -> list[tuple[Path, str]]:
    return [(folder, DAY_FILES), (folder / SKIPPED, DAY_FILES)]


def day_column(day: str, rows: int) -> pa.Array:
    return pa.repeat(pa.scalar(day).cast(pa.date32()), rows)


def _difference(stored: Header, recipe: Recipe) -> str:
    def brief(value: object) -> str:
        text = json.dumps(value)
        return text if len(text) <= 40 else f"{text[:36]} ..."

    changes = [
        f"{key} changed from {brief(old)} to {brief(new)}"
        for key in sorted({*stored.settings, *recipe.settings})
        if (old := stored.settings.get(key)) != (new := recipe.settings.get(key))
    ]
    if changes:
        return listed(changes, 3)
    before, now = stored.inputs, recipe.inputs
    changes = [
        f"{name} {'is new' if name not in before else 'changed' if name in now else 'is gone'}"
        for name in sorted({*before, *now})
        if before.get(name) != now.get(name)
    ]
    return listed(changes, 3) or "its fingerprint changed"
