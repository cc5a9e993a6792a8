"""Array types and helpers. In shapes, T counts days, m symbols, and N a day's prices or returns."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def true_runs(flags: Mask) -> list[list[int]]:
    """Return the start and the stop of each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def positions(names: Iterable[str], among: Iterable[str]) -> Ints:
    """Return the position of each name `among` others, or -1 if it is not there."""
    position = {name: i for i, name in enumerate(among)}
    return np.array([position.get(name, -1) for name in names], np.int64)
