"""`fit`: model UE's parameters from the training days, and draws from their posterior."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.config.daily import Fit, Forecast
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Header, Recipe, Record, digest
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.errors import ConfigError, DataError
from rkpipe.history.stored import History
from rkpipe.models import Settings
from rkpipe.models.wishart import Parameters
from rkpipe.stages.fit.limits import obstacle
from rkpipe.study.study import Study

PARAMS, POSTERIOR = "params.parquet", "posterior.parquet"
LARGEST_R_HAT = 1.05
LARGEST_SHORTFALL = 0.1  # the filter starts from 0, so a long memory fills slowly
INEXACT = "the training days' ranks vary or the burn-in does not add up to full rank"


@dataclass(frozen=True)
class Fitted(Record):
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


def plan(study: Study) -> Plan:
    history, settings, folder = History.of(study), study.config.fit, study.folder("fit")
    if len(history.days) < settings.train_end:
        ticks = f", or stop at the kernels with `rkpipe run {study.arguments} --until kernel`"
        raise DataError(
            f"`fit` needs {settings.train_end} usable days (fit.train_end, of which fit.burn_in "
            f"is {settings.burn_in}), and the input has {len(history.days)}. Add days, lower "
            f"those two settings{ticks if study.config.input.trades else ''}."
        )
    if obstacle(study.config, len(history.symbols)):  # only then is more than the footer read
        steady = np.count_nonzero(history.present()[: settings.train_end].all(axis=0))
        if reason := obstacle(study.config, max(1, int(steady))):
            raise DataError(reason)
    named = ["fit.burn_in", "fit.train_end", "fit.constrained", "fit.draws"]
    recipe = Recipe(
        study.settings(*named, *(["run.seed"] if settings.draws else [])),
        training_inputs(history, settings.train_end),
    )
    outputs = (folder / PARAMS, *([folder / POSTERIOR] if settings.draws else []))
    work = partial(fit_model, history, settings, study.config.run.seed)
    return Plan([Task("parameters", recipe, outputs, work)], [(folder, POSTERIOR)])


def training_inputs(history: History, train_end: int) -> dict[str, str]:
    training = history.days[:train_end], history.digests[:train_end]
    return {"the training data": digest(training)}


def fitted_parameters(header: Header) -> Parameters:
    fitted = Fitted.of(header)
    return Parameters(fitted.k, fitted.n, fitted.lam)


def model_settings(header: Header, forecast: Forecast) -> Settings:
    overnight = forecast.span == "close_to_close"
    return Settings(fitted_parameters(header), Fitted.of(header).symbols, forecast.decay, overnight)


def fit_model(history: History, settings: Fit, seed: int) -> Result:
    from rkpipe.models.likelihood import Likelihood, maximum
    from rkpipe.models.posterior import sample

    days = list(history.read(0, settings.train_end))
    try:
        likelihood = Likelihood(days, settings.burn_in, settings.constrained)
        if likelihood.composite and (settings.draws or settings.paths):
            raise ConfigError(
                f"fit.draws and fit.paths need the exact likelihood, but {INEXACT}. Set both to 0, "
                "or raise fit.burn_in."
            )
        found = maximum(likelihood)
    except DataError as error:
        raise DataError(
            f"cannot fit model UE: {error}. Leave out symbols that do not move or that repeat "
            "others, or raise fit.burn_in."
        ) from None
    row: dict[str, Any] = asdict(found.parameters) | {
        "log_likelihood": found.log_likelihood,
        "rank": found.rank,
        "days": settings.train_end - settings.burn_in - len(found.left_out),
        "at_edge": bool(found.at_edge),
        "symbols": likelihood.m,
        "likelihood": "composite" if found.composite else "exact",
    }
    warnings = list(_warnings([history.days[t] for t in found.left_out], found.at_edge))
    if found.composite:
        warnings.append(_composite_warning(found.parameters.lam, settings.train_end))
    tables = []
    if settings.draws:
        posterior = sample(likelihood, settings.draws, seed)
        row["acceptance"] = posterior.acceptance
        row |= {f"ess_{name}": value for name, value in posterior.ess.items()}
        row |= {f"r_hat_{name}": value for name, value in posterior.r_hat.items()}
        draws = {name: [getattr(p, name) for p in posterior.draws] for name in ("k", "n", "lam")}
        tables.append(pa.table({"chain": posterior.chain, **draws}))
        if (worst := max(posterior.r_hat.values())) > LARGEST_R_HAT:
            warnings.append(
                f"the posterior's chains disagree (R-hat {worst:.2f}). Raise fit.draws."
            )
    return Result([pa.Table.from_pylist([row]), *tables], Fitted(**row), warnings)


def _composite_warning(lam: float, train_end: int) -> str:
    text = f"the fit uses a composite likelihood of small blocks, because {INEXACT}."
    if (lacking := lam**train_end) > LARGEST_SHORTFALL:
        text += (
            f" At lambda = {lam:.4f}, the first forecasts of model ue would be {lacking:.0%} too "
            "small. Models calibrated and combined do not use lambda."
        )
    return text


def _warnings(left_out: list[str], at_edge: tuple[str, ...]) -> Iterator[str]:
    if left_out:
        yield (
            f"the likelihood leaves out {pluralize(len(left_out), 'day')} with a singular matrix, "
            f"which the filter still uses: {format_list(left_out)}."
        )
    if at_edge:
        yield (
            f"the optimum is at the edge of the parameter space in {' and '.join(at_edge)}, so it "
            "is a limit and not an estimate. Raise fit.train_end, or check that the matrices vary."
        )
