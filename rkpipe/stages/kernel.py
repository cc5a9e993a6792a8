"""`kernel`: each day's covariance matrix."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.config.intraday import Bandwidth, Kernel
from rkpipe.config.keys import STAGES
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Recipe, Record, read_table
from rkpipe.engine.tasks import Plan, Result
from rkpipe.realized.bandwidths import day_bandwidth
from rkpipe.realized.kernels import realized_kernel
from rkpipe.realized.sampling import bottlenecks
from rkpipe.stages.sync import KEEP_THE_DAY, thin_symbols
from rkpipe.study.day_files import SkipDay, day_files, day_task
from rkpipe.study.matrix_tables import matrix_columns
from rkpipe.study.records import CleanedDay, SyncedDay
from rkpipe.study.study import Study

EXTRA_COLUMNS = {"bandwidth": "int64", "negative_eigenvalues": "int64", "moved": "float64"}


@dataclass(frozen=True)
class EstimatedDay(Record):
    bandwidth: int | None = None
    negative_eigenvalues: int | None = None  # this and `moved` are the composite kernel's
    moved: float | None = None


@dataclass(frozen=True)
class Day:
    name: str
    folders: dict[str, Path]
    clean: CleanedDay
    sync: SyncedDay
    changing: bool

    @property
    def symbols(self) -> list[str]:
        return self.sync.symbols

    def path(self, stage: str) -> Path:
        return self.folders[stage] / f"{self.name}.parquet"

    def bandwidths(self, *columns: str) -> list[Floats]:
        return [column.to_numpy() for column in read_table(self.path("bandwidth"), columns).columns]

    def slowest(self) -> list[str]:
        """The symbols that most refresh times waited for."""
        times, _ = self.clean.read(self.path("clean"), self.symbols)
        waits = bottlenecks(times)
        ranking = sorted(range(len(times)), key=lambda i: (-waits[i], len(times[i])))
        return [self.symbols[i] for i in ranking[:5] if waits[i] >= waits.max() / 10]


def plan(study: Study) -> Plan:
    kernel = study.config.with_method(study.config.kernel)
    rule = study.config.with_method(study.config.bandwidth)
    folders = {stage: study.folder(stage) for stage in STAGES}
    settings, tasks = study.settings(kernel=kernel), []
    cleaned, synced = study.records("clean", CleanedDay), study.records("sync", SyncedDay)
    for name, bandwidth in study.usable("bandwidth").items():
        day = Day(name, folders, cleaned[name], synced[name], study.config.universe == "changing")
        recipe = Recipe(settings, {"bandwidth": bandwidth.fingerprint})
        work = partial(kernel_day, day, kernel, rule)
        tasks.append(day_task(folders["kernel"], name, recipe, work, size=1))
    return Plan(tasks, day_files(folders["kernel"]))


def kernel_day(day: Day, kernel: Kernel, rule: Bandwidth, threads: int) -> Result:
    if thin := thin_symbols(day.clean, day.symbols, kernel.fewest_prices()):
        counts = [f"{symbol} ({day.clean.prices[symbol]})" for symbol in thin]
        raise SkipDay(
            f"too few cleaned prices of {format_list(counts)}; kernel.min_prices is "
            f"{kernel.fewest_prices()}. {KEEP_THE_DAY}"
        )
    warnings: list[str] = []
    if kernel.estimator == "composite":
        matrix, estimated = _composite(day, kernel, rule, threads)
    else:
        matrix, estimated = _synchronised(day, kernel, rule, warnings)
    if constant := [day.symbols[i] for i in np.flatnonzero(np.diag(matrix) == 0)]:
        warnings.append(
            f"{day.name}: the price of {format_list(constant)} never moves, so the matrix is "
            "singular. If such prices are stale, list the symbol and the day under `exclude`."
        )
    columns = matrix_columns([day.name], day.symbols, matrix)
    for name, kind in EXTRA_COLUMNS.items():
        columns[name] = pa.repeat(pa.scalar(getattr(estimated, name), kind), matrix.size)
    return Result([pa.table(columns)], estimated, warnings)


def _synchronised(
    day: Day, kernel: Kernel, rule: Bandwidth, warnings: list[str]
) -> tuple[Floats, EstimatedDay]:
    jitter = 1 if kernel.estimator == "rcov" else kernel.jitter
    times, m = day.sync.times, len(day.symbols)
    returns = times - 2 * jitter + 1
    on_grid = day.sync.grid is not None
    if on_grid and returns < 1:
        raise SkipDay(f"kernel.jitter {jitter} needs a sync.grid of at least {2 * jitter - 1}.")
    if not on_grid and day.changing and 1 <= returns < m:
        # Without the day in it, this is new only once.
        warnings.append(
            "some days have fewer refresh times than symbols, so their matrices are singular. The "
            "models allow for that; kernel.estimator: composite gives matrices of full rank."
        )
    elif not on_grid and returns < m:
        shortage = (
            f"{pluralize(times, 'refresh time')} for {pluralize(m, 'symbol')}, held up by "
            f"{format_list(day.slowest())}"
        )
        remedy = "Leave the slow symbols out, or set kernel.estimator: composite."
        if returns < 1:
            raise SkipDay(f"only {shortage}, and a kernel needs {2 * jitter}. {remedy}")
        warnings.append(f"{day.name}: only {shortage}, so the matrix is singular. {remedy}")

    table = read_table(day.path("sync"))
    log_prices = np.log(np.column_stack([column.to_numpy() for column in table.columns[1:]]))
    if kernel.estimator == "rcov":
        return realized_kernel(log_prices, 1, jitter=1), EstimatedDay()
    H = rule.fixed or day_bandwidth(day.bandwidths("h")[0], returns)
    return realized_kernel(log_prices, H + _shift(kernel), jitter=jitter), EstimatedDay(H)


def _composite(
    day: Day, kernel: Kernel, rule: Bandwidth, threads: int
) -> tuple[Floats, EstimatedDay]:
    from rkpipe.realized.composite import BandwidthRule, pairwise_kernels, regularise

    assert rule.constant
    scale, omega2, iv = day.bandwidths("h", "omega2", "iv")
    if rule.n == "refresh":  # the stored h used the refresh times of all symbols, not the pair's
        scale = rule.constant * (omega2 / np.where(iv > 0, iv, np.nan)) ** 0.4
    power = 0.6 if rule.n == "refresh" else 0
    times, prices = day.clean.read(day.path("clean"), day.symbols)
    variances, pairwise = pairwise_kernels(
        times,
        [np.log(own) for own in prices],
        BandwidthRule(scale, power, rule.fixed or 0, _shift(kernel)),
        kernel.jitter,
        threads,
    )
    unknown = np.isnan(pairwise) | np.diag(np.isnan(variances))
    if unknown.any():
        pairs = [
            f"{day.symbols[i]} with {day.symbols[j]}" for i, j in np.argwhere(np.triu(unknown))
        ]
        raise SkipDay(
            f"fewer than {2 * kernel.jitter} refresh times for {format_list(pairs, 5)}. Leave one "
            "of each out, or raise kernel.min_prices under universe: changing."
        )
    result = regularise(pairwise)
    matrix = result.correlations * np.sqrt(np.outer(variances, variances))
    return matrix, EstimatedDay(None, result.negative_eigenvalues, result.moved)


def _shift(kernel: Kernel) -> int:
    return int(kernel.weights == "h/(H+1)")
