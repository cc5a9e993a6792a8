"""The private tables that a model leaves for the second step, and how they become public ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats
from rkpipe.engine.store import open_artifact
from rkpipe.models.day import Forecast

_NUMBER, _NUMBERS, _WORDS = pa.float64(), pa.list_(pa.float64()), pa.list_(pa.string())
LOSSES = ("portfolio_return", "pllh", "qlike", "turnover")
# A row for each day after the training days.
LEDGER = pa.schema(
    {"key": pa.string(), "symbols": _WORDS, "weights": _NUMBERS}
    | dict.fromkeys(LOSSES, _NUMBER)
    | {"horizon_qlikes": _NUMBERS}  # of the windows that end on the day
    | {"volatilities": _NUMBERS, "returns": _NUMBERS, "left_out": pa.list_(_WORDS)}  # by portfolio
)
# A row for each of several days, or of several horizons.
FORECASTS = pa.schema(
    {"symbols": _WORDS, "present": pa.list_(pa.bool_()), "matrix": pa.large_binary()}
)


def by_day(ledger: pa.Table, column: str, width: int) -> Floats:
    """A column with so many numbers a day, as (width, days)."""
    values = ledger[column].combine_chunks().flatten().to_numpy()
    return values.reshape(len(ledger), width).T


def forecast_row(forecast: Forecast) -> dict[str, Any]:
    return vars(forecast) | {"matrix": np.asarray(forecast.matrix, "<f8").tobytes()}


def read_forecasts(path: Path) -> Iterator[Forecast]:
    with open_artifact(path) as file:
        for group in range(file.num_row_groups):
            for row in file.read_row_group(group, use_threads=False).to_pylist():
                matrix = np.frombuffer(row["matrix"], "<f8").reshape(len(row["symbols"]), -1)
                yield Forecast(tuple(row["symbols"]), np.array(row["present"]), matrix)


def labelled(columns: dict[str, Any], **labels: object) -> pa.Table:
    """With a leading column for each label."""
    rows = len(next(iter(columns.values())))
    return pa.table({name: pa.repeat(label, rows) for name, label in labels.items()} | columns)


def nullable(values: Sequence[float] | Floats) -> pa.Array:
    numbers = np.asarray(values, float)
    return pa.array(numbers, mask=np.isnan(numbers))
