"""Whether `symbols` and `dates` match what the files hold."""

from collections.abc import Sequence
from pathlib import Path

from rkpipe.config.keys import Config
from rkpipe.config.schema import nearest
from rkpipe.console import format_list
from rkpipe.errors import DataError
from rkpipe.ingest.intraday.reading import ScanMetadata
from rkpipe.ingest.intraday.rules import RowRules
from rkpipe.readers.values.names import loose, spelt_alike


def check_selection(
    config: Config, readings: Sequence[ScanMetadata], found_days: bool
) -> list[str]:
    """Stops a selection that matches nothing, before it can replace any day."""
    files = format_list((Path(own.file).name for own in readings), 3)
    if not any(own.rows for own in readings):
        raise DataError(f"{files}: there are no trades, only a header. Export again.")
    dates = sorted({day for own in readings for day in (*own.days, *own.passed_over)})
    if dates and not found_days:
        raise DataError(
            f"`dates` matches no trade: the input runs from {dates[0]} to {dates[-1]}. "
            "Correct dates.start and dates.end."
        )
    selection = RowRules(config).selection
    held = set(map(selection.current, set[str]().union(*(own.symbols for own in readings))))
    keys = set(map(loose, held))
    if absent := [symbol for symbol in config.symbols or () if loose(symbol) not in keys]:
        others = sorted(held.union(*(own.other_symbols for own in readings)))
        message = (
            "symbols: the input has no trade of "
            f"{format_list(absent)}{nearest(absent[0], others)}. "
            f"It holds {format_list(others)}. Correct `symbols` or `dates`, or map an old ticker "
            "with input.rename."
        )
        if config.universe == "fixed" or len(absent) == len(config.symbols or ()):
            raise DataError(message)
        return [message]  # it may list later
    if not found_days:
        raise DataError(f"{files}: input.keep matches no row. Correct it.")
    if config.symbols:
        return []
    return [
        f"clean.exchange_by_symbol names {symbol}, which the input lacks{nearest(symbol, held)}."
        for symbol in config.clean.exchange_by_symbol
        if loose(selection.current(symbol)) not in keys
    ] + [
        f"{' and '.join(alike)} are kept apart. If they are one stock, set input.rename: "
        f"{{{alike[1]}: {alike[0]}}}."
        for alike in spelt_alike(held)
    ]
