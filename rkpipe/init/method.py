"""The estimator, the fit and the models that suit the data at hand."""

import math

from rkpipe.config.daily import EQUAL, FitSection
from rkpipe.console import pluralize
from rkpipe.init.draft import Draft
from rkpipe.init.trial import Trial

# `python -m benchmarks.estimators` measures the first two.
QUIET_STEP = 60  # seconds between bars, from which noise matters less than a kernel's own error
SPARSE_STEP = 30  # seconds between prices, from which jitter costs variance
MANY_SYMBOLS = 100  # they share few refresh times
FEW_PRICES = 50  # a day; below this, the composite kernel would leave many symbols out
WIDE = 50  # symbols; every day's matrices would then take hundreds of megabytes
MOST_FOR_UE = 40  # symbols for each rank of a day's matrix
FEWEST_FOR_UE = 4  # training days; with fewer, its likelihood mostly has no maximum
FEWEST_DAYS = 3
SPARE_DAYS = 10  # beyond the training days, to score on


def describe_estimator(trial: Trial, step: int, draft: Draft) -> int:
    """Write how to estimate a day's matrix, and return its rank.

    `step` is the seconds between evenly spaced prices, or else 0.
    """
    if step >= QUIET_STEP:
        draft.set("kernel.estimator", "rcov", f"prices {step / 60:g} min apart carry little noise")
        if trial.refreshes < trial.prices * 0.75:
            grid = math.ceil(trial.length / step)
            draft.set("sync.grid", grid, "a bar each, as thin symbols would hold up the others")
        return max(1, round(trial.prices))
    is_singular = trial.refreshes <= trial.width and trial.prices >= FEW_PRICES
    is_wide = trial.width > MANY_SYMBOLS or is_singular
    if is_wide:
        draft.set("kernel.estimator", "composite", "so many symbols share few refresh times")
    prices = trial.prices if is_wide else trial.refreshes
    if not prices or trial.length / prices >= SPARSE_STEP:
        draft.set("kernel.jitter", 1, "prices are too far apart to average the first and the last")
    return trial.width if is_wide else max(1, round(trial.refreshes))


def describe_models(days: int | None, m: int, rank: int, has_returns: bool, draft: Draft) -> None:
    """Write the fit and the models for `m` symbols and matrices of that rank. None is many days."""
    train_end = FitSection().train_end
    if days is not None and days < train_end + SPARE_DAYS:
        train_end = max(2, 2 * days // 3)
        why = f"{pluralize(days, 'day')} are too few for the usual 50 and 100: this fit is a trial"
        draft.set("fit.burn_in", train_end // 2, why)
        draft.set("fit.train_end", train_end)
    best = "adaptive" if has_returns else "combined"
    if m > MOST_FOR_UE * rank or train_end * rank < 2 * m or train_end < FEWEST_FOR_UE:
        draft.set("forecast.models", [best], "the paper's ue cannot be fitted to these data")
    else:
        draft.set("forecast.models", ["ue", best], f"the paper's ue; {best} is the one to use")
    if has_returns:
        why = "for value at risk; add yours as name: file"
        draft.set("forecast.portfolios", {EQUAL: EQUAL}, why)
    if m >= WIDE:
        draft.set("forecast.keep_days", 5, "of the past matrices, which are large")


def model_lines(days: int, m: int = 1) -> list[str]:
    """Return the sections `fit` and `forecast` for so many days of ticks."""
    describe_models(days, m, m, True, draft := Draft())
    return draft.body()
