"""`bandwidth`: each symbol's bandwidth on each day."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.config.intraday import BandwidthSection
from rkpipe.engine.store import Recipe
from rkpipe.engine.tasks import Plan, Result
from rkpipe.realized.bandwidths import bandwidths
from rkpipe.study.day_files import day_column, day_files, day_task
from rkpipe.study.records import CleanedDay, SyncedDay
from rkpipe.study.study import Study


def plan(study: Study) -> Plan:
    """Return a task for each day that `sync` did not skip."""
    folder, cleaned = study.folder("bandwidth"), study.folder("clean")
    rule = study.config.with_method(study.config.bandwidth)
    settings, tasks = study.settings(bandwidth=rule), []
    for day, sync in study.usable("sync").items():
        records = CleanedDay.of(study.headers["clean"][day]), SyncedDay.of(sync)
        work = partial(bandwidth_day, day, cleaned / f"{day}.parquet", *records, rule)
        tasks.append(day_task(folder, day, Recipe(settings, {"sync": sync.fingerprint}), work))
    return Plan(tasks, day_files(folder))


def bandwidth_day(
    day: str, path: Path, clean: CleanedDay, sync: SyncedDay, rule: BandwidthSection
) -> Result:
    """Return the bandwidths of the day's present symbols, from the cleaned prices at `path`."""
    assert rule.constant
    opens, closes = clean.session
    times, prices = clean.read(path, sync.symbols)
    terms = bandwidths(
        [(series - opens) / 1e9 for series in times],
        [np.log(series) for series in prices],
        (closes - opens) / 1e9,
        constant=rule.constant,
        n=sync.times - 1 if rule.n == "refresh" else None,
        subsample_iv=rule.iv == "subsampled",
        nonzero_returns=rule.divisor == "nonzero",
    )
    columns = {name: pa.array(values, mask=np.isnan(values)) for name, values in terms.items()}
    keys = {"date": day_column(day, len(times)), "symbol": pa.array(sync.symbols, pa.string())}
    return Result([pa.table(keys | columns)])
