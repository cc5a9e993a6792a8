"""Daily inputs as series of days, of which a night joins only the new ones."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import compress, groupby
from pathlib import Path
from typing import Any

import numpy as np
from isal.isal_zlib import crc32

from rkpipe.arrays import Floats
from rkpipe.config.calendars import day_name, day_number
from rkpipe.config.keys import Config
from rkpipe.console import format_list, pluralize, progress
from rkpipe.engine.store import DamagedError, digest, read_header
from rkpipe.errors import DataError
from rkpipe.history.daily_join import DailyJoin, JoinedValues, SnapshotInUse
from rkpipe.history.day_cache import CachedDay, load_cache, save_cache
from rkpipe.history.exclusions import exclusions
from rkpipe.history.panel import Panel
from rkpipe.history.sessions import chosen_weekdays
from rkpipe.ingest.bases import Rescaled, basis_changes
from rkpipe.ingest.daily.snapshots import EARLIER, Snapshot
from rkpipe.ingest.steps import Inputs
from rkpipe.models.matrices import check_covariances
from rkpipe.notices import Notice
from rkpipe.readers.values.names import Selection

DAYS_BEFORE = 100  # how far before `dates` prices are read, as a return needs an earlier one


@dataclass(frozen=True)
class DailySeries:
    """One kind of daily input, joined over its files."""

    where: str  # the first file, for messages
    symbols: list[str]
    entries: dict[str, CachedDay]  # by day: returns as fractions, prices, or variances
    excluded: dict[str, list[str]]
    unmatched: list[Notice]  # warnings about `exclude`
    warnings: list[Notice]
    rescaled: Rescaled  # where prices go over to another basis

    def panel(self) -> Panel:
        """Return the values of all days and symbols."""
        rows = {day: (entry.symbols, entry.values) for day, entry in self.entries.items()}
        return Panel.of(rows, self.symbols)


def snapshots_in_use(inputs: Inputs[Snapshot]) -> list[SnapshotInUse]:
    """Return the snapshots that give the study its days, the newest first."""
    precedence, in_use = inputs.precedence, list[SnapshotInUse]()
    for version in reversed(precedence.versions):
        if (days := precedence.given[version]) or version.is_present:
            rank = 0 if version.is_present else (in_use[-1].rank if in_use else 0) + 1
            span = range(days[0], days[-1] + 1) if days else range(0)
            blanks_count = version.is_present or version.is_settled
            snapshot = precedence.reading[version]
            in_use.append(SnapshotInUse(snapshot, rank, span, blanks_count, version.basis or {}))
    return in_use


def recipe_inputs(inputs: Inputs[Snapshot]) -> dict[str, str]:
    """Return what a series depends on, besides settings. The phrases are in fingerprints."""
    precedence, store, texts = inputs.precedence, inputs.precedence.store, {}
    for version, snapshot in precedence.reading.items():
        if version.is_present:
            texts[f"{store.kind} in {store.label(version)}"] = snapshot.header.fingerprint
        elif precedence.given[version]:
            file = store.label(version).removeprefix(EARLIER)
            days = pluralize(len(inputs.days_kept(version)), "day")
            texts[f"the copy {snapshot.path.stem} of {file}"] = days
    if bases := [source.basis for source in snapshots_in_use(inputs) if source.basis]:
        texts["the rescaled daily prices"] = digest(bases)
    return texts


def reopen(folder: Path, references: Sequence[Sequence[Any]], days: range) -> list[SnapshotInUse]:
    """Return the snapshots that have any of these days, from their stored references."""
    in_use = []
    for name, rank, first, last, *blanks_count in references:
        if first < days.stop and days.start <= last:
            if not (header := read_header(path := folder / f"{name}.parquet", verify=False)):
                raise DamagedError(path)
            span = range(first, last + 1)
            in_use.append(SnapshotInUse(Snapshot.at(path, header), rank, span, all(blanks_count)))
    return in_use


def read_series(
    snapshots: Sequence[SnapshotInUse], kind: str, config: Config, whole: bool, cache_path: Path
) -> DailySeries:
    """Join the snapshots. If the series must be `whole`, a gap is an error.

    Prices come as they are, and from some days before `dates` on.
    """
    if not snapshots:
        raise DataError(f"input.{kind} has no files. Put some there, or correct the path.")
    selection, wanted = Selection(config.symbols, config.input.rename), config.dates.days()
    holds = kind if kind == "covariances" else config.input.returns_are or "fractions"
    reach = range(wanted.start - DAYS_BEFORE * (holds == "prices"), wanted.stop)
    join = DailyJoin(snapshots, holds, selection, reach, wanted)
    if whole:
        join.require_all_symbols()
    excluded, unmatched = exclusions(config, {day_name(day): join.symbols for day in join.days})
    entries = _joined_days(join, excluded, kind, cache_path)
    if holds == "prices":
        entries = {day: entries[day] for day in chosen_weekdays(list(entries), config)}
    for name, entry in entries.items() if whole else ():
        if len(entry.symbols) + len(excluded.get(name, ())) < len(join.symbols):
            join.require_whole_day(day_number(name), excluded)
    notices = [Notice(*json.loads(text)) for entry in entries.values() for text in entry.notes]
    rescaled = {}
    if holds == "prices":
        if any(snapshot.basis for snapshot in snapshots):
            rescaled = basis_changes(_factors(entries))
        entries = {day: replace(e, values=e.values[: len(e.symbols)]) for day, e in entries.items()}
    warnings = [*join.notices(), *notices]
    return DailySeries(
        snapshots[0].name, join.symbols, entries, excluded, unmatched, warnings, rescaled
    )


def _joined_days(
    join: DailyJoin, excluded: Mapping[str, list[str]], kind: str, cache_path: Path
) -> dict[str, CachedDay]:
    """Return each day's values, and join only those days that the cache lacks."""
    keys, cache = _cache_keys(join, excluded), load_cache(cache_path)
    runs = [list(run) for is_new, run in groupby(keys, lambda d: keys[d] not in cache) if is_new]
    for run in runs:
        for day in progress(join.read(range(run[0], run[-1] + 1), excluded), len(run), kind, "day"):
            cache[keys[day.day]] = _cached(day, join)
    if runs:
        save_cache(cache_path, {key: cache[key] for key in keys.values() if key in cache})
    return {day_name(day): cache[key] for day, key in keys.items() if key in cache}


def _factors(entries: Mapping[str, CachedDay]) -> Iterator[tuple[str, str, float]]:
    for day, entry in entries.items():
        factors = entry.values[len(entry.symbols) :].tolist()
        yield from zip([day] * len(factors), entry.symbols, factors, strict=True)


def _cache_keys(join: DailyJoin, excluded: Mapping[str, list[str]]) -> dict[int, str]:
    """Return for each day a digest of all that its values depend on."""
    sources = defaultdict(list)
    for source in join.snapshots:
        name = digest(
            [source.snapshot.path.name, bool(source.rank), source.blanks_count, source.basis]
        )
        for day in source.days:
            sources[day].append(name)
    shared = digest([join.selection.wanted, join.selection.rename, join.holds])
    left_out = {day_number(day): symbols for day, symbols in excluded.items()}
    texts = {
        day: f"{shared} {day} {day in join.wanted} {sources[day]} {left_out.get(day)}"
        for day in join.days
    }
    return {day: sha256(text.encode()).hexdigest()[:16] for day, text in texts.items()}


def _cached(day: JoinedValues, join: DailyJoin) -> CachedDay:
    """Return a day's variances, or returns, or its prices and then the factors of their bases."""
    values: Floats = day.values.diagonal() if day.values.ndim == 2 else day.values
    present = np.isfinite(values)
    symbols, values, checksum = tuple(compress(join.symbols, present)), values[present], 0
    sources = [join.snapshots[number] for number in day.sources[present].tolist()]
    if day.values.ndim == 2 and symbols:
        matrix = day.values[np.ix_(present, present)]
        try:
            check_covariances(matrix[None], [day_name(day.day)], symbols)
        except DataError as error:
            files = format_list(sorted({source.name for source in sources}))
            raise DataError(f"{files}: {error}. Correct that day.") from None
        checksum = crc32(matrix.tobytes())
    if join.holds == "prices":
        factors = [
            join.factor(source, symbol) for source, symbol in zip(sources, symbols, strict=True)
        ]
        values = np.append(values, factors)
    return CachedDay(symbols, values, checksum, tuple(map(json.dumps, day.notices)))
