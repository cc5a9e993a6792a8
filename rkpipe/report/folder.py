"""Putting the report in its folder, without replacing or removing a file of the user's.

A hidden manifest holds the checksums of what was written. While files are being replaced it holds
both the old and the new ones, so a report that is killed leaves nothing that looks foreign.
"""

import base64
import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from rkpipe.console import display_path, format_list
from rkpipe.engine.store import atomic_write
from rkpipe.errors import DataError

PAGE, MANIFEST = "index.html", ".rkpipe.manifest"
_OUR_PAGE = re.compile(rb'(?s)<!doctype html>.*Made by rkpipe \d.*<code class="file">')
_SHAPES = {
    ".csv": rb"model,(days,mvp,pllh,qlike|portfolio),",
    ".md": rb"\| (model \| days|parameter \| mode|portfolio \| model) \|",
    ".pdf": rb"(?s)%PDF.*/Creator \(Matplotlib.*/Title ",
    ".tex": rb"% Needs \\usepackage\{booktabs\}\n",
}
Checksums = dict[str, list[str]]


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Files of an earlier report that are not among `contents` are removed."""
    known = _read_manifest(folder) or dict(_listed_by_page(folder))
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
    found, new = path.read_bytes(), contents.get(path.name, b"")
    if path.name not in known:
        return bool(found) and found == new
    # What a crash has cut short or left blank holds nothing of the user's.
    return _checksum(found) in known[path.name] or new.startswith(found.rstrip(b"\0"))


def _listed_by_page(folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Without a manifest, as 0.1.0 left it: what our page lists, if it still looks like ours."""
    page = (folder / PAGE).read_bytes() if (folder / PAGE).is_file() else b""
    if not _OUR_PAGE.match(page.lstrip()):
        return
    yield PAGE, [_checksum(page)]
    for name in re.findall(rb'<code class="file">(\w+\.\w+)</code>', page):
        if content := path.read_bytes() if (path := folder / name.decode()).is_file() else b"":
            shape = _SHAPES.get(path.suffix)
            if re.match(shape, content) if shape else base64.b64encode(content) in page:
                yield path.name, [_checksum(content)]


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
