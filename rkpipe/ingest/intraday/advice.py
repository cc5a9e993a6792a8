"""What only the readings of a whole study can tell of its config."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from rkpipe.config.calendars import day_number
from rkpipe.config.keys import Config
from rkpipe.config.schema import nearest
from rkpipe.console import format_list
from rkpipe.errors import DataError
from rkpipe.ingest.intraday.reading import ScanMetadata
from rkpipe.notices import Notice
from rkpipe.readers.tables.roles import is_close
from rkpipe.readers.values.names import Selection, dotted, loose, spelt_alike

# By the key that a scan stores in `lapses`: what is wrong, and the remedy.
CONFIG_HINTS = {
    "closes as trades": (
        "the closes of bars are read as trades, which loses each day's first bar and can take an "
        "after-hours bar for the close.",
        "Set input.bars to start or end, whichever of a bar its time marks.",
    ),
    "no opens": (
        "the bars have no open column, so the move of each day's first bar is lost.",
        "Name it in input.columns.open, or set that to null if there is none.",
    ),
    "conditions ignored": (
        "Polygon's conditions are ignored, so odd lots and late reports count as regular trades.",
        "Remove `condition: null` from input.columns.",
    ),
}


def check_selection(config: Config, scans: Sequence[ScanMetadata], has_days: bool) -> list[Notice]:
    """Stop `symbols` or `dates` that match nothing, before they can replace any day."""
    files = format_list((Path(scan.file).name for scan in scans), 3)
    if not any(scan.rows for scan in scans):
        raise DataError(f"{files}: there are no trades, only a header. Export again.")
    if not has_days:
        dates = sorted({day for scan in scans for day in (*scan.days, *scan.passed_over)})
        if dates and not any(map(config.dates.days().__contains__, map(day_number, dates))):
            raise DataError(
                f"`dates` matches no trade: the input runs from {dates[0]} to {dates[-1]}. "
                "Correct dates.start and dates.end."
            )
    selection = Selection(config.symbols, config.input.rename)
    held = set(map(selection.current, set[str]().union(*(scan.symbols for scan in scans))))
    keys = set(map(loose, held))
    if absent := [symbol for symbol in config.symbols or () if loose(symbol) not in keys]:
        others = sorted(held.union(*(scan.other_symbols for scan in scans)))
        notice = Notice(
            "symbol without data",
            " ".join(absent),
            f"symbols: the input has no trade of {format_list(absent)}"
            f"{nearest(absent[0], others)}. It holds {format_list(others)}.",
            "Correct `symbols` or `dates`, or map an old ticker with input.rename.",
        )
        if config.universe == "fixed" or len(absent) == len(config.symbols or ()):
            raise DataError(str(notice))
        return [notice]  # it may list later
    if not has_days:
        raise DataError(f"{files}: input.keep matches no row. Correct it.")
    notices = []
    for symbol in () if config.symbols else config.clean.exchange_by_symbol:
        if loose(selection.current(symbol)) not in keys:
            text = f"clean.exchange_by_symbol names {symbol}, which the input lacks"
            text += f"{nearest(symbol, held)}."
            notices.append(Notice("venue of no symbol", symbol, text, "Correct or remove it."))
    for alike in () if config.symbols else spelt_alike(held):
        remedy = f"If they are one stock, set input.rename: {{{alike[1]}: {alike[0]}}}."
        text = f"{' and '.join(alike)} are kept apart."
        notices.append(Notice("spelt alike", " ".join(alike), text, remedy))
    return notices


def advice(config: Config, scans: Sequence[ScanMetadata]) -> Iterator[Notice]:
    """Yield hints on keys that lose data, and on tickers that are spelt in two ways."""
    keys = {key for scan in scans for key in scan.lapses}
    given = config.input
    # A scan by 0.1.0 stores no keys, but the config shows this one.
    if not given.bars and is_close(given.columns.price or "", given.header or ()):
        keys.add("closes as trades")
    yield from (Notice(key, "", *hint) for key, hint in CONFIG_HINTS.items() if key in keys)
    for symbol, other, is_beside in _loose_spellings(config, scans):
        rename = f"set input.rename: {{{other}: {symbol}}}."
        if is_beside:
            text = f"{other} is passed over, as it is found beside {symbol}."
            yield Notice("spelt alike", other, text, f"If they are one stock, {rename}")
        else:
            text = f"{other} stands in for {symbol} on some days."
            yield Notice("stands in", other, text, f"To confirm that they are one, {rename}")


def lookalikes(config: Config, scans: Sequence[ScanMetadata]) -> frozenset[str]:
    """Return the spellings that match a chosen symbol loosely, but trade beside it."""
    return frozenset(other for _, other, is_beside in _loose_spellings(config, scans) if is_beside)


def _loose_spellings(
    config: Config, scans: Sequence[ScanMetadata]
) -> Iterator[tuple[str, str, bool]]:
    """Yield a chosen symbol, another spelling of it, and whether the two share a day."""
    selection = Selection(config.symbols, config.input.rename)
    alike: dict[str, set[str]] = defaultdict(set)
    for spelling in {symbol for scan in scans for symbol in scan.symbols}:
        alike[loose(selection.current(spelling))].add(spelling)

    def days_of(spellings: set[str]) -> set[str]:
        return {day for scan in scans if spellings.intersection(scan.symbols) for day in scan.days}

    for symbol in config.symbols or ():
        spellings = alike[loose(symbol)]
        exact = {s for s in spellings if dotted(selection.current(s)) == dotted(symbol)}
        for other in sorted(spellings - exact) if exact else ():
            yield symbol, other, bool(days_of(exact) & days_of({other}))
