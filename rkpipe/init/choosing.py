"""Which of some files one config can read. A folder may hold other things too."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from rkpipe.console import progress
from rkpipe.errors import DataError
from rkpipe.init.columns import daily_layout
from rkpipe.init.daily_look import daily_key
from rkpipe.init.paths import largest, variant_of
from rkpipe.init.reading import Groups
from rkpipe.init.sample import open_any
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.intraday import PriceFile
from rkpipe.readers.tables.layout import Layout

Header = tuple[str, ...]


def by_kind(paths: list[Path]) -> tuple[dict[str, Groups], dict[Path, str]]:
    """Return the files for each key of `input`, and the errors of those that cannot be opened.

    The files are grouped by their header, the largest group first. Of intraday and daily files,
    only those that weigh more are kept.
    """
    groups, errors = defaultdict[Header, list[Path]](list), {}
    known: dict[bytes, Header] = {}
    paths = _largest_variant(paths)
    for path in progress(paths, len(paths), "opening", "file"):
        try:
            groups[_header(path, known)].append(path)
        except DataError as error:
            errors[path] = str(error)
    kinds = defaultdict[str, Groups](list)
    for group in sorted(groups.values(), key=_size, reverse=True):
        kinds[_input_key(largest(group))].append(group)
    intraday = kinds.pop("trades", [])
    daily_size = sum(_size(group) for daily in kinds.values() for group in daily)
    return kinds if daily_size >= sum(map(_size, intraday)) else {"trades": intraday}, errors


def readable_alike(groups: Groups, layout: Layout) -> list[Path]:
    """Return the first group, and the others that hold its kind of prices under its layout."""

    def kind(group: list[Path]) -> str:
        return PriceFile(sources_in(largest(group))[0], layout, "UTC").kind

    wanted, paths = kind(groups[0]), list(groups[0])
    for group in groups[1:]:
        with suppress(DataError):
            paths += group if kind(group) == wanted else []
    return sorted(paths)


def _header(path: Path, known: dict[bytes, Header]) -> Header:
    """Return a file's column names. `known` has them by first line, as sniffing is slow."""
    source = sources_in(path)[0]
    line, newline, _ = source.first_bytes().partition(b"\n")
    is_row = re.search(rb"\d[.:]\d|\d{8}", line) is not None
    key = re.sub(rb"[^,;|\t]+", b"", line) if is_row else line  # rows share only their separators
    if newline and key in known:
        return known[key]
    table, has_header = open_any(source)
    has_no_title = table.first_line == (2 if has_header else 1)
    if newline and table.separator and has_no_title and has_header != is_row:
        known[key] = tuple(table.names)
    return tuple(table.names)


def _largest_variant(paths: list[Path]) -> list[Path]:
    """Where files differ only in the length of their bars or in their side, keep one kind."""
    variants = {path: variant_of(path) for path in paths}
    if len({rest for _, rest in variants.values()}) == len(paths):
        return paths
    kinds = defaultdict[tuple[str, ...], list[Path]](list)
    for path, (words, _) in variants.items():
        kinds[words].append(path)
    return max(kinds.values(), key=_size)


def _input_key(path: Path) -> str:
    with suppress(DataError):
        return daily_key(path, daily_layout(path)) or "trades"
    return "trades"


def _size(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths)
