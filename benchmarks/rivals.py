"""Our models against what a Python user would take instead, on a study's own days.

    pip install '.[bench]'
    rkpipe run CONFIG && python -m benchmarks.rivals CONFIG [--steady] [CONTENDER...]

A contender is one of our models, or a key of RIVALS. The rivals have their default settings, and
see only the returns. All are scored from day 250 on, and on the same symbols: those that have been
listed for 60 days, because the rivals need some weeks to learn a newcomer.
"""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import click
import numpy as np
import pandas as pd
from cvx.covariance.combination import from_ewmas
from scipy.linalg import cho_factor, cho_solve
from skfolio.moments import RegimeAdjustedEWCovariance
from squeeze_kernel import SqueezeKernel

from benchmarks.measure import show
from rkpipe.arrays import Floats, Mask
from rkpipe.config.file import load_config
from rkpipe.config.keys import Config
from rkpipe.history.presence import listed
from rkpipe.history.stored import History
from rkpipe.models import MODELS, Settings
from rkpipe.models.day import Day
from rkpipe.models.forecaster import forecasts
from rkpipe.models.likelihood import Likelihood, maximum
from rkpipe.models.matrices import block
from rkpipe.study.study import Study

START = 250
LISTED_DAYS = 60
STEADY = 0.95  # the share of the first days, and of all, on which such a symbol has a return


@dataclass(frozen=True)
class Market:
    config: Config
    days: list[Day]
    symbols: list[str]
    r: Floats  # (T, m), NaN where there is none
    present: Mask
    listed: Mask  # (T + 1, m), on the morning of each day


def read_market(path: Path, steady: bool) -> Market:
    config = load_config(path)
    history = History.stored(Study(config, path, str(path)))
    if history is None or len(history.days) < START + 2:
        raise click.UsageError(f"it needs over {START} days. First do: rkpipe run {path}")
    r = history.returns()
    chosen = np.ones(r.shape[1], bool)
    if steady:
        known = ~np.isnan(r)
        chosen = (known[:LISTED_DAYS].mean(axis=0) >= STEADY) & (known.mean(axis=0) >= STEADY)
    present = history.present() & chosen
    usable = present.any(axis=1)
    days = []
    for day, everyone in compress(zip(history.read(), history.present(), strict=True), usable):
        kept = chosen[everyone]
        Y = None if day.covariance is None else block(day.covariance, kept)
        days.append(Day(tuple(compress(day.symbols, kept)), Y, day.returns[kept]))
    symbols = list(compress(history.symbols, chosen))
    r, present = r[usable][:, chosen], present[usable][:, chosen]
    return Market(config, days, symbols, r, present, listed(present, config.leave_after))


def ours(model: str, market: Market) -> Iterator[Floats]:
    """Fit what needs it, and return the (m, m) forecasts for each day from START on."""
    config, days = market.config, market.days
    fitted, m = None, 0
    if MODELS[model].needs_fit:
        training = days[: config.fit.train_end]
        likelihood = Likelihood(training, config.fit.burn_in, True, config.leave_after)
        fitted, m = maximum(likelihood).parameters, likelihood.m
    settings = Settings(fitted, m, close_to_close=config.forecast.span == "close_to_close")
    made = forecasts(model, days[:-1], settings, START, leave_after=config.leave_after)
    # A symbol that is not forecast gets the last row, and is never scored.
    return (block(one.matrix, pd.Index(one.symbols).get_indexer(market.symbols)) for (one,) in made)


def skfolio(market: Market) -> Iterator[Floats]:
    """Yield RegimeAdjustedEWCovariance. It gets 0 in gaps, where NaN would make it indefinite."""
    warnings.filterwarnings("ignore", "The covariance matrix is not positive")  # it repairs them
    active = market.listed[1:]
    r = np.where(active, np.nan_to_num(market.r), np.nan)
    model = RegimeAdjustedEWCovariance().partial_fit(r[:START], active_mask=active[:START])
    for t in range(START, len(r)):
        yield model.covariance_
        model.partial_fit(r[t : t + 1], active_mask=active[t : t + 1])


def squeeze_kernel(market: Market) -> Iterator[Floats]:
    model = SqueezeKernel()
    for t, returns in enumerate(market.r):
        if t >= START:
            yield model.covariance()
        model.update(returns)


def cm_iewma(market: Market) -> Iterator[Floats]:
    """Yield cvxcovariance's forecasts, with the settings of its README and 0 in gaps."""
    m = len(market.symbols)
    if 3 * m > START - 10 or not market.listed[LISTED_DAYS].all():
        raise click.UsageError("cm-iewma takes up to 80 symbols, and no listings: try --steady")
    returns = pd.DataFrame(np.nan_to_num(market.r))
    half_lives = [(10, 21), (21, 63), (63, 125)]
    experts = from_ewmas(returns, half_lives, min_periods_vola=m, min_periods_cov=3 * m)
    made = {day.time: day.covariance.to_numpy() for day in experts.solve(window=10) if day}
    latest = made[START - 1]
    for t in range(START, len(returns)):
        yield (latest := made.get(t - 1, latest))


RIVALS = {"skfolio": skfolio, "squeeze-kernel": squeeze_kernel, "cm-iewma": cm_iewma}


def scores(matrices: Iterator[Floats], market: Market) -> list[str]:
    """Return a row of the table. Its CPU time is that of making the forecasts alone."""
    seconds, risks, likelihoods, counts, weights = 0.0, [], [], [], []
    for t in range(START, len(market.r)):
        began = time.process_time()
        S = next(matrices)
        seconds += time.process_time() - began

        r = market.r[t]
        scored = market.listed[t - LISTED_DAYS : t + 1].all(axis=0)
        variance = block(S, scored).mean()
        risks.append(np.log(variance) + np.nan_to_num(r[scored]).mean() ** 2 / variance)
        if (known := scored & ~np.isnan(r)).any():
            root = cho_factor(block(S, known))
            distance = r[known] @ cho_solve(root, r[known])
            likelihoods.append(-np.log(np.diag(root[0])).sum() - distance / 2)
            counts.append(known.sum())
        w = np.zeros(len(r))
        if (held := scored & market.present[t - 1]).any():
            w[held] = cho_solve(cho_factor(block(S, held)), np.ones(held.sum()))
            w /= w.sum()
        weights.append(w)
    mvp = np.std((np.array(weights) * np.nan_to_num(market.r[START:])).sum(axis=1), ddof=1)
    turnover = np.abs(np.diff(weights, axis=0)).sum(axis=1).mean()
    pllh = sum(likelihoods) / sum(counts)
    return [
        f"{np.mean(risks):.3f}",
        f"{pllh:.3f}",
        f"{mvp:.3%}",
        f"{turnover:.2f}",
        f"{seconds:.1f}",
    ]


@click.command()
@click.argument("config", type=Path)
@click.argument("contenders", nargs=-1, type=click.Choice([*MODELS, *RIVALS]))
@click.option("--steady", is_flag=True, help="Keep the symbols with a return on 95% of days.")
def main(config: Path, contenders: tuple[str, ...], steady: bool) -> None:
    """Score these contenders on the days that CONFIG has stored."""
    market = read_market(config, steady)
    rows = [
        [name, *scores(RIVALS[name](market) if name in RIVALS else ours(name, market), market)]
        for name in contenders or ("adaptive", "calibrated", "skfolio", "squeeze-kernel")
    ]
    title = f"{len(market.symbols)} symbols, {len(market.r) - START} days"
    show(title, ["model", "risk", "pllh", "mvp", "turnover", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
