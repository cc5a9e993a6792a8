"""Whole studies: the models, and many symbols."""

from functools import partial
from shutil import rmtree

import numpy as np
import pyarrow.parquet as pq

import rkpipe
from benchmarks.measure import THIS, Bench, reference_data, show, show_costs, simulated

FOUR_MODELS = ["ue", "ewma", "har", "combined"]
# Symbols, days, trades a day, and the estimator.
SIZES = [
    (30, 928, 2000, "parzen"),
    (200, 250, 2000, "composite"),
    (500, 250, 500, "composite"),
]


def models(bench: Bench) -> None:
    """Time `fit` and `forecast` for several sizes of market."""
    rows = []
    for symbols, days, trades, estimator in [(3, 105, 100, "parzen")] if bench.tiny else SIZES:
        folder = bench.folder / f"{symbols}-symbols"
        simulated(folder, symbols, days, trades)
        base = {
            "input": {"trades": str(folder / "data/trades")},
            "kernel": {"estimator": estimator},
        }
        THIS.run(folder, base, "--until", "kernel", fresh=False)
        cases = {"ue": {}, " ".join(FOUR_MODELS): {"forecast": {"models": FOUR_MODELS}}}
        if symbols == 30:
            cases["ue, 10,000 draws"] = {"fit": {"draws": 10_000}}
        for name, extra in cases.items():
            for stage in ("fit", "forecast"):
                rmtree(THIS.study(folder) / "out" / stage, ignore_errors=True)
            cost = THIS.run(folder, base | extra, fresh=False)
            seconds = THIS.stage_seconds(folder)
            costs = [seconds["fit"], seconds["forecast"], cost.seconds, cost.megabytes]
            rows.append([name, symbols, days, *costs])
    header = ["models", "symbols", "days", "fit", "forecast", "whole run", "peak MB"]
    show("Models on simulated kernels, in seconds", header, rows)


def reference(bench: Bench) -> None:
    """Time a wide kernel and the factor models on real data."""
    if not (data := reference_data()):
        print("\nThe benchmarks on real data are skipped: RKPIPE_REFERENCE_DIR is not set.")
        return
    folder = bench.folder / "reference"
    output = THIS.study(folder) / "out"
    config = {
        "input": {"trades": str(data / ("dow30-ticks" if bench.tiny else "sp500-ticks"))},
        "kernel": {"estimator": "composite", "thin": "drop_symbol"},
    }
    run = partial(THIS.run, folder, config, "--until", "kernel")
    costs = bench.medians({"ticks to a composite kernel": run})
    _, symbols, matrices = rkpipe.load_covariances(output / "kernel")
    np.linalg.cholesky(matrices)  # raises unless they are positive definite
    end, scores = bench.size(920, 102), []
    config = {
        "input": {"returns": str(data / "dow30-returns")},
        "forecast": {"models": ["fsv1", "fsv2"], "end": end},
    }
    for seed in range(bench.size(3, 1)):
        costs[f"fsv1 and fsv2, seed {seed}"] = THIS.run(folder, config | {"run": {"seed": seed}})
        for row in pq.read_table(output / "forecast/scores.parquet").to_pylist():
            scores.append([row["model"], seed, f"{row['mvp']:.5f}", round(row["pllh"])])
    show_costs("Real data", costs, f"The kernel has {len(symbols)} stocks.")
    title = f"The paper's 30 stocks, days 101 to {end}"
    show(title, ["model", "seed", "mvp", "pllh"], sorted(scores))
