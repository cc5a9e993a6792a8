"""A config for daily tables: of covariances, returns or prices."""

from dataclasses import replace
from itertools import compress, islice
from pathlib import Path

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.daily import FitSection
from rkpipe.config.hours import WEEKDAYS
from rkpipe.config.schedules import weekday
from rkpipe.console import display_path, format_list, pluralize
from rkpipe.errors import DataError
from rkpipe.init.columns import daily_layout
from rkpipe.init.daily_look import DailyLook, look_at_daily
from rkpipe.init.draft import Draft
from rkpipe.init.holidays import WEEKS_TO_KNOW, describe_leave_after, exchange_with_days, weekdays
from rkpipe.init.method import describe_models
from rkpipe.init.paths import largest, patterns
from rkpipe.init.symbols import named_sources
from rkpipe.readers.streams.files import without_endings
from rkpipe.readers.tables.paths import path_field
from rkpipe.readers.tables.vocabulary import find_named
from rkpipe.readers.values.names import dotted

LONG_HOLIDAY = 10  # trading days, which the next one may last though the prices show none yet
DAYS_TO_MOVE = 10  # a series with this many values, all the same, is constant
PATTERNS_TO_TRY = 6
_GUESSES = {
    "header": "the files have no header",
    "columns": "told by its cells",
    "pattern": "what the path says of a file's rows",
    "date_order": "not every file tells the day from the month",
    "timezone": "the market's, which dates the rows that are stamped late in UTC",
}


def describe_daily(files: dict[str, list[Path]], draft: Draft) -> None:
    """Write the settings for the paths of `covariances`, of `returns` or of both."""
    looks = {key: _look(paths, draft) for key, paths in sorted(files.items())}
    first, returns = next(iter(looks.values())), looks.get("returns")
    unit = returns and returns.layout.returns_are
    if returns and (unit != "fractions" or not returns.is_sure):
        why = "" if returns.is_sure else "fractions, percent or prices"
        draft.set("input.returns_are", unit, why, guessed=not returns.is_sure)
    are_prices = unit == "prices" and first is returns

    symbols, values = _describe_symbols(first, returns, draft)
    has_data = np.isfinite(values).any(axis=1)
    days, values = first.days[has_data], values[has_data]
    resting = _resting_days(days, values) if are_prices else np.zeros(len(days), bool)
    days, values = days[~resting], values[~resting]
    present = np.isfinite(values)
    what = " and ".join("prices" if key == "returns" and unit == "prices" else key for key in looks)
    draft.remarks += [
        f"{pluralize(sum(map(len, files.values())), 'file')} of daily {what}: "
        f"{pluralize(len(symbols), 'symbol')} ({format_list(symbols, 5)}) on "
        f"{pluralize(len(days), 'day')}.",
        f"This config keeps {len(days) / len(first.days):.1%} of the days.",
    ]
    draft.set("universe", "changing", "symbols may list, have gaps and leave")
    describe_leave_after(present, LONG_HOLIDAY if are_prices else 0, draft)
    _describe_calendar(days, bool(resting.any()), draft)

    m = int(np.quantile(present.sum(axis=1), 0.9, method="higher"))
    describe_models(
        len(days) - (unit == "prices"), m, 1 if first is returns else m, bool(returns), draft
    )
    if first is returns and _starts_singular(values, are_prices, draft.get("fit.burn_in")):
        why = "the paper's ue cannot start, as a series stands still or repeats others at first"
        draft.set("forecast.models", ["adaptive"], why)
    if unit == "prices":
        draft.set("forecast.span", "close_to_close", "as the returns come from closing prices")
    elif first is returns:
        draft.guess("forecast.span", "close_to_close", "what the returns cover; or open_to_close")
    elif returns:
        draft.offer("forecast.span", "close_to_close", "if that is what the returns cover")


def _look(paths: list[Path], draft: Draft) -> DailyLook:
    """Read the files of one kind, and write the keys that had to be guessed for that."""
    paths = sorted(paths, key=largest(paths).__ne__)
    layout = daily_layout(paths[0])
    names = [source.full_path for source in named_sources(paths)]
    stems = [without_endings(name.name) for name in names]
    from_stems = {dotted(stem).upper() for stem in stems}
    look = look_at_daily(paths, layout)
    headings = [symbol for symbol in look.symbols if symbol not in from_stems] if look else []
    if fields := find_named(headings, "adjusted_close", "close"):  # that is no symbol
        layout = replace(layout, columns={"value": headings[fields[0]].lower()})
        look = look_at_daily(paths, layout)
    if not look or {symbol.upper() for symbol in look.symbols} <= from_stems:
        for pattern in islice(patterns(names, symbol=True), PATTERNS_TO_TRY):
            if [path_field(name, pattern, "symbol") for name in names] == stems:
                break
            other = look_at_daily(paths, replace(layout, pattern=pattern))
            if other and other.files_agree:
                look = other
                break
    if not look:
        raise DataError(f"{display_path(paths[0])}: there are no daily values. Export it again.")
    for key, why in _GUESSES.items():
        if value := getattr(look.layout, key):
            draft.guess(f"input.{key}", value, why)
    draft.warnings += look.warnings[:3]
    return look


def _describe_symbols(
    look: DailyLook, returns: DailyLook | None, draft: Draft
) -> tuple[list[str], Floats]:
    """Return the symbols that can be forecast and their values. List them if the config must."""
    if look.numbered:
        symbols = (
            returns.symbols
            if returns and len(returns.symbols) == len(look.symbols)
            else look.symbols
        )
        draft.guess("symbols", symbols, "their names, in the order of the matrix")
        return symbols, look.values
    counts = np.isfinite(look.values).sum(axis=0)
    constant = (np.fmin.reduce(look.values) == np.fmax.reduce(look.values)) & (
        counts >= DAYS_TO_MOVE
    )
    kept = (counts > 0) & ~constant
    if not kept.any():
        raise DataError("no series ever changes, so there is no risk to forecast. Check the files.")
    symbols = list(compress(look.symbols, kept))
    if constant.any():
        names = format_list(compress(look.symbols, constant))
        draft.warnings.append(f"Left out, as a constant series has no risk to forecast: {names}.")
        draft.set("symbols", symbols, "all but the constant ones; add any that come later")
    return symbols, look.values[:, kept]


def _starts_singular(values: Floats, are_prices: bool, burn_in: int | None) -> bool:
    """Return whether the first returns have a lower rank than their number allows."""
    days = burn_in or FitSection().burn_in
    start = values[: days + 1]
    returns = np.diff(np.log(np.where(start > 0, start, np.nan)), axis=0) if are_prices else start
    returns = np.nan_to_num(returns[:days, np.isfinite(returns).mean(axis=0) > 0.5])
    return bool(returns.size and np.linalg.matrix_rank(returns) < min(returns.shape))


def _resting_days(days: Ints, prices: Floats) -> Mask:
    """Flag the Saturdays and Sundays, if they have prices but half of the symbols rest on them."""
    latest = np.maximum.accumulate(np.isfinite(prices) * np.arange(len(days))[:, None])
    moved = np.abs(np.diff(np.take_along_axis(prices, latest, axis=0), axis=0)) > 0
    moves = np.array([moved[weekday(days[1:]) == day].sum(axis=0) for day in range(7)])
    moves = moves[:, moves.max(axis=0) >= WEEKS_TO_KNOW]
    if not moves.size or _step(days) > 1:
        return np.zeros(len(days), bool)
    rests = (4 * moves < moves.max(axis=0)).mean(axis=1) >= 0.5
    usual = weekdays(days, range(0))
    return np.isin(weekday(days), [day for day in (5, 6) if rests[day] and WEEKDAYS[day] in usual])


def _describe_calendar(days: Ints, drops_weekends: bool, draft: Draft) -> None:
    """Write `calendar`. Daily tables need only its trading days."""
    if (step := _step(days)) > 4:
        period = "weekly" if step < 10 else "monthly" if step < 40 else "not daily"
        draft.warnings.append(
            f"The rows are {step:.0f} days apart, so the data are {period}. Each row is taken for "
            "one trading day, and a forecast covers one such step."
        )
    if not drops_weekends and (best := exchange_with_days(days)):
        exchange, match = best
        draft.set("calendar", exchange, "by its holidays", guessed=not match.is_telling)
        return
    draft.set("calendar.timezone", "UTC", "daily tables need none")
    if drops_weekends:
        why = "most symbols rest at weekends, so the others' weekend is part of their Monday"
        draft.set("calendar.days", weekdays(days, range(0)), why)
    else:
        draft.guess("calendar.days", weekdays(days, range(0)), "no exchange has these trading days")


def _step(days: Ints) -> float:
    return float(np.median(np.diff(days))) if len(days) > 1 else 1
