"""Returns from close to close, out of prices that are not adjusted for splits."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.config.calendars import Calendar
from rkpipe.console import format_list, pluralize, progress
from rkpipe.engine.store import Header, read_table
from rkpipe.history.day_cache import CachedDay, load_cache, save_cache
from rkpipe.history.panel import Panel
from rkpipe.study.records import CleanedDay

SMALLEST_SPLIT = 1.5  # 5:4 and 4:3 cannot be told from the real nights of single stocks
USUAL_DAYS = 20
TURMOIL = 4, 0.1  # a day's range beyond this many usual ones, and beyond this, follows real news
BEYOND_NEWS = 10  # a price does not jump by this factor, however wild the day
WORTH_A_WORD = 1.8


def price_marks(
    folder: Path, cleaned: Mapping[str, Header], symbols: list[str], memo: Path
) -> list[Panel]:
    """Each day's first and last log price, and its range."""
    known = load_cache(memo)
    new = [day for day, header in cleaned.items() if header.fingerprint not in known]
    for day in progress(new, len(new), "closes", "day"):
        known[cleaned[day].fingerprint] = _marks(folder / f"{day}.parquet", cleaned[day])
    if new:
        save_cache(memo, {own.fingerprint: known[own.fingerprint] for own in cleaned.values()})
    entries = {day: known[header.fingerprint] for day, header in cleaned.items()}
    return [
        Panel.of({day: (own.symbols, own.values[i::3]) for day, own in entries.items()}, symbols)
        for i in range(3)
    ]


def _marks(path: Path, header: Header) -> CachedDay:
    counts = {symbol: count for symbol, count in CleanedDay.of(header).prices.items() if count}
    prices = read_table(path, ["price"])["price"].to_numpy()
    ends = np.cumsum(list(counts.values()))
    starts = np.append(0, ends[:-1])
    spread = np.maximum.reduceat(prices, starts) / np.minimum.reduceat(prices, starts)
    return CachedDay(tuple(counts), np.log([prices[starts], prices[ends - 1], spread]).T.ravel())


def close_to_close(
    marks: list[Panel], present: Mask, calendar: Calendar
) -> tuple[Floats, list[str]]:
    """The returns, and warnings. A symbol has one if it was present on the trading day before."""
    days, symbols = marks[0].days, marks[0].symbols
    first, last, ranges = (np.where(present, panel.values, np.nan) for panel in marks)
    before = np.vstack([np.full(len(symbols), np.nan), last[:-1]])
    warnings = []
    for t, lost in _interruptions(days, calendar):
        before[t] = np.nan
        warnings.append(
            f"{days[t]} has no return from close to close, as it follows "
            f"{pluralize(len(lost), 'trading day')} without usable data ({format_list(lost, 3)}). "
            "Complete the input, or correct `calendar` if the market was shut."
        )
    nights, returns = first - before, last - before
    for t, i in np.argwhere(np.abs(nights) > np.log(SMALLEST_SPLIT) / 2):
        earlier = ranges[:t, i][present[:t, i]][-USUAL_DAYS:]
        others = np.delete(nights[t], i)[np.delete(np.isfinite(nights[t]), i)]
        market = float(np.median(others)) if len(others) else 0
        move = (
            f"{days[t]}: {symbols[i]} opens at {np.exp(first[t, i]):.6g} after a close of "
            f"{np.exp(before[t, i]):.6g}"
        )
        if ratio := split_ratio(nights[t, i], market, float(np.median(earlier)), ranges[t, i]):
            returns[t, i] -= nights[t, i]
            warnings.append(
                f"{move}, which looks like a {ratio} split, so that night is left out of its "
                "return. Give returns that are adjusted for splits in input.returns."
            )
        elif abs(nights[t, i]) > np.log(WORTH_A_WORD):
            warnings.append(
                f"{move}, which is kept as a true return. If it is a corporate action, give "
                "adjusted returns in input.returns."
            )
    return returns, warnings


def split_ratio(night: float, market: float, usual_range: float, day_range: float) -> str | None:
    """New shares to old, if a night's log return is a split's: a simple ratio, then a calm day."""
    size = abs(own := night - market)
    new, old = min(
        [(3, 2), (5, 2), (max(2, round(np.exp(size))), 1)],
        key=lambda shares: abs(np.log(shares[0] / shares[1]) - size),
    )
    step = np.log(new / old)
    # The larger the step, the less else could explain it, and the looser the match may be.
    is_near = abs(size - step) < np.clip(1.5 * usual_range, 0.05 * step, 0.1 * step)
    is_calm = day_range < max(TURMOIL[0] * usual_range, TURMOIL[1])
    is_its_own = night / own > 0.5 if size else False  # and not the others' split or crash
    if is_near and is_its_own and (is_calm or size > np.log(BEYOND_NEWS)):
        return f"{new}:{old}" if own < 0 else f"{old}:{new}"
    return None


def _interruptions(days: list[str], calendar: Calendar) -> Iterator[tuple[int, list[str]]]:
    """The position of each day that follows trading days which are not among `days`, with those."""
    usable, lost = {day: t for t, day in enumerate(days)}, []
    for day in calendar.trading_days(days[0], days[-1]):
        if day not in usable:
            lost.append(day)
        elif lost:
            yield usable[day], lost
            lost = []
