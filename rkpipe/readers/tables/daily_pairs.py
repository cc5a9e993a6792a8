"""Which entry of a covariance matrix each column holds: by its name, or by its number."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Table
from rkpipe.readers.tables.daily_cells import to_values
from rkpipe.readers.values.columns import decimal_mark
from rkpipe.readers.values.names import dotted

Key = tuple[str, ...]  # a symbol, or a pair
NUMBERED = "#"  # the symbols of a matrix without names are #1, #2 and so on
ROUNDING = 1e-3  # of a correlation matrix's eigenvalues, for numbers printed with few digits


def names_pairs(names: Sequence[str]) -> bool:
    """Return whether any name, such as A_A, is that of a variance."""
    return bool(_diagonal_symbols(names))


def named_pairs(table: Table, columns: Mapping[int, str]) -> dict[int, Key]:
    """Return the pair of symbols that each column's name, such as A_B, stands for."""
    symbols = _diagonal_symbols(list(columns.values()))
    known = {
        _with_underscores(f"{a}_{b}"): (dotted(a), dotted(b)) for a in symbols for b in symbols
    }
    for name in columns.values():
        if _with_underscores(name) not in known:
            raise DataError(
                f"{table.source}: column {name[:60]!r} is not A_B for symbols that have their own "
                "columns A_A and B_B. Give one triangle in that form, or the columns symbol_i, "
                "symbol_j and cov."
            )
    return {position: known[_with_underscores(name)] for position, name in columns.items()}


def numbered_pairs(table: Table, columns: Mapping[int, str], strict: bool = True) -> dict[int, Key]:
    """Return the pair that each of columns such as V1 to V21 holds, or nothing for other names.

    The order is the one that makes the first rows covariance matrices. If none does, that is an
    error when `strict`.
    """
    numbers = [re.fullmatch(r"(\D*)(\d+)", name) for name in columns.values()]
    counted = [(match[1], int(match[2]) - at) for at, match in enumerate(numbers) if match]
    if len(columns) < 3 or len(counted) < len(columns) or len(set(counted)) > 1:
        return {}
    decimal = decimal_mark(table, list(columns)[:50], None)
    rows = to_values([table.sample(position) for position in columns], decimal)
    rows = np.where(np.isfinite(rows), rows, 0)[:30]
    scores = {
        tuple(zip(i.tolist(), j.tolist(), strict=True)): sum(_is_matrix(row, i, j) for row in rows)
        for i, j in _orders(len(columns))
    }
    fitting = [order for order, score in scores.items() if score == max(scores.values())]
    if len(fitting) == 1 and 2 * scores[fitting[0]] > len(rows):
        pairs = ((f"{NUMBERED}{i + 1}", f"{NUMBERED}{j + 1}") for i, j in fitting[0])
        return dict(zip(columns, pairs, strict=True))
    if strict:
        raise DataError(
            f"{table.source}: the values do not show in which order the {len(columns)} numbered "
            "columns form a covariance matrix. Name them A_A, A_B, B_B and so on."
        )
    return {}


def _orders(count: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the indices of a triangle by rows, of one by columns, and of a whole matrix."""
    m = math.isqrt(2 * count)
    if m * (m + 1) == 2 * count:
        yield np.triu_indices(m)
        yield np.tril_indices(m)[::-1]
    if (m := math.isqrt(count)) ** 2 == count:
        yield np.divmod(np.arange(count), m)


def _is_matrix(row: Floats, i: Ints, j: Ints) -> bool:
    matrix = np.zeros((i[-1] + 1, i[-1] + 1))
    matrix[j, i] = row
    matrix[i, j] = row
    if not row.any() or (matrix.diagonal() < 0).any() or not np.allclose(matrix, matrix.T, atol=0):
        return False
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.abs(row).max()))
    return bool(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > -ROUNDING)


def _with_underscores(name: str) -> str:
    return re.sub(r"\s*_\s*|\s+", "_", name)


def _diagonal_symbols(names: Sequence[str]) -> list[str]:
    """Return the symbols that have a column A_A. A symbol may itself hold an underscore."""
    halves = (re.fullmatch(r"(.+)\s*[_ ]\s*\1", name) for name in names)
    return [match[1].strip() for match in halves if match]
