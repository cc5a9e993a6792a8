"""What the cleaning of a day did that the user probably did not mean."""

import datetime as dt
from collections.abc import Iterator
from itertools import compress, groupby, pairwise

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.config.calendars import load_calendar
from rkpipe.config.hours import WEEKDAYS, Hours
from rkpipe.console import format_list
from rkpipe.notices import Notice
from rkpipe.stages.clean.rows import Columns, JoinedRows, Origin, take
from rkpipe.stages.clean.series import RULES, PriceSeries

NEARLY_ALL = 0.95
MOST_OF_SESSION = 0.9
FEW_ROWS = 10  # of a symbol, as a download that ends before the open has on its last day
BAR_FAULTS = {  # each kind of notice, with its text and its remedy
    "conflicting bars": (
        "some bars of {} are given twice with different closes, and get the median.",
        "Remove the rows that are outdated.",
    ),
    "no first open": (
        "the first bar of {} has no open, so its move is lost.",
        "Fill it in if you can.",
    ),
    "no bar length": (
        "no file of the day shows how long the bars of {} are, so their closes stand at their "
        "stamps, without an open.",
        "Give files with two bars or more a day.",
    ),
}


def day_notices(day: str, series: PriceSeries) -> Iterator[Notice]:
    """Flag a day or symbols that lose most rows to one rule, and odd files or bars."""
    config, hours = series.config, series.hours
    has_quotes = any("bid" in table for table in series.joined.tables)
    unit = "bars" if config.input.bars else "prices" if has_quotes else "trades"
    if not _is_closed_by_choice(dt.date.fromisoformat(day), config.calendar):
        yield from _hours_notices(day, series, unit)
    for rule, key in (("condition", "clean.conditions"), ("exchange", "clean.exchange")):
        reached = series.rows - sum(series.removed[r] for r in RULES[: RULES.index(rule)])
        if names := list(compress(series.symbols, series.removed[rule] > NEARLY_ALL * reached)):
            text = f"{day}: {key} removes nearly all {unit} of {format_list(names)}."
            remedy = f"Correct that key, or set {key}: all to keep them."
            yield Notice(f"nearly all fail the {rule} rule", day, text, remedy)
    # Files of bars, and those of an evening and its day, follow one another as a matter of course.
    in_turn = bool(config.input.bars) or hours.open[0] < hours.midnight[0]
    if pooled := dict(_pooled_origins(series.joined, in_turn)):
        text = (
            f"{day}: the {unit} of {format_list(pooled)} come from more than one file or ticker "
            f"({format_list(next(iter(pooled.values())), 3)}), and are pooled."
        )
        yield Notice("pooled files", day, text, "If those overlap, remove one.")
    for kind, (text, remedy) in BAR_FAULTS.items():
        if names := [series.symbols[i] for i in sorted(series.bar_faults.get(kind, ()))]:
            yield Notice(kind, day, f"{day}: {text.format(format_list(names))}", remedy)


def _hours_notices(day: str, series: PriceSeries, unit: str) -> Iterator[Notice]:
    config, hours, ticks = series.config, series.hours, series.prices["tick"]
    calendar = load_calendar(config.calendar)
    rows, outside = series.rows.sum(), series.removed["hours"].sum()
    if not hours.trading[0]:
        text = f"{day}: calendar {calendar.name} is closed, so all {rows:,} {unit} are removed."
        remedy = "If the market was open, correct `calendar` or input.timezone."
        yield Notice("closed day", day, text, remedy)
    elif outside > rows / 2:
        text = f"{day}: {outside / rows:.0%} of the {unit} fall outside the trading hours."
        span = int(np.ptp(ticks)) * config.clean.resolution_ns() if len(ticks) else 0
        # Where the zone is known and the session is covered, the rest is extended hours.
        covered = span >= MOST_OF_SESSION * (hours.close[0] - hours.usual_open[0])
        if not series.joined.zone_stated and not (covered and config.input.timezone):
            zone = config.input.timezone or calendar.zone
            remedy = f"If the times are not in {zone}, set input.timezone."
            yield Notice("outside the hours", day, text, remedy)
        elif not covered and outside > FEW_ROWS * len(series.symbols):
            remedy = f"If the market is another than {calendar.name}, correct `calendar`."
            yield Notice("outside the hours", day, text, remedy)


def _is_closed_by_choice(date: dt.date, calendar: str | Hours) -> bool:
    """Tell whether the config itself leaves the day out, by its `days` or its `holidays`."""
    if isinstance(calendar, str):
        return False
    is_rest_day = WEEKDAYS[date.weekday()] not in calendar.days
    return date in calendar.holidays or (is_rest_day and "days" in calendar.model_fields_set)


def _pooled_origins(joined: JoinedRows, in_turn: bool) -> Iterator[tuple[str, list[Origin]]]:
    """Yield each symbol that has several origins, unless they fit together."""
    for table in joined.tables if len(joined.origins) > len(joined.symbols) else ():
        bounds = np.searchsorted(table["origin"], np.arange(len(joined.origins) + 1))
        spans = zip(joined.origins, pairwise(bounds.tolist()), strict=True)
        for symbol, group in groupby(spans, key=lambda span: span[0].symbol):
            rows = {origin: take(table, slice(a, b)) for origin, (a, b) in group if a < b}
            in_order = sorted(rows.values(), key=lambda columns: columns["tick"].min())
            if not all(_fit_together(*pair, in_turn) for pair in pairwise(in_order)):
                yield symbol, list(rows)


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
