"""The step that gathers the usable days, from kernels or daily inputs, into the history."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.config.keys import Config
from rkpipe.engine.store import Recipe, digest
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.history import usable
from rkpipe.history.daily_join import SnapshotInUse
from rkpipe.history.daily_series import DailySeries, read_series, recipe_inputs, snapshots_in_use
from rkpipe.history.day_cache import CachedDay
from rkpipe.history.presence import news
from rkpipe.history.stored import NAME, Gathered, History
from rkpipe.ingest.daily.snapshots import FOLDER, Snapshot
from rkpipe.ingest.intraday.days import IntradayDays
from rkpipe.ingest.steps import DAILY_KINDS, Inputs, inputs_of
from rkpipe.notices import Notice
from rkpipe.study.matrix_tables import date_array, pack
from rkpipe.study.records import CleanedDay, SyncedDay
from rkpipe.study.study import Study

DAILY_KEYS = ("symbols", "dates", "exclude", "input.rename")


def plan(study: Study) -> Plan:
    """Plan the history. Once it is built, what was read from daily files is committed."""
    config = study.config
    daily: dict[str, Inputs[Snapshot]] = {
        kind: Inputs(study, kind) for kind in DAILY_KINDS if getattr(config.input, kind)
    }
    keys, inputs = ["universe", *(DAILY_KEYS if daily else ())], dict[str, str]()
    kernels = _kernels(study) if config.input.trades else None
    if kernels:
        inputs = kernels.fingerprints | {"the last day": kernels.last_day}
        if config.forecast.span == "close_to_close" and not daily:
            keys += ["forecast.span", "calendar"]
            if kernels.rescaled:
                inputs["the rescaled prices"] = digest(kernels.rescaled)
    for files in daily.values():
        files.precedence.require_readings()
        inputs |= recipe_inputs(files)
    snapshots = {kind: snapshots_in_use(files) for kind, files in daily.items()}
    work = partial(gather, kernels, snapshots, config, study.folder(FOLDER), History.stored(study))
    recipe = Recipe(study.settings(*keys), inputs)
    plan = Plan([Task("history", recipe, (study.folder("fit") / NAME,), work)])
    for files in daily.values():
        plan = files.to_plan(plan)
    return plan


def _kernels(study: Study) -> usable.Kernels:
    days, cleaned = study.usable("kernel"), study.records("clean", CleanedDay)
    return usable.Kernels(
        {day: header.fingerprint for day, header in days.items()},
        {day: SyncedDay.of(study.headers["sync"][day]) for day in days},
        {day: study.headers["clean"][day] for day in days},
        study.folder("clean"),
        max(day for day, own in cleaned.items() if own.is_trading_day),
        IntradayDays(inputs_of(study, "trades").precedence).rescaled(),
    )


def gather(
    kernels: usable.Kernels | None,
    snapshots: Mapping[str, list[SnapshotInUse]],
    config: Config,
    memos: Path,
    before: History | None,
) -> Result:
    whole = config.universe == "fixed" and not kernels
    series = {
        kind: read_series(in_use, kind, config, whole, memos / f"{kind}.parquet")
        for kind, in_use in snapshots.items()
    }
    if "returns" in series and config.input.returns_are == "prices":
        series["returns"] = _as_returns(series["returns"], config)
    found = usable.find(kernels, series, config, memos / "closes.parquet")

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
        copies={
            kind: [source.reference() for source in in_use if source.span]
            for kind, in_use in snapshots.items()
        },
    )
    warnings: list[Notice | str] = []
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


def _as_returns(prices: DailySeries, config: Config) -> DailySeries:
    """Return log returns. The first date has none, nor has one after a long gap."""
    panel, entries, warnings = prices.panel(), {}, list(prices.warnings)
    days = np.array(panel.days, "datetime64[D]").astype(int)
    longest = max(14, 1.5 * np.median(np.diff(days))) if len(days) > 5 else 14
    for t in (t for t in range(1, len(days)) if days[t] in config.dates.days()):
        if days[t] - days[t - 1] > longest:
            warnings.append(
                f"{prices.where}: there are no prices between {panel.days[t - 1]} and "
                f"{panel.days[t]}. The change across such a gap is not taken for a return."
            )
            continue
        ratios = [prices.rescaled.get(s, {}).get(panel.days[t], 1.0) for s in panel.symbols]
        returns = np.log(panel.values[t] * ratios / panel.values[t - 1])
        known = np.isfinite(returns)
        entries[panel.days[t]] = CachedDay(tuple(compress(panel.symbols, known)), returns[known])
    return replace(prices, entries=entries, warnings=warnings)


def _news(record: Gathered, before: History | None) -> list[str]:
    skipped = before.record.skipped_days if before else {}
    return [
        f"{day} is skipped: {why}" for day, why in record.skipped_days.items() if day not in skipped
    ]
