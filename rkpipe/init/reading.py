"""Reading enough of many intraday files to judge them all."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from rkpipe.console import progress
from rkpipe.init.paths import name_words
from rkpipe.init.sample import spread
from rkpipe.readers.streams.sources import sources_in
from rkpipe.readers.tables.intraday import PriceFile
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.paths import path_field
from rkpipe.readers.tables.prices import Prices

MOST_ROWS = 20_000_000
FILES_IN_A_ROW = 40  # of one symbol, which show its holidays
Groups = list[list[Path]]


def group_files(paths: Sequence[Path], layout: Layout) -> Groups:
    """Group the files by their symbol, as far as their names show it."""
    groups = defaultdict[object, list[Path]](list)
    pattern = layout.pattern if layout.in_path("symbol") else None
    for path in paths:
        groups[path_field(path, pattern, "symbol") if pattern else name_words(path)].append(path)
    return list(groups.values())


def batches(
    groups: Groups, layout: Layout, zone: str, enough_rows: int, enough_files: int
) -> Iterator[tuple[PriceFile, Prices | None]]:
    """Yield each file with its batches of prices, and then with None, until there are enough.

    Reading starts with the last file. Of too many files, it takes the last ones of some groups.
    """
    if sum(map(len, groups)) > enough_files:
        each = min(max(map(len, groups)), max(enough_files // len(groups), FILES_IN_A_ROW))
        groups = [group[-each:] for group in spread(groups, enough_files // each)]
    paths = sorted((path for group in groups for path in group), reverse=True)
    rows = 0
    for path in progress(paths, len(paths), "reading", "file"):
        for source in sources_in(path):
            file = PriceFile(source, layout, zone)
            for prices in file.read(bool, lambda prices: prices):
                yield file, prices
                if rows + file.rows > MOST_ROWS:
                    return
            yield file, None
            if (rows := rows + file.rows) > enough_rows:
                return
