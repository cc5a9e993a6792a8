"""The first step of `forecast`: each model's forecasts, kept apart so each is made once."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.config.keys import Config
from rkpipe.engine.store import Header, Recipe
from rkpipe.engine.tasks import Plan, Result, Task
from rkpipe.errors import DataError
from rkpipe.models import MODELS, Problem
from rkpipe.models.matrices import is_positive_definite
from rkpipe.stages.fit.history import History
from rkpipe.stages.fit.parameters import fitted_parameters
from rkpipe.stages.long_form import pack
from rkpipe.stages.study import Study


def model_path(study: Study, name: str) -> Path:
    return study.folder("forecast") / "_models" / f"{name}.parquet"


def plan(study: Study) -> Plan:
    history, fit = History.of(study), study.headers["fit"]["parameters"]
    recipe = Recipe(
        study.settings("forecast.decay", "run.seed"),
        {"the data": history.header.fingerprint, "the fit": fit.fingerprint},
    )
    tasks = [
        Task(
            name,
            recipe,
            (model_path(study, name),),
            partial(predict, name, history, fit, study.config),
        )
        for name in study.config.forecast.models
    ]
    return Plan(tasks, [(model_path(study, "*").parent, "*.parquet")])


def predict(name: str, history: History, fit: Header, config: Config) -> Result:
    """One row for each day after the training days, and one for the day after the last."""
    Y, r = history.arrays()
    start = config.fit.train_end
    problem = Problem(Y, r, start, fitted_parameters(fit), config.forecast.decay, config.run.seed)
    forecasts = []
    try:
        for matrix in MODELS[name].forecasts(problem):
            if not is_positive_definite(matrix):
                raise np.linalg.LinAlgError
            forecasts.append(matrix)
    except np.linalg.LinAlgError:
        raise DataError(
            f"model {name} has no positive definite forecast after "
            f"{history.days[start + len(forecasts) - 1]}: the recent matrices are singular. Leave "
            "out symbols that stopped moving or that repeat others, or leave out the model."
        ) from None
    return Result([pa.table({"forecast": pack(forecasts)})])
