"""Timing whole processes, and printing the results."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from shutil import rmtree
from typing import Any

import psutil

from rkpipe.report.tables import Tabular

ROOT = Path(__file__).parent.parent
REPEATS = 3
# A child starts with its parent's peak memory, so the peak is taken in a small parent of its own.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Cost:
    """What one command took, with its worker processes."""

    seconds: float
    cpu_seconds: float
    megabytes: int  # at the peak
    output: str


@dataclass(frozen=True)
class Checkout:
    """A version of rkpipe to time."""

    name: str
    root: Path

    def command(self, *arguments: object) -> Cost:
        """Run one of its commands."""
        return python("-m", "rkpipe", *arguments, root=self.root)

    def run(self, folder: Path, config: dict[str, Any], *options: str, fresh: bool = True) -> Cost:
        """Run a study, whose config and output go to `self.study(folder)`."""
        study = self.study(folder)
        if fresh:
            rmtree(study / "out", ignore_errors=True)
            os.sync()  # or the previous contender's writes would be paid for here
        study.mkdir(parents=True, exist_ok=True)
        (study / "config.yaml").write_text(json.dumps(config))
        return self.command("run", study / "config.yaml", *options)

    def study(self, folder: Path) -> Path:
        """Return this version's own folder within a benchmark's."""
        return folder / self.name.replace(" ", "-")

    def stage_seconds(self, folder: Path) -> dict[str, float]:
        """Return the seconds of each stage in the study's last run."""
        record = json.loads(max(self.study(folder).glob("out/runs/*.json")).read_text())
        return {stage: timing["seconds"] for stage, timing in record["stages"].items()}


THIS = Checkout("rkpipe", ROOT)
Contenders = Mapping[str, Callable[[], Cost]]


@dataclass(frozen=True)
class Bench:
    """The options of all benchmarks."""

    folder: Path
    checkouts: list[Checkout]  # this one, and perhaps another
    tiny: bool

    def size(self, full: int, tiny: int) -> int:
        """Return the size of a workload."""
        return tiny if self.tiny else full

    def each(self, measure: Callable[[Checkout], Cost], case: str = "") -> Contenders:
        """Return a contender for each checkout."""
        suffix = f", {case}" if case else ""
        return {c.name + suffix: lambda c=c: measure(c) for c in self.checkouts}

    def medians(self, contenders: Contenders, once: Collection[str] = ()) -> dict[str, Cost]:
        """Return each one's middle run. They take turns, so that a busy moment hits all alike.

        A name that starts with one of `once` is slow, and has a single run.
        """
        runs: dict[str, list[Cost]] = {name: [] for name in contenders}
        for turn in range(self.size(REPEATS, 1)):
            for name, measure in contenders.items():
                if turn == 0 or not name.startswith(tuple(once)):
                    runs[name].append(measure())
        return {
            name: sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2]
            for name, costs in runs.items()
        }

    @property
    def others(self) -> list[str]:
        """The names of the checkouts besides this one."""
        return [checkout.name for checkout in self.checkouts[1:]]


def python(*arguments: object, root: Path = ROOT) -> Cost:
    """Run Python in a checkout, whose modules then come first."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    together, descendants, looked = 0, [], 0.0
    with psutil.Popen(command, cwd=root, text=True, **pipes) as launcher:
        while True:
            with suppress(subprocess.TimeoutExpired):
                output, errors = launcher.communicate(timeout=0.1)
                break
            with suppress(psutil.Error):
                if time.monotonic() - looked > 0.5:  # listing them is slow
                    descendants, looked = launcher.children(recursive=True), time.monotonic()
                together = max(together, _memory(descendants))
    if launcher.returncode:
        sys.exit(f"{' '.join(map(str, arguments))} failed:\n{errors}")
    output, _, usage = output.rstrip().rpartition("\n")
    seconds, cpu_seconds, largest = map(float, usage.split())
    largest *= 1 if sys.platform == "darwin" else 1024
    return Cost(seconds, cpu_seconds, round(max(largest, together) / 1e6), output)


def _memory(processes: list[psutil.Process]) -> int:
    """Return the bytes that processes hold together, counting their libraries once."""
    usages = [process.memory_info() for process in processes]
    libraries = sorted(getattr(usage, "shared", 0) for usage in usages)
    return sum(usage.rss for usage in usages) - sum(libraries[:-1])


def simulated(folder: Path, symbols: int, days: int, trades: int) -> list[Path]:
    """Return the trade files in folder/data, which are written on first use."""
    if not (folder / "data/truth.parquet").exists():
        sizes = ["--symbols", symbols, "--days", days, "--trades", trades]
        THIS.command("simulate", folder / "data", *sizes)
    return sorted(folder.glob("data/trades/[!.]*"))


def reference_data() -> Path | None:
    """Return the folder of real data, if RKPIPE_REFERENCE_DIR names one."""
    folder = os.environ.get("RKPIPE_REFERENCE_DIR")
    return Path(folder).resolve() / "data" if folder else None


def show_costs(title: str, costs: Mapping[str, Cost], *notes: str) -> None:
    """Print a row for each cost, with its time as a multiple of the first one's."""
    unit = next(iter(costs.values())).seconds
    rows = [
        [name, cost.seconds, cost.seconds / unit, cost.cpu_seconds, cost.megabytes]
        for name, cost in costs.items()
    ]
    show(title, ["", "seconds", "/ first row", "CPU seconds", "peak MB"], rows, *notes)


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[object]], *notes: str) -> None:
    """Print a table."""
    cells = [[f"{c:.2f}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    print(f"\n{title}\n\n{Tabular(header, cells, notes).text()}", flush=True)
