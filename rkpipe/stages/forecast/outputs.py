"""The public tables of `forecast`: their names, their form, and what a run prints of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats, positions
from rkpipe.engine.store import Record
from rkpipe.models.day import Forecast
from rkpipe.models.matrices import block
from rkpipe.study.matrix_tables import matrix_columns

OUTPUTS = ("scores", "next", "weights", "losses", "horizons", "horizon_scores")
PORTFOLIO_OUTPUTS = ("risk", "backtest", "risk_shares")
SCORES = ("mvp", "pllh", "qlike")
BENCHMARK = "ue"
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Scored(Record):
    """The record of scores.parquet, which holds all that a run prints."""

    scores: Rows  # of scores.parquet
    next_day: str
    days: list[str]  # the first and the last that are scored, if any is
    span: str = "open_to_close"
    horizon_scores: Rows = field(default_factory=list)
    backtest: Rows = field(default_factory=list)
    risk: Rows = field(default_factory=list)  # the next day's, without `date` and `return`
    left_out: dict[str, list[str]] = field(default_factory=dict)  # of those, by portfolio
    amounts: list[str] = field(default_factory=list)  # the portfolios whose figures are money
    days_a_year: int | None = None


def daily_losses(portfolio_returns: Floats, pllh: Floats, qlike: Floats) -> dict[str, Floats]:
    """Return the loss behind each score, with lower always better."""
    known = portfolio_returns[~np.isnan(portfolio_returns)]
    mean = known.mean() if len(known) else 0
    return {"mvp": (portfolio_returns - mean) ** 2, "pllh": -pllh, "qlike": qlike}


def labelled(columns: dict[str, Any], **labels: object) -> pa.Table:
    """Return the columns as a table, after a constant column for each label."""
    rows = len(next(iter(columns.values())))
    return pa.table({name: pa.repeat(label, rows) for name, label in labels.items()} | columns)


def nullable(values: Sequence[float] | Floats) -> pa.Array:
    """Return the numbers as a column, with null for NaN."""
    numbers = np.asarray(values, float)
    return pa.array(numbers, mask=np.isnan(numbers))


def matrix_rows(model: str, day: str, forecast: Forecast, symbols: Sequence[str]) -> pa.Table:
    """Return a forecast with a row for each pair of its symbols, in the order of `symbols`."""
    order = np.argsort(positions(forecast.symbols, symbols))
    columns = matrix_columns(
        [day], [forecast.symbols[i] for i in order], block(forecast.matrix, order)
    )
    return labelled(columns, model=model)
