"""`fit`: model UE's parameters from the training days, and draws from their posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rkpipe.config.keys import Config
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Recipe, Record, digest
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.errors import ConfigError, DataError
from rkpipe.history.stored import History
from rkpipe.models import LEAVE_AFTER, MODELS, Settings
from rkpipe.models.wishart import Parameters
from rkpipe.notices import Notice
from rkpipe.stages.fit.limits import obstacle
from rkpipe.study.study import Study

if TYPE_CHECKING:
    from rkpipe.models.likelihood import Fit

PARAMS = "params.parquet"
POSTERIOR = "posterior.parquet"
LARGEST_R_HAT = 1.05
LARGEST_SHORTFALL = 0.1  # the filter starts from 0, so a long memory fills slowly
INEXACT = "the training days' ranks vary or the burn-in does not add up to full rank"
NEEDS_EXACT = (
    f"fit.draws and fit.paths need the exact likelihood, but {INEXACT}. Set both to 0, or raise "
    "fit.burn_in."
)


@dataclass(frozen=True)
class Fitted(Record):
    """The row of params.parquet."""

    k: float
    n: float
    lam: float
    log_likelihood: float
    rank: int
    days: int
    at_edge: bool
    symbols: int = 0  # for which n is stated
    likelihood: str = "exact"  # or composite
    acceptance: float | None = None  # from here on, of the posterior's draws
    ess_k: float | None = None
    ess_n: float | None = None
    ess_lam: float | None = None
    r_hat_k: float | None = None
    r_hat_n: float | None = None
    r_hat_lam: float | None = None

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.k, self.n, self.lam)


def plan(study: Study) -> Plan:
    history, config, folder = History.of(study), study.config, study.folder("fit")
    _require_enough_days(study, history)
    stale = [(folder, PARAMS), (folder, POSTERIOR)]
    if not fits_ue(config):
        return Plan([], stale)
    keys = ["fit.burn_in", "fit.train_end", "fit.constrained", "fit.draws"]
    if config.leave_after != LEAVE_AFTER:
        keys.append("leave_after")
    outputs = [folder / PARAMS]
    if config.fit.draws:
        keys.append("run.seed")
        outputs.append(folder / POSTERIOR)
    recipe = Recipe(study.settings(*keys), training_inputs(history, config.fit.train_end))
    work = partial(fit_model, history, config)
    return Plan([Task("parameters", recipe, tuple(outputs), work)], stale)


def fits_ue(config: Config) -> bool:
    """Return whether the study has a fit of model UE.

    A study with `adaptive` has one only if something reads it. Others have always published one.
    """
    models = config.forecast.models
    is_read = config.fit.draws or config.fit.paths or any(MODELS[name].needs_fit for name in models)
    return bool(is_read) or "adaptive" not in models


def training_inputs(history: History, train_end: int) -> dict[str, str]:
    """Return the part of the fit's recipe that stands for its data."""
    training = history.days[:train_end], history.record.digests[:train_end]
    return {"the training data": digest(training)}


def study_settings(study: Study, model: str) -> Settings:
    """Return the settings of one of the study's models."""
    forecast = study.config.forecast
    settings = Settings(decay=forecast.decay, close_to_close=forecast.span == "close_to_close")
    if model == "adaptive" or not fits_ue(study.config):  # adding ue must not make it start again
        return settings
    fitted = Fitted.of(study.headers["fit"]["parameters"])
    return replace(settings, fitted=fitted.parameters, m=fitted.symbols)


def fit_model(history: History, config: Config) -> Result:
    """Return the parameters as a table of one row, and the posterior's draws if they are wanted."""
    from rkpipe.models.likelihood import Likelihood, maximum
    from rkpipe.models.posterior import sample

    settings = config.fit
    days = list(history.read(0, settings.train_end))
    try:
        likelihood = Likelihood(days, settings.burn_in, settings.constrained, config.leave_after)
        if likelihood.composite and settings.draws:
            raise ConfigError(NEEDS_EXACT)
        fit = maximum(likelihood)
    except DataError as error:
        raise DataError(
            f"cannot fit model UE: {error}. Leave out symbols that do not move or that repeat "
            "others, raise fit.burn_in, or set forecast.models to [adaptive], which needs no fit."
        ) from None
    row: dict[str, Any] = asdict(fit.parameters) | {
        "log_likelihood": fit.log_likelihood,
        "rank": fit.rank,
        "days": settings.train_end - settings.burn_in - len(fit.left_out),
        "at_edge": bool(fit.at_edge),
        "symbols": likelihood.m,
        "likelihood": "composite" if fit.composite else "exact",
    }
    notices = list(_fit_notices(fit, history.days[: settings.train_end]))
    tables = []
    if settings.draws:
        posterior = sample(likelihood, settings.draws, config.run.seed)
        row["acceptance"] = posterior.acceptance
        row |= {f"ess_{name}": value for name, value in posterior.ess.items()}
        row |= {f"r_hat_{name}": value for name, value in posterior.r_hat.items()}
        draws = {name: [getattr(p, name) for p in posterior.draws] for name in ("k", "n", "lam")}
        tables.append(pa.table({"chain": posterior.chain, **draws}))
        if (worst := max(posterior.r_hat.values())) > LARGEST_R_HAT:
            text = f"the posterior's chains disagree (R-hat {worst:.2f})."
            notices.append(Notice("chains disagree", "ue", text, "Raise fit.draws."))
    return Result([pa.Table.from_pylist([row]), *tables], Fitted(**row), notices)


def _require_enough_days(study: Study, history: History) -> None:
    settings = study.config.fit
    if len(history.days) < settings.train_end:
        ticks = f", or stop at the kernels with `rkpipe run {study.arguments} --until kernel`"
        raise DataError(
            f"`fit` needs {settings.train_end} usable days (fit.train_end, of which fit.burn_in "
            f"is {settings.burn_in}), and the input has {len(history.days)}. Add days, or lower "
            f"those two settings{ticks if study.config.input.trades else ''}."
        )
    if obstacle(study.config, len(history.symbols)):  # only then is more than the footer read
        steady = np.count_nonzero(history.present()[: settings.train_end].all(axis=0))
        if reason := obstacle(study.config, max(1, int(steady))):
            raise DataError(reason)


def _fit_notices(fit: "Fit", days: Sequence[str]) -> Iterator[Notice]:
    if left_out := [days[t] for t in fit.left_out]:
        text = (
            f"the likelihood leaves out {pluralize(len(left_out), 'day')} with a singular matrix, "
            f"which the filter still uses: {format_list(left_out)}."
        )
        yield Notice("singular training days", "ue", text)
    if fit.at_edge:
        text = (
            f"the optimum is at the edge of the parameter space in {' and '.join(fit.at_edge)}, "
            "so it is a limit and not an estimate."
        )
        remedy = "To mend model ue's fit, raise fit.train_end, or check that the matrices vary."
        yield Notice("fit at the edge", "ue", text, remedy)
    if fit.composite:
        text = f"the fit uses a composite likelihood of small blocks, because {INEXACT}."
        lam = fit.parameters.lam
        if (shortfall := lam ** len(days)) > LARGEST_SHORTFALL:
            text += (
                f" At lambda = {lam:.4f}, the first forecasts of model ue would be "
                f"{shortfall:.0%} too small. The other models do not use lambda."
            )
        yield Notice("composite likelihood", "ue", text)
