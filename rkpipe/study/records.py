"""What `clean` and `sync` record of a day, for the steps after them."""

from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.engine.store import Header, Record, read_table


@dataclass(frozen=True)
class CleanedDay(Record):
    prices: dict[str, int]  # how many each symbol has, in the order of the rows
    returns: dict[str, float | None]  # from open to close
    session: list[int]  # the open and the close; on a closed day the open is later
    zone: str
    breaks: list[list[int]] = field(default_factory=list)  # the start and the end of each

    @property
    def is_trading_day(self) -> bool:
        return self.session[0] <= self.session[1]

    def read(self, path: Path, symbols: list[str]) -> tuple[list[Ints], list[Floats]]:
        """Return the times and the prices, an array of each for every symbol."""
        times, prices = (column.to_numpy() for column in read_table(path, ["time", "price"]))
        times = times.view(np.int64)
        ends = dict(zip(self.prices, accumulate(self.prices.values()), strict=True))
        rows = [slice(ends[symbol] - self.prices[symbol], ends[symbol]) for symbol in symbols]
        return [times[at] for at in rows], [prices[at] for at in rows]


@dataclass(frozen=True)
class SyncedDay(Record):
    times: int
    symbols: list[str]  # those that are present, in the order of the day's matrix
    grid: int | None
    absent: dict[str, str]  # why, for each symbol that the day's input holds

    @classmethod
    def of(cls, header: Header) -> "SyncedDay":
        facts, settings = header.facts, header.settings  # 0.1.0 recorded only `times`
        symbols = facts.get("symbols", settings["symbols"])
        return cls(facts["times"], symbols, settings["sync.grid"], facts.get("absent", {}))
