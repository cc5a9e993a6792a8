"""The formats of what a model stores in `_states/`: daily scores, forecasts and checkpoints."""

import io
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rkpipe.arrays import Floats
from rkpipe.engine.store import Header, open_artifact, write_artifact
from rkpipe.models.day import Forecast

BYTES_A_GROUP = 1 << 20
_NUMBERS = pa.list_(pa.float64())
_WORDS = pa.list_(pa.string())
LOSSES = ("portfolio_return", "pllh", "qlike", "turnover")
# A row for each day after the training days.
DAILY_SCORES = pa.schema(
    {"key": pa.string(), "symbols": _WORDS, "weights": _NUMBERS}
    | dict.fromkeys(LOSSES, pa.float64())
    | {"horizon_qlikes": _NUMBERS}  # of the windows that end on the day
    | {"volatilities": _NUMBERS}  # by portfolio
)
# A row for each of several days, or of several horizons.
_FORECASTS = pa.schema(
    {"symbols": _WORDS, "present": pa.list_(pa.bool_()), "matrix": pa.large_binary()}
)
# Of symmetric matrices, which are most of a state, `npy` holds a triangle and `side` their size.
_ARRAYS = pa.schema({"name": pa.string(), "side": pa.int64(), "npy": pa.large_binary()})


def list_column(daily_scores: pa.Table, column: str, width: int) -> Floats:
    """Return a column with `width` numbers a day, as (width, days)."""
    values = daily_scores[column].combine_chunks().flatten().to_numpy()
    return values.reshape(len(daily_scores), width).T


def forecast_table(forecasts: Iterable[Forecast]) -> pa.RecordBatchReader:
    """Return the forecasts as a table, which takes them one at a time as it is written."""

    def batches() -> Iterator[pa.RecordBatch]:
        rows, size = [], 0
        for forecast in forecasts:
            rows.append(vars(forecast) | {"matrix": np.asarray(forecast.matrix, "<f8").tobytes()})
            size += forecast.matrix.nbytes
            if size >= BYTES_A_GROUP:
                yield pa.RecordBatch.from_pylist(rows, _FORECASTS)
                rows, size = [], 0
        if rows:
            yield pa.RecordBatch.from_pylist(rows, _FORECASTS)

    return pa.RecordBatchReader.from_batches(_FORECASTS, batches())


def read_forecasts(path: Path) -> Iterator[Forecast]:
    """Yield the forecasts that `forecast_table` stored."""
    with open_artifact(path) as file:
        for group in range(file.num_row_groups):
            for row in file.read_row_group(group, use_threads=False).to_pylist():
                matrix = np.frombuffer(row["matrix"], "<f8").reshape(len(row["symbols"]), -1)
                yield Forecast(tuple(row["symbols"]), np.array(row["present"]), matrix)


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]], header: Header) -> None:
    """Store named arrays as one artifact, which gives them back to the bit."""

    def rows() -> Iterator[pa.RecordBatch]:
        for name, array in arrays.items():
            is_symmetric = array.ndim > 1 and np.array_equal(array, array.swapaxes(-1, -2))
            side = array.shape[-1] if is_symmetric else 0
            buffer = io.BytesIO()
            np.save(buffer, _lower_triangles(array) if side else array, allow_pickle=False)
            yield pa.record_batch([[name], [side], [buffer.getvalue()]], schema=_ARRAYS)

    write_artifact(path, pa.RecordBatchReader.from_batches(_ARRAYS, rows()), header)


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    arrays = {}
    with open_artifact(path) as file:
        for group in range(file.num_row_groups):
            (row,) = file.read_row_group(group, use_threads=False).to_pylist()
            array = np.load(io.BytesIO(row["npy"]))
            if side := row["side"]:
                places = np.tril(np.cumsum(np.tri(side, dtype=int)).reshape(side, side) - 1)
                array = array.take(np.maximum(places, places.T), axis=-1)
            arrays[row["name"]] = array
    return arrays


def _lower_triangles(matrices: NDArray[Any]) -> NDArray[Any]:
    side = matrices.shape[-1]
    flat = matrices.reshape(*matrices.shape[:-2], side**2)
    return flat.take(np.flatnonzero(np.tri(side)), axis=-1)
