"""The usable days, with who is present on each and their returns, from each kind of input."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.config.calendars import load_calendar
from rkpipe.config.keys import Config
from rkpipe.config.schema import nearest
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Header
from rkpipe.errors import DataError
from rkpipe.history.daily_series import DailySeries
from rkpipe.history.panel import Panel, spelt_as
from rkpipe.history.returns import close_to_close, price_marks
from rkpipe.ingest.bases import Rescaled
from rkpipe.study.records import CleanedDay, SyncedDay


@dataclass(frozen=True)
class Kernels:
    """What the intraday stages tell of the days that have a kernel."""

    fingerprints: dict[str, str]
    synced: dict[str, SyncedDay]
    cleaned: dict[str, Header]
    clean_folder: Path
    last_day: str  # usable or not
    rescaled: Rescaled  # where two downloads stand on different bases, in the form of `splits`


@dataclass(frozen=True)
class Usable:
    presence: Panel
    returns: Floats
    matrices: list[str]  # a text a day that changes with its matrix
    last_day: str
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    variances: Floats | None = None  # of input.covariances


def find(
    kernels: Kernels | None, series: Mapping[str, DailySeries], config: Config, memo: Path
) -> Usable:
    covariances, returns = series.get("covariances"), series.get("returns")
    if covariances and returns and config.universe == "fixed":
        _require_alike(covariances, returns)
    if kernels:
        found = _from_kernels(kernels, config, memo)
    else:
        found = _from_series(covariances or series["returns"], config)
    if covariances:
        variances = covariances.panel().at(found.presence.days, found.presence.symbols)
        unused = _unmeasured(covariances, returns) if returns else ()
        found = replace(found, variances=variances, warnings=[*found.warnings, *unused])
    return _with_returns(found, returns) if returns else found


def _from_kernels(kernels: Kernels, config: Config, memo: Path) -> Usable:
    presence = _presence({day: own.symbols for day, own in kernels.synced.items()}, config)
    if config.forecast.span == "close_to_close" and not config.input.returns:
        marks = price_marks(kernels.clean_folder, kernels.cleaned, presence.symbols, memo)
        present = np.isfinite(presence.values)
        returns, warnings = close_to_close(marks, present, load_calendar(config.calendar))
    else:
        given = {day: CleanedDay.of(header).returns for day, header in kernels.cleaned.items()}
        rows = {day: (own, np.array(list(own.values()), float)) for day, own in given.items()}
        returns, warnings = Panel.of(rows, presence.symbols).values, []
    first_causes = ChainMap(*(own.absent for own in kernels.synced.values() if own.absent))
    warnings += [
        f"{symbol} has not been present on any day ({first_causes[symbol]}, on its first). "
        "Such a symbol is not forecast; see sync.max_gap and kernel.min_prices."
        for symbol in sorted(set(first_causes) - set(presence.symbols))
    ]
    matrices = list(kernels.fingerprints.values())
    return Usable(presence, returns, matrices, kernels.last_day, warnings=warnings)


def _from_series(series: DailySeries, config: Config) -> Usable:
    """Without returns."""
    skipped = {
        day: "no symbol has a value. Complete the input, or remove the date if the market was shut."
        for day, own in series.entries.items()
        if not own.symbols
    }
    if config.universe == "fixed":
        skipped |= {
            day: f"`exclude` lists {format_list(symbols)}. To keep such days for the other "
            "symbols, set universe: changing."
            for day, symbols in series.excluded.items()
            if day in series.entries
        }
    entries = {day: own for day, own in series.entries.items() if day not in skipped}
    if not entries:
        raise DataError(
            f"{series.where}: there are no values for these symbols and dates. Check the config."
        )
    presence = _presence({day: own.symbols for day, own in entries.items()}, config)
    warnings = [*map(str, series.unmatched)] + [
        f"`symbols` names {symbol}, which has no value so far{nearest(symbol, series.symbols)}. "
        "Correct it, unless it is yet to list."
        for symbol in config.symbols or ()
        if symbol not in presence.symbols
    ]
    matrices = [str(own.checksum) for own in entries.values()]
    last = max(series.entries)
    return Usable(presence, np.nan * presence.values, matrices, last, skipped, warnings)


def _with_returns(usable: Usable, series: DailySeries) -> Usable:
    """The matrices decide who is present. A return is used for a symbol that is."""
    days, symbols = usable.presence.days, usable.presence.symbols
    returns = series.panel().at(days, spelt_as(symbols, series.symbols))
    present = np.isfinite(usable.presence.values)
    if not np.isfinite(returns[present]).any():
        raise DataError(
            f"{series.where}: there is no return for the study's symbols "
            f"({format_list(symbols, 3)}) "
            f"and days ({days[0]} to {days[-1]}). Correct input.returns or input.rename."
        )
    lacking = _lacking(days, symbols, present & np.isnan(returns))
    return replace(usable, returns=returns, warnings=[*usable.warnings, *lacking])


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


def _unmeasured(covariances: DailySeries, returns: DailySeries) -> Iterator[str]:
    """Returns that no matrix goes with."""
    spelt = spelt_as(returns.symbols, covariances.symbols)
    extra = {
        "symbol": sorted(set(spelt) - set(covariances.symbols)),
        "day": sorted(set(returns.entries) - set(covariances.entries), reverse=True),
    }
    for noun, names in extra.items():
        if names:
            yield (
                f"input.returns has {pluralize(len(names), noun)} that input.covariances lacks "
                f"({format_list(names, 3)}). Those returns are not used."
            )


def _lacking(days: list[str], symbols: list[str], lacks: Mask) -> Iterator[str]:
    if len(at := np.flatnonzero(lacks.any(axis=1))):
        names = format_list(symbols[i] for i in np.flatnonzero(lacks[at[-1]]))
        earlier = f", and lacks some on {pluralize(len(at) - 1, 'earlier day')}" * (len(at) > 1)
        yield (
            f"{days[at[-1]]}: input.returns has no return for {names}{earlier}. A symbol "
            "without one earns 0 that day; complete the file."
        )


def _presence(by_day: Mapping[str, Sequence[str]], config: Config) -> Panel:
    ever = set().union(*by_day.values())
    symbols = [symbol for symbol in config.symbols or sorted(ever) if symbol in ever]
    return Panel.of({day: (own, 1.0) for day, own in by_day.items()}, symbols)
