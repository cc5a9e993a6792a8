"""A batch of intraday prices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.readers.tables.bars import BarLength
from rkpipe.readers.values.columns import Labels


@dataclass(frozen=True)
class Prices:
    """Trades, bars or quotes. Without its column, a label is blank and nothing is corrected."""

    time: Ints  # nanoseconds since 1970 in UTC, as stamped
    symbol: Labels
    exchange: Labels
    condition: Labels
    corrected: Mask
    # In an hour that a local clock shows twice, `time` is the first, and this leads to the second.
    repeats_after: Ints | None
    price: Floats  # of a trade, a bar's close, or a quote's mid or only side
    open: Floats | None = None
    bid: Floats | None = None
    ask: Floats | None = None
    step: BarLength | None = None  # of bars

    def __getitem__(self, rows: Mask) -> "Prices":
        chosen: dict[str, Any] = {
            name: column[rows]
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray | Labels)
        }
        return replace(self, **chosen)
