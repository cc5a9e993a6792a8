"""From a YAML file and `--set` options to a `Config`, or to one message on what is wrong.

Every scalar is read as text, and the schema decides its type. So `ON` and `NA` stay tickers,
`N` a venue, and `9:30:00` a time.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError

from rkpipe.config.keys import Config
from rkpipe.config.schema import Section, nearest
from rkpipe.errors import ConfigError
from rkpipe.readers.cells.dialect import decode, wide_encoding

MOST_BYTES = 1 << 20
MOST_LEVELS = 20
MOST_VALUES = 200_000  # after aliases are expanded
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PASTED_KEYS = ("splits", "exclude")  # each warning gives a whole line, so these may be repeated
_NULLS = ("", "~", "null", "Null")
Key = tuple[str, ...]


def load_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """Read and validate a config file. Each override is a `key.path=value`."""
    places: dict[Key, str] = {}
    try:
        data = _parse(_read(path), str(path), places)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        if "nesting" in problem:  # libyaml's own limit, met as it looks ahead
            raise _too_deep(path) from None
        raise ConfigError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: not valid YAML ({problem}). "
            "Indent with spaces, and quote a value that starts with * or {."
        ) from None
    if not isinstance(data := {} if data is None else data, dict):
        raise ConfigError(f"{path}: expected keys such as `input:`. `rkpipe init` writes a config.")
    for override in overrides:
        _apply_override(override, data, places)
    for key, field in Config.model_fields.items():  # a heading with nothing under it
        if isinstance(field.default, Section) and data.get(key, {}) is None:
            del data[key]
    try:
        return Config.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and is the better thing to report.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        location = tuple(str(part) for part in first["loc"] if not str(part).startswith(("<", "[")))
        known = (location[:n] for n in range(len(location), 0, -1) if location[:n] in places)
        raise ConfigError(
            f"{places.get(next(known, ()), path)}: {_explain(first, location)}"
        ) from None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}. `rkpipe init` writes a config.") from None
    if len(raw) > MOST_BYTES:
        raise ConfigError(
            f"{path}: larger than the limit of 1 MiB for a config. Is it a data file?"
        )
    encoding = wide_encoding(raw)
    text = raw.decode(encoding, errors="replace") if encoding else decode(raw)
    return text.lstrip("\ufeff").replace("\u00a0", " ")


def _parse(text: str, origin: str, places: dict[Key, str]) -> Any:
    """Return the YAML as lists, dicts and text, and note in `places` where each key stands."""
    depth = 0
    for event in yaml.parse(text, _LOADER):  # before composing, which recurses
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MOST_LEVELS:
            raise _too_deep(origin)
    budget = iter(range(MOST_VALUES))

    def build(node: yaml.Node, key: Key) -> Any:
        if len(key) > MOST_LEVELS:
            raise _too_deep(origin)
        if next(budget, None) is None:
            raise ConfigError(f"{origin}: more than the limit of {MOST_VALUES} values. Shorten it.")
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value in _NULLS else node.value
        if isinstance(node, yaml.SequenceNode):
            return [build(item, (*key, str(i))) for i, item in enumerate(node.value)]
        mapping: dict[str, Any] = {}
        for name, value in node.value:
            place = f"{origin}, line {name.start_mark.line + 1}"
            may_repeat = not key and name.value in _PASTED_KEYS
            if not isinstance(name, yaml.ScalarNode) or (name.value in mapping and not may_repeat):
                fault = f"{name.value} is given twice" if isinstance(name.value, str) else "bad key"
                raise ConfigError(f"{place}: {fault}. Give each key once, as a plain word.")
            places[(*key, name.value)] = place
            mapping[name.value] = _joined(mapping.get(name.value), build(value, (*key, name.value)))
        return mapping

    root = yaml.compose(text, _LOADER)
    return None if root is None else build(root, ())


def _joined(earlier: Any, later: Any, levels: int = 2) -> Any:
    """Return the entries of a repeated key together. Of two ratios for a day, the later counts."""
    if not earlier or not later:
        return earlier or later
    if isinstance(earlier, dict) and isinstance(later, dict):
        return earlier | {k: _joined(earlier.get(k), v, levels - 1) for k, v in later.items()}
    if not levels:
        return later
    return [day for one in (earlier, later) for day in (one if isinstance(one, list) else [one])]


def _too_deep(origin: object) -> ConfigError:
    return ConfigError(f"{origin}: nested past the limit of {MOST_LEVELS} levels. Flatten it.")


def _apply_override(override: str, data: dict[str, Any], places: dict[Key, str]) -> None:
    dotted_key, equals, text = override.partition("=")
    if not equals or not dotted_key.strip():
        raise ConfigError(f"--set {override}: expected key.path=value, such as fit.burn_in=20")
    try:
        value = _parse(text, "--set", {})
    except yaml.YAMLError:  # a glob or a pattern, which a file would have to quote
        value = text
    key = tuple(dotted_key.strip().split(".", 2))  # a third part may be a ticker such as BRK.B
    if key[:2] == ("report", "published"):
        key = tuple(dotted_key.strip().split("."))
    for depth, part in enumerate(key[:-1], 1):
        if not isinstance(data.get(part), dict):
            data[part], places[key[:depth]] = {}, "--set"
        data = data[part]
    data[key[-1]] = value
    for below in [known for known in places if known[: len(key)] == key]:
        del places[below]
    places[key] = "--set"


def _explain(error: Mapping[str, Any], location: Key) -> str:
    key = ".".join(part for part in location if not part.isdigit())
    if error["type"] == "extra_forbidden":
        if "." in location[-1] and key in dict(config_keys()):  # as messages write it
            section, _, name = key.rpartition(".")
            return f"a file has no dots in its keys. Indent `{name}:` under `{section}:` instead."
        keys = [tuple(name.split(".")) for name, _ in config_keys()]
        siblings = [name[-1] for name in keys if name[:-1] == location[:-1]]
        elsewhere = [".".join(name) for name in keys if name[-1] == location[-1]]
        hint = nearest(location[-1], siblings)
        if elsewhere and (len(elsewhere) == 1 or not hint):
            hint = f" (did you mean {elsewhere[0]}?)"
        return f"unknown key {key}{hint}. The keys here are {', '.join(siblings)}."
    if error["type"] == "missing":
        return f"{key} is required. `rkpipe init` writes a config for your files."
    problem = error["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
    if error["type"] == "model_type":
        problem = "expected keys with their values"
    is_about_number = error["type"].startswith(("greater", "less", "int", "fl"))
    if is_about_number and (allowed := _allowed_numbers(key)):
        problem = f"expected {allowed}"
    given = "" if isinstance(error["input"], dict) else f"; got {repr(error['input'])[:80]}"
    return f"{key}: {problem}{given}." if key else f"{problem}."


def _allowed_numbers(key: str) -> str:
    if (field := dict(config_keys()).get(key)) is None:
        return ""
    words = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
    bounds = [
        f"{word} {getattr(limit, name)}"
        for name, word in words.items()
        for limit in field.metadata
        if hasattr(limit, name)
    ]
    kind = (
        "a whole number" if int in (field.annotation, *get_args(field.annotation)) else "a number"
    )
    return f"{kind}, {' and '.join(bounds)}"


def config_keys(section: type[Section] = Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every dotted key, with its pydantic field."""
    for name, field in section.model_fields.items():
        yield prefix + name, field
        for inner in _sections_in(field.annotation):
            yield from config_keys(inner, f"{prefix}{name}.")


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _sections_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
