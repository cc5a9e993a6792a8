"""The usable days, with who is present on each and their returns, from each kind of input."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from rkpipe.history.daily_prices import daily_returns
from rkpipe.history.daily_series import DailySeries
from rkpipe.history.intraday_prices import DayPrices, one_day_returns
from rkpipe.history.panel import Panel, spelt_as
from rkpipe.history.returns import Earned, Splits, earned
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


@dataclass(frozen=True)
class UsableDays:
    """All that the history stores. The arrays have the days and symbols of `presence`."""

    presence: Panel
    returns: Floats  # as the models see them
    matrix_keys: list[str]  # a text a day that changes with its matrix
    last_day: str
    skipped: dict[str, str] = field(default_factory=dict)  # with the reason
    notices: list[Notice] = field(default_factory=list)
    variances: Floats | None = None  # of input.covariances
    earned: Earned | None = None  # if there are prices
    first_day: str | None = None  # of daily prices that are the only input


def needs_intraday_closes(config: Config) -> bool:
    """Return whether the returns, or a file that may hold shares, need each day's last prices."""
    has_holdings = any(source != EQUAL for source in config.forecast.portfolios.values())
    values_shares = bool(config.input.trades) and has_holdings and not config.has_daily_prices
    return config.returns_from_closes or values_shares


def usable_days(
    kernels: Kernels | None, series: Mapping[str, DailySeries], config: Config, cache_path: Path
) -> UsableDays:
    """Join the kinds of input. Where there are matrices, they decide who is present."""
    covariances, returns = series.get("covariances"), series.get("returns")
    closes = None
    if returns and config.has_daily_prices:
        returns, closes = daily_returns(returns, config)
    if covariances and returns and config.universe == "fixed":
        _require_alike(covariances, returns)
    if kernels:
        usable = _from_kernels(kernels, config)
    else:
        deciding = covariances or returns
        assert deciding
        usable = _from_series(deciding, config)
    days, symbols = usable.presence.days, usable.presence.symbols
    if covariances:
        usable = replace(usable, variances=covariances.panel().at(days, symbols))
        usable.notices.extend([*covariances.warnings, *_unmeasured(covariances, returns)])
    if returns:
        usable = _with_returns(usable, returns)
    if closes:
        usable = replace(usable, earned=earned(closes, closes.returns(), days, symbols))
        if not (kernels or covariances):
            start = str(config.dates.start or "")
            return replace(usable, first_day=min(d for d in closes.prices.days if d >= start))
    if kernels and needs_intraday_closes(config):
        return _with_closes(usable, kernels, config, cache_path)
    return usable


def _from_kernels(kernels: Kernels, config: Config) -> UsableDays:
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
            "Such a symbol is not forecast; see sync.max_gap and kernel.min_prices.",
        )
        for symbol in sorted(set(first_causes) - set(presence.symbols))
    ]
    returns, keys = Panel.of(rows, presence.symbols).values, list(kernels.fingerprints.values())
    return UsableDays(presence, returns, keys, kernels.last_day, notices=notices)


def _with_closes(
    usable: UsableDays, kernels: Kernels, config: Config, cache_path: Path
) -> UsableDays:
    """Add the last prices and, if that is the span, the returns from close to close."""
    days, symbols = usable.presence.days, usable.presence.symbols
    present = np.isfinite(usable.presence.values)
    prices = DayPrices.read(
        kernels.clean_folder, kernels.cleaned, symbols, kernels.rescaled, config, cache_path
    )
    if not config.returns_from_closes:
        moves = np.where(present, usable.returns, np.nan)
        return replace(usable, earned=Earned(moves, prices.closes.latest(), prices.closes.splits))
    moves, closes, split_notices = prices.close_to_close(present)
    returns, hole_notices = one_day_returns(moves, usable.presence, config)
    usable.notices.extend([*hole_notices, *split_notices])
    return replace(usable, returns=returns, earned=earned(closes, moves, days, symbols))


def _from_series(series: DailySeries, config: Config) -> UsableDays:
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
    no_returns = np.full(presence.values.shape, np.nan)
    return UsableDays(presence, no_returns, keys, max(series.entries), skipped, notices)


def _with_returns(usable: UsableDays, series: DailySeries) -> UsableDays:
    days, symbols = usable.presence.days, usable.presence.symbols
    returns = series.panel().at(days, spelt_as(symbols, series.symbols))
    present = np.isfinite(usable.presence.values)
    if not np.isfinite(returns[present]).any():
        raise DataError(
            f"{series.where}: there is no return for the study's symbols "
            f"({format_list(symbols, 3)}) "
            f"and days ({days[0]} to {days[-1]}). Correct input.returns or input.rename."
        )
    lacking = _missing_returns(days, symbols, present & np.isnan(returns))
    return replace(usable, returns=returns, notices=[*series.warnings, *usable.notices, *lacking])


def _require_alike(covariances: DailySeries, returns: DailySeries) -> None:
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


def _unmeasured(covariances: DailySeries, returns: DailySeries | None) -> Iterator[Notice]:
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
    for t in np.flatnonzero(lacks.any(axis=1)):
        names = format_list(symbols[i] for i in np.flatnonzero(lacks[t]))
        text = f"{days[t]}: input.returns has no return for {names}."
        remedy = "A symbol without one earns 0 that day; complete the file."
        yield Notice("missing return", days[t], text, remedy)


def _presence(by_day: Mapping[str, Sequence[str]], config: Config) -> Panel:
    ever = set().union(*by_day.values())
    symbols = [symbol for symbol in config.symbols or sorted(ever) if symbol in ever]
    return Panel.of({day: (present, 1.0) for day, present in by_day.items()}, symbols)
