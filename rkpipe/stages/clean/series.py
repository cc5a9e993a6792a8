"""The rules that compare a row with others. They apply to all symbols of a day at once."""

from collections.abc import Callable

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.keys import Config
from rkpipe.config.schedules import Sessions
from rkpipe.ingest.intraday.parts import VERDICTS
from rkpipe.readers.values.units import DAY
from rkpipe.realized import cleaning
from rkpipe.stages.clean.rows import Columns, JoinedRows, concatenate, take

RULES = (*VERDICTS[1:], "same_time", "outlier")


class PriceSeries:
    """One price for each symbol and time of a day, and an account of the rows that were removed.

    `prices` has the columns `symbol`, `tick` and `price`, and is sorted. The other arrays have an
    entry for each of `symbols`.
    """

    def __init__(self, joined: JoinedRows, hours: Sessions, config: Config) -> None:
        self.joined, self.hours, self.config = joined, hours, config
        self.symbols = joined.symbols
        m = len(self.symbols)
        self.removed = {rule: np.zeros(m, np.int64) for rule in RULES}
        self.removed.update(zip(RULES, joined.removed.T.copy(), strict=False))
        self.venues: list[str | None] = [None] * m
        self.bar_faults: dict[str, set[int]] = {}  # the symbols that have each kind of fault
        empty = {"symbol": np.zeros(0, int), "tick": np.zeros(0, int), "price": np.zeros(0)}
        cleaned = [self._clean(rows) for rows in joined.tables if len(rows["tick"])]
        self.prices = concatenate(cleaned or [empty])
        if len(cleaned) > 1:
            self.prices = take(self.prices, np.argsort(self.prices["symbol"], kind="stable"))
        self.kept = self._count(self.prices["symbol"])
        self.rows = self.kept + sum(self.removed.values())

    def _clean(self, rows: Columns) -> Columns:
        rows = self._on_one_venue(rows)
        if "stamp" in rows:
            rows = self._prices_of_bars(rows)
        sides = ("bid", "ask") if "bid" in rows else ("price",)
        symbol, tick, medians = cleaning.median_by_time(
            rows["symbol"], rows["tick"], [rows[side] for side in sides]
        )
        self.removed["same_time"] += self._count(rows["symbol"]) - self._count(symbol)
        prices: Columns = {"symbol": symbol, "tick": tick, "price": medians[0]}
        if "bid" in rows:
            bid, ask = (cleaning.carry_forward(symbol, side) for side in medians)
            prices["price"] = (bid + ask) / 2
            prices = self._remove(
                prices, _by_symbol(cleaning.bad_spreads, symbol, bid, ask), "price"
            )
        if self.config.clean.outliers:
            is_outlier = _by_symbol(cleaning.outliers, prices["symbol"], prices["price"])
            prices = self._remove(prices, is_outlier, "outlier")
        return prices

    def _on_one_venue(self, rows: Columns) -> Columns:
        """Keep each symbol's busiest venue. If the config names one, it is the only one left."""
        names = self.joined.venues
        if not any(names):
            return rows
        keys = rows["symbol"] * len(names) + rows["venue"]
        counts = np.bincount(keys, minlength=len(self.symbols) * len(names)).reshape(-1, len(names))
        is_other = np.zeros(counts.shape, bool)
        for symbol, by_venue in enumerate(counts.tolist()):
            trades = {name: n for name, n in zip(names, by_venue, strict=True) if name and n}
            if trades and self.joined.pools_venues[symbol]:
                self.venues[symbol] = "all"
            elif trades:
                self.venues[symbol] = busiest = cleaning.busiest_venue(trades)
                is_other[symbol] = [name in trades and name != busiest for name in names]
        return self._remove(rows, is_other.take(keys), "exchange") if is_other.any() else rows

    def _prices_of_bars(self, bars: Columns) -> Columns:
        """Return each close at its bar's end, and the first bar's open at its start."""
        bars = take(bars, cleaning.time_order(bars["symbol"], bars["stamp"]))
        length = _bar_lengths(bars)
        lack_length = set(bars["symbol"][length == 0].tolist())
        start: Ints = bars["stamp"].astype(np.int64) + self.hours.midnight
        since_previous, until_next = _gaps(bars["symbol"], start)
        if self.config.input.bars == "end":
            length = np.clip(length, 1, since_previous)  # 1 lets it end at the close
            start -= length
        else:
            length = np.minimum(length, until_next)
        session = self.hours.open, self.hours.close, self.hours.breaks
        counted, start, end = cleaning.bars_in_session(start, length, *session)
        bars = bars | {"start": start, "end": end, "length": length}
        bars = self._remove(bars, ~counted, "hours")
        symbol, stamp, close = bars["symbol"], bars["stamp"], bars["price"]

        is_repeat = (symbol[1:] == symbol[:-1]) & (stamp[1:] == stamp[:-1])
        first_row = np.searchsorted(symbol, symbol)
        has_open = bars["open"] > 0
        opening = np.flatnonzero((stamp == stamp[first_row]) & has_open & (bars["length"] > 1))
        lack_open = set(symbol[has_open].tolist()) - set(symbol[opening].tolist())
        self.bar_faults = {
            "conflicting bars": set(symbol[1:][is_repeat & (close[1:] != close[:-1])].tolist()),
            "no first open": lack_open - lack_length,
            "no bar length": lack_length,
        }
        at = first_row[opening]
        times = np.insert(bars["end"], at, bars["start"][opening]) - self.hours.midnight
        return {
            "symbol": np.insert(symbol, at, symbol[opening]),
            "tick": times // self.config.clean.resolution_ns(),
            "price": np.insert(close, at, bars["open"][opening]),
        }

    def _remove(self, rows: Columns, fails: Mask, rule: str) -> Columns:
        if not fails.any():
            return rows
        kept = take(rows, np.flatnonzero(~fails))
        self.removed[rule] += self._count(rows["symbol"]) - self._count(kept["symbol"])
        return kept

    def _count(self, symbol: Ints) -> Ints:
        """Return how many rows each symbol has, in a sorted column."""
        return np.diff(symbol.searchsorted(np.arange(len(self.symbols) + 1, dtype=symbol.dtype)))


def _by_symbol(flag: Callable[..., Mask], symbol: Ints, *columns: Floats) -> Mask:
    """Apply a rule that compares a symbol's prices with one another."""
    starts = np.flatnonzero(symbol[1:] != symbol[:-1]) + 1
    return np.concatenate(list(map(flag, *(np.split(column, starts) for column in columns))))


def _gaps(symbol: Ints, stamp: Ints) -> tuple[Ints, Ints]:
    """Return each bar's distance to the symbol's previous stamp and to its next, or else a day.

    No bar reaches past these: an hourly one of 09:00 is over when one of 09:30 starts.
    """
    steps = np.where(symbol[1:] == symbol[:-1], stamp[1:] - stamp[:-1], DAY)
    gaps = np.concatenate([[DAY], steps[steps > 0], [DAY]])
    distinct = np.append(0, (steps > 0).cumsum())  # repeats of a bar share a number
    return gaps[distinct], gaps[distinct + 1]


def _bar_lengths(bars: Columns) -> Ints:
    """Return each bar's length. A file with too few bars to be sure takes it from other files."""
    stated, is_sure = bars["length"].astype(np.int64), bars["is_sure"] > 0
    if is_sure.all():
        return stated
    settled, of_day = stated.copy(), set(stated.tolist())
    for symbol in np.unique(bars["symbol"][~is_sure]):
        of_symbol = bars["symbol"] == symbol
        known = set(stated[of_symbol & is_sure].tolist()) or of_day
        for guess in set(stated[of_symbol & ~is_sure].tolist()):
            divisors = [length for length in known if length and guess % length == 0]
            settled[of_symbol & ~is_sure & (stated == guess)] = min(divisors, default=guess)
    return settled
