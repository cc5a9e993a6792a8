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
WRITTEN = (*STAGES, "findings", "report", "runs", "_files")


@dataclass
class Study:
    config: Config
    path: Path  # of the config file
    arguments: str  # the config and its --set options as typed, for commands that we suggest
    prune: bool = False  # forget what was read from files that are gone
    force: bool = False  # also redo what is up to date
    headers: dict[str, dict[str, Header]] = field(default_factory=dict)  # by step, then by task
    _inputs: dict[str, list[Path]] = field(default_factory=dict, init=False)

    _loaded: dict[tuple[object, ...], Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        folders = {name: Path(os.path.realpath(self.folder(name))) for name in WRITTEN}
        for stage, other in product(DAILY_STAGES, WRITTEN):
            if other != stage and folders[other].is_relative_to(folders[stage]):
                raise ConfigError(
                    f"{self.path}: artifacts: the folder of `{stage}` would also hold the files "
                    f"of `{other}`, and then not open as one table. Give it one of its own."
                )

    @cached_property
    def output(self) -> Path:
        return self.resolve(self.config.output)

    def folder(self, stage: str) -> Path:
        """Where a stage, the report or the run records go."""
        elsewhere = getattr(self.config.artifacts, stage, None)
        return self.resolve(elsewhere) if elsewhere else self.output / stage

    def input_files(self, kind: str) -> list[Path]:
        """As they were when first asked for."""
        if kind not in self._inputs:
            idle = DAILY_STAGES if kind != "trades" else ()  # so their kernels may be the input
            outputs = [self.folder(name) for name in WRITTEN if name not in idle]
            entries = getattr(self.config.input, kind) or []
            self._inputs[kind] = find_files(
                f"input.{kind}", entries, self.resolve("."), outputs, may_be_empty=True
            )
        return self._inputs[kind]

    def settings(self, *keys: str, **sections: Section) -> dict[str, Any]:
        """The values of these keys (a section stands for all of its keys), for a recipe."""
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
        """The days that a step did not skip."""
        return {day: header for day, header in self.headers[step].items() if not header.skipped}

    def records(self, step: str, kind: type[AnyRecord]) -> dict[str, AnyRecord]:
        """What the tasks of a step, skipped ones aside, tell later steps."""
        return {name: kind.of(header) for name, header in self.usable(step).items()}

    def header(self, path: Path) -> Header | None:
        return self.load_once(path, read_header)

    def load_once(self, path: Path, load: Callable[..., Loaded], *more: Any) -> Loaded | None:
        """For a file that several steps plan with. It is loaded again if it has been replaced."""
        try:
            stat = path.stat()
        except OSError:
            return None
        if (key := (load, str(path), stat.st_ino, stat.st_mtime_ns)) not in self._loaded:
            self._loaded[key] = load(path, *more)
        return self._loaded[key]

    def resolve(self, path: str) -> Path:
        return Path(os.path.normpath(self.path.absolute().parent / Path(path).expanduser()))


def file_state(path: Path) -> str:
    """What tells that an input has changed, without reading it."""
    stat = path.stat()
    return f"{stat.st_size} bytes, modified {stat.st_mtime_ns}"
