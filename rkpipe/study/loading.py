"""Loading an artifact of matrices as arrays."""

import datetime as dt
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rkpipe.arrays import Floats
from rkpipe.engine.store import read_header, read_table
from rkpipe.errors import DataError, RkpipeError
from rkpipe.study.day_files import DAY_FILES

COLUMNS = ["date", "symbol_i", "symbol_j", "cov"]


class Covariances(NamedTuple):
    """Daily covariance matrices with their labels, as `load_covariances` gives them.

    Attributes
    ----------
    dates : list of datetime.date, of length T
    symbols : list of str, of length m
    matrices : ndarray of shape (T, m, m)
        Covariances of one day's returns, as fractions and not annualised. The row and the column
        of an absent symbol are NaN.
    """

    dates: list[dt.date]
    symbols: list[str]
    matrices: Floats


def load_covariances(path: str | os.PathLike[str], *, model: str | None = None) -> Covariances:
    """Load stored covariance matrices as one array.

    Parameters
    ----------
    path : str or path
        The kernel folder or one day of it, a file of forecast matrices, or a simulation's truth.
    model : str, default None
        The model whose forecasts to load. It is needed where the file has several.

    Returns
    -------
    Covariances
        The dates, the symbols, and the matrices of shape (T, m, m).

    Raises
    ------
    DataError
        If the path holds no matrices that rkpipe wrote, or they are damaged.

    Examples
    --------
    After ``rkpipe simulate demo``:

    >>> dates, symbols, matrices = rkpipe.load_covariances("demo/truth.parquet")
    >>> matrices.shape
    (160, 10, 10)
    """
    path = Path(path)
    files = sorted(path.glob(DAY_FILES)) if path.is_dir() else [path]
    if not files or not path.exists():
        raise DataError(f"{path}: there is no artifact here. `rkpipe run` makes it.")
    days = [day for file in files for day in _days(_load(file, model))]
    symbols = _all_symbols([names for _, names, _ in days])
    position = {symbol: at for at, symbol in enumerate(symbols)}
    matrices = np.full((len(days), len(symbols), len(symbols)), np.nan)
    for matrix, (_, names, block) in zip(matrices, days, strict=True):
        present = [position[symbol] for symbol in names]
        matrix[np.ix_(present, present)] = block
    return Covariances([date for date, _, _ in days], symbols, matrices)


def _all_symbols(lists: list[list[str]]) -> list[str]:
    """Return the symbols in the order of a day that has them all, or else sorted."""
    symbols = set().union(*lists)
    longest = max(lists, key=len, default=[])
    return longest if len(longest) == len(symbols) else sorted(symbols)


def _load(path: Path, model: str | None) -> pa.Table:
    try:
        header = read_header(path, verify=False)
    except RkpipeError as newer_format:
        raise DataError(str(newer_format)) from None
    if header is None:
        raise DataError(
            f"{path} is damaged, or was not written by rkpipe. `rkpipe run` makes an artifact "
            "again; other files of matrices can be given as input.covariances."
        )
    table = read_table(path)
    if not set(COLUMNS) <= set(table.column_names):
        raise DataError(f"{path} holds no matrices: they have the columns {', '.join(COLUMNS)}.")
    if "horizon" in table.column_names:
        raise DataError(f"{path} has a matrix for each horizon. Open it with pandas.read_parquet.")
    models = pc.unique(table["model"]).to_pylist() if "model" in table.column_names else []
    if model is None and len(models) < 2:
        return table
    if model not in models:
        raise DataError(f"{path}: `model` must be one of {models or [None]}; got {model!r}.")
    return table.filter(pc.equal(table["model"], model))


def _days(table: pa.Table) -> list[tuple[dt.date, list[str], Floats]]:
    """Split a table by date. Each date's rows lie together, and hold its matrix row by row."""
    dates, values = table["date"].to_numpy(), table["cov"].to_numpy()
    _, starts, sizes = np.unique(dates, return_index=True, return_counts=True)
    days = []
    for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
        m = round(size**0.5)
        symbols = table["symbol_j"].slice(start, m).to_pylist()
        days.append((dates[start].item(), symbols, values[start : start + size].reshape(m, m)))
    return days
