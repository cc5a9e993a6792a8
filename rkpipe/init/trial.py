"""What a config makes of the files, by the row rules of `clean` itself."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rkpipe.arrays import Ints, Mask
from rkpipe.config.calendars import Calendar, load_calendar
from rkpipe.config.keys import Config
from rkpipe.ingest.intraday.parts import VERDICTS, ScreenedRows
from rkpipe.ingest.intraday.rules import RowRules
from rkpipe.init.reading import Groups, batches, group_files
from rkpipe.readers.values.units import SECOND
from rkpipe.realized.cleaning import busiest_venue
from rkpipe.realized.presence import cut_short
from rkpipe.realized.sampling import refresh_times, trading_time

ENOUGH_ROWS = 10_000_000
ENOUGH_FILES = 400
DAYS_FOR_SPACING = 20
Seconds = dict[int, dict[str, dict[str, list[Ints]]]]  # of the kept rows, by day, symbol and venue


@dataclass
class Trial:
    """What the files that were read show, and what follows for the others."""

    kind: str = "trades"
    has_opens: bool = False
    rows: Counter[str] = field(default_factory=Counter)  # by verdict
    bad_row: str | None = None  # the reader's warning of the first that cannot be read
    is_complete: bool = False  # all files were read
    symbols: list[str] = field(default_factory=list)  # that were read, and have a kept row
    unused: list[str] = field(default_factory=list)  # those that have none
    unread: int | None = 0  # symbols in the other files; None if their names do not tell
    days: int = 0
    growth: float | None = 1  # a symbol's days in all files, to those read; None if unknown
    # Whether each symbol covers the session, on each day on which one does.
    present: Mask = field(default_factory=lambda: np.zeros((0, 0), bool))
    traded: Mask = field(default_factory=lambda: np.zeros((0, 0), bool))  # or has any price
    has_kernel: bool = False  # some day has refresh times of every symbol
    has_copies: bool = False  # two symbols have the same prices
    width: int = 0  # symbols on a late day, in all files
    prices: float = 0  # of a typical symbol on a day
    refreshes: float = 0  # refresh times on a day
    length: float = 0  # of a session, in seconds


def try_config(paths: Sequence[Path], config: Config, step: int) -> Trial:
    """Read the files, or enough of them, as `run` would. `step` is a bar's seconds."""
    calendar, rules, trial = load_calendar(config.calendar), RowRules(config), Trial()
    seconds: Seconds = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    symbols_of = defaultdict[Path, set[str]](set)  # of the files that were read to their end
    price_sums = Counter[str]()
    seen, file_ended = set[str](), True
    layout = replace(config.input.layout(), skip_bad_rows=True)
    groups = group_files(paths, layout)
    for file, prices in batches(groups, layout, calendar.zone, ENOUGH_ROWS, ENOUGH_FILES):
        trial.kind, trial.has_opens, file_ended = file.kind, file.has_opens, prices is None
        seen |= file.symbols_seen
        if prices is None:
            symbols_of[file.source.path] |= file.symbols_seen
            left_out = max(file.rows - file.trades - file.bad_rows, 0) if layout.keep else 0
            trial.rows.update(bad=file.bad_rows, keep=left_out)
            trial.bad_row = trial.bad_row or (str(file.warnings[0]) if file.bad_rows else None)
        elif screened := rules.screen(calendar, calendar.known, prices)[0]:
            counts = np.bincount(screened.tally[:, 2], screened.tally[:, 3], len(VERDICTS))
            trial.rows.update(dict(zip(VERDICTS, map(int, counts), strict=True)))
            sums = np.bincount(screened.symbol, screened.price).tolist()
            price_sums.update(dict(zip(screened.symbols, sums, strict=False)))
            _sort_into(seconds, screened)
    trial.symbols = sorted({symbol for day in seconds.values() for symbol in day})
    trial.unused = sorted(filter(None, seen.difference(trial.symbols)))
    trial.has_copies = len({price_sums[name] for name in trial.symbols}) < len(trial.symbols)
    trial.days = len(seconds)
    _judge_days(trial, seconds, calendar, config, step)
    if file_ended:
        _extrapolate(trial, groups, symbols_of)
    else:
        trial.unread = trial.growth = None
    return trial


def _extrapolate(trial: Trial, groups: Groups, symbols_of: dict[Path, set[str]]) -> None:
    """Estimate the days and the symbols of the files that were not read."""
    trial.is_complete = len(symbols_of) == sum(map(len, groups))
    if trial.is_complete:
        return
    begun = [group for group in groups if not symbols_of.keys().isdisjoint(group)]
    each = [set().union(*(symbols_of.get(path, ()) for path in group)) for group in begun]
    if sum(map(len, each)) > len(set().union(*each)):  # the groups share symbols, so hold days
        begun, trial.unread = groups, None
    else:
        trial.unread = len(groups) - len(begun) if max(map(len, each)) == 1 else None
        trial.width = round(trial.width * len(groups) / len(begun))
    size = sum(path.stat().st_size for group in begun for path in group)
    trial.growth = size / sum(path.stat().st_size for path in symbols_of)


def _sort_into(seconds: Seconds, rows: ScreenedRows) -> None:
    if len(rows.tick) == 0:
        return
    first = int(rows.day.min())
    shape = (int(np.ptp(rows.day)) + 1, len(rows.symbols), len(rows.venues))
    keys = np.ravel_multi_index((rows.day - first, rows.symbol, rows.venue), shape)
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    series = np.split(rows.tick[order], starts[1:])
    for day, symbol, venue, ticks in zip(*np.unravel_index(distinct, shape), series, strict=True):
        seconds[first + int(day)][rows.symbols[symbol]][rows.venues[venue]].append(ticks)


def _judge_days(
    trial: Trial, seconds: Seconds, calendar: Calendar, config: Config, step: int
) -> None:
    """Find who covers each session, and how densely on the last days."""
    presence = []
    measures: list[tuple[float, ...]] = []
    for day in sorted(seconds, reverse=True):
        midnight = calendar.midnight_of(day)
        times = [
            midnight + np.unique(_on_one_venue(by_venue, trial.rows)).astype(np.int64) * SECOND
            for by_venue in seconds[day].values()
        ]
        if not (hours := calendar.hours(day, np.concatenate(times))):
            continue
        if not trial.has_kernel and len(times) == len(trial.symbols):
            trial.has_kernel = len(refresh_times(times)) > 1
        priced = [_price_times(stamps, config.input.bars, step, hours[:2]) for stamps in times]
        absent = cut_short(priced, hours[:2], hours.breaks, max_gap=config.sync.max_gap)
        present = {name: times[at] for at, name in enumerate(seconds[day]) if at not in absent}
        if not present:
            continue
        presence.append([(name in present, name in seconds[day]) for name in trial.symbols])
        if len(measures) < DAYS_FOR_SPACING:
            series = list(present.values())
            length = np.ptp(trading_time(np.array(hours[:2]), hours.breaks)) / SECOND
            typical = np.median(list(map(len, series)))
            measures.append((len(series), typical, len(refresh_times(series)), length))
    if presence:
        trial.present, trial.traded = np.array(presence[::-1]).transpose(2, 0, 1)
        width, trial.prices, trial.refreshes, trial.length = np.median(measures, axis=0).tolist()
        trial.width = round(width)


def _price_times(stamps: Ints, bars: str | None, step: int, session: Sequence[int]) -> Ints:
    """Return when a day's rows have prices: bars do at their ends, and the first at its start."""
    if not bars:
        return stamps
    ends = stamps + step * SECOND if bars == "start" else stamps
    return np.clip(np.append(ends[0] - step * SECOND, ends), session[0], session[1])


def _on_one_venue(by_venue: dict[str, list[Ints]], rows: Counter[str]) -> Ints:
    """Return the times on a symbol's busiest venue, and count the other rows as removed."""
    counts = {venue: sum(map(len, ticks)) for venue, ticks in by_venue.items() if venue}
    kept = {"", busiest_venue(counts) if counts else ""}
    if others := sum(count for venue, count in counts.items() if venue not in kept):
        rows.update(kept=-others, exchange=others)
    return np.concatenate([ticks for venue in kept for ticks in by_venue.get(venue, [])])
