"""What a config makes of the files, by the row rules of `clean` itself."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.calendars import Calendar, load_calendar
from rkpipe.config.keys import Config
from rkpipe.ingest.intraday.parts import VERDICTS, ScreenedRows
from rkpipe.ingest.intraday.rules import RowRules
from rkpipe.init.stamps import batches
from rkpipe.readers.values.units import SECOND
from rkpipe.realized.cleaning import busiest_venue
from rkpipe.realized.presence import cut_short
from rkpipe.realized.sampling import refresh_times, trading_time

ENOUGH_ROWS = 10_000_000
DAYS_FOR_SPACING = 20


@dataclass
class Trial:
    kind: str = "trades"
    rows: Counter[str] = field(default_factory=Counter)  # by verdict
    symbols: list[str] = field(default_factory=list)
    days: int = 0
    whole_days: int = 0  # on which some symbol covers the session
    longest: int = 0  # the most days that one symbol has
    has_kernel: bool = False  # some day has refresh times of every symbol
    width: int = 0  # symbols on a late day
    prices: float = 0  # of a typical symbol on a day
    shared: float = 0  # refresh times on a day
    length: float = 0  # of a session, in seconds
    fault: str | None = None  # the first row that cannot be read
    days_grow: bool = False  # the other files hold more days, rather than more symbols
    share_read: float | None = 1  # of the files' bytes; None if reading stopped within one


Seconds = dict[int, dict[str, dict[str, list[Ints]]]]  # by day, symbol and venue


def try_config(paths: Sequence[Path], config: Config) -> Trial:
    calendar, rules, trial = load_calendar(config.calendar), RowRules(config), Trial()
    seconds: Seconds = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    symbols, read, ended, named = set[str](), set[Path](), True, 0
    layout = replace(config.input.layout(), skip_bad_rows=True)
    for file, prices in batches(paths, layout, calendar.zone, ENOUGH_ROWS):
        trial.kind, ended = file.kind, prices is None
        if prices is None:
            read.add(file.source.path)
            trial.rows.update(
                bad=file.bad_rows,
                keep=max(file.rows - file.trades - file.bad_rows, 0) * bool(layout.keep),
            )
            trial.fault = trial.fault or (str(file.warnings[0]) if file.bad_rows else None)
            named += len(file.symbols_seen)
        elif screened := rules.screen(calendar, calendar.known, prices)[0]:
            symbols.update(screened.symbols[code] for code in np.unique(screened.tally[:, 1]))
            counts = np.bincount(screened.tally[:, 2], screened.tally[:, 3], len(VERDICTS))
            trial.rows.update(dict(zip(VERDICTS, map(int, counts), strict=True)))
            _sort_into(seconds, screened)
    sizes = [sum(path.stat().st_size for path in own) for own in (read, paths)]
    trial.share_read = sizes[0] / sizes[1] if ended else None
    trial.days_grow = named > 1.5 * len(symbols) or len(seconds) == len(read)
    trial.symbols, trial.days = sorted(symbols), len(seconds)
    trial.longest = max(Counter(chain(*seconds.values())).values(), default=0)
    _judge_days(trial, seconds, calendar, config.sync.max_gap)
    return trial


def _sort_into(seconds: Seconds, rows: ScreenedRows) -> None:
    if len(rows.tick) == 0:
        return
    shape = (int(np.ptp(rows.day)) + 1, len(rows.symbols), len(rows.venues))
    keys = np.ravel_multi_index((rows.day - rows.day.min(), rows.symbol, rows.venue), shape)
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    groups = zip(
        *np.unravel_index(distinct, shape), np.split(rows.tick[order], starts[1:]), strict=True
    )
    first = int(rows.day.min())
    for day, symbol, venue, ticks in groups:
        seconds[first + int(day)][rows.symbols[symbol]][rows.venues[venue]].append(ticks)


def _judge_days(trial: Trial, seconds: Seconds, calendar: Calendar, max_gap: float) -> None:
    measures: list[tuple[float, ...]] = []
    for day in sorted(seconds, reverse=True):
        ticks = [_on_one_venue(own, trial.rows) for own in seconds[day].values()]
        detailed = len(measures) < DAYS_FOR_SPACING
        ticks = ticks if detailed else sorted(ticks, key=len)[-2:]
        times = [
            calendar.midnight_of(day) + np.unique(own).astype(np.int64) * SECOND for own in ticks
        ]
        if not (hours := calendar.hours(day, np.concatenate(times))):
            continue
        if not trial.has_kernel and len(times) == len(trial.symbols):
            trial.has_kernel = len(refresh_times(times)) > 1
        absent = cut_short(times, hours[:2], hours.breaks, max_gap=max_gap)
        present = [own for at, own in enumerate(times) if at not in absent]
        trial.whole_days += bool(present)
        if detailed and present:
            length = np.ptp(trading_time(np.array(hours[:2]), hours.breaks)) / SECOND
            typical = np.median([len(own) for own in present])
            measures.append((len(present), typical, len(refresh_times(present)), length))
    if measures:
        width, trial.prices, trial.shared, trial.length = np.median(measures, axis=0).tolist()
        trial.width = round(width)


def _on_one_venue(by_venue: dict[str, list[Ints]], rows: Counter[str]) -> Ints:
    counts = {venue: sum(map(len, own)) for venue, own in by_venue.items() if venue}
    kept = {"", busiest_venue(counts) if counts else ""}
    others = sum(count for venue, count in counts.items() if venue not in kept)
    rows.update(kept=-others, exchange=others)
    return np.concatenate([own for venue in kept for own in by_venue.get(venue, [])])
