"""Our models against what a Python user would take instead, on a study's own returns.

    pip install rkpipe[bench]
    rkpipe run CONFIG && python -m benchmarks.rivals CONFIG

skfolio has its defaults, and CM-IEWMA the settings of its README. Both see only the returns, with
0 in short gaps: NaN there makes skfolio's matrix indefinite, and its portfolio far worse.
CM-IEWMA cannot follow listings, so all are scored a second time on the steady symbols: those with
a return on 95% of the training days and of all days.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rkpipe import load_covariances
from rkpipe.arrays import Floats, Mask
from rkpipe.config.file import load_config
from rkpipe.history.stored import History
from rkpipe.models import LEAVE_AFTER
from rkpipe.models.matrices import block
from rkpipe.study.study import Study

STEADY = 0.95
HALF_LIVES = [(10, 21), (21, 63), (63, 125)]


def skfolio(r: Floats, present: Mask, start: int) -> Iterator[Floats]:
    """The forecast for each day from `start` on."""
    from skfolio.moments import RegimeAdjustedEWCovariance

    warnings.filterwarnings("ignore", "The covariance matrix is not positive")  # it repairs them
    active = pd.DataFrame(present).rolling(LEAVE_AFTER, min_periods=1).max().to_numpy(bool)
    r = np.where(active, np.nan_to_num(r), np.nan)
    model = RegimeAdjustedEWCovariance().partial_fit(r[:start], active_mask=active[:start])
    for t in range(start, len(r)):
        yield model.covariance_
        model.partial_fit(r[t : t + 1], active_mask=active[t : t + 1])


def cm_iewma(r: Floats, start: int) -> Iterator[Floats]:
    from cvx.covariance.combination import from_ewmas

    m, returns = r.shape[1], pd.DataFrame(np.nan_to_num(r))
    experts = from_ewmas(returns, HALF_LIVES, min_periods_vola=m, min_periods_cov=3 * m)
    made = {own.time: own.covariance.to_numpy() for own in experts.solve(window=10) if own}
    latest = np.full((m, m), np.nan)
    for t in range(start, len(r)):
        yield (latest := made.get(t - 1, latest))


def losses(S: Floats, held: Mask, r: Floats) -> tuple[float, float]:
    """A day's portfolio return and pllh, by the rules of `run`."""
    held, forecast = held & np.isfinite(np.diag(S)), np.isfinite(np.diag(S))
    if not held.any():
        return np.nan, np.nan
    weights = np.linalg.solve(block(S, held), np.ones(held.sum()))
    known = forecast & ~np.isnan(r)
    seen, x = block(S, known), r[known]
    pllh = -(np.linalg.slogdet(seen)[1] + x @ np.linalg.solve(seen, x)) / 2
    return weights @ np.nan_to_num(r[held]) / weights.sum(), pllh


def main(path: Path) -> None:
    study = Study(load_config(path), path, str(path))
    history, start = History.stored(study), study.config.fit.train_end
    assert history, f"first do: rkpipe run {path}"
    r, present, folder = history.returns(), history.present(), study.folder("forecast")
    days = list(zip(present[start - 1 :], r[start:], strict=False))

    mvp = pd.read_parquet(folder / "scores.parquet").set_index("model").mvp.to_dict()
    began = time.process_time()
    theirs = [losses(S, *day)[0] for S, day in zip(skfolio(r, present, start), days, strict=True)]
    print(f"skfolio and its weights: {time.process_time() - began:.0f} CPU seconds")
    equal = [np.nan_to_num(returns[held]).mean() for held, returns in days]
    mvp |= {"skfolio": np.nanstd(theirs, ddof=1), "equal weights": np.std(equal, ddof=1)}
    print(pd.Series(mvp).to_frame(f"mvp, all {r.shape[1]} symbols"))
    if study.config.forecast.keep_days:
        print("The steady symbols need every forecast, so forecast.keep_days must be null.")
        return

    known = ~np.isnan(r)
    steady = (known[:start].mean(axis=0) >= STEADY) & (known.mean(axis=0) >= STEADY)
    names = np.array(history.symbols)[steady]
    forecasts = {
        "skfolio": skfolio(r[:, steady], present[:, steady], start),
        "CM-IEWMA": cm_iewma(r[:, steady], start),
    }
    for model in study.config.forecast.models:
        _, symbols, S = load_covariances(folder / "covariances.parquet", model=model)
        forecasts[model] = iter(block(S, pd.Index(symbols).get_indexer(names)))
    rows = []
    for (held, returns), *matrices in zip(days, *forecasts.values(), strict=True):
        shared = np.isfinite([np.diag(S) for S in matrices]).all(axis=0)
        own = held[steady][shared], returns[steady][shared]
        rows.append([losses(block(S, shared), *own) for S in matrices])
    earned, pllh = np.transpose(rows)
    scores = {"mvp": np.nanstd(earned, axis=1, ddof=1), "pllh": np.nansum(pllh, axis=1)}
    print(f"{len(names)} steady symbols, {np.isfinite(earned[0]).sum()} days")
    print(pd.DataFrame(scores, list(forecasts)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
