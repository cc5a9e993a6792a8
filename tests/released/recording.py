"""A study as a release stored it, in a zip: writing one, and playing it back.

The zip holds `stored/`, the output folder before the last night, and `next/`, the results that
the last night changed. `record.json` has the nights, what each mailed, the modification times,
and what `status --json` said before and after the last night.
"""

import io
import json
import os
import re
import zipfile
from functools import cache
from pathlib import Path

import pyarrow.parquet as pq

from tests.support import rkpipe

FIRST_NIGHT = 10**9  # an input is known by its modification time, so that is fixed


def deliver(night, number):
    """Make the night's changes to the files in the working directory."""
    for name, text in night.items():
        path = Path(name)
        if text is None:
            path.unlink()
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text.encode())
            os.utime(path, (FIRST_NIGHT + 86_400 * number,) * 2)


def run():
    """Run as cron does, and return the lines that it would mail."""
    output = rkpipe("run", "config.yaml", "--quiet").output
    return [re.sub(r"^[\d-]+ [\d:]+ ", "", line) for line in output.splitlines()]


def status():
    return json.loads(rkpipe("status", "config.yaml", "--json").stdout)


def stored_files():
    paths = sorted(path for path in Path("out").rglob("*") if path.is_file())
    return {path.relative_to("out").as_posix(): path for path in paths}


def is_result(name):
    """Return whether this is one of the tables that docs/artifacts.md describes."""
    private = [part for part in name.split("/") if part.startswith("_")]
    return name.endswith(".parquet") and set(private) <= {"_counts", "_skipped"}


def record(nights, target):
    """Play the nights in the working directory, which must be empty, and write the zip."""
    notes = {"nights": nights, "mailed": []}
    for number, night in enumerate(nights[:-1]):
        deliver(night, number)
        notes["mailed"].append(run())
    notes["status"] = status()
    notes["modified"] = {name: path.stat().st_mtime_ns for name, path in stored_files().items()}
    members = {f"stored/{name}": path.read_bytes() for name, path in stored_files().items()}

    deliver(nights[-1], len(nights) - 1)
    notes["mailed"].append(run())
    notes["next_status"] = status()
    notes["next_results"] = list(filter(is_result, stored_files()))
    for name in notes["next_results"]:
        if (content := Path("out", name).read_bytes()) != members.get(f"stored/{name}"):
            members[f"next/{name}"] = content
    members["record.json"] = json.dumps(notes, indent=1).encode()

    for name, content in members.items():
        if name.endswith(".parquet"):
            content += repr(pq.read_table(io.BytesIO(content)).to_pydict()).encode()
        assert os.fsencode(Path.cwd().parent) not in content, f"{name} has a path of this machine"
    with zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


class Recording:
    def __init__(self, path):
        self.release, self.name = path.parent.parent.name, path.stem
        with zipfile.ZipFile(path) as archive:
            self.members = {name: archive.read(name) for name in archive.namelist()}
        self.notes = json.loads(self.members["record.json"])
        self.nights = self.notes["nights"]

    def __str__(self):
        return f"{self.release}/{self.name}"

    def stored(self):
        """Return the content of each file in the output folder before the last night."""
        return {name: self.members[f"stored/{name}"] for name in self.notes["modified"]}

    def restore(self):
        """Make the working directory what it was before the last night."""
        for number, night in enumerate(self.nights[:-1]):
            deliver(night, number)
        for name, content in self.stored().items():
            path = Path("out", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            os.utime(path, ns=(self.notes["modified"][name],) * 2)

    def results(self):
        """Return the release's tables before the last night."""
        return {
            name: as_table(content) for name, content in self.stored().items() if is_result(name)
        }

    def next_results(self):
        """Return the release's tables after the last night."""
        return {
            name: as_table(self.members.get(f"next/{name}") or self.members[f"stored/{name}"])
            for name in self.notes["next_results"]
        }


@cache  # most files are compared several times
def as_table(content):
    return pq.ParquetFile(io.BytesIO(content)).read(use_threads=False).to_pandas(use_threads=False)


def recordings():
    return [Recording(path) for path in sorted(Path(__file__).parent.glob("*/studies/*.zip"))]
