"""A config with its place on disk, and what is known so far of its artifacts."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

from rkpipe.config.keys import STAGES, Config
from rkpipe.config.schema import Section
from rkpipe.engine.store import AnyRecord, Header, read_header
from rkpipe.errors import ConfigError
from rkpipe.readers.streams.files import find_files

Loaded = TypeVar("Loaded")
DAILY_STAGES = STAGES[: STAGES.index("fit")]
INPUT_KINDS = ("trades", "covariances", "returns")  # the keys under `input` that name files
HISTORY = "_history.parquet"  # in the folder of `fit`
WRITTEN = (*STAGES, "findings", "report", "runs", "_files")


@dataclass
class Study:
    """One config, as one command sees it."""

    config: Config
    path: Path  # of the config file
    arguments: str  # the config and its --set options as typed, for commands that we suggest
    prune: bool = False  # forget what was read from files that are gone
    force: bool = False  # also redo what is up to date
    headers: dict[str, dict[str, Header]] = field(default_factory=dict)  # by step, then by task
    resolved_inputs: dict[str, Any] = field(default_factory=dict, init=False)  # see `inputs_of`
    _inputs: dict[str, list[Path]] = field(default_factory=dict, init=False)
    _loaded: dict[tuple[object, ...], Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        folders = {name: Path(os.path.realpath(self.folder(name))) for name in WRITTEN}
        for stage, other in product(DAILY_STAGES, WRITTEN):
            if other != stage and folders[other].is_relative_to(folders[stage]):
                raise ConfigError(
                    f"{self.path}: artifacts: the folder of `{stage}` would also hold the files "
                    f"of `{other}`, and then not open as one table. Give it another folder."
                )

    @cached_property
    def output(self) -> Path:
        return self.resolve(self.config.output)

    def folder(self, stage: str) -> Path:
        """Return where a stage, the report or the run records go."""
        elsewhere = getattr(self.config.artifacts, stage, None)
        return self.resolve(elsewhere) if elsewhere else self.output / stage

    def input_files(self, kind: str) -> list[Path]:
        """Return the input files of one kind, as they were when first asked for."""
        if kind not in self._inputs:
            idle = DAILY_STAGES if kind != "trades" else ()  # so their kernels may be the input
            outputs = [self.folder(name) for name in WRITTEN if name not in idle]
            entries = getattr(self.config.input, kind) or []
            self._inputs[kind] = find_files(
                f"input.{kind}", entries, self.resolve("."), outputs, may_be_empty=True
            )
        return self._inputs[kind]

    def settings(self, *keys: str, **sections: Section) -> dict[str, Any]:
        """Return the values of these keys for a recipe. A section stands for all of its keys."""
        dump = self.config.model_dump(mode="json")
        dump["input"]["columns"] = self.config.input.columns.model_dump(exclude_unset=True)
        dump |= {name: section.model_dump(mode="json") for name, section in sections.items()}
        flat = dict(dump)
        for name, value in dump.items():
            if isinstance(value, dict):
                flat |= {f"{name}.{key}": inner for key, inner in flat.pop(name).items()}
        chosen = (*keys, *sections, *(["simulated"] if self.config.simulated else []))
        return {key: value for key, value in flat.items() if {key, key.split(".")[0]} & {*chosen}}

    def usable(self, step: str) -> dict[str, Header]:
        """Return the headers of the days that a step did not skip."""
        return {day: header for day, header in self.headers[step].items() if not header.skipped}

    def records(self, step: str, kind: type[AnyRecord]) -> dict[str, AnyRecord]:
        """Return what the tasks of a step, skipped ones aside, tell later steps."""
        return {name: kind.of(header) for name, header in self.usable(step).items()}

    def header(self, path: Path) -> Header | None:
        """Return an artifact's header, or None if it is missing or damaged."""
        return self.load_once(path, read_header)

    def load_once(self, path: Path, load: Callable[[Path], Loaded]) -> Loaded | None:
        """Load a file that several steps plan with, and again only if it has been replaced."""
        try:
            stat = path.stat()
        except OSError:
            return None
        if (
            key := (load.__qualname__, str(path), stat.st_ino, stat.st_mtime_ns)
        ) not in self._loaded:
            self._loaded[key] = load(path)
        return self._loaded[key]

    def resolve(self, path: str) -> Path:
        """Return the absolute form of a path in the config."""
        return Path(os.path.normpath(self.path.absolute().parent / Path(path).expanduser()))


def file_state(path: Path) -> str:
    """Return a text that changes when a file does, without reading the file."""
    stat = path.stat()
    return f"{stat.st_size} bytes, modified {stat.st_mtime_ns}"
