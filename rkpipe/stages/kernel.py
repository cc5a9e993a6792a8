"""`kernel`: each day's covariance matrix."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.config.intraday import BandwidthSection, Kernel
from rkpipe.config.keys import STAGES
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Recipe, Record, read_table
from rkpipe.engine.tasks import Plan, Result
from rkpipe.notices import Notice
from rkpipe.realized.bandwidths import day_bandwidth
from rkpipe.realized.kernels import realized_kernel
from rkpipe.realized.sampling import bottlenecks
from rkpipe.stages.checks.findings import exclude_remedy
from rkpipe.stages.sync import KEEP_THE_DAY, thin_symbols
from rkpipe.study.day_files import SkipDay, day_files, day_task
from rkpipe.study.matrix_tables import matrix_columns
from rkpipe.study.records import CleanedDay, SyncedDay
from rkpipe.study.study import Study

EXTRA_COLUMNS = {"bandwidth": "int64", "negative_eigenvalues": "int64", "moved": "float64"}


@dataclass(frozen=True)
class EstimatedDay(Record):
    """How a day's matrix was estimated."""

    bandwidth: int | None = None
    negative_eigenvalues: int | None = None  # this and `moved` are the composite kernel's
    moved: float | None = None


@dataclass(frozen=True)
class KernelInputs:
    """What the earlier stages stored of one day."""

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
        """Return the symbols that most refresh times waited for."""
        times, _ = self.clean.read(self.path("clean"), self.symbols)
        waits = bottlenecks(times)
        ranking = sorted(range(len(times)), key=lambda i: (-waits[i], len(times[i])))
        return [self.symbols[i] for i in ranking[:5] if waits[i] >= waits.max() / 10]


def plan(study: Study) -> Plan:
    """Return a task for each day that has bandwidths."""
    kernel = study.config.with_method(study.config.kernel)
    rule = study.config.with_method(study.config.bandwidth)
    folders = {stage: study.folder(stage) for stage in STAGES}
    settings, tasks = study.settings(kernel=kernel), []
    cleaned, synced = study.records("clean", CleanedDay), study.records("sync", SyncedDay)
    changing = study.config.universe == "changing"
    for name, bandwidth in study.usable("bandwidth").items():
        day = KernelInputs(name, folders, cleaned[name], synced[name], changing)
        recipe = Recipe(settings, {"bandwidth": bandwidth.fingerprint})
        work = partial(kernel_day, day, kernel, rule)
        tasks.append(day_task(folders["kernel"], name, recipe, work, size=1))
    return Plan(tasks, day_files(folders["kernel"]))


def kernel_day(day: KernelInputs, kernel: Kernel, rule: BandwidthSection, threads: int) -> Result:
    """Return the day's covariance matrix, or skip the day."""
    if thin := thin_symbols(day.clean, day.symbols, kernel.fewest_prices()):
        counts = [f"{symbol} ({day.clean.prices[symbol]})" for symbol in thin]
        raise SkipDay(
            f"too few cleaned prices of {format_list(counts)}; kernel.min_prices is "
            f"{kernel.fewest_prices()}. {KEEP_THE_DAY}"
        )
    if kernel.estimator == "composite":
        notices = []
        matrix, estimated = _composite(day, kernel, rule, threads)
    else:
        notices = _check_clock(day, kernel)
        matrix, estimated = _synchronised(day, kernel, rule)
    if constant := [day.symbols[i] for i in np.flatnonzero(np.diag(matrix) == 0)]:
        text = (
            f"{day.name}: the price of {format_list(constant)} never moves, so the matrix is "
            "singular."
        )
        remedy = f"If the price is stale, {exclude_remedy(constant, day.name)}"
        notices.append(Notice("constant price", day.name, text, remedy))
    columns = matrix_columns([day.name], day.symbols, matrix)
    for name, kind in EXTRA_COLUMNS.items():
        columns[name] = pa.repeat(pa.scalar(getattr(estimated, name), kind), matrix.size)
    return Result([pa.table(columns)], estimated, notices)


def _check_clock(day: KernelInputs, kernel: Kernel) -> list[Notice]:
    """Skip a day whose clock gives no return, and flag one with fewer returns than symbols."""
    jitter = 1 if kernel.estimator == "rcov" else kernel.jitter
    returns, m = day.sync.times - 2 * jitter + 1, len(day.symbols)
    if day.sync.grid and returns < 1:
        raise SkipDay(f"kernel.jitter {jitter} needs a sync.grid of at least {2 * jitter - 1}.")
    if day.sync.grid or returns >= m:
        return []
    if day.changing and returns >= 1:
        if kernel.estimator == "rcov" and max(day.clean.prices.values()) <= m:
            return []  # more symbols than bars: no clock could give more returns
        text = "some days have fewer refresh times than symbols, so their matrices are singular."
        remedy = "The models allow for that; kernel.estimator: composite gives them full rank."
        return [Notice("few refresh times", "", text, remedy)]  # one for the whole study
    shortage = (
        f"only {pluralize(day.sync.times, 'refresh time')} for {pluralize(m, 'symbol')}, held up "
        f"by {format_list(day.slowest())}"
    )
    remedy = "Leave the slow symbols out, or set kernel.estimator: composite."
    if returns < 1:
        raise SkipDay(f"{shortage}, and a kernel needs {2 * jitter}. {remedy}")
    text = f"{day.name}: {shortage}, so the matrix is singular."
    return [Notice("few refresh times", day.name, text, remedy)]


def _synchronised(
    day: KernelInputs, kernel: Kernel, rule: BandwidthSection
) -> tuple[Floats, EstimatedDay]:
    table = read_table(day.path("sync"))
    log_prices = np.log(np.column_stack([column.to_numpy() for column in table.columns[1:]]))
    if kernel.estimator == "rcov":
        return realized_kernel(log_prices, 1, jitter=1), EstimatedDay()
    returns = len(log_prices) - 2 * kernel.jitter + 1
    H = rule.fixed or day_bandwidth(day.bandwidths("h")[0], returns)
    return realized_kernel(log_prices, H + _shift(kernel), jitter=kernel.jitter), EstimatedDay(H)


def _composite(
    day: KernelInputs, kernel: Kernel, rule: BandwidthSection, threads: int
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
        [np.log(series) for series in prices],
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
    """Return what the weights add to the bandwidth H."""
    return int(kernel.weights == "h/(H+1)")
