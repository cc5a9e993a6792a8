"""One symbol's prices on one day, from the rows that passed the row rules."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.keys import Config
from rkpipe.config.schedules import Sessions
from rkpipe.ingest.intraday.parts import VERDICTS
from rkpipe.realized.cleaning import (
    bad_spreads,
    bars_in_session,
    busiest_venue,
    median_by_time,
    outliers,
)

NEARLY_ALL = 0.95
RULES = (*VERDICTS[1:], "same_time", "outlier")
Rows = dict[str, NDArray[Any]]  # a part's columns, by name


@dataclass(frozen=True)
class Piece:
    """One symbol's rows in one part."""

    origin: tuple[str, str]  # the file, and how to name it
    removed: list[int]
    rows: Rows


@dataclass(frozen=True)
class Market:
    """What the symbols of a day share."""

    config: Config
    hours: Sessions
    venues: list[str]
    bar_lengths: set[int]  # those that the day's files show


@dataclass
class Series:
    name: str
    pieces: list[Piece]
    removed: dict[str, int]
    venue: str | None = None
    ticks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    prices: Floats = field(default_factory=lambda: np.zeros(0))
    bars_differ: bool = False  # a bar is given twice, with two closes
    bars_lack_length: bool = False
    bars_lack_open: bool = False  # the first does, and others have one

    @property
    def trades(self) -> int:
        return sum(self.removed.values()) + len(self.prices)

    def loses_nearly_all_to(self, rule: str) -> bool:
        before = sum(self.removed[earlier] for earlier in RULES[: RULES.index(rule)])
        return self.removed[rule] > NEARLY_ALL * (self.trades - before)

    def open_to_close(self) -> float | None:
        return math.log(self.prices[-1] / self.prices[0]) if len(self.prices) else None


def clean_series(name: str, pieces: list[Piece], market: Market, pooled: bool) -> Series:
    removed = dict.fromkeys(RULES, 0)
    counted = zip(*(piece.removed for piece in pieces), strict=True)
    removed.update(zip(RULES, map(sum, counted), strict=False))
    series = Series(name, pieces, removed)
    rows = pieces[0].rows
    if len(pieces) > 1:
        rows = {key: np.concatenate([piece.rows[key] for piece in pieces]) for key in rows}
    counts = zip(market.venues, np.bincount(rows["venue"]).tolist(), strict=False)
    present = {venue: count for venue, count in counts if venue and count}
    # Where the config names a venue, it is the only one left by now.
    series.venue = None if not present else "all" if pooled else busiest_venue(present)
    if len(present) > 1 and not pooled:
        chosen = np.array([own in (series.venue, "") for own in market.venues])
        rows = _keep(rows, chosen.take(rows["venue"]), series, "exchange")
    if "stamp" in rows:
        rows = _prices_of_bars(rows, series, market)
    if before := len(rows["tick"]):
        rows = _merged(rows)
        removed["same_time"] = before - len(rows["tick"])
    if "bid" in rows:
        rows = rows | {"price": (rows["bid"] + rows["ask"]) / 2}
        rows = _keep(rows, ~bad_spreads(rows["bid"], rows["ask"]), series, "price")
    if market.config.clean.outliers:
        rows = _keep(rows, ~outliers(rows["price"]), series, "outlier")
    series.ticks, series.prices = rows["tick"].astype(np.int64), rows["price"]
    return series


def _keep(rows: Rows, kept: Mask, series: Series, rule: str) -> Rows:
    if kept.all():
        return rows
    chosen = np.flatnonzero(kept)
    series.removed[rule] += len(kept) - len(chosen)
    return {key: column[chosen] for key, column in rows.items()}


def _merged(rows: Rows) -> Rows:
    """A row for each time, with its median price, or its median bid and its median ask."""
    merged: Rows = {}
    for key in ("bid", "ask") if "bid" in rows else ("price",):
        merged["tick"], merged[key] = median_by_time(rows["tick"], rows[key])
    return merged


def _prices_of_bars(rows: Rows, series: Series, market: Market) -> Rows:
    """Each close at its bar's end, and the first bar's open at its start."""
    hours, resolution = market.hours, market.config.clean.resolution_ns()
    length = _lengths(rows, market.bar_lengths)
    series.bars_lack_length = not length.all()
    start = rows["stamp"].astype(np.int64) + hours.midnight
    if market.config.input.bars == "end":
        length = np.maximum(length, 1)  # so that a bar of unknown length may end at the close
        start -= length
    counted, end = bars_in_session(start, length, hours.open, hours.close, hours.breaks)
    bars = _keep(rows | {"start": start, "end": end, "length": length}, counted, series, "hours")
    start, closes = bars["start"], bars["price"]
    order = np.argsort(start, kind="stable")
    later, earlier = order[1:], order[:-1]
    series.bars_differ = bool(
        ((start[later] == start[earlier]) & (closes[later] != closes[earlier])).any()
    )
    first = (start == start.min(initial=hours.close[0])) & (bars["open"] > 0) & (bars["length"] > 1)
    series.bars_lack_open = not (series.bars_lack_length or first.any()) and bool(
        (bars["open"] > 0).any()
    )
    times = np.concatenate([start[first], bars["end"]]) - hours.midnight
    return {"tick": times // resolution, "price": np.concatenate([bars["open"][first], closes])}


def _lengths(rows: Rows, of_day: set[int]) -> Ints:
    """A file with too few bars to be sure of their length takes it from the day's other files."""
    length, is_sure = rows["length"].astype(np.int64), rows["is_sure"] > 0
    if is_sure.all():
        return length
    known, settled = set(length[is_sure].tolist()) or of_day, length.copy()
    for own in set(length[~is_sure].tolist()):
        fitting = [other for other in known if other and own % other == 0]
        settled[~is_sure & (length == own)] = min(fitting, default=own)
    return settled
