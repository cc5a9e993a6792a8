"""What the cleaning of a day did that the user probably did not mean."""

import datetime as dt
from collections.abc import Iterator
from itertools import compress, groupby, pairwise

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.config.calendars import load_calendar
from rkpipe.config.hours import WEEKDAYS, Hours
from rkpipe.config.keys import Config
from rkpipe.config.schedules import Sessions
from rkpipe.console import format_list
from rkpipe.notices import Notice
from rkpipe.stages.clean.rows import Columns, JoinedRows, Origin, take
from rkpipe.stages.clean.series import RULES, PriceSeries

NEARLY_ALL = 0.95
MOST_OF_SESSION = 0.9
FEW_ROWS = 10  # of a symbol, as a download that ends before the open has on its last day


def hours_notices(
    day: str, joined: JoinedRows, series: PriceSeries, hours: Sessions, config: Config
) -> Iterator[Notice]:
    """Flag a day that loses most of its rows to the calendar."""
    if _is_closed_by_choice(dt.date.fromisoformat(day), config.calendar):
        return
    calendar = load_calendar(config.calendar)
    unit = _unit(joined, config)
    rows, outside = series.rows.sum(), series.removed["hours"].sum()
    if not hours.trading[0]:
        text = f"{day}: calendar {calendar.name} is closed, so all {rows:,} {unit} are removed."
        remedy = "If the market was open, correct `calendar` or input.timezone."
        yield Notice("closed day", day, text, remedy)
    elif outside > rows / 2:
        text = f"{day}: {outside / rows:.0%} of the {unit} fall outside the trading hours."
        ticks = series.prices["tick"]
        span = int(np.ptp(ticks)) * config.clean.resolution_ns() if len(ticks) else 0
        # Where the zone is known and the session is covered, the rest is extended hours.
        covered = span >= MOST_OF_SESSION * (hours.close[0] - hours.usual_open[0])
        if not joined.zone_stated and not (covered and config.input.timezone):
            zone = config.input.timezone or calendar.zone
            remedy = f"If the times are not in {zone}, set input.timezone."
            yield Notice("outside the hours", day, text, remedy)
        elif not covered and outside > FEW_ROWS * len(series.symbols):
            remedy = f"If the market is another than {calendar.name}, correct `calendar`."
            yield Notice("outside the hours", day, text, remedy)


def symbol_notices(
    day: str, joined: JoinedRows, series: PriceSeries, hours: Sessions, config: Config
) -> Iterator[Notice]:
    """Flag symbols that lose nearly all rows to one rule, or whose files or bars are odd."""
    unit = _unit(joined, config)
    for rule, key in (("condition", "clean.conditions"), ("exchange", "clean.exchange")):
        reached = series.rows - sum(series.removed[r] for r in RULES[: RULES.index(rule)])
        if names := list(compress(series.symbols, series.removed[rule] > NEARLY_ALL * reached)):
            text = f"{day}: {key} removes nearly all {unit} of {format_list(names)}."
            yield Notice(f"nearly all fail the {rule} rule", day, text, f"Check {key}.")

    # Files of bars, and those of an evening and its day, follow one another as a matter of course.
    in_turn = bool(config.input.bars) or hours.open[0] < hours.midnight[0]
    if pooled := dict(_pooled_origins(joined, in_turn)):
        text = (
            f"{day}: the {unit} of {format_list(pooled)} come from more than one file or ticker "
            f"({format_list(next(iter(pooled.values())), 3)}), and are pooled."
        )
        yield Notice("pooled files", day, text, "If those overlap, remove one.")
    if names := list(compress(series.symbols, series.bars_differ)):
        text = (
            f"{day}: some bars of {format_list(names)} are given twice with different closes, and "
            "get the median."
        )
        yield Notice("conflicting bars", day, text, "Remove the rows that are outdated.")
    if names := list(compress(series.symbols, series.bars_lack_open)):
        text = f"{day}: the first bar of {format_list(names)} has no open, so its move is lost."
        yield Notice("first bar without open", day, text, "Fill it in if you can.")
    if names := list(compress(series.symbols, series.bars_lack_length)):
        text = (
            f"{day}: no file of the day shows how long the bars of {format_list(names)} are, so "
            "their closes stand at their stamps, without an open."
        )
        yield Notice("bars without length", day, text, "Give files with two bars or more a day.")


def _is_closed_by_choice(date: dt.date, calendar: str | Hours) -> bool:
    """Tell whether the config itself leaves the day out, by its `days` or its `holidays`."""
    if isinstance(calendar, str):
        return False
    is_rest_day = WEEKDAYS[date.weekday()] not in calendar.days
    return date in calendar.holidays or (is_rest_day and "days" in calendar.model_fields_set)


def _unit(joined: JoinedRows, config: Config) -> str:
    if config.input.bars:
        return "bars"
    return "prices" if any("bid" in table for table in joined.tables) else "trades"


def _pooled_origins(joined: JoinedRows, in_turn: bool) -> Iterator[tuple[str, list[Origin]]]:
    """Yield each symbol that has several origins, unless they fit together."""
    if len(joined.origins) == len(joined.symbols):
        return
    for symbol, group in groupby(enumerate(joined.origins), key=lambda entry: entry[1].symbol):
        origins = dict(group)
        tables = [rows for code in origins for rows in _rows_of(joined, code)]
        tables.sort(key=lambda rows: rows["tick"].min())
        if not all(_fit_together(*pair, in_turn) for pair in pairwise(tables)):
            yield symbol, list(origins.values())


def _fit_together(earlier: Columns, later: Columns, in_turn: bool) -> bool:
    """Tell whether two files only repeat each other where they overlap, or may come `in_turn`."""
    start, end = later["tick"].min(), min(earlier["tick"].max(), later["tick"].max())
    if start > end:
        return in_turn
    names = ("tick", "bid", "ask") if "bid" in earlier else ("tick", "price")

    def overlap(rows: Columns) -> Floats:
        inside = (start <= rows["tick"]) & (rows["tick"] <= end)
        values = np.array([rows[name][inside] for name in names])
        return values[:, np.lexsort(values)]

    return np.array_equal(overlap(earlier), overlap(later), equal_nan=True)


def _rows_of(joined: JoinedRows, origin: int) -> Iterator[Columns]:
    """Yield an origin's rows, if it has any."""
    for table in joined.tables:
        bounds = np.array([origin, origin + 1], table["origin"].dtype)
        start, end = np.searchsorted(table["origin"], bounds)
        if start < end:
            yield take(table, slice(start, end))
