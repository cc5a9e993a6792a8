"""Cleaning one day: from the stored parts of its input files to its two tables."""

import math

import numpy as np
import pyarrow as pa

from rkpipe.config.calendars import day_number, load_calendar
from rkpipe.config.keys import Config
from rkpipe.engine.tasks import Result
from rkpipe.ingest.intraday.parts import StoredPart
from rkpipe.stages.clean.day_warnings import day_notices
from rkpipe.stages.clean.rows import join_parts
from rkpipe.stages.clean.series import PriceSeries
from rkpipe.study.day_files import day_column
from rkpipe.study.records import CleanedDay


def clean_day(day: str, batches: list[StoredPart], config: Config) -> Result:
    """Return the day's cleaned prices, and the counts of the rows that each rule removed."""
    calendar, number = load_calendar(config.calendar), day_number(day)
    hours = calendar.sessions(np.array([number]))
    joined = join_parts(day, [(batch.file, batch.read()) for batch in batches], config)
    series = PriceSeries(joined, hours, config)

    names, price = pa.array(series.symbols, pa.string()), series.prices["price"]
    times = hours.midnight + series.prices["tick"].astype(np.int64) * config.clean.resolution_ns()
    kept = series.kept.tolist()
    returns = [
        math.log(price[end - 1] / price[end - count]) if count else None
        for end, count in zip(series.kept.cumsum().tolist(), kept, strict=True)
    ]
    prices = {
        "symbol": names.take(series.prices["symbol"]),
        "time": pa.array(times, pa.timestamp("ns", calendar.zone)),
        "price": price,
    }
    counts = {
        "date": day_column(day, len(names)),
        "symbol": names,
        "venue": pa.array(series.venues, pa.string()),
        "trades": series.rows,
        **{f"removed_{rule}": removed for rule, removed in series.removed.items()},
        "kept": series.kept.astype(np.int64),
        "open_to_close": pa.array(returns, pa.float64()),
    }
    held = calendar.hours(number, times)
    record = CleanedDay(
        prices=dict(zip(series.symbols, kept, strict=True)),
        returns=dict(zip(series.symbols, returns, strict=True)),
        session=[held.open, held.close] if held else [int(hours.open[0]), int(hours.close[0])],
        zone=calendar.zone,
        breaks=[list(pause) for pause in held.breaks] if held else [],
    )
    return Result([pa.table(prices), pa.table(counts)], record, list(day_notices(day, series)))
