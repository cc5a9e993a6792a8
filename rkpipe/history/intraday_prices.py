"""Returns from close to close out of cleaned intraday prices, which are not adjusted for splits."""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.config.calendars import load_calendar
from rkpipe.config.keys import Config
from rkpipe.console import format_list, pluralize, progress
from rkpipe.engine.store import Header, read_table
from rkpipe.history.day_cache import CachedDay, load_cache, save_cache
from rkpipe.history.exclusions import exclusions
from rkpipe.history.panel import Panel
from rkpipe.history.returns import Closes, Splits, splits_line
from rkpipe.history.sessions import missing_sessions
from rkpipe.notices import Notice
from rkpipe.study.records import CleanedDay

SMALLEST_SPLIT = 1.5  # 5:4 and 4:3 cannot be told from the real nights of single stocks
USUAL_DAYS = 20
TURMOIL = 4, 0.1  # a day's range beyond this many usual ones, and beyond this, follows real news
BEYOND_NEWS = 10  # a price does not jump by this factor, however wild the day
WORTH_A_WORD = 1.8


@dataclass(frozen=True)
class DayPrices:
    """Each day's first and last log price and their range, also of a symbol that was absent."""

    opens: Floats
    closes: Closes
    ranges: Floats

    @classmethod
    def read(
        cls,
        folder: Path,
        cleaned: Mapping[str, Header],
        symbols: list[str],
        rescaled: Splits,
        config: Config,
        cache_path: Path,
    ) -> "DayPrices":
        """Return those of the `cleaned` days in `folder`, reading only what is not cached."""
        cache = load_cache(cache_path)
        new = [day for day, header in cleaned.items() if header.fingerprint not in cache]
        for day in progress(new, len(new), "closes", "day"):
            cache[cleaned[day].fingerprint] = _read_day(folder / f"{day}.parquet", cleaned[day])
        if new:
            save_cache(cache_path, {h.fingerprint: cache[h.fingerprint] for h in cleaned.values()})
        days = {day: cache[header.fingerprint] for day, header in cleaned.items()}
        opens, closes, ranges = (
            Panel.of({name: (day.symbols, day.values[i::3]) for name, day in days.items()}, symbols)
            for i in range(3)
        )
        excluded, _ = exclusions(config, dict.fromkeys(days, symbols))
        for day, names in excluded.items():
            closes.values[closes.days.index(day), np.isin(symbols, names)] = np.nan
        return cls(opens.values, Closes.of(closes, rescaled, config, in_logs=True), ranges.values)

    def close_to_close(self, present: Mask) -> tuple[Floats, Closes, list[Notice]]:
        """Return each move since the last close, the closes with the splits seen, and notices.

        A night that looks like a split is left out of its move.
        """
        days, symbols = self.closes.prices.days, self.closes.prices.symbols
        moves = self.closes.returns()
        nights = np.where(np.isnan(moves), np.nan, self.closes.returns(self.opens))
        splits = {symbol: dict(ratios) for symbol, ratios in self.closes.splits.items()}
        notices = []
        for t, i in np.argwhere(np.abs(nights) > np.log(SMALLEST_SPLIT) / 2):
            day, symbol, night = days[t], symbols[i], nights[t, i]
            earlier = self.ranges[:t, i][present[:t, i]][-USUAL_DAYS:]
            usual_range = float(np.median(earlier)) if len(earlier) else 0
            others = np.delete(nights[t], i)[np.delete(np.isfinite(nights[t]), i)]
            market = float(np.median(others)) if len(others) else 0
            seen = (
                f"{day}: {symbol} opens at {np.exp(self.opens[t, i]):.6g} after a close of "
                f"{np.exp(self.opens[t, i] - night):.6g}"
            )
            declared = splits.get(symbol, {}).get(day, 1.0)
            if shares := split_ratio(night, market, usual_range, self.ranges[t, i]):
                moves[t, i] -= night
                splits.setdefault(symbol, {})[day] = declared * float(np.exp(-night))
                text = (
                    f"{seen}, which looks like a {shares[0]}:{shares[1]} split, so that night is "
                    "left out of its return."
                )
                line = splits_line(symbol, day, declared * shares[0] / shares[1])
                remedy = f"To count the rest of the night, add `{line}` to the config."
                notices.append(Notice("split", f"{day} {symbol}", text, remedy))
            elif abs(night) > np.log(WORTH_A_WORD):
                text = f"{seen}, which is kept as a true return."
                line = splits_line(symbol, day, round(declared * np.exp(-night), 4))
                remedy = (
                    f"If it is a split, correct the ratio in `{line}` and add that to the config."
                )
                notices.append(Notice("large overnight move", f"{day} {symbol}", text, remedy))
        return moves, replace(self.closes, splits=splits), notices


def one_day_returns(moves: Floats, presence: Panel, config: Config) -> tuple[Floats, list[Notice]]:
    """Return the moves of the symbols that were present on the trading day before, and notices.

    The models get only these, because each is compared with the kernel of one session.
    """
    was_present = np.pad(np.isfinite(presence.values)[:-1], ((1, 0), (0, 0)))
    notices = []
    for hole in missing_sessions(presence.days, load_calendar(config.calendar)):
        t = bisect(presence.days, hole[-1])
        was_present[t] = False
        day = presence.days[t]
        text = (
            f"{day} has no return from close to close for the models, as it follows "
            f"{pluralize(len(hole), 'trading day')} without usable data ({format_list(hole, 3)}). "
            "Portfolios earn the whole move."
        )
        remedy = "Complete the input, or correct `calendar` if the market was shut."
        notices.append(Notice("day after a hole", day, text, remedy))
    return np.where(was_present, moves, np.nan), notices


def split_ratio(
    night: float, market: float, usual_range: float, day_range: float
) -> tuple[int, int] | None:
    """Return new and old shares, if a night's log return is a simple ratio before a calm day."""
    move = night - market
    size = abs(move)
    more, fewer = min(
        [(3, 2), (5, 2), (max(2, round(np.exp(size))), 1)],
        key=lambda shares: abs(np.log(shares[0] / shares[1]) - size),
    )
    step = np.log(more / fewer)
    # The larger the step, the less else could explain it, and the looser the match may be.
    is_near = abs(size - step) < np.clip(1.5 * usual_range, 0.05 * step, 0.1 * step)
    is_calm = day_range < max(TURMOIL[0] * usual_range, TURMOIL[1])
    is_alone = night / move > 0.5 if size else False  # and not the others' split or crash
    if is_near and is_alone and (is_calm or size > np.log(BEYOND_NEWS)):
        return (more, fewer) if move < 0 else (fewer, more)
    return None


def _read_day(path: Path, header: Header) -> CachedDay:
    counts = {symbol: count for symbol, count in CleanedDay.of(header).prices.items() if count}
    prices = read_table(path, ["price"])["price"].to_numpy()
    ends = np.cumsum(list(counts.values()))
    starts = np.append(0, ends[:-1])
    spread = np.maximum.reduceat(prices, starts) / np.minimum.reduceat(prices, starts)
    return CachedDay(tuple(counts), np.log([prices[starts], prices[ends - 1], spread]).T.ravel())
