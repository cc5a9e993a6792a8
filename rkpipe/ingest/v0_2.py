"""The first catalog of a study that 0.1.0 or 0.2.0 stored, with what they decided.

0.2.0 kept a ledger for intraday files. For daily files, its history named the snapshots in use.
"""

import os
from collections.abc import Sequence
from typing import Any

from rkpipe.config.calendars import day_number
from rkpipe.engine.store import DamagedError, Header, digest, read_header
from rkpipe.ingest.versions import CatalogContents, CatalogEntry, InputStore, Reading, span_of

LEDGER = "ledger.parquet"


def intraday_contents(store: InputStore[Any], readings: Sequence[Reading]) -> CatalogContents:
    """Return the catalog that says what the ledger said. 0.1.0 had no ledger."""
    header = read_header(path := store.folder / LEDGER)
    if path.exists() and not header:
        raise DamagedError(path)
    ledger = header.facts if header else {}
    entries = _entries(sorted(readings, key=lambda reading: reading.path.stat().st_mtime_ns))
    inputs = ledger.get("entries", [])
    for entry in entries:
        key = digest([entry.file, entry.state])
        entry.basis = {}
        entry.gone_at = ledger.get("ranks", {}).get(key)
        entry.is_left_out = key in ledger.get("left_out", {})
        if entry.is_left_out:
            entry.named_by = ledger["left_out"][key]
        elif entry.gone_at is None and inputs:
            entry.named_by = inputs[-1]
        if first_corrected := ledger.get("rewritten", {}).get(key):
            entry.cut = day_number(first_corrected)
    caches: dict[str, Any] = {key: ledger[key] for key in ("calendar", "hours") if key in ledger}
    return CatalogContents(entries, inputs, caches)


def daily_contents(
    store: InputStore[Any], readings: Sequence[Reading], history: Header | None
) -> CatalogContents:
    """Return the catalog of the snapshots, in the order in which they were read."""
    readings = sorted(readings, key=lambda reading: reading.header.facts["read_at"])
    record = history.facts if history else {}
    in_use = {name: rest for name, *rest in record.get("copies", {}).get(store.kind, ())}
    by_name = {reading.path.stem: reading for reading in readings}
    entries, inputs = _entries(readings), []
    for entry in entries:
        name = entry.reading_names[0]
        entry.named_by = by_name[name].header.facts["entries"]
        entry.is_left_out = name in record.get("set_aside", ())
        entry.is_settled = by_name[name].is_trimmed
        if entry.is_settled or in_use.get(name, [0])[0]:
            entry.gone_at = entry.sequence
        if entry.named_by and entry.named_by not in inputs:
            inputs.append(entry.named_by)
    # A gone file's snapshot that is lost must be missed.
    for name, (rank, first, last) in in_use.items():
        if history and rank and name not in by_name:
            label, count = next(pair for pair in history.inputs.items() if name in pair[0])
            path = store.study.resolve(label.split(" of ")[-1])
            span = [first, last, int(count.split()[0].replace(",", ""))]
            file = os.path.relpath(path, store.base)
            entries.append(CatalogEntry(file, name, [name], span, gone_at=0))
    return CatalogContents(entries, inputs)


def _entries(readings: Sequence[Reading]) -> list[CatalogEntry]:
    """Return an entry for each version, from its readings with the oldest first."""
    entries: dict[tuple[str, str], CatalogEntry] = {}
    for sequence, reading in enumerate(readings, 1):
        key = reading.file, reading.state
        entry = entries.setdefault(key, CatalogEntry(*key, sequence=sequence))
        entry.reading_names.insert(0, reading.path.stem)
        entry.span = span_of(reading.days)
    return list(entries.values())
