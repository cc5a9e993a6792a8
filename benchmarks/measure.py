"""Timing whole processes, and printing the results."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from shutil import rmtree
from typing import Any

from rkpipe.report.tables import Tabular

REPEATS = 3
# A child starts with its parent's peak memory, so the peak is taken in a small parent of its own.
_PEAK = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str


def python(*arguments: object) -> Cost:
    started = time.perf_counter()
    command = [sys.executable, "-S", "-c", _PEAK, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    seconds = time.perf_counter() - started
    if done.returncode:
        sys.exit(f"{' '.join(map(str, arguments))} failed:\n{done.stderr}")
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return Cost(seconds, int(peak) / (1e6 if sys.platform == "darwin" else 1e3), output)


def run(folder: Path, config: dict[str, Any], *options: str, fresh: bool = True) -> Cost:
    """`rkpipe run`, with its output in folder/out."""
    if fresh:
        rmtree(folder / "out", ignore_errors=True)
        os.sync()  # or the previous contender's writes would be paid for here
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(json.dumps(config))
    return python("-m", "rkpipe", "run", folder / "config.yaml", *options)


def simulated(folder: Path, symbols: int, days: int, trades: int) -> list[Path]:
    """The trade files in folder/data, which are written on first use."""
    if not (folder / "data/truth.parquet").exists():
        sizes = ["--symbols", symbols, "--days", days, "--trades", trades]
        python("-m", "rkpipe", "simulate", folder / "data", *sizes)
    return sorted(folder.glob("data/trades/[!.]*"))


def stage_seconds(folder: Path) -> dict[str, float]:
    record = json.loads(max((folder / "out" / "runs").glob("*.json")).read_text())
    return {stage: own["seconds"] for stage, own in record["stages"].items()}


def medians(*contenders: Callable[[], Cost]) -> list[Cost]:
    """Each one's middle run. They take turns, so that a busy moment hits all alike."""
    rounds = [[contender() for contender in contenders] for _ in range(REPEATS)]
    return [
        sorted(costs, key=lambda cost: cost.seconds)[REPEATS // 2]
        for costs in zip(*rounds, strict=True)
    ]


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[object]], *notes: str) -> None:
    cells = [[f"{c:.2f}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    print(f"\n{title}\n\n{Tabular(header, cells, notes).text()}", flush=True)
