"""Dates in their usual spellings, as days since 1970."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache

from rkpipe.errors import DataError

UNREADABLE = -(10**5)  # before any date that is read
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MIDNIGHT = r"(?:\.0|[ T:](?:0?0:00|12:00(?=.*AM))(?::00(?:\.0+)?)?(?: ?AM| ?Z| ?UTC|[-+][\d:]+)?)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_NAME = r"(?P<m>[a-z]{3,9})\.?"
_EITHER_WAY = re.compile(  # with marks between its parts, or as 12012008
    rf"(?=\d\d?[-/.]|\d{{4}}(?:19|20)\d\d(?!\d))"
    rf"(?P<a>\d\d?)([-/.]?) ?(?P<b>\d\d?)\2 ?{_YEAR}{_MIDNIGHT}"
)
_SPELLINGS = [
    re.compile(spelling + _MIDNIGHT, re.IGNORECASE)
    for spelling in (
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?|[a-z]{3})[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})[年년] ?(?P<m>\d\d?)[月월] ?(?P<d>\d\d?)[日일]",
        rf"(?:[a-z]+, )?(?P<d>\d\d?)[-/. ]*{_NAME}[-/, ]*{_YEAR}",
        rf"(?:[a-z]+, )?{_NAME}[- ]?(?P<d>\d\d?)[-, ]*(?P<y>\d{{4}})",
    )
]


@lru_cache(maxsize=100_000)
def parse_date(text: str, order: str | None = None) -> int:
    """Return the day, or UNREADABLE. Dates such as 01/02/2024 need an `order`, mdy or dmy."""
    if match := _EITHER_WAY.fullmatch(text):
        month, day = (match["b"], match["a"]) if order == "dmy" else (match["a"], match["b"])
        return _day(match["y"], month, day) if order else UNREADABLE
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return _day(match["y"], match["m"], match["d"])
    return UNREADABLE


def is_date(text: str) -> bool:
    """Return whether a text is a date, with the day and the month in either order."""
    return any(parse_date(text, order) != UNREADABLE for order in ("mdy", "dmy"))


def may_need_order(texts: Iterable[str]) -> bool:
    """Return whether any date starts with a number that could be its day or its month."""
    return any(_EITHER_WAY.fullmatch(text) for text in texts)


def date_order(texts: Iterable[str], where: object) -> str:
    """Return mdy or dmy, from the first date that can be read in one way only."""
    doubtful = None
    for text in texts:
        month_first, day_first = parse_date(text, "mdy"), parse_date(text, "dmy")
        if month_first != day_first:
            if UNREADABLE in (month_first, day_first):
                return "mdy" if day_first == UNREADABLE else "dmy"
            doubtful = doubtful or text
    if doubtful:
        raise DataError(
            f"{where}: day and month cannot be told apart in dates such as {doubtful}. "
            "Set input.date_order to mdy or dmy."
        )
    return "mdy"


def _day(year: str, month: str, day: str) -> int:
    full_year = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 70 else 2000)
    named = (i for i, name in enumerate(_MONTHS, 1) if name.startswith(month.lower()))
    try:
        date = dt.date(full_year, int(month) if month.isdigit() else next(named, 0), int(day))
    except ValueError:
        return UNREADABLE
    return (date - dt.date(1970, 1, 1)).days if 1700 < date.year < 2100 else UNREADABLE
