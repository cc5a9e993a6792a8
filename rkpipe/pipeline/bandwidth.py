"""`bandwidth`: each symbol's bandwidth on each day."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe import config
from rkpipe.pipeline.clean import read_prices
from rkpipe.pipeline.store import Header, Recipe
from rkpipe.pipeline.study import Study
from rkpipe.pipeline.tasks import Plan, Result, day_column, day_files, day_task
from rkpipe.realized.bandwidths import bandwidth

COLUMNS = {"n": "int64", "q": "int64", "omega2": "float64", "iv": "float64", "h": "float64"}


def plan(study: Study) -> Plan:
    folder, rule = study.folder("bandwidth"), study.config.with_method(study.config.bandwidth)
    settings = study.settings(bandwidth=rule)
    tasks = [
        day_task(
            folder,
            day,
            Recipe(settings, {"sync": sync.fingerprint}),
            partial(
                bandwidth_day,
                day,
                study.folder("clean") / f"{day}.parquet",
                study.headers["clean"][day],
                sync,
                rule,
            ),
        )
        for day, sync in study.usable("sync").items()
    ]
    return Plan(tasks, day_files(folder))


def bandwidth_day(
    day: str, path: Path, clean: Header, sync: Header, rule: config.Bandwidth
) -> Result:
    assert rule.constant
    symbols, (opens, closes) = sync.settings["symbols"], clean.facts["session"]
    found = [
        bandwidth(
            (times - opens) / 1e9,
            np.log(prices),
            (closes - opens) / 1e9,
            constant=rule.constant,
            n=sync.facts["times"] - 1 if rule.n == "refresh" else None,
            subsample_iv=rule.iv == "subsampled",
            nonzero_returns=rule.divisor == "nonzero",
        )
        for times, prices in zip(*read_prices(path, clean, symbols), strict=True)
    ]
    columns = {
        name: pa.array([getattr(own, name) for own in found], kind, from_pandas=True)  # NaN is null
        for name, kind in COLUMNS.items()
    }
    return Result([pa.table({"date": day_column(day, len(found)), "symbol": symbols, **columns})])
