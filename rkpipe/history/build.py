"""The step that builds the history from the kernels or the daily inputs."""

import hashlib
from collections.abc import Mapping
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.config.keys import Config
from rkpipe.engine.store import Recipe, digest
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.history import v0_2
from rkpipe.history.assemble import Kernels, assemble, needs_intraday_closes
from rkpipe.history.daily_join import SnapshotInUse
from rkpipe.history.daily_series import read_series, recipe_inputs, snapshots_in_use
from rkpipe.history.presence import presence_notices
from rkpipe.history.returns import unused_splits
from rkpipe.history.sessions import listed_weekdays
from rkpipe.history.stored import History, HistoryRecord
from rkpipe.ingest.daily.snapshots import FOLDER, Snapshot
from rkpipe.ingest.intraday.days import IntradayDays
from rkpipe.ingest.steps import DAILY_KINDS, Inputs, inputs_of
from rkpipe.models import LEAVE_AFTER
from rkpipe.study.matrix_tables import date_array, pack
from rkpipe.study.records import CleanedDay, SyncedDay
from rkpipe.study.study import HISTORY, Study

DAILY_KEYS = ("symbols", "dates", "exclude", "input.rename")
PRICE_RULES = "2"  # raise it when prices give other returns


def plan(study: Study) -> Plan:
    """Plan the history. Once it is built, what was read from daily files is committed."""
    config = study.config
    daily: dict[str, Inputs[Snapshot]] = {
        kind: Inputs(study, kind) for kind in DAILY_KINDS if getattr(config.input, kind)
    }
    kernels = _kernels(study) if config.input.trades else None
    inputs = kernels.fingerprints | {"the last day": kernels.last_day} if kernels else {}
    if kernels and kernels.rescaled:
        inputs["the rescaled prices"] = digest(kernels.rescaled)
    for files in daily.values():
        files.precedence.require_readings()
        inputs |= recipe_inputs(files)
    snapshots = {kind: snapshots_in_use(files) for kind, files in daily.items()}
    work = partial(build_history, kernels, snapshots, config, study.folder(FOLDER))
    recipe = _recipe(study, inputs)
    plan = Plan([Task("history", recipe, (study.folder("fit") / HISTORY,), work)])
    for files in daily.values():
        plan = files.to_plan(plan)
    return plan


def _recipe(study: Study, inputs: dict[str, str]) -> Recipe:
    """Return the history's recipe, with only the keys that this kind of study depends on."""
    config = study.config
    keys = ["universe", "splits"]
    if config.input.returns or config.input.covariances:
        keys += DAILY_KEYS
    if config.returns_from_closes:
        keys += ["forecast.span", "calendar"]
    if config.leave_after != LEAVE_AFTER:
        keys.append("leave_after")
    recipe = Recipe(study.settings(*keys), inputs)
    has_prices = config.has_daily_prices or needs_intraday_closes(config)
    if has_prices and config.forecast.portfolios:
        keys.append("exclude")  # which decides whether an absent symbol's price counts
    elif not config.has_daily_prices or v0_2.is_still_right(History.stored(study), recipe, config):
        return recipe
    settings = study.settings(*keys) | {"calendar.days": listed_weekdays(config)}
    return Recipe(settings, inputs | {"the rules for prices": PRICE_RULES})


def _kernels(study: Study) -> Kernels:
    days, cleaned = study.usable("kernel"), study.records("clean", CleanedDay)
    rescaled = {}
    if needs_intraday_closes(study.config):
        rescaled = IntradayDays(inputs_of(study, "trades").precedence).rescaled()
    return Kernels(
        {day: header.fingerprint for day, header in days.items()},
        {day: SyncedDay.of(study.headers["sync"][day]) for day in days},
        {day: study.headers["clean"][day] for day in days},
        study.folder("clean"),
        max(day for day, record in cleaned.items() if record.is_trading_day),
        rescaled,
    )


def build_history(
    kernels: Kernels | None,
    snapshots: Mapping[str, list[SnapshotInUse]],
    config: Config,
    caches: Path,
) -> Result:
    """Return the history's table, with a row for each usable day, and its record."""
    whole = config.universe == "fixed" and not kernels
    series = {
        kind: read_series(in_use, kind, config, whole, caches / f"{kind}.parquet")
        for kind, in_use in snapshots.items()
    }
    data = assemble(kernels, series, config, caches / "closes.parquet")
    presence, present = data.presence, np.isfinite(data.presence.values)
    returns = data.columns["returns"]
    returns[~(present & np.isfinite(returns))] = np.nan  # one NaN, since its bytes are digested
    record = HistoryRecord(
        presence.days,
        presence.symbols,
        data.last_day,
        measured=bool(kernels) or "covariances" in series,
        digests=[
            _digest([day, key, *compress(presence.symbols, mask.tolist())], row[mask].tobytes())
            for day, key, row, mask in zip(
                presence.days, data.matrix_keys, returns, present, strict=True
            )
        ],
        splits=data.splits,
        first_day=data.first_day,
        skipped_days=dict(sorted(data.skipped.items())),
        excluded=next((one.excluded for one in series.values()), {}),
        copies={
            kind: [source.reference() for source in in_use if source.span]
            for kind, in_use in snapshots.items()
        },
    )
    causes = {day: synced.absent for day, synced in kernels.synced.items()} if kernels else {}
    notices = [*data.notices, *unused_splits(config, presence.symbols)]
    notices += presence_notices(presence, config.leave_after, causes)
    arrays = {"presence": presence.values} | data.columns
    columns = {name: pack(values) for name, values in arrays.items()}
    return Result([pa.table({"date": date_array(presence.days), **columns})], record, notices)


def _digest(texts: list[str], numbers: bytes) -> str:
    return hashlib.sha256("\n".join(texts).encode() + numbers).hexdigest()[:16]
