"""`rkpipe forget`: remove all that was stored from some input files."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from rkpipe.config.schema import nearest
from rkpipe.console import display_path
from rkpipe.errors import DataError
from rkpipe.ingest.catalog import Catalog
from rkpipe.ingest.steps import open_store
from rkpipe.ingest.versions import FileVersion, describe_span, span_of
from rkpipe.study.study import INPUT_KINDS, Study


def forget(study: Study, files: Sequence[str], dry_run: bool) -> list[str]:
    """Forget every version of these files, and return a line on each file.

    A file may also be given by its folder or a glob, and one version by the path of its reading.
    """
    catalogs = [Catalog(open_store(study, kind), _present(study, kind)) for kind in INPUT_KINDS]
    known = {v for catalog in catalogs for v in catalog.versions if v.sequence or v.reading_names}
    chosen: set[FileVersion[Any]] = set()
    for file in files:
        if not (matches := [v for c in catalogs for v in _matching(c, file) if v in known]):
            hint = nearest(file, sorted(display_path(version.path) for version in known))
            raise DataError(
                f"{file}: the study has stored nothing from this file{hint}. Nothing is forgotten. "
                f"`rkpipe status {study.arguments}` lists the files that are gone."
            )
        chosen.update(matches)
    for catalog in catalogs if not dry_run else ():
        if forgotten := chosen.intersection(catalog.versions):
            _remove(catalog, forgotten)
    return list(_describe(chosen, "would forget" if dry_run else "forgot"))


def _present(study: Study, kind: str) -> list[Path]:
    """Return the input files, or none if one that the config names directly is missing."""
    with suppress(DataError):
        return study.input_files(kind)
    return []


def _matching(catalog: Catalog[Any], file: str) -> Iterator[FileVersion[Any]]:
    """Yield the versions that a path names, from here or from the config's folder."""
    patterns = {os.path.normpath(Path(file).absolute()), str(catalog.store.study.resolve(file))}
    for version in catalog.versions:
        stored = (catalog.store.folder / f"{name}.parquet" for name in version.reading_names)
        places = [str(path) for path in (version.path, *version.path.parents, *stored)]
        if any(p == pattern or fnmatch(p, pattern) for p in places for pattern in patterns):
            yield version


def _remove(catalog: Catalog[Any], forgotten: set[FileVersion[Any]]) -> None:
    """Rewrite the stored catalog without these versions. What is pending stays pending."""
    catalog.drop(forgotten)
    for reading in (reading for version in forgotten for reading in version.readings):
        for path in catalog.store.files_of(reading):
            path.unlink(missing_ok=True)
    catalog.store.forget_results({version.file for version in forgotten})


def _describe(versions: set[FileVersion[Any]], verb: str) -> Iterator[str]:
    by_path = defaultdict(list)
    for version in versions:
        by_path[version.path].append(version)
    for path, same_file in sorted(by_path.items()):
        days = {day for v in same_file for r in v.readings for day in r.days}
        days = days or {day for version in same_file for day in version.span[:2]}
        is_present = any(version.is_present for version in same_file)
        outlook = " The next run reads the file afresh." if is_present else ""
        yield f"{verb} {display_path(path)} ({describe_span(*span_of(sorted(days)))}).{outlook}"
