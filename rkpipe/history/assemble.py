"""Puts the kinds of input together: the usable days, who is present on each, and their returns."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.config.calendars import load_calendar
from rkpipe.config.daily import EQUAL
from rkpipe.config.keys import Config
from rkpipe.config.schema import nearest
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Header
from rkpipe.errors import DataError, NoDaysError
from rkpipe.history.daily_series import DailySeries
from rkpipe.history.day_cache import CachedDay
from rkpipe.history.intraday_prices import DayPrices, one_day_returns
from rkpipe.history.panel import Panel, spelt_as
from rkpipe.history.returns import Closes, Splits, splits_for
from rkpipe.notices import Notice
from rkpipe.study.records import CleanedDay, SyncedDay


@dataclass(frozen=True)
class Kernels:
    """What the intraday stages tell of the days that have a kernel."""

    fingerprints: dict[str, str]
    synced: dict[str, SyncedDay]
    cleaned: dict[str, Header]
    clean_folder: Path
    last_day: str  # usable or not
    rescaled: Splits  # where two downloads stand on different bases


@dataclass
class HistoryData:
    """All that the history stores, as it is put together."""

    presence: Panel
    columns: dict[str, Floats]  # like `presence`: returns, and perhaps variances, moves and prices
    matrix_keys: list[str]  # a text a day that changes with its matrix
    last_day: str
    notices: list[Notice]
    skipped: dict[str, str] = field(default_factory=dict)  # with the reason
    splits: Splits | None = None  # if there are prices
    first_day: str | None = None  # of daily prices that are the only input

    def add_returns(self, series: DailySeries) -> None:
        """Take the models' returns from input.returns."""
        days, symbols = self.presence.days, self.presence.symbols
        returns = series.panel().at(days, spelt_as(symbols, series.symbols))
        present = np.isfinite(self.presence.values)
        if not np.isfinite(returns[present]).any():
            raise DataError(
                f"{series.where}: there is no return for the study's symbols "
                f"({format_list(symbols, 3)}) and days ({days[0]} to {days[-1]}). Correct "
                "input.returns or input.rename."
            )
        self.columns["returns"] = returns
        lacking = _missing_returns(days, symbols, present & np.isnan(returns))
        self.notices = [*series.warnings, *self.notices, *lacking]

    def add_prices(self, closes: Closes, moves: Floats) -> None:
        """Add what portfolios earn from close to close, and the prices that value their shares."""
        days, symbols = self.presence.days, self.presence.symbols
        self.columns["moves"], self.columns["prices"] = closes.on_days(moves, days, symbols)
        self.splits = splits_for(closes.splits, symbols)

    def add_intraday_prices(self, kernels: Kernels, config: Config, cache_path: Path) -> None:
        """Add the last prices and, if that is the span, the returns from close to close."""
        symbols, present = self.presence.symbols, np.isfinite(self.presence.values)
        prices = DayPrices.read(
            kernels.clean_folder, kernels.cleaned, symbols, kernels.rescaled, config, cache_path
        )
        if config.returns_from_closes:
            moves, closes, split_notices = prices.close_to_close(present)
            self.columns["returns"], hole_notices = one_day_returns(moves, self.presence, config)
            self.notices += [*hole_notices, *split_notices]
            self.add_prices(closes, moves)
        else:
            self.columns["moves"] = np.where(present, self.columns["returns"], np.nan)
            self.columns["prices"], self.splits = prices.closes.latest(), prices.closes.splits


def needs_intraday_closes(config: Config) -> bool:
    """Return whether the returns, or a file that may hold shares, need each day's last prices."""
    has_holdings = any(source != EQUAL for source in config.forecast.portfolios.values())
    values_shares = bool(config.input.trades) and has_holdings and not config.has_daily_prices
    return config.returns_from_closes or values_shares


def assemble(
    kernels: Kernels | None, series: Mapping[str, DailySeries], config: Config, cache_path: Path
) -> HistoryData:
    """Join the kinds of input. Where there are matrices, they decide who is present."""
    covariances, returns = series.get("covariances"), series.get("returns")
    closes = None
    if returns and config.has_daily_prices:
        returns, closes = _daily_returns(returns, config)
    if covariances and returns and config.universe == "fixed":
        _require_alike(covariances, returns)
    if kernels:
        data = _from_kernels(kernels, config)
    else:
        deciding = covariances or returns
        assert deciding
        data = _from_series(deciding, config)
    if covariances:
        days, symbols = data.presence.days, data.presence.symbols
        data.columns["variances"] = covariances.panel().at(days, symbols)
        data.notices += [*covariances.warnings, *_unused_returns(covariances, returns)]
    if returns:
        data.add_returns(returns)
    if closes:
        data.add_prices(closes, closes.returns())
        if not (kernels or covariances):
            start = str(config.dates.start or "")
            data.first_day = min(day for day in closes.prices.days if day >= start)
    if kernels and needs_intraday_closes(config):
        data.add_intraday_prices(kernels, config, cache_path)
    return data


def _daily_returns(prices: DailySeries, config: Config) -> tuple[DailySeries, Closes]:
    """Return the log returns of the wanted days, and the closes."""
    panel = prices.panel()
    if config.universe == "fixed" and not (config.input.trades or config.input.covariances):
        panel.values[np.isin(panel.days, list(prices.excluded))] = np.nan  # skipped for all
    closes = Closes.of(panel, prices.rescaled, config)
    returns, start = closes.returns(), str(config.dates.start or "")
    entries = {
        panel.days[t]: CachedDay(tuple(compress(panel.symbols, known)), returns[t, known])
        for t, known in enumerate(np.isfinite(returns))
        if t and panel.days[t] >= start
    }
    return replace(prices, entries=entries), closes


def _from_kernels(kernels: Kernels, config: Config) -> HistoryData:
    """Return the days that have a kernel, with their returns from open to close."""
    presence = _presence({day: synced.symbols for day, synced in kernels.synced.items()}, config)
    given = {day: CleanedDay.of(header).returns for day, header in kernels.cleaned.items()}
    rows = {day: (row, np.array(list(row.values()), float)) for day, row in given.items()}
    first_causes = ChainMap(*(day.absent for day in kernels.synced.values() if day.absent))
    notices = [
        Notice(
            "never present",
            symbol,
            f"{symbol} has not been present on any day ({first_causes[symbol]}, on its first).",
            "It is not forecast. To take it in, raise sync.max_gap or lower kernel.min_prices.",
        )
        for symbol in sorted(set(first_causes) - set(presence.symbols))
    ]
    returns, keys = Panel.of(rows, presence.symbols).values, list(kernels.fingerprints.values())
    return HistoryData(presence, {"returns": returns}, keys, kernels.last_day, notices)


def _from_series(series: DailySeries, config: Config) -> HistoryData:
    """Return the days on which a daily input has values, without their returns."""
    empty = [day for day, entry in series.entries.items() if not entry.symbols]
    noun = "return" if config.has_daily_prices and not config.input.covariances else "value"
    reason = f"no symbol has a {noun}. Complete the input, or remove the date if it was a holiday."
    skipped = dict.fromkeys(empty, reason)
    if config.universe == "fixed":
        skipped |= {
            day: f"`exclude` lists {format_list(symbols)}. To keep such days for the other "
            "symbols, set universe: changing."
            for day, symbols in series.excluded.items()
            if day in series.entries
        }
    entries = {day: entry for day, entry in series.entries.items() if day not in skipped}
    if not entries:
        raise NoDaysError(
            f"{series.where}: there are no values for these symbols and dates. Check the config; "
            "prices need two days to give a return."
        )
    presence = _presence({day: entry.symbols for day, entry in entries.items()}, config)
    notices = series.unmatched + [
        Notice("skipped day", day, f"{day} is skipped: {why}")
        for day, why in sorted(skipped.items())
        if why != reason or load_calendar(config.calendar).trading_days(day, day)  # or a holiday
    ]
    notices += [
        Notice(
            "never present",
            symbol,
            f"`symbols` names {symbol}, which has no value yet{nearest(symbol, series.symbols)}.",
            "Correct it, unless it is yet to list.",
        )
        for symbol in config.symbols or ()
        if symbol not in presence.symbols
    ]
    keys = [str(entry.checksum) for entry in entries.values()]
    columns = {"returns": np.full(presence.values.shape, np.nan)}
    return HistoryData(presence, columns, keys, max(series.entries), notices, skipped)


def _require_alike(covariances: DailySeries, returns: DailySeries) -> None:
    """Raise a DataError unless both inputs have the same dates and symbols."""
    spelt = spelt_as(returns.symbols, covariances.symbols)
    for key, first, second in (
        ("dates", set(covariances.entries), set(returns.entries)),
        ("symbols", set(covariances.symbols), set(spelt)),
    ):
        for has, lacks, extra in (
            (covariances, returns, first - second),
            (returns, covariances, second - first),
        ):
            if extra:
                raise DataError(
                    f"the {key} of the two inputs differ: {has.where} has "
                    f"{format_list(sorted(extra), 5)}, which {lacks.where} lacks. Complete the "
                    f"file, choose what both have with `{key}`, or set universe: changing."
                )


def _unused_returns(covariances: DailySeries, returns: DailySeries | None) -> Iterator[Notice]:
    """Flag the returns that no matrix goes with."""
    if returns is None:
        return
    spelt = spelt_as(returns.symbols, covariances.symbols)
    extra = {
        "symbol": sorted(set(spelt) - set(covariances.symbols)),
        "day": sorted(set(returns.entries) - set(covariances.entries), reverse=True),
    }
    for noun, names in extra.items():
        if names:
            text = (
                f"input.returns has {pluralize(len(names), noun)} that input.covariances lacks "
                f"({format_list(names, 3)}). The models do not use those returns."
            )
            yield Notice("unused returns", format_list(names, 3), text)


def _missing_returns(days: list[str], symbols: list[str], lacks: Mask) -> Iterator[Notice]:
    """Flag the first of each run of days on which a present symbol has no return."""
    begins = lacks & ~np.pad(lacks[:-1], ((1, 0), (0, 0)))
    for t in np.flatnonzero(begins.any(axis=1)):
        names = format_list(symbols[i] for i in np.flatnonzero(begins[t]))
        goes_on = " That goes on after this day." if lacks[t + 1 : t + 2, begins[t]].any() else ""
        text = f"{days[t]}: input.returns has no return for {names}.{goes_on}"
        remedy = "A symbol earns 0 on each day without one; complete the file."
        yield Notice("missing return", days[t], text, remedy)


def _presence(by_day: Mapping[str, Sequence[str]], config: Config) -> Panel:
    ever = set().union(*by_day.values())
    symbols = [symbol for symbol in config.symbols or sorted(ever) if symbol in ever]
    return Panel.of({day: (present, 1.0) for day, present in by_day.items()}, symbols)
