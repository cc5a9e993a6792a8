"""Made-up prices, and the ways in which brokers and exchanges write them."""

import numpy as np
import pandas as pd

from rkpipe.config.calendars import load_calendar

NEW_YORK = "America/New_York"


def trading_days(calendar, first, last):
    return load_calendar(calendar).trading_days(first, last)


def bars(days, spans, zone, minutes=5, level=120.0, seed=0):
    """`start` and `end` of each bar in `spans`, which read like "09:30-11:30 13:00-15:00"."""
    step, rng = pd.Timedelta(minutes=minutes), np.random.default_rng(seed)
    starts = [
        pd.date_range(day + opens, day + closes, freq=step, inclusive="left")
        for day in pd.to_datetime(days)
        for opens, closes in _spans(spans)
    ]
    start = starts[0].append(starts[1:]).tz_localize(zone)
    path = level * np.exp(rng.normal(0, 5e-4, 4 * len(start)).cumsum()).reshape(-1, 4)
    path = path.round(3)
    return pd.DataFrame(
        {
            "start": start,
            "end": start + step,
            "open": path[:, 0],
            "high": path.max(axis=1),
            "low": path.min(axis=1),
            "close": path[:, -1],
            "volume": rng.integers(1000, 9000, len(start)),
        }
    )


def ticks(days, spans, zone, level=120.0, seed=0):
    """A trade, with its quote, at a random time in each minute."""
    own, rng = bars(days, spans, zone, 1, level, seed), np.random.default_rng(seed)
    time = own.start + pd.to_timedelta(rng.integers(1, 59_000, len(own)), unit="ms")
    price = own.close + rng.choice([-0.01, 0.01], len(own))
    columns = {"price": price, "bid": own.close - 0.01, "ask": own.close + 0.01}
    return pd.DataFrame({"start": time, **columns, "size": own.volume // 100}).round(
        dict.fromkeys(columns, 3)
    )


def _spans(text):
    for span in text.split():
        opens, closes = (pd.Timedelta(f"{clock}:00") for clock in span.split("-"))
        yield opens, closes


def spelt(times, pattern, zone=None):
    return (times.dt.tz_convert(zone) if zone else times).dt.strftime(pattern)


def since_1970(times, unit):
    return times.dt.as_unit(unit).astype("int64")


def export(columns, header=True, **options):
    return pd.DataFrame(columns).to_csv(index=False, header=header, **options)


def ohlc(frame, names="open high low close volume"):
    return dict(zip(names.split(), frame.iloc[:, 2:].T.to_numpy(), strict=False))
