"""Records this version's interface, and a small study that it stored, in a folder beside this."""

import dataclasses
import inspect
import os
import shutil
import tempfile
from pathlib import Path

import pyarrow.parquet as pq

import rkpipe
from rkpipe.cli import cli
from rkpipe.config.file import config_keys
from tests.support import Project, write_market


def make_study(folder):
    project = Project(folder)
    write_market(folder / "raw", days=5, symbols="AB", trades=40)
    fit = {"burn_in": 1, "train_end": 3, "draws": 20, "paths": 20}
    project.configure(input={"trades": "raw"}, simulated=True, fit=fit)
    fix_times(project)
    project("run")
    return project


def fix_times(project):
    """An input is known by its modification time, which an archive does not keep exactly."""
    for path in project.folder.glob("raw/*"):
        os.utime(path, (10**9, 10**9))


def interface(study):
    """All that a program may rely on, a line each. Whatever is added later only adds lines."""
    for name in rkpipe.__all__:
        yield f"rkpipe.{name}"
        yield from (f"rkpipe.{name}{part}" for part in _parts(getattr(rkpipe, name)))
    for name, command in cli.commands.items():
        for parameter in command.params:
            yield from (f"rkpipe {name} {flag}" for flag in parameter.opts)
    yield from (f"config {key}" for key, _ in config_keys())
    for name in study.artifacts():
        if not Path(name).name.startswith("_") and "_states" not in name:
            place = Path(name).parent if Path(name).name[0].isdigit() else name
            columns = pq.read_schema(study.out / name)
            yield from (f"artifact {place} {own.name}: {own.type}" for own in columns)


def _parts(value):
    if inspect.isfunction(value):
        for position, own in enumerate(inspect.signature(value).parameters.values()):
            place = "keyword" if own.kind == own.KEYWORD_ONLY else position
            yield f"({place}: {own.replace(annotation=own.empty)})"
    elif dataclasses.is_dataclass(value) or issubclass(value, tuple):
        yield from (f".{name}" for name in inspect.signature(value).parameters)
        yield from (f".{name}" for name, own in vars(value).items() if isinstance(own, property))


if __name__ == "__main__":
    release = Path(__file__).parent / rkpipe.__version__
    release.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        study = make_study(Path(folder))
        (release / "interface.txt").write_text("\n".join(dict.fromkeys(interface(study))) + "\n")
        shutil.make_archive(release / "study", "zip", folder)
