"""Which of some files one config can read. A folder may hold other things too."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from rkpipe.errors import DataError
from rkpipe.init.columns import daily_layout
from rkpipe.init.daily_look import look_at_daily
from rkpipe.init.paths import largest, variant_of
from rkpipe.init.sample import open_any
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.intraday import PriceFile
from rkpipe.readers.tables.layout import Layout

Groups = list[list[Path]]  # of files with one header, the largest group first


def by_kind(paths: list[Path]) -> tuple[dict[str, Groups], dict[Path, str]]:
    """The files for each key of `input`, and the faults of those that cannot be opened.

    Of intraday and daily files, only those that weigh more are kept.
    """
    groups, faults = defaultdict[tuple[str, ...], list[Path]](list), {}
    for path in _without_twins(paths):
        try:
            groups[tuple(open_any(sources_in(path)[0])[0].names)].append(path)
        except DataError as error:
            faults[path] = str(error)
    kinds = defaultdict[str, Groups](list)
    for group in sorted(groups.values(), key=_size, reverse=True):
        kinds[_key(largest(group))].append(group)
    intraday = kinds.pop("trades", [])
    daily_size = sum(_size(group) for own in kinds.values() for group in own)
    return kinds if daily_size >= sum(map(_size, intraday)) else {"trades": intraday}, faults


def readable_alike(groups: Groups, layout: Layout) -> list[Path]:
    """The first group, and the others that hold the same kind of prices under its layout."""

    def kind(group: list[Path]) -> str:
        return PriceFile(sources_in(largest(group))[0], layout, "UTC").kind

    wanted, paths = kind(groups[0]), list(groups[0])
    for group in groups[1:]:
        with suppress(DataError):
            paths += group if kind(group) == wanted else []
    return sorted(paths)


def _without_twins(paths: list[Path]) -> list[Path]:
    """Where files differ only in the length of their bars or in their side, the largest kind."""
    variants = {path: variant_of(path) for path in paths}
    if len({rest for _, rest in variants.values()}) == len(paths):
        return paths
    kinds = defaultdict[tuple[str, ...], list[Path]](list)
    for path, (words, _) in variants.items():
        kinds[words].append(path)
    return max(kinds.values(), key=_size)


def _key(path: Path) -> str:
    with suppress(DataError):
        if look := look_at_daily([path], daily_layout(path)):
            return look.key
    return "trades"


def _size(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths)
