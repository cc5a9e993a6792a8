"""What only the readings of a whole study can tell, and the user should hear once."""

from collections import defaultdict
from collections.abc import Sequence

from rkpipe.config.keys import Config
from rkpipe.ingest.intraday.reading import ScanMetadata
from rkpipe.ingest.intraday.rules import RowRules
from rkpipe.readers.tables.roles import is_close
from rkpipe.readers.values.names import dotted, loose

LAPSES = {
    "closes as trades": (
        "the closes of bars are read as trades, which loses each day's first bar and can take an "
        "after-hours bar for the close. Set input.bars to start or end, whichever of a bar its "
        "time marks."
    ),
    "no opens": (
        "the bars have no open column, so the move of each day's first bar is lost. Name it in "
        "input.columns.open, or set that to null if there is none."
    ),
    "conditions ignored": (
        "Polygon's conditions are ignored, so odd lots and late reports count as regular trades. "
        "Remove `condition: null` from input.columns."
    ),
}


def advice(config: Config, readings: Sequence[ScanMetadata]) -> list[str]:
    lapses = {lapse for reading in readings for lapse in reading.lapses}
    given = config.input
    # An old reading does not list its lapses, but the config shows this one.
    if not given.bars and is_close(given.columns.price or "", given.header or ()):
        lapses.add("closes as trades")
    warnings = [text for lapse, text in LAPSES.items() if lapse in lapses]
    for symbol, (others, apart) in _loose_spellings(config, readings).items():
        for other in others:
            outcome = (
                f"{other} is passed over, as it is found beside {symbol}. If they are one stock"
                if other in apart
                else f"{other} stands in for {symbol} on some days. To confirm that they are one"
            )
            warnings.append(f"{outcome}, set input.rename: {{{other}: {symbol}}}.")
    return warnings


def strangers(config: Config, readings: Sequence[ScanMetadata]) -> frozenset[str]:
    """Spellings that match a chosen symbol loosely, but are found beside it, so are not it."""
    return frozenset().union(*(apart for _, apart in _loose_spellings(config, readings).values()))


def _loose_spellings(
    config: Config, readings: Sequence[ScanMetadata]
) -> dict[str, tuple[list[str], set[str]]]:
    """For each symbol that is also spelt as chosen: its other spellings, and those on its days."""
    selection = RowRules(config).selection
    alike: dict[str, set[str]] = defaultdict(set)
    for spelling in {symbol for reading in readings for symbol in reading.symbols}:
        alike[loose(selection.current(spelling))].add(spelling)

    def days_of(spellings: set[str]) -> set[str]:
        return {day for own in readings if spellings.intersection(own.symbols) for day in own.days}

    found = {}
    for symbol in config.symbols or ():
        spellings = alike[loose(symbol)]
        exact = {own for own in spellings if dotted(selection.current(own)) == dotted(symbol)}
        if exact and (others := sorted(spellings - exact)):
            days = days_of(exact)
            found[symbol] = others, {own for own in others if days & days_of({own})}
    return found
