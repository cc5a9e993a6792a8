"""What each of `forecast.portfolios` holds on each day, and what that earned."""

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rkpipe.arrays import Floats, Mask, positions
from rkpipe.config.calendars import day_name
from rkpipe.config.daily import EQUAL
from rkpipe.config.keys import Config
from rkpipe.config.schema import nearest
from rkpipe.console import display_path, format_list
from rkpipe.engine.store import digest
from rkpipe.errors import DataError
from rkpipe.history.presence import listed
from rkpipe.history.returns import log_split_factors
from rkpipe.history.stored import History
from rkpipe.models.day import Forecast
from rkpipe.notices import Notice
from rkpipe.readers.values.names import Selection
from rkpipe.study.study import Study, file_state

if TYPE_CHECKING:
    from rkpipe.readers.tables.holdings import Holdings

CASH = "CASH"  # a holding without risk, unless the study has such a symbol


@dataclass(frozen=True)
class Positions:
    """A portfolio on each usable day and on the next. The arrays are (T + 1, symbols)."""

    symbols: list[str]
    weights: Floats  # amounts, for a portfolio in money; NaN for shares that have no price yet
    left_out: Mask  # held, but without a forecast

    @cached_property
    def at_risk(self) -> Floats:
        """Return the weights that the figures cover, and 0 for the others."""
        return np.where(self.left_out, 0, self.weights)

    def variance_parts(self, t: int, forecast: Forecast) -> Floats:
        """Return w_i (Sw)_i for each of the forecast's symbols on day t. They add up to w'Sw."""
        w = np.append(self.at_risk[t], 0)[positions(forecast.symbols, self.symbols)]
        return w * (forecast.matrix @ w)

    def returns(self, history: History, config: Config) -> Floats:
        """Return what the portfolio earned on each usable day; NaN if no holding has a return."""
        moves = history.moves().at(history.days, self.symbols)
        if config.returns_from_prices:
            moves = np.expm1(moves)
        weights = self.at_risk[:-1]
        known = (weights != 0) & ~np.isnan(moves)
        is_known = known.any(axis=1) | ~self.weights[:-1].any(axis=1)  # cash alone earns 0
        return np.where(is_known, np.sum(weights * moves, axis=1, where=known), np.nan)


@dataclass(frozen=True)
class Portfolio:
    """Rows of holdings, each of which is held from its date until the next."""

    name: str
    measure: str = EQUAL  # or that of a file: weight, market_value or shares
    dates: Sequence[str] = ("",)  # without dates, a row is held from before any day
    symbols: Sequence[str] = ()
    sizes: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # (dates, symbols)
    cash: Sequence[float] = (0.0,)  # by date
    notices: Sequence[Notice] = ()

    @property
    def unit(self) -> str:
        """Return what the portfolio's figures are stated in."""
        return "fraction" if self.measure in (EQUAL, "weight") else "money"

    def by_day(self, history: History, config: Config, next_day: str | None = None) -> Positions:
        """Return each day's holdings. Without `next_day`, those of the last day go on."""
        days = [*history.days, next_day or history.days[-1]]
        has_forecast = listed(history.present(), config.leave_after)
        if self.measure == EQUAL:
            weights = has_forecast / np.maximum(has_forecast.sum(axis=1, keepdims=True), 1)
            return Positions(history.symbols, weights, np.zeros_like(has_forecast))
        symbols = list(self.symbols)
        sizes = self._sizes_after_splits(history) if self.measure == "shares" else self.sizes
        weights = np.pad(sizes, ((1, 0), (0, 0)))[[bisect_right(self.dates, day) for day in days]]
        held = weights != 0
        if self.measure == "shares":
            closes = history.prices().at(history.days, symbols)
            before = np.pad(closes, ((1, 0), (0, 0)), constant_values=np.nan)
            weights = np.where(held, weights * before, 0)
        columns = positions(symbols, history.symbols)
        has_forecast = np.pad(has_forecast, ((0, 0), (0, 1)))[:, columns]
        return Positions(symbols, weights, held & (~has_forecast | np.isnan(weights)))

    def cash_on(self, day: str) -> float:
        return (0.0, *self.cash)[bisect_right(self.dates, day)]

    def day_digests(self, history: History, config: Config) -> list[str]:
        """Return, for each usable day, a text that changes with what is held on it."""
        digests = [self.digests[bisect_right(self.dates, day)] for day in history.days]
        if self.measure != "shares":
            return digests
        amounts = self.by_day(history, config).weights
        return [
            text + hashlib.sha256(row[row != 0].tobytes()).hexdigest()[:16]
            for text, row in zip(digests, amounts, strict=False)
        ]

    @cached_property
    def digests(self) -> list[str]:
        """Return a digest of what is held before the first date, and one for each date."""
        rows = [
            {self.symbols[i]: float(row[i]) for i in np.flatnonzero(row).tolist()}
            for row in self.sizes
        ]
        held = [EQUAL] if self.measure == EQUAL else rows
        return [digest([self.name, row]) for row in (None, *held)]

    def _sizes_after_splits(self, history: History) -> Floats:
        """Return the shares after all splits, like the prices. Undated ones are the last day's."""
        dates = [date or history.days[-1] for date in self.dates]
        later = log_split_factors(history.record.splits or {}, dates, self.symbols)
        return self.sizes * np.exp(later)


def portfolios(study: Study, symbols: Sequence[str] | None) -> list[Portfolio]:
    """Return the study's portfolios, spelt as in `symbols` if those are known yet."""
    return [
        Portfolio(name) if source == EQUAL else _from_file(study, name, source, symbols)
        for name, source in study.config.forecast.portfolios.items()
    ]


def _from_file(study: Study, name: str, source: str, symbols: Sequence[str] | None) -> Portfolio:
    settings, path = study.config.input, study.resolve(source)
    if not path.is_file():
        raise DataError(
            f"forecast.portfolios.{name}: there is no file {display_path(path)}"
            f"{nearest(source, [EQUAL])}. Give `{EQUAL}`, or a file with the columns symbol, "
            "weight and perhaps date."
        )
    holdings = _read(path, file_state(path), settings.date_order, settings.decimal)
    if holdings.measure == "shares" and not (settings.trades or settings.returns_are == "prices"):
        raise DataError(
            f"{display_path(path)}: portfolio {name} is given in shares, but the study has returns "
            "and no prices to value them with. Give each holding's market_value in place of its "
            "shares, or give prices in input.returns with input.returns_are: prices."
        )
    held = {holdings.symbols[i]: i for i in np.flatnonzero(holdings.sizes.any(axis=0)).tolist()}
    names = Selection(symbols, settings.rename).names(list(held), display_path(path))
    others = [spelling for spelling in held if spelling not in names]
    if unknown := [spelling for spelling in others if spelling.upper() != CASH]:
        hint = nearest(unknown[0], symbols or ()) if len(unknown) == 1 else ""
        raise DataError(
            f"{display_path(path)}, line {holdings.lines[held[unknown[0]]]}: portfolio {name} "
            f"holds {format_list(unknown)}, which the study lacks{hint}. Correct the file, or add "
            "the data and list them in `symbols`."
        )
    columns = sorted(set(names.values()))
    sizes = np.zeros((len(holdings.sizes), len(columns)))
    for spelling, symbol in names.items():  # an old ticker adds to its new one
        sizes[:, columns.index(symbol)] += holdings.sizes[:, held[spelling]]
    dates = [""] if holdings.days is None else [day_name(day) for day in holdings.days]
    cash = holdings.sizes[:, [held[spelling] for spelling in others]].sum(axis=1).tolist()
    return Portfolio(name, holdings.measure, dates, columns, sizes, cash, holdings.notices)


@lru_cache(maxsize=64)  # each step plans with them
def _read(path: Path, state: str, date_order: str | None, decimal: str | None) -> "Holdings":
    from rkpipe.readers.tables.holdings import read_holdings

    return read_holdings(path, date_order, decimal)
