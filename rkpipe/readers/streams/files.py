"""Finding input files, and what their paths say."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path

from rkpipe.console import display_path
from rkpipe.errors import ConfigError, DataError

_HIDDEN = "^[._~]"
_CHECKSUM = r"\.(md5|sha\d*|checksum|crc)(sums?)?(\.txt)?$|^(md5|sha\d*|check)sums?(\.txt)?$"
NOT_DATA = re.compile(
    rf"{_HIDDEN}|{_CHECKSUM}|^readme|^(makefile|thumbs\.db|desktop\.ini|licen[cs]e(\.txt)?)$"
    r"|\.(md|ya?ml|toml|json|log|py|ipynb|r|(?-i:sh)|sas|pdf|docx?|html?|png|jpe?g)$",
    re.IGNORECASE,
)
_DATA_ENDINGS = re.compile(
    r"(\.(csv|tsv|psv|txt|dat|asc|parquet|pq|xls[xm]?|gz|bz2|xz|zst|zip))+$", re.IGNORECASE
)
_MONTH = r"(?i:(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]{0,6})"
_PATTERN_PARTS = {
    "{symbol}": r"(?P<symbol>[^/]+?)",
    # A date starts with a number or a month, so it takes nothing from a symbol before it.
    "{date}": rf"(?P<date>\d{{4}}[-/]?\d\d[-/]?\d\d|(?:(?<!\d)|{_MONTH}[-_ .]?)\d[^/]*?)",
    "*": r"[^/]*",
}


def find_files(
    key: str,
    entries: Sequence[str],
    base: Path,
    outputs: Sequence[Path] = (),
    may_be_empty: bool = False,
) -> list[Path]:
    """Return the files that the entries of config key `key` name, each once, without `outputs`.

    With `may_be_empty`, a folder or a glob may give none, provided that its folder exists.
    """
    by_inode: dict[tuple[int, int] | Path, Path] = {}
    written = tuple(f"{os.path.normpath(folder)}{os.sep}" for folder in outputs)
    for entry in entries:
        path = base / Path(entry).expanduser()
        named = [file for file, is_data in list_files(entry, base) if is_data]
        files = [file for file in named if not str(file).startswith(written)]
        if named and not files:
            raise ConfigError(f"{key}: {entry} lies in a folder that rkpipe writes to. Move it.")
        if not files and not (may_be_empty and _fixed_part(base, entry).is_dir()):
            raise DataError(
                f"{key}: {display_path(path)} matches no file. Check the path, and that its disk "
                "is mounted; a relative path starts at the config's folder."
            )
        for file in files:
            if not file.is_file():  # a pipe would block, and cannot be read twice
                raise DataError(
                    f"{key}: {display_path(file)} is a broken link, a pipe or a device. Put a real "
                    "file there, or remove it."
                )
            stat = file.stat()
            by_inode.setdefault((stat.st_dev, stat.st_ino) if stat.st_ino else file, file)
    return sorted(by_inode.values())


def _fixed_part(base: Path, entry: str) -> Path:
    """Return the path up to its first wildcard."""
    path = Path(entry).expanduser()
    return base.joinpath(*takewhile(lambda part: not re.search(r"[*?[]", part), path.parts))


def list_files(entry: str, base: Path) -> Iterator[tuple[Path, bool]]:
    """Yield what a file, folder or glob holds, and whether its name is that of data.

    A file that is named outright is always data, and one that a glob matches unless it is a
    checksum. A hidden folder is not entered.
    """
    path = base / Path(entry).expanduser()
    if path.exists():
        yield from _walk(Path(os.path.normpath(path)), True)
        return
    # pathlib's glob takes no absolute pattern, and matches hidden files.
    pattern = str(Path(glob.escape(str(base)), Path(entry).expanduser()))
    for match in sorted(glob.glob(pattern, recursive=True)):  # noqa: PTH207
        path = Path(os.path.normpath(match))
        yield from _walk(path, not re.search(_CHECKSUM, path.name, re.IGNORECASE))


def _walk(path: Path, is_data: bool) -> Iterator[tuple[Path, bool]]:
    if not path.is_dir():
        yield path, is_data
        return
    for child in sorted(path.iterdir()):
        if re.match(_HIDDEN, child.name):
            yield child, False
        else:  # a folder's ending says nothing: 600000.SH is no script
            yield from _walk(child, not NOT_DATA.search(child.name))


def without_endings(name: str) -> str:
    """Return a file's name without the endings of data files: BRK.B for BRK.B.csv.gz."""
    return _DATA_ENDINGS.sub("", name)


@cache
def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Compile `input.pattern` to a regular expression for the end of a path."""
    parts = re.split(r"(\{[^}]*\}|\*)", pattern)
    fields = [part for part in parts if part.startswith("{")]
    if not fields or len(set(fields)) < len(fields) or not set(fields) <= set(_PATTERN_PARTS):
        raise ValueError("expected {symbol}, {date} or both, once each, with * for any other text")
    return re.compile(f"(?:^|/){''.join(_PATTERN_PARTS.get(p, re.escape(p)) for p in parts)}$")
