"""What a column's name says that it holds, in daily and intraday files alike.

Each meaning has regular expressions for the whole name, without its case and punctuation. The
most specific come first. To teach `init` and `run` a new name, add it here.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

from rkpipe.readers.cells.headers import plain_name

_STAMP = "(date)?time(stamp)?|ts|dt"
_TOP_PRICE = "((price|px)?(0*[01])?|0*[01](price|px))"  # of an order book
_ASK = "(ask|ofr|offer)"
_BEST = "((national|nat)?best|n?bbo)"

# These names are taken at their word.
NAMES = {
    "symbol": ("symroot", "symbol", "ticker", "sym"),
    "suffix": ("symsuffix", "suffix"),
    "permanent_id": ("permno",),  # it outlives a change of ticker
    # Such a column stands in for the symbol only if its cells agree: `id` may number the rows.
    "identifier": (
        *("tic", "ric", "secid", "isin", "cusip", "gvkey", "asset", "stock", "security"),
        *("instrument", "code", "id", "name"),
    ),
    "date": ("date", "tradedate"),
    "daily_date": (
        "day",
        "dates",
        "trading(day|date)",
        "(data|observation)date",
        "(dly)?caldt|timeperiod",
    ),
    "as_of": ("asof(date)?", "(rebalance|effective)date"),
    "time": ("timem", "time", "tradetime", "timestamp", "datetime"),
    # A quote that comes with the last trade may have the times of both.
    "trade_time": (f"(last|trade|lasttrade)({_STAMP})", "tsevent"),
    "quote_time": (f"quote({_STAMP})", "tsrecv"),
    "bar_start": (f"(bar|period|window)?(open|start|begin)({_STAMP})", "(window)?(start|begin)"),
    "bar_end": (f"(bar|period|window)?(close|end)({_STAMP})", "(window)?end"),
    "hour": ("hour",),
    "minute": ("minute", "min"),
    "second": ("second", "sec"),
    "price": ("price", "tradeprice"),
    "last": ("pxlast", "last"),
    "daily_price": ("(dly)?prc", "prccd"),
    "adjusted_close": ("adjclose", "adjustedclose", "closeadj", "adjusted"),
    "close": ("close", "close(price|px|last)|(px|price)close|closingprice"),
    "open": ("open(price|px)?|(px|price)open|openingprice",),
    "high": ("high",),
    "low": ("low",),
    "volume": ("(px)?volume",),
    "bid": (f"bid{_TOP_PRICE}|bids0price",),
    "ask": (f"{_ASK}{_TOP_PRICE}|asks0price",),
    "best_bid": (f"{_BEST}bid{_TOP_PRICE}|bid{_BEST}|nbb(price)?",),  # of all venues
    "best_ask": (f"{_BEST}{_ASK}{_TOP_PRICE}|{_ASK}{_BEST}|nbo(price)?",),
    "closing_bid": ("bidclose|closebid",),
    "closing_ask": (f"{_ASK}close|close{_ASK}",),
    "return": ("logreturns?|logret", "(dly)?ret", "returns?"),
    "weight": ("weights?", "weight(pct|percent)", "portfolioweight", "allocation"),
    "market_value": ("(market|mkt|position|current)val(ue)?(usd|eur|gbp)?", "value"),
    "shares": ("shares(held)?", "quantity|qty"),
    "exchange": ("ex", "exchange", "venue"),
    "condition": ("cond", "trscond", "salecondition", "condition"),
    "correction": ("corr", "trcorr", "tradecorrectionindicator", "correction"),
    "index": (r"|index(level\d+)?|unnamed\d+|row|rownames?",),  # as pandas and R write theirs
}
# These may be tickers or mean something else, so they count only where nothing else does.
LOOSE_NAMES = {
    "symbol": ("(ticker|stock|security)(symbol|code)|ric|secid|instrument|pair|contract|code",),
    "identifier": (
        r"(?!.*(cond|corr|curr|exch|side|type))"
        r"(.*(code|symbol|ticker|isin|permno|代码)|"
        r"(instr|instrument|security|stock|contract|product|asset)s?(id|key|name|no|number)?)",
    ),
    "date": ("dates|day|trading(day|date)|dtyyyymmdd",),
    "time": (
        "tsevent|siptimestamp",
        f"(gmt|utc|local|exch|exchange|event|quote|bar|transact(ion)?|unix|epoch)?({_STAMP})"
        "(gmt|utc|local|[mun]?s)?",
        "unix|epoch|t",
        ".*time(stamp)?(gmt|utc|[mun]?s)?|(date)?time(?!zone|frame).*",
    ),
    "price": ("(last|trade)(price|px)?|px(last)?|p", "mid(price|quote|px)?", "value|rate"),
    "close": ("c",),
    "open": ("o",),
    "volume": ("(tick|total|px)?(vol|volume)([a-z]{3,4})?|v",),
}
# What daily tables and holdings may call their columns, as meanings in order of preference.
DAILY_DATE = ("date", "daily_date", "time")
DAILY_SYMBOL = ("permanent_id", "symbol", "identifier")
DAILY_PRICE = ("adjusted_close", "close", "last", "price", "daily_price")
_FIELD = "(?P<role>[Cc]lose|[Oo]pen|[Pp]rice|[Bb]id|[Aa]sk)"
_TICKER = r"(?P<symbol>[A-Z\d^][A-Z\d.=/^&-]*)"


def find_named(names: Sequence[str], *meanings: str, loosely: bool = False) -> list[int]:
    """Return the positions of the names that have any of these meanings, the best first."""
    return list(_find_named(tuple(names), meanings, loosely))


def is_named(name: str, *meanings: str, loosely: bool = False) -> bool:
    """Return whether a name has any of these meanings."""
    return bool(_find_named((name,), meanings, loosely))


@lru_cache(maxsize=10_000)
def _find_named(names: tuple[str, ...], meanings: tuple[str, ...], loosely: bool) -> list[int]:
    patterns = [pattern for meaning in meanings for pattern in NAMES[meaning]]
    if loosely:
        patterns += [pattern for meaning in meanings for pattern in LOOSE_NAMES.get(meaning, ())]
    plain = [plain_name(name) for name in names]
    positions = (
        position
        for pattern in map(re.compile, patterns)
        for position, name in enumerate(plain)
        if pattern.fullmatch(name)
    )
    return list(dict.fromkeys(positions))


def is_index(name: str) -> bool:
    """Return whether a column only labels the rows. ROW or INDEX, so spelt, is a ticker."""
    return is_named(name, "index") and not name.isupper()


def holds_bars(names: Sequence[str]) -> bool:
    """Return whether these are the names of a bar's fields."""
    plain = {plain_name(name) for name in names}
    initials = set("ohlc") <= plain and len(plain) < 12  # among many columns, they are tickers
    return bool(find_named(names, "close")) or initials or {"open", "high", "low"} <= plain


def symbol_and_role(name: str) -> tuple[str, str] | None:
    """Split a name such as AAPL.Close or `Open AAPL` into its symbol and its role."""
    for pattern in (f"{_TICKER}[ ._]{_FIELD}", f"{_FIELD}[ ._]{_TICKER}"):
        if match := re.fullmatch(pattern, name):
            return match["symbol"], match["role"].lower()
    return None
