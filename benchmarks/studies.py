"""Whole studies: the models, and many symbols."""

import os
from functools import partial
from pathlib import Path
from shutil import rmtree

import numpy as np
import pyarrow.parquet as pq

import rkpipe
from benchmarks.measure import medians, run, show, simulated, stage_seconds

FOUR_MODELS = ["ue", "ewma", "har", "combined"]
# Symbols, days, trades a day, and the estimator.
SIZES = [
    (30, 928, 2000, "parzen"),
    (200, 250, 2000, "composite"),
    (500, 250, 500, "composite"),
]


def models(folder: Path) -> None:
    rows = []
    for symbols, days, trades, estimator in SIZES:
        study = folder / f"{symbols}-symbols"
        simulated(study, symbols, days, trades)
        base = {"input": {"trades": "data/trades"}, "kernel": {"estimator": estimator}}
        run(study, base, "--until", "kernel", fresh=False)
        cases = {"ue": {}, " ".join(FOUR_MODELS): {"forecast": {"models": FOUR_MODELS}}}
        if symbols == 30:
            cases["ue, 10,000 draws"] = {"fit": {"draws": 10_000}}
        for name, extra in cases.items():
            for stage in ("fit", "forecast"):
                rmtree(study / "out" / stage, ignore_errors=True)
            cost, seconds = run(study, base | extra, fresh=False), stage_seconds(study)
            costs = [seconds["fit"], seconds["forecast"], cost.seconds, round(cost.megabytes)]
            rows.append([name, symbols, days, *costs])
    header = ["models", "symbols", "days", "fit", "forecast", "whole run", "peak MB"]
    show("Models on simulated kernels, in seconds", header, rows)


def reference(folder: Path) -> None:
    if "RKPIPE_REFERENCE_DIR" not in os.environ:
        print("\nThe benchmarks on real data are skipped: RKPIPE_REFERENCE_DIR is not set.")
        return
    data, folder = Path(os.environ["RKPIPE_REFERENCE_DIR"]).resolve() / "data", folder / "reference"
    config = {
        "input": {"trades": str(data / "sp500-ticks")},
        "kernel": {"estimator": "composite", "thin": "drop_symbol"},
    }
    (cost,) = medians(partial(run, folder, config, "--until", "kernel"))
    _, symbols, (matrix,) = rkpipe.load_covariances(folder / "out/kernel")
    np.linalg.cholesky(matrix)  # raises unless it is positive definite
    name = f"composite kernel of {len(symbols)} stocks, from ticks"
    rows = [[name, cost.seconds, round(cost.megabytes)]]
    config = {
        "input": {"returns": str(data / "dow30-returns")},
        "forecast": {"models": ["fsv1", "fsv2"], "end": 920},
    }
    scores = []
    for seed in range(3):
        cost = run(folder, config | {"run": {"seed": seed}})
        rows.append([f"fsv1 and fsv2, seed {seed}", cost.seconds, round(cost.megabytes)])
        for own in pq.read_table(folder / "out/forecast/scores.parquet").to_pylist():
            scores.append([own["model"], seed, f"{own['mvp']:.5f}", round(own["pllh"])])
    show("Real data", ["", "seconds", "peak MB"], rows)
    show("The paper's 30 stocks, days 101 to 920", ["model", "seed", "mvp", "pllh"], sorted(scores))
