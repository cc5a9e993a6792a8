"""When the files have prices, before anything is known of their market."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.config.hours import DAY_SECONDS
from rkpipe.init.draft import Draft
from rkpipe.init.reading import Groups, batches, group_files
from rkpipe.init.sample import Sample
from rkpipe.readers.tables.bars import usual_step
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.tables.prices import Prices
from rkpipe.readers.tables.vocabulary import find_named
from rkpipe.readers.values.units import SECOND
from rkpipe.readers.values.zones import find_zone

Spans = tuple[tuple[int, int], ...]  # of a session, in minutes from its day's midnight
MINUTES = 1440
ENOUGH_TICKS = 2_000_000
ENOUGH_BARS = 300_000
ENOUGH_FILES = 200
RECENT_DAYS = 365  # hours change, and tonight's matter most
_zone = cache(ZoneInfo)  # its own cache holds only a few


@dataclass(frozen=True)
class Stamps:
    """The distinct seconds that rows are stamped with: in UTC if `stated`, else as written."""

    seconds: Ints
    rows: Floats
    volume: Floats  # of bars; their rows, if they have none
    moves: Floats  # from a bar's open to its close, in some of the files; NaN elsewhere
    step: int  # seconds, if the rows are evenly spaced; else 0
    stated: bool
    offset: int  # of the first time from UTC, in seconds
    repeated: Ints  # the seconds that a symbol's clock falls back to

    @cached_property
    def recent(self) -> "Stamps":
        kept = self.seconds > self.seconds[-1] - RECENT_DAYS * DAY_SECONDS
        by_second = ("seconds", "rows", "volume", "moves")
        return replace(self, **{name: getattr(self, name)[kept] for name in by_second})

    @property
    def traded(self) -> Floats:
        """The rows, without bars that only fill the time."""
        return self.rows * (self.volume > 0)

    @cached_property
    def slot(self) -> int:
        """The minutes over which activity is judged: a bar, or enough to hold some ticks."""
        if self.step:
            return max(1, self.step // 60)
        for minutes in (5, 15):
            counts = np.bincount(self.seconds % DAY_SECONDS // (60 * minutes), self.rows)
            if np.median(counts[counts > 0]) >= 8:
                return minutes
        return 30

    @cached_property
    def _days(self) -> tuple[Ints, Ints]:
        return np.unique(self.seconds // DAY_SECONDS, return_inverse=True)

    def wall_clock(self, zone: str, written_in: str = "UTC") -> Ints:
        """Return the stamps as a clock in `zone` shows them."""
        if zone == written_in:
            return self.seconds
        days, rows = self._days
        return self.seconds + (utc_offsets(days, zone) - utc_offsets(days, written_in))[rows]

    def profile(self, starts: Ints, weights: Floats) -> Floats:
        """Return the activity in each minute of the day, summed over the days."""
        minutes = starts % DAY_SECONDS // 60
        first = np.bincount(
            minutes if self.step else minutes - minutes % self.slot, weights, MINUTES
        )
        around = np.concatenate([first[MINUTES - self.slot + 1 :], first])
        return np.convolve(around, np.ones(self.slot), "valid")


def utc_offsets(days: Ints, zone: str) -> Ints:
    """Return a zone's offsets in seconds, at noon in UTC: clocks change while markets are shut."""
    noons = (days * DAY_SECONDS + DAY_SECONDS // 2).tolist()
    offsets = (dt.datetime.fromtimestamp(noon, _zone(zone)).utcoffset() for noon in noons)
    return np.array([offset.total_seconds() if offset else 0 for offset in offsets], np.int64)


def read_stamps(paths: Sequence[Path], sample: Sample, draft: Draft) -> Stamps | None:
    """Read the times of files that all have the sample's header; None if there are no rows."""
    layout = draft.layout(skip_bad_rows=True)
    names = layout.header or sample.table.names
    named = find_named(names[: len(sample.columns)], "volume", loosely=True)
    volume = next((names[at] for at in sorted(named) if sample.columns[at].is_numeric), None)
    groups, as_written = group_files(paths, layout), layout
    if layout.bars and volume:
        layout = replace(layout, columns={**layout.columns, "open": volume})  # read in its place
    parts, steps, repeated = [], [], []
    stated = bool(layout.timezone)
    enough = ENOUGH_BARS if layout.bars else ENOUGH_TICKS
    for file, prices in batches(groups, layout, "UTC", enough, ENOUGH_FILES):
        if prices:
            seconds, rows = np.unique(prices.time // SECOND, return_inverse=True)
            parts.append((seconds, np.bincount(rows), np.bincount(rows, _sizes(prices, volume))))
            steps.append(file.step if layout.bars else _even_step(prices))
            repeated.append(_repeated_seconds(prices))
            stated |= file.zone_stated
    if not parts:
        return None
    every, counts, sizes = map(np.concatenate, zip(*parts, strict=True))
    seconds, rows = np.unique(every, return_inverse=True)
    step = int(np.sort(steps)[len(steps) // 2]) // SECOND
    counts, sizes = (np.bincount(rows, weights).astype(float) for weights in (counts, sizes))
    offset = _offset(sample, layout, int(seconds[0]))
    moves = _moves(groups if layout.bars else [], as_written, seconds)
    twice = np.unique(np.concatenate(repeated))
    return Stamps(seconds, counts, sizes, moves, step, stated, offset, twice)


def _moves(groups: Groups, layout: Layout, seconds: Ints) -> Floats:
    """Return the mean absolute return within the bars of each second, from a few files."""
    sums, counts = np.zeros((2, len(seconds)))
    for _, bars in batches(groups, layout, "UTC", ENOUGH_BARS // 10, ENOUGH_FILES // 10):
        if bars and bars.open is not None:
            known = (bars.open > 0) & (bars.price > 0) & np.isin(bars.time // SECOND, seconds)
            at = np.searchsorted(seconds, bars.time[known] // SECOND)
            np.add.at(sums, at, np.abs(np.log(bars.price[known] / bars.open[known])))
            np.add.at(counts, at, 1)
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _sizes(prices: Prices, volume: str | None) -> Floats | None:
    """Return the volumes over their mean, so that files weigh alike. An index has none."""
    if not volume or prices.open is None or np.mean(prices.open > 0) < 0.1:
        return None
    return np.nan_to_num(prices.open / np.nanmean(prices.open))


def _repeated_seconds(prices: Prices) -> Ints:
    order = np.argsort(prices.symbol.codes, kind="stable")
    seconds = prices.time[order] // SECOND
    steps = np.diff(seconds) * (1 if seconds[0] <= seconds[-1] else -1)
    falls_back = (steps >= -3600) & (steps <= (0 if prices.step else -1800))
    return seconds[1:][falls_back & (np.diff(prices.symbol.codes[order]) == 0)]


def _even_step(prices: Prices) -> int:
    """Return the step of prices that were sampled on a grid of whole minutes, or else 0."""
    if (prices.time % (60 * SECOND)).any():
        return 0
    step = usual_step(prices.symbol.codes, prices.time)
    return step.length * step.is_sure


def _offset(sample: Sample, layout: Layout, second: int) -> int:
    position = layout.roles(layout.header or sample.table.names).get("time")
    if position is None or position >= len(sample.columns):
        return 0
    if zone := getattr(sample.table.sample(position).type, "tz", None):
        offset = dt.datetime.fromtimestamp(second, find_zone(zone) or dt.timezone.utc).utcoffset()
        return int(offset.total_seconds()) if offset else 0
    text = "".join(sample.columns[position].filled[:1])
    match = re.search(r":\d\d[\d.]* ?(?:UTC|GMT)?([-+])(\d\d):?(\d\d)?$", text)
    return int(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0)) if match else 0
