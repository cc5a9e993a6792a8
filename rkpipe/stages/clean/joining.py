"""Cleaning one day: join its parts, choose venues, and take medians."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa

from rkpipe.config.calendars import day_number, load_calendar
from rkpipe.config.keys import Config
from rkpipe.config.schedules import Sessions
from rkpipe.engine.tasks import Result
from rkpipe.errors import DataError
from rkpipe.ingest.intraday.parts import Part, StoredPart, group_rows
from rkpipe.ingest.intraday.rules import RowRules
from rkpipe.stages.clean.day_warnings import day_warnings
from rkpipe.stages.clean.series import RULES, Market, Piece, Series, clean_series
from rkpipe.study.day_files import day_column
from rkpipe.study.records import CleanedDay


def clean_day(day: str, batches: list[StoredPart], config: Config) -> Result:
    calendar, number = load_calendar(config.calendar), day_number(day)
    parts, hours = (
        [(own.file, own.read()) for own in batches],
        calendar.sessions(np.array([number])),
    )
    symbols = _clean_symbols(day, parts, hours, config)
    sizes = [len(own.prices) for own in symbols]
    names = pa.array([own.name for own in symbols], pa.string())
    ticks = np.concatenate([np.zeros(0, np.int64), *(own.ticks for own in symbols)])
    times = hours.midnight + ticks * config.clean.resolution_ns()
    prices = {
        "symbol": names.take(np.repeat(np.arange(len(symbols)), sizes)),
        "time": pa.array(times, pa.timestamp("ns", calendar.zone)),
        "price": np.concatenate([np.zeros(0), *(own.prices for own in symbols)]),
    }
    counts = {
        "date": day_column(day, len(symbols)),
        "symbol": names,
        "venue": pa.array([own.venue for own in symbols], pa.string()),
        "trades": pa.array([own.trades for own in symbols], pa.int64()),
        **{
            f"removed_{rule}": pa.array([own.removed[rule] for own in symbols], pa.int64())
            for rule in RULES
        },
        "kept": pa.array(sizes, pa.int64()),
        "open_to_close": pa.array([own.open_to_close() for own in symbols], pa.float64()),
    }
    held = calendar.hours(number, times)
    cleaned = CleanedDay(
        prices={own.name: len(own.prices) for own in symbols},
        returns={own.name: own.open_to_close() for own in symbols},
        session=[held.open, held.close] if held else [int(hours.open[0]), int(hours.close[0])],
        zone=calendar.zone,
        breaks=[list(pause) for pause in held.breaks] if held else [],
    )
    zone_stated = all(part.zone_stated for _, part in parts)
    warnings = day_warnings(symbols, times, hours, calendar, config, zone_stated)
    return Result([pa.table(prices), pa.table(counts)], cleaned, [f"{day}: {w}" for w in warnings])


def _clean_symbols(
    day: str, parts: list[tuple[str, Part]], hours: Sessions, config: Config
) -> list[Series]:
    rules = RowRules(config)
    names = rules.selection.names({s for _, part in parts for s in part.symbols}, day)
    venues = sorted({venue for _, part in parts for venue in part.venues})
    pieces: dict[str, list[Piece]] = defaultdict(list)
    lengths: set[int] = set()
    for file, part in parts:
        codes = 1 + max((code for code, *_ in part.symbols.values()), default=0)
        order, ends = group_rows(part.symbol, codes)
        venue_codes = np.array([venues.index(venue) for venue in part.venues], np.uint16)
        columns = {"tick": part.tick, "price": part.price, **part.more}
        for spelling, (code, *counts) in part.symbols.items():
            if spelling in names:
                at = order[ends[code] - counts[0] : ends[code]]
                rows = {key: column[at] for key, column in columns.items()}
                rows["venue"] = venue_codes.take(part.venue[at])
                origin = Path(file).name + f" (as {spelling})" * (spelling != names[spelling])
                pieces[names[spelling]].append(Piece((file, origin), counts[1:], rows))
                lengths.update(map(int, set(rows["length"].tolist())) if "length" in rows else ())

    for name, own in pieces.items():
        if other := next((one for one in own if one.rows.keys() != own[0].rows.keys()), None):
            raise DataError(
                f"{day}: {name} has both trades and quotes, in {own[0].origin[1]} and "
                f"{other.origin[1]}. Give input.trades one kind."
            )
    market = Market(config, hours, venues, lengths)
    return [
        clean_series(name, own, market, pooled=rules.venue(name) == "ALL")
        for name, own in sorted(pieces.items())
    ]
