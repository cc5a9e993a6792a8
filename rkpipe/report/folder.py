"""Putting the report in its folder, without replacing or removing a file of the user's.

A hidden manifest holds the checksums of what was written. While files are being replaced it holds
both the old and the new ones, so a report that is killed leaves nothing that looks foreign.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from rkpipe.console import display_path, format_list
from rkpipe.engine.store import atomic_write
from rkpipe.errors import DataError
from rkpipe.report.v0_1 import files_listed_by

PAGE = "index.html"
MANIFEST = ".rkpipe.manifest"
Checksums = dict[str, list[str]]


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write a report's files, and remove those of an earlier one that are not among them."""
    known = _read_manifest(folder) or {
        path.name: [_checksum(path.read_bytes())] for path in files_listed_by(folder / PAGE)
    }
    ours = {path.name for path in folder.glob("*") if _is_ours(path, known, contents)}
    taken = [folder / name for name in sorted(contents.keys() - ours)]
    if foreign := [path for path in taken if path.exists() or path.is_symlink()]:
        was, it = ("were", "them") if foreign[1:] else ("was", "it")
        raise DataError(
            f"{format_list(map(display_path, foreign), 40)} {was} not written by rkpipe, or "
            f"edited since, and the report would replace {it}. Move or remove {it}, or choose "
            "another `output`."
        )
    new = {name: [_checksum(content)] for name, content in contents.items()}
    old = {name: [_checksum((folder / name).read_bytes())] for name in ours}
    _write_manifest(folder, {name: old.get(name, []) + new.get(name, []) for name in old | new})
    for name, content in contents.items():
        with atomic_write(folder / name) as temporary:
            temporary.write_bytes(content)
    for name in ours - contents.keys():
        (folder / name).unlink()
    _write_manifest(folder, new)


def _is_ours(path: Path, known: Checksums, contents: Mapping[str, bytes]) -> bool:
    if path.is_symlink() or not path.is_file() or path.name not in known | {**contents}:
        return False
    on_disk = path.read_bytes()
    new = contents.get(path.name, b"")
    if path.name not in known:
        return bool(on_disk) and on_disk == new
    # What a crash has cut short or left blank holds nothing of the user's.
    return _checksum(on_disk) in known[path.name] or new.startswith(on_disk.rstrip(b"\0"))


def _read_manifest(folder: Path) -> Checksums:
    try:
        return {**json.loads((folder / MANIFEST).read_bytes())}
    except (OSError, TypeError, ValueError):
        return {}


def _write_manifest(folder: Path, checksums: Checksums) -> None:
    with atomic_write(folder / MANIFEST, durable=True) as temporary:
        temporary.write_text(json.dumps(checksums, indent=1, sort_keys=True))


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
