"""Matrices as rows of (date, symbol_i, symbol_j, cov), the form that artifacts have."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from rkpipe.arrays import Floats


def date_array(days: Sequence[str], repeats: int = 1) -> pa.Array:
    """Return a column of dates, with each day so many times."""
    return pa.array(np.repeat(np.array(days, "datetime64[D]"), repeats), pa.date32())


def matrix_columns(
    days: Sequence[str], symbols: Sequence[str], matrices: Floats
) -> dict[str, pa.Array]:
    """Return the four columns for a matrix a day."""
    m, names = len(symbols), pa.array(symbols, pa.string())
    i, j = np.divmod(np.tile(np.arange(m * m), len(days)), m)
    return {
        "date": date_array(days, m * m),
        "symbol_i": names.take(i),
        "symbol_j": names.take(j),
        "cov": pa.array(matrices.ravel()),
    }


def pack(rows: Sequence[Floats] | Floats) -> pa.Array:
    """Return each row's doubles as one cell, the compact form that private artifacts have."""
    return pa.array([np.asarray(row, "<f8").tobytes() for row in rows], pa.large_binary())


def unpack(cells: pa.ChunkedArray, *shape: int) -> Floats:
    """Return the rows that `pack` stored, each in this shape."""
    values = np.empty((len(cells), *shape))
    for row, cell in zip(values, cells, strict=True):
        row[...] = np.frombuffer(cell.as_buffer(), "<f8").reshape(shape)
    return values
