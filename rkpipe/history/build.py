"""The first steps of `fit`: copy the daily files, and gather the usable days into the history."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.config.keys import Config
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Recipe, read_header
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.history import usable
from rkpipe.history.daily_series import Series, read_series
from rkpipe.history.presence import news
from rkpipe.history.stored import NAME, Gathered, History, is_of_first_release
from rkpipe.ingest.daily.archive import Archive, label, other_copies
from rkpipe.ingest.daily.reading import present_files, reading_tasks
from rkpipe.ingest.daily.snapshots import EARLIER, FOLDER, KINDS, WAITING
from rkpipe.ingest.daily.v0_1 import rescue
from rkpipe.study.matrix_tables import date_array, pack
from rkpipe.study.records import CleanedDay, SyncedDay
from rkpipe.study.study import Study

DAILY_KEYS = ("symbols", "dates", "exclude", "input.rename")


def plan_files(study: Study) -> Plan:
    folder, history = study.folder(FOLDER), study.folder("fit") / NAME
    header = read_header(history, verify=False)
    tasks, pruned = [], []
    first_release = header if header and is_of_first_release(header) else None
    for kind in KINDS:
        taken = Gathered.of(header).copies.get(kind, ()) if header and not first_release else ()
        own = list(reading_tasks(study, kind, {name for name, *_ in taken}))
        if study.prune:
            others = other_copies(study, kind, {task.recipe.fingerprint for task in own})
            pruned += [(copy.path, label(copy.original, copy.record.days)) for copy in others]
        if first_release and (old := rescue(history, first_release, kind, folder)):
            task, record = old
            if study.prune:
                file = Path(os.path.normpath(folder / record.file))
                pruned.append((task.outputs[0], label(file, record.days)))
            else:
                own.append(task)
        tasks += own
    copies = [folder / kind / WAITING for kind in KINDS]
    copies += [folder / kind for kind in KINDS if study.prune]
    return Plan(tasks, [(own, "*.parquet") for own in copies], obsolete=pruned)


def plan(study: Study) -> Plan:
    config, before = study.config, History.stored(study)
    set_aside = before.record.set_aside if before else []
    archives = {
        kind: Archive.of(study, kind, set_aside) for kind in KINDS if getattr(config.input, kind)
    }
    keys, inputs = ["universe", *(DAILY_KEYS if archives else ())], dict[str, str]()
    kernels = _kernels(study) if config.input.trades else None
    if kernels:
        inputs = kernels.fingerprints | {"the last day": kernels.last_day}
        if config.forecast.span == "close_to_close" and not archives:
            keys += ["forecast.span", "calendar"]
    names = {}
    for kind, archive in archives.items():
        inputs |= {name: own.fingerprint for name, own in present_files(study, kind).items()}
        for copy in (copy for copy in archive.used if copy.rank):
            name = os.path.relpath(copy.original, study.path.absolute().parent)
            names[copy.record.file] = EARLIER * copy.original.exists() + name
            inputs[f"the copy {copy.stem} of {name}"] = pluralize(len(copy.days), "day")
    work = partial(gather, kernels, archives, names, config, study.folder(FOLDER), before)
    task = Task(
        "history", Recipe(study.settings(*keys), inputs), (study.folder("fit") / NAME,), work
    )
    obsolete = [
        (copy.path, f"the outdated copy of {copy.original.name}")
        for archive in archives.values()
        for copy in archive.obsolete
    ]
    return Plan([task], obsolete=obsolete)


def _kernels(study: Study) -> usable.Kernels:
    days, cleaned = study.usable("kernel"), study.records("clean", CleanedDay)
    return usable.Kernels(
        {day: header.fingerprint for day, header in days.items()},
        {day: SyncedDay.of(study.headers["sync"][day]) for day in days},
        {day: study.headers["clean"][day] for day in days},
        study.folder("clean"),
        max(day for day, own in cleaned.items() if own.is_trading_day),
    )


def gather(
    kernels: usable.Kernels | None,
    archives: Mapping[str, Archive],
    gone_names: Mapping[str, str],
    config: Config,
    memos: Path,
    before: History | None,
) -> Result:
    whole = config.universe == "fixed" and not kernels
    series = {
        kind: read_series(archive.used, kind, config, whole, memos / f"{kind}.parquet")
        for kind, archive in archives.items()
    }
    found = usable.find(kernels, series, config, memos / "closes.parquet")
    for archive in archives.values():
        archive.settle()

    presence, present = found.presence, np.isfinite(found.presence.values)
    returns = np.where(present & np.isfinite(found.returns), found.returns, np.nan)
    record = Gathered(
        presence.days,
        presence.symbols,
        found.last_day,
        measured=bool(kernels) or "covariances" in series,
        digests=[
            _digest([day, matrix, *compress(presence.symbols, own.tolist())], row[own].tobytes())
            for day, matrix, row, own in zip(
                presence.days, found.matrices, returns, present, strict=True
            )
        ],
        skipped_days=dict(sorted(found.skipped.items())),
        excluded=next((own.excluded for own in series.values()), {}),
        gone=_gone(series, gone_names),
        copies={
            kind: [(c.stem, c.rank, c.days[0], c.days[-1]) for c in archive.used if c.days]
            for kind, archive in archives.items()
        },
        set_aside=[name for archive in archives.values() for name in archive.set_aside],
    )
    warnings = [text for archive in archives.values() for text in archive.warnings]
    warnings += [text for own in series.values() for text in own.warnings]
    warnings += found.warnings + _news(record, before)
    causes = {day: own.absent for day, own in kernels.synced.items()} if kernels else {}
    warnings += news(presence, before.presence() if before else None, causes)
    columns = {"presence": pack(presence.values), "returns": pack(returns)}
    if found.variances is not None:
        columns["variances"] = pack(found.variances)
    return Result([pa.table({"date": date_array(presence.days), **columns})], record, warnings)


def _digest(texts: list[str], numbers: bytes) -> str:
    return hashlib.sha256("\n".join(texts).encode() + numbers).hexdigest()[:16]


def _gone(series: Mapping[str, Series], names: Mapping[str, str]) -> dict[str, list[str]]:
    days = defaultdict(list)
    for own in series.values():
        for day, entry in own.entries.items():
            for file in entry.stand_ins:
                days[names[file]].append(day)
    return dict(sorted(days.items()))


def _news(record: Gathered, before: History | None) -> list[str]:
    """`status` lists these from the record, so each is a warning only when it is new."""
    skipped, gone = (before.record.skipped_days, before.record.gone) if before else ({}, {})
    warnings = [
        f"{day} is skipped: {why}" for day, why in record.skipped_days.items() if day not in skipped
    ]
    if new := [file for file in record.gone if file not in gone]:
        days = sorted({day for file in new for day in record.gone[file]})
        warnings.append(
            f"{format_list(new, 3)} {'are' if new[1:] else 'is'} gone, and the study keeps "
            f"{pluralize(len(days), 'day')} from {'them' if new[1:] else 'it'} "
            f"({' to '.join(dict.fromkeys([days[0], days[-1]]))}). `rkpipe run --prune` forgets "
            "such days."
        )
    return warnings
