"""Named arrays as one artifact, which gives them back to the bit."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rkpipe.engine.store import Header, open_artifact, write_artifact

# Of symmetric matrices, which are most of a state, `npy` holds a triangle and `side` their size.
_SCHEMA = pa.schema({"name": pa.string(), "side": pa.int64(), "npy": pa.large_binary()})


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]], header: Header) -> None:
    def rows() -> Iterator[pa.RecordBatch]:
        for name, array in arrays.items():
            side = (
                array.shape[-1] if array.ndim > 1 and np.array_equal(array, _mirror(array)) else 0
            )
            kept = _flat(array).take(np.flatnonzero(np.tri(side)), axis=-1) if side else array
            np.save(buffer := io.BytesIO(), kept, allow_pickle=False)
            yield pa.record_batch([[name], [side], [buffer.getvalue()]], schema=_SCHEMA)

    write_artifact(path, pa.RecordBatchReader.from_batches(_SCHEMA, rows()), header)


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


def _mirror(matrices: NDArray[Any]) -> NDArray[Any]:
    return matrices.swapaxes(-1, -2)


def _flat(matrices: NDArray[Any]) -> NDArray[Any]:
    return matrices.reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)
