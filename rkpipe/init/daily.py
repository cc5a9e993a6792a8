"""A config for daily tables: of covariances, returns or prices."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.schedules import weekday
from rkpipe.console import display_path, format_list, pluralize
from rkpipe.errors import DataError
from rkpipe.init.columns import daily_layout
from rkpipe.init.daily_look import DailyLook, look_at_daily
from rkpipe.init.draft import Draft
from rkpipe.init.holidays import LARGE_EXCHANGES, agreement, weekdays
from rkpipe.init.method import describe_models
from rkpipe.init.paths import largest, patterns


def describe_daily(files: dict[str, list[Path]], draft: Draft) -> None:
    """`files` has the paths for `covariances`, for `returns` or for both."""
    looks = {key: _look(paths, draft) for key, paths in sorted(files.items())}
    first, returns = next(iter(looks.values())), looks.get("returns")
    if returns and (returns.returns_are != "fractions" or not returns.sure):
        why = "" if returns.sure else "fractions, percent or prices"
        draft.set("input.returns_are", returns.returns_are, why, guessed=not returns.sure)
    if order := next((look.date_order for look in looks.values() if look.date_order), None):
        draft.guess("input.date_order", order, "no date in the files tells the day from the month")
    symbols = first.symbols
    if first.numbered:
        symbols = returns.symbols if returns and len(returns.symbols) == len(symbols) else symbols
        draft.guess("symbols", symbols, "their names, in the order of the matrix")

    days = np.array(first.days)[first.present > 0]
    prices = bool(returns and returns.returns_are == "prices")
    what = " and ".join("prices" if key == "returns" and prices else key for key in looks)
    draft.remarks += [
        f"{pluralize(sum(map(len, files.values())), 'file')} of daily {what}: "
        f"{pluralize(len(symbols), 'symbol')} ({format_list(symbols, 5)}) on "
        f"{pluralize(len(days), 'day')}.",
        f"This config keeps {len(days) / len(first.days):.1%} of the rows.",
    ]
    draft.set("universe", "changing", "symbols may list, have gaps and leave")
    _describe_calendar(days, draft)
    m = int(np.quantile(first.present[first.present > 0], 0.9, method="higher"))
    describe_models(len(days) - prices, m, 1 if first is returns else m, bool(returns), draft)
    if prices:
        draft.set("forecast.span", "close_to_close", "as the returns come from closing prices")
    elif first is returns:
        draft.guess("forecast.span", "close_to_close", "what the returns cover; or open_to_close")
    elif returns:
        draft.offer("forecast.span", "close_to_close", "if that is what the returns cover")


def _look(paths: list[Path], draft: Draft) -> DailyLook:
    paths = sorted(paths, key=largest(paths).__ne__)
    layout = daily_layout(paths[0])
    if not (look := look_at_daily(paths, layout)):
        raise DataError(f"{display_path(paths[0])}: there are no daily values. Export it again.")
    if layout.header:
        draft.guess("input.header", layout.header, "the files have no header")
    if layout.columns:
        draft.guess("input.columns", layout.columns, "told by its cells")
    names = [path.name.upper() for path in paths]
    if all(any(name.startswith(symbol) for name in names) for symbol in look.symbols):
        layout = replace(layout, pattern=next(patterns(paths, symbol=True), None))
        if (other := look_at_daily(paths, layout)) and other.symbols != look.symbols:
            draft.guess("input.pattern", layout.pattern, "where the symbol stands in the path")
            look = other
    draft.warnings += map(str, look.warnings[:3])
    return look


def _describe_calendar(days: Ints, draft: Draft) -> None:
    """It dates the forecast, so only the trading days matter."""
    step = float(np.median(np.diff(days))) if len(days) > 1 else 1
    if step > 4:
        period = "weekly" if step < 10 else "monthly" if step < 40 else "not daily"
        draft.warnings.append(
            f"The rows are {step:.0f} days apart, so the data are {period}. Each row is taken for "
            "one trading day, and a forecast covers one such step."
        )
    judged = {}
    # Data that lack no day show no holidays to know a market by.
    lacks_days = np.busday_count(*days[[0, -1]].astype("datetime64[D]")) >= np.sum(
        weekday(days) < 5
    )
    for exchange in LARGE_EXCHANGES[: None if lacks_days else 1]:
        own = agreement(exchange, days)
        if own.fits and (exchange == "XNYS" or own.holidays > own.cost):
            judged[exchange] = own
            if own.is_telling or own.cost == 0:
                break
    if judged:
        best = min(judged, key=lambda name: judged[name].cost)
        draft.set("calendar", best, "by its holidays", guessed=not judged[best].is_telling)
    else:
        draft.set("calendar.timezone", "UTC", "daily tables need none")
        draft.guess("calendar.days", weekdays(days, range(0)), "no exchange has these trading days")
