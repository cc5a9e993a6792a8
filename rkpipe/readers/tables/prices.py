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
    price: Floats  # of a trade, a bar's close, or a quote's mid or only side
    symbol: Labels
    exchange: Labels
    condition: Labels
    corrected: Mask
    open: Floats | None = None
    bid: Floats | None = None
    ask: Floats | None = None
    step: BarLength | None = None  # of bars
    # In an hour that a local clock shows twice, `time` is the first, and this leads to the second.
    repeats_after: Ints | None = None

    @classmethod
    def of(
        cls,
        time: Ints,
        numbers: dict[str, Floats],
        symbol: Labels,
        exchange: Labels,
        condition: Labels,
        corrected: Mask,
        repeats_after: Ints | None,
    ) -> "Prices":
        """Build a batch from its numeric columns by role, taking the mid of quotes."""
        with np.errstate(all="ignore"):  # of rows that are about to be refused
            price = (
                numbers["price"] if "price" in numbers else (numbers["bid"] + numbers["ask"]) / 2
            )
        opens, bid, ask = map(numbers.get, ("open", "bid", "ask"))
        return cls(
            time,
            price,
            symbol,
            exchange,
            condition,
            corrected,
            opens,
            bid,
            ask,
            repeats_after=repeats_after,
        )

    def __getitem__(self, rows: Mask) -> "Prices":
        chosen: dict[str, Any] = {
            name: column[rows]
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray | Labels)
        }
        return replace(self, **chosen)
