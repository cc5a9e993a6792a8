"""From prices to returns, whether the prices came from trades, quotes, bars or a daily table.

Every move is counted once: a return runs from the symbol's last close, however long ago that was,
unless the symbol has left since. A split divides all earlier prices.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints, positions
from rkpipe.config.keys import Config
from rkpipe.config.schema import nearest, yaml_key
from rkpipe.history.panel import Panel, spelt_as
from rkpipe.notices import Notice

Splits = Mapping[str, Mapping[str, float]]  # by symbol and day, the new shares for an old one


@dataclass(frozen=True)
class Closes:
    """Each day's last prices as they were quoted, with the splits between them."""

    prices: Panel
    splits: Splits
    rescaled: Splits  # as splits, but of the vendor's prices only, and of nobody's shares
    leave_after: int
    in_logs: bool

    @classmethod
    def of(cls, prices: Panel, rescaled: Splits, config: Config, in_logs: bool = False) -> "Closes":
        """Return the prices with the key `splits`, and with the changes of basis between files."""
        splits = splits_for(_declared_splits(config), prices.symbols)
        rescaled = splits_for(rescaled, prices.symbols)
        return cls(prices, splits, rescaled, config.leave_after, in_logs)

    def returns(self, ends: Floats | None = None) -> Floats:
        """Return the log change from each symbol's last close before the day to that day's.

        With `ends`, such as the opens, the change is to those. It is NaN without both prices.
        """
        closes, factors = self.prices.values, self._factors()
        ends = closes if ends is None else ends
        previous = self._previous()
        before = _rows_at(closes, previous)
        change = ends - before if self.in_logs else np.log(ends / before)
        return change + (_rows_at(factors, previous) - factors)

    def latest(self) -> Floats:
        """Return each symbol's last known price after each day, for a share after all splits."""
        prices = np.exp(self.prices.values) if self.in_logs else self.prices.values
        rows = np.where(np.isfinite(prices), np.arange(len(prices))[:, None], -1)
        return _rows_at(prices / np.exp(self._factors()), np.maximum.accumulate(rows))

    def on_days(
        self, moves: Floats, days: Sequence[str], symbols: Sequence[str]
    ) -> tuple[Floats, Floats]:
        """Return the moves and the latest prices, both for other days and symbols.

        The move of a day that is not among `days` joins the next one's. Without a price it is 0.
        """
        columns = positions(spelt_as(symbols, self.prices.symbols), self.prices.symbols)
        sums = np.zeros((len(days) + 1, moves.shape[1] + 1))
        np.add.at(sums[:, :-1], np.searchsorted(days, self.prices.days), np.nan_to_num(moves))
        rows = np.searchsorted(self.prices.days, days, side="right") - 1
        prices = np.pad(self.latest(), (0, 1), constant_values=np.nan)[np.ix_(rows, columns)]
        return np.where(np.isnan(prices), np.nan, sums[:-1, columns]), prices

    def _factors(self) -> Floats:
        """Return the log of what each price is divided by, to stand on the last basis."""
        days, symbols = self.prices.days, self.prices.symbols
        rescaled = log_split_factors(self.rescaled, days, symbols)
        return log_split_factors(self.splits, days, symbols) + rescaled

    def _previous(self) -> Ints:
        """Return the row of each symbol's last close before the day, or -1 if it has left."""
        previous = np.empty(self.prices.values.shape, int)
        last = np.full(len(self.prices.symbols), -1)
        absences = np.zeros_like(last)
        for t, priced in enumerate(np.isfinite(self.prices.values)):
            previous[t] = np.where(absences < self.leave_after, last, -1)
            if (previous[t, priced] >= 0).any():  # a day without any return is nobody's absence
                absences += 1
            last[priced] = t
            absences[priced] = 0
        return previous


def log_split_factors(splits: Splits, days: Sequence[str], symbols: Sequence[str]) -> Floats:
    """Return, as (days, symbols), the log of the shares that one held on the day will become."""
    factors = np.zeros((len(days), len(symbols)))
    for i, symbol in enumerate(symbols):
        for day, ratio in splits.get(symbol, {}).items():
            factors[np.array(days) < day, i] += np.log(ratio)
    return factors


def unused_splits(config: Config, symbols: Sequence[str]) -> Iterator[Notice]:
    """Flag the entries of `splits` that change nothing."""
    if config.splits and not (config.input.trades or config.has_daily_prices):
        text = "`splits` changes nothing, because the study is given returns and no prices."
        yield Notice("unused split", "all", text, "Correct the return in its file instead.")
        return
    for symbol in splits_for(_declared_splits(config), symbols):
        if symbol not in symbols:
            text = f"`splits` names {symbol}, which the study lacks{nearest(symbol, symbols)}."
            yield Notice("unused split", symbol, text, "Correct the entry, or remove it.")


def splits_line(symbol: str, day: str, ratio: float) -> str:
    """Return the line of a config that declares a split."""
    return f"splits: {{{yaml_key(symbol)}: {{{day}: {ratio:.6g}}}}}"


def _declared_splits(config: Config) -> Splits:
    splits = defaultdict[str, dict[str, float]](dict)
    for name, ratios in config.splits.items():
        splits[config.input.rename.get(name, name)] |= {str(day): r for day, r in ratios.items()}
    return splits


def splits_for(splits: Splits, symbols: Sequence[str]) -> Splits:
    """Return the splits under the spellings that `symbols` has."""
    return dict(zip(spelt_as(list(splits), symbols), splits.values(), strict=True))


def _rows_at(values: Floats, rows: Ints) -> Floats:
    """Return each column's values in its own `rows`, and NaN for row -1."""
    return np.where(rows >= 0, np.take_along_axis(values, rows, axis=0), np.nan)
