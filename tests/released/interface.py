"""All that a program may rely on, a line each. Whatever is added later only adds lines."""

import dataclasses
import inspect
from pathlib import PurePosixPath

import pyarrow.parquet as pq

import rkpipe
from rkpipe.cli import cli
from tests.released.recording import is_result, status, stored_files


def public_names():
    for name in rkpipe.__all__:
        yield f"rkpipe.{name}"
        yield from (f"rkpipe.{name}{part}" for part in _parts(getattr(rkpipe, name)))


def _parts(value):
    if inspect.isfunction(value):
        yield from _parameters(value)
        return
    if dataclasses.is_dataclass(value) or issubclass(value, tuple):
        yield from (f".{name}" for name in inspect.signature(value).parameters)
    if issubclass(value, tuple):
        yield f" unpacks into {len(value._fields)}"
    if issubclass(value, Exception):
        builtin = next(base for base in value.__mro__ if base.__module__ == "builtins")
        yield f" is a {builtin.__name__}"
    else:
        yield from _parameters(value)
    ours = [base for base in value.__mro__ if base.__module__.startswith("rkpipe")]
    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        yield f".{name}"
        if inspect.isfunction(member := getattr(value, name)):
            yield from (f".{name}{parameter}" for parameter in _parameters(member))


def _parameters(function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else position
        yield f"({place}: {parameter.replace(annotation=parameter.empty)})"


def flags_and_keys():
    from rkpipe.config.file import config_keys  # here, because 0.1.0 has it elsewhere

    for name, command in cli.commands.items():
        for parameter in command.params:
            yield from (f"rkpipe {name} {flag}" for flag in parameter.opts)
    yield from (f"config {key}" for key, _ in config_keys())


def outputs():
    """Yield the columns of the study in the working directory, and the keys of its status."""
    for name, path in stored_files().items():
        if is_result(name):
            place = PurePosixPath(name).parent if path.name[0].isdigit() else name
            columns = pq.read_schema(path)
            yield from (f"artifact {place} {column.name}: {column.type}" for column in columns)
    yield from (f"status {key}" for key in key_paths(status()))


def key_paths(value):
    """Yield the keys of nested JSON, as in `days.first` and `stages.state`."""
    if isinstance(value, list):
        for item in value:
            yield from key_paths(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield key
            yield from (f"{key}.{inner}" for inner in key_paths(item))
