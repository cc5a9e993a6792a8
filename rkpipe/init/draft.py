"""The config that `init` is writing: each setting with its reason, and whether it is a guess."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from rkpipe.config.input import Input
from rkpipe.config.keys import Config
from rkpipe.readers.tables.layout import Layout

ORDER = ("input", "symbols", "universe", "leave_after", "calendar", "output", "clean", "sync")
_NOT_TEXT = re.compile(r"null|true|false|yes|no|on|off|[\d._]+", re.IGNORECASE)  # to YAML


@dataclass(frozen=True)
class Line:
    """One setting of the config."""

    value: Any
    why: str = ""
    guessed: bool = False
    live: bool = True  # otherwise it is only offered, as a comment

    def text(self, key: str) -> str:
        text = f"{key}: {_yaml(self.value)}"
        if why := " ".join(self.why.split()):  # it may quote a cell
            text += f"  # check: {why}" if self.guessed else f"  # {why}"
        return text if self.live else f"# {text}"


@dataclass
class Draft:
    """A config in the making."""

    lines: dict[str, Line] = field(default_factory=dict)  # by dotted key
    remarks: list[str] = field(default_factory=list)  # they head the config
    warnings: list[str] = field(default_factory=list)

    def set(self, key: str, value: Any, why: str = "", guessed: bool = False) -> None:
        self.lines[key] = Line(value, why, guessed)

    def guess(self, key: str, value: Any, why: str) -> None:
        """Set a key, and mark it as one to check."""
        self.set(key, value, why, guessed=True)

    def offer(self, key: str, value: Any, why: str) -> None:
        """Show a key as a comment."""
        self.lines[key] = Line(value, why, live=False)

    def get(self, key: str) -> Any:
        return self.lines[key].value if key in self.lines else None

    def layout(self, **changes: Any) -> Layout:
        return Input.model_validate(self._settings()["input"] | changes).layout()

    def config(self) -> Config:
        return Config.model_validate(self._settings())

    def text(self) -> str:
        """Return the config as YAML, under its remarks and warnings."""
        notes = [*self.remarks, *self.warnings]
        return "\n".join([*(f"# {' '.join(note.split())}" for note in notes), *self.body()]) + "\n"

    def body(self) -> list[str]:
        sections: dict[str, list[str]] = {name: [] for name in ORDER}
        for key, line in self.lines.items():
            section, _, inner = key.partition(".")
            lines = sections.setdefault(section, [])
            if inner and not lines:
                lines.append(f"{section}:")
            lines.append(f"  {line.text(inner)}" if inner else line.text(key))
        return [line for lines in sections.values() for line in lines]

    def _settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        for key, line in self.lines.items():
            if line.live:
                section, _, inner = key.partition(".")
                (settings.setdefault(section, {}) if inner else settings)[inner or key] = line.value
        return settings


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(value[key])}" for key in value) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    plain = isinstance(value, str) and re.fullmatch(r"[\w/][\w./*+-]*", value)
    return (
        value if plain and not _NOT_TEXT.fullmatch(value) else json.dumps(value, ensure_ascii=False)
    )
