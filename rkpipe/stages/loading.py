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
from rkpipe.stages.by_day import DAY_FILES

COLUMNS = ["date", "symbol_i", "symbol_j", "cov"]


class Covariances(NamedTuple):
    dates: list[dt.date]
    symbols: list[str]
    matrices: Floats  # (T, m, m)


def load_covariances(path: str | os.PathLike[str], *, model: str | None = None) -> Covariances:
    """Load the kernel folder or one day of it, forecast matrices, or a simulation's truth.

    `model` chooses among forecasts, and is needed where there are several models.
    """
    path = Path(path)
    files = sorted(path.glob(DAY_FILES)) if path.is_dir() else [path]
    if not files or not path.exists():
        raise DataError(f"{path}: there is no artifact here. `rkpipe run` makes it.")
    parts = [_load(file, model) for file in files]
    for file, part in zip(files, parts, strict=True):
        if part.symbols != parts[0].symbols:
            raise DataError(f"{file} has other symbols than {files[0]}. Let `rkpipe run` finish.")
    dates = [date for part in parts for date in part.dates]
    return Covariances(dates, parts[0].symbols, np.concatenate([part.matrices for part in parts]))


def _load(path: Path, model: str | None) -> Covariances:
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
    table = _rows_of(table, model, path)
    dates, symbols = (pc.unique(table[name]).to_pylist() for name in ("date", "symbol_j"))
    matrices = table["cov"].to_numpy().reshape(len(dates), len(symbols), len(symbols))
    return Covariances(dates, symbols, matrices)


def _rows_of(table: pa.Table, model: str | None, path: Path) -> pa.Table:
    models = pc.unique(table["model"]).to_pylist() if "model" in table.column_names else []
    if model is None and len(models) < 2:
        return table
    if model not in models:
        raise DataError(f"{path}: `model` must be one of {models or [None]}; got {model!r}.")
    return table.filter(pc.equal(table["model"], model))
