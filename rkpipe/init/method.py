"""The estimator, the fit and the models that suit the data at hand."""

import math

from rkpipe.config.daily import EQUAL, Fit
from rkpipe.console import pluralize
from rkpipe.init.draft import Draft
from rkpipe.init.trial import Trial

# `python -m benchmarks.estimators` measures the first two.
QUIET_STEP = 60  # seconds between bars, from which noise matters less than a kernel's own error
SPARSE_STEP = 30  # seconds between prices, from which jitter costs variance
MANY_SYMBOLS = 100  # they share few refresh times, and make the slower models slow
WIDE = 50  # symbols; every day's matrices would then take hundreds of megabytes
MOST_FOR_EWMA = 15  # symbols for each rank of a day's matrix
MOST_FOR_UE = 40
FEWEST_DAYS = 3
SPARE_DAYS = 10  # beyond the training days, to score on


def describe_estimator(trial: Trial, step: int, draft: Draft) -> int:
    """`step` is that of evenly spaced prices, in seconds. Returns the rank of a day's matrix."""
    if step >= QUIET_STEP:
        draft.set("kernel.estimator", "rcov", f"prices {step / 60:g} min apart carry little noise")
        if trial.shared < trial.prices * 0.75:
            grid = math.ceil(trial.length / step)
            draft.set("sync.grid", grid, "a bar each, as thin symbols would hold up the others")
        return max(1, round(trial.prices))
    if trial.width > MANY_SYMBOLS:
        draft.set("kernel.estimator", "composite", "so many symbols share few refresh times")
        return trial.width
    if not trial.shared or trial.length / trial.shared >= SPARSE_STEP:
        draft.set("kernel.jitter", 1, "prices are too far apart to average the first and the last")
    return max(1, round(trial.shared))


def describe_models(days: int | None, m: int, rank: int, has_returns: bool, draft: Draft) -> None:
    """For `m` symbols whose matrix has that rank each day. None is plenty of days."""
    train_end = Fit().train_end
    if days is not None and days < train_end + SPARE_DAYS:
        train_end = max(2, 2 * days // 3)
        why = f"{pluralize(days, 'day')} are too few for the usual 50 and 100: this fit is a trial"
        draft.set("fit.burn_in", train_end // 2, why)
        draft.set("fit.train_end", train_end)
    models = ["ue", "ewma", "har", "combined", "calibrated"]
    if m > MOST_FOR_UE * rank or train_end * rank < 2 * m:
        models = ["calibrated" if has_returns else "combined"]
    elif m > MANY_SYMBOLS:
        models = ["ue", "calibrated"]
    elif m > MOST_FOR_EWMA * rank:
        models.remove("ewma")
    if has_returns:
        draft.set("forecast.models", models, "calibrated is the one for risk and portfolios")
        draft.set(
            "forecast.portfolios", {EQUAL: EQUAL}, "for value at risk; add yours as name: file"
        )
    else:
        draft.set("forecast.models", [name for name in models if name != "calibrated"])
    if m >= WIDE:
        draft.set("forecast.keep_days", 5, "of the past matrices, which are large")


def model_lines(days: int, m: int = 1) -> list[str]:
    """The sections `fit` and `forecast` for so many days of ticks."""
    describe_models(days, m, m, True, draft := Draft())
    return draft.body()
