"""`bandwidth`: each symbol's bandwidth on each day."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.config.intraday import Bandwidth
from rkpipe.engine.store import Recipe
from rkpipe.engine.tasks import Plan, Result
from rkpipe.realized.bandwidths import bandwidth
from rkpipe.study.day_files import day_column, day_files, day_task
from rkpipe.study.records import CleanedDay, SyncedDay
from rkpipe.study.study import Study

COLUMNS = {"n": "int64", "q": "int64", "omega2": "float64", "iv": "float64", "h": "float64"}


def plan(study: Study) -> Plan:
    folder, rule = study.folder("bandwidth"), study.config.with_method(study.config.bandwidth)
    settings = study.settings(bandwidth=rule)
    cleaned = study.folder("clean")
    tasks = [
        day_task(
            folder,
            day,
            Recipe(settings, {"sync": sync.fingerprint}),
            partial(
                bandwidth_day,
                day,
                cleaned / f"{day}.parquet",
                CleanedDay.of(study.headers["clean"][day]),
                SyncedDay.of(sync),
                rule,
            ),
        )
        for day, sync in study.usable("sync").items()
    ]
    return Plan(tasks, day_files(folder))


def bandwidth_day(
    day: str, path: Path, clean: CleanedDay, sync: SyncedDay, rule: Bandwidth
) -> Result:
    assert rule.constant
    symbols, (opens, closes) = sync.symbols, clean.session
    found = [
        bandwidth(
            (times - opens) / 1e9,
            np.log(prices),
            (closes - opens) / 1e9,
            constant=rule.constant,
            n=sync.times - 1 if rule.n == "refresh" else None,
            subsample_iv=rule.iv == "subsampled",
            nonzero_returns=rule.divisor == "nonzero",
        )
        for times, prices in zip(*clean.read(path, symbols), strict=True)
    ]
    columns = {
        name: pa.array([getattr(own, name) for own in found], kind, from_pandas=True)  # NaN is null
        for name, kind in COLUMNS.items()
    }
    return Result([pa.table({"date": day_column(day, len(found)), "symbol": symbols, **columns})])
