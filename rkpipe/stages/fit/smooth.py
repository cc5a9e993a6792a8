"""The last step of `fit`: smoothed volatilities and correlations, with credible bands."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.config.daily import FitSection
from rkpipe.console import format_list
from rkpipe.engine.store import Header, Recipe, read_table
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.errors import ConfigError, DataError
from rkpipe.history.stored import History
from rkpipe.models.matrices import block, correlations, variances
from rkpipe.models.wishart import Parameters, backward_days
from rkpipe.notices import Notice
from rkpipe.stages.fit.parameters import NEEDS_EXACT, POSTERIOR, Fitted
from rkpipe.study.matrix_tables import date_array
from rkpipe.study.study import Study

SMOOTHED = "smoothed.parquet"
BAND = (0.05, 0.95)


def plan(study: Study) -> Plan:
    folder, tasks = study.folder("fit"), []
    if study.config.fit.paths:
        history, fit = History.of(study), study.headers["fit"]["parameters"]
        if Fitted.of(fit).likelihood == "composite":
            raise ConfigError(NEEDS_EXACT)
        inputs = {"the data": history.header.fingerprint, "the fit": fit.fingerprint}
        work = partial(smooth, history, fit, folder, study.config.fit, study.config.run.seed)
        recipe = Recipe(study.settings("fit.paths", "run.seed"), inputs)
        tasks.append(Task("smoothed paths", recipe, (folder / SMOOTHED,), work))
    return Plan(tasks, [(folder, SMOOTHED)])


def smooth(history: History, fit: Header, folder: Path, settings: FitSection, seed: int) -> Result:
    """Return each day's mean and band of every volatility and correlation, over sampled paths."""
    fitted = Fitted.of(fit)
    parameters = [fitted.parameters] * settings.paths
    if settings.draws:
        rows = np.linspace(0, settings.draws - 1, settings.paths).astype(int)
        draws = read_table(folder / POSTERIOR, ["k", "n", "lam"]).take(rows)
        parameters = [Parameters(**row) for row in draws.to_pylist()]
    symbols = [history.symbols[i] for i in np.flatnonzero(history.present().all(axis=0))]
    if not symbols:
        raise DataError("fit.paths needs a symbol that is present on every day. Set it to 0.")
    Y = np.array([block(day.matrix, np.isin(day.symbols, symbols)) for day in history.read()])
    # A block has the law of the whole, with n less by the symbols that it lacks.
    parameters = [replace(p, n=p.n - (fitted.symbols - len(symbols))) for p in parameters]
    start = settings.burn_in - 1
    i, j = np.triu_indices(len(symbols))
    summaries = []
    for paths in backward_days(Y, parameters, start, seed):
        values = correlations(paths)[:, i, j]
        values[:, i == j] = np.sqrt(variances(paths))
        summaries.append([values.mean(axis=0), *np.quantile(values, BAND, axis=0)])
    mean, lower, upper = np.concatenate(summaries[::-1], axis=1)

    days, names = history.days[start:], pa.array(symbols)
    columns = {
        "date": date_array(days, len(i)),
        "symbol_i": names.take(np.tile(i, len(days))),
        "symbol_j": names.take(np.tile(j, len(days))),
        "quantity": pa.array(["volatility", "correlation"]).take(
            np.tile(np.sign(j - i), len(days))
        ),
    }
    table = pa.table(columns | {"mean": mean, "lower": lower, "upper": upper})
    notices = []
    if others := sorted(set(history.symbols) - set(symbols)):
        text = (
            f"the smoothed paths leave out {format_list(others)}: they need a value on every day."
        )
        notices.append(Notice("not smoothed", " ".join(others), text))
    return Result([table], warnings=notices)
