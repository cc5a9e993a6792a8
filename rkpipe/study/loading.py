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
    dates: list[dt.date]
    symbols: list[str]
    matrices: Floats  # (T, m, m), NaN in the row and the column of an absent symbol


def load_covariances(path: str | os.PathLike[str], *, model: str | None = None) -> Covariances:
    """Load the kernel folder or one day of it, forecast matrices, or a simulation's truth.

    `model` chooses among forecasts, and is needed where there are several models. A symbol's
    entries are NaN on the days on which it is absent.
    """
    path = Path(path)
    files = sorted(path.glob(DAY_FILES)) if path.is_dir() else [path]
    if not files or not path.exists():
        raise DataError(f"{path}: there is no artifact here. `rkpipe run` makes it.")
    days = [day for file in files for day in _days(_load(file, model))]
    symbols = _all_symbols([own for _, own, _ in days])
    position = {symbol: at for at, symbol in enumerate(symbols)}
    matrices = np.full((len(days), len(symbols), len(symbols)), np.nan)
    for matrix, (_, own, block) in zip(matrices, days, strict=True):
        present = [position[symbol] for symbol in own]
        matrix[np.ix_(present, present)] = block
    return Covariances([date for date, _, _ in days], symbols, matrices)


def _all_symbols(lists: list[list[str]]) -> list[str]:
    """In the order of a day that has them all; failing that, in alphabetical order."""
    found, longest = set().union(*lists), max(lists, key=len, default=[])
    return longest if len(longest) == len(found) else sorted(found)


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
    """Each date's rows lie together, and hold its whole matrix row by row."""
    dates, values = table["date"].to_numpy(), table["cov"].to_numpy()
    _, starts, sizes = np.unique(dates, return_index=True, return_counts=True)
    days = []
    for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
        m = round(size**0.5)
        symbols = table["symbol_j"].slice(start, m).to_pylist()
        days.append((dates[start].item(), symbols, values[start : start + size].reshape(m, m)))
    return days
