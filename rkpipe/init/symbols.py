"""Where the symbol of intraday rows comes from: a column, or a place in the files' paths.

The likeliest source stands unless it merges files, that is, gives one symbol two different
series of prices at the same time.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from rkpipe.errors import DataError
from rkpipe.init.draft import Draft
from rkpipe.init.paths import LIKE_A_TICKER, dates_in, largest, likeness, name_words, patterns
from rkpipe.init.sample import Sample, spread
from rkpipe.init.time_columns import ORDERS
from rkpipe.readers.streams.sources import Source, sources_in
from rkpipe.readers.tables.intraday import PriceFile
from rkpipe.readers.tables.paths import path_field
from rkpipe.readers.tables.prices import Prices
from rkpipe.readers.tables.vocabulary import is_named

FILES_TO_COMPARE = 10
SAME_PRICE = 5e-4  # two venues' prices of one asset differ by less


def describe_paths(
    paths: Sequence[Path], sample: Sample, roles: dict[str, int], draft: Draft
) -> None:
    """Write `input.pattern`, if the paths have to give the symbol or the date."""
    columns = draft.get("input.columns") or {}
    sources = named_sources(paths)
    paths = [source.full_path for source in sources]
    choices: list[dict[str, Any]] = [{"pattern": each} for each in (None, *patterns(paths, False))]
    if "symbol" in roles:
        without: dict[str, Any] = {"columns": columns | {"symbol": None}}
        by_path = [{"pattern": pattern} | without for pattern in patterns(paths, symbol=True)]
        is_outdone = _path_is_better(paths[0], by_path[0]["pattern"], sample, roles)
        choices = by_path if is_outdone else choices + by_path
    elif {"price", "bid"} & roles.keys():  # otherwise the table is wide
        choices = [{"pattern": pattern} for pattern in patterns(paths, symbol=True)]
    chosen = _choose(sample.table.source, sources, choices, draft)
    if "columns" in chosen:
        draft.guess("input.columns", chosen["columns"], "the files' names give the symbols")
    if pattern := chosen["pattern"]:
        fields = [field for field in ("symbol", "date") if f"{{{field}}}" in pattern]
        values = (str(path_field(paths[0], pattern, field)).upper() for field in fields)
        draft.guess("input.pattern", pattern, f"{paths[0].name} holds {' on '.join(values)}")


def named_sources(paths: Sequence[Path]) -> list[Source]:
    """Return the files, or the members of archives if those differ in more than their dates."""
    if len({name_words(source.full_path) for source in sources_in(largest(paths))}) == 1:
        return [Source(path) for path in paths]
    return [source for path in paths for source in sources_in(path)]


def _path_is_better(path: Path, pattern: str, sample: Sample, roles: dict[str, int]) -> bool:
    """Return whether the path has a ticker, and a loosely named column only a remark on it."""
    values = set(sample.columns[roles["symbol"]].cells)
    if len(values) != 1 or is_named(sample.table.names[roles["symbol"]], "symbol"):
        return values <= {"", "0", "0.0"}
    value, name = values.pop().upper(), path_field(path, pattern, "symbol") or ""
    return name not in value and likeness(name) > max(LIKE_A_TICKER, likeness(value))


def _choose(
    example: Source, sources: list[Source], choices: list[dict[str, Any]], draft: Draft
) -> dict[str, Any]:
    """Return the first choice that reads the files and keeps them apart, or else the best left."""
    dates = dates_in(example.full_path if sources[0].member else example.path)
    peers = [source for source in sources if dates_in(source.full_path) == dates]
    peers = spread(peers if len(peers) > 1 else sources, FILES_TO_COMPARE)
    merging = []
    for choice in choices:
        if _first_prices(example, choice, draft):
            if len(peers) < 2 or not (merged := _merged_files(peers, choice, draft)):
                return choice
            merging.append((choice, merged))
    if not merging:
        return choices[0]  # its error will say why it cannot be read
    choice, (first, second) = merging[0]
    draft.warnings.append(
        f"{first} and {second} give one symbol different prices at the same time. Rename or "
        "remove one, or correct input.pattern."
    )
    return choice


def _first_prices(source: Source, choice: dict[str, Any], draft: Draft) -> Prices | None:
    for order in ORDERS:
        layout = draft.layout(**choice, date_order=order, skip_bad_rows=True)
        with suppress(DataError):
            file = PriceFile(source if source.member else sources_in(source.path)[0], layout, "UTC")
            return next(file.read(bool, lambda prices: prices), None)
    return None


def _merged_files(
    sources: list[Source], choice: dict[str, Any], draft: Draft
) -> tuple[Source, Source] | None:
    """Return two files of one and the same symbol whose prices disagree."""
    by_symbol = defaultdict(list)
    for source in sources:
        prices = _first_prices(source, choice, draft)
        if prices and not np.ptp(prices.symbol.codes):
            by_symbol[prices.symbol.values[prices.symbol.codes[0]]].append((source, prices))
    for files in by_symbol.values():
        for (first, prices), (second, others) in combinations(files, 2):
            if _disagree(prices, others):
                return first, second
    return None


def _disagree(first: Prices, second: Prices) -> bool:
    """Return whether two series differ, while both run, by more than their usual move."""
    first, second = first[first.price > 0], second[second.price > 0]
    if len(second.time) < 2:
        return False
    order = np.argsort(second.time)
    times, logs = second.time[order], np.log(second.price[order])
    shared = first[(first.time >= times[0]) & (first.time <= times[-1])]
    gaps = np.abs(np.log(shared.price) - np.interp(shared.time, times, logs))
    noise = max(SAME_PRICE, float(np.median(np.abs(np.diff(logs)))))
    return len(gaps) > 0 and bool(np.median(gaps) > noise)
