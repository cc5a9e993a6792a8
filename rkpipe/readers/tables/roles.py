"""Which column holds what, by its name. Names are compared without case or punctuation."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from rkpipe.readers.cells.headers import plain_name

# Patterns, the most specific first. These names always fill their role.
KNOWN_NAMES = {
    "symbol": ("symroot", "symbol", "ticker", "sym"),
    "suffix": ("symsuffix", "suffix"),
    "date": ("date", "tradedate"),
    "time": ("timem", "time", "tradetime", "timestamp", "datetime"),
    "hour": ("hour",),
    "minute": ("minute", "min"),
    "second": ("second", "sec"),
    "price": ("price", "tradeprice"),
    "exchange": ("ex", "exchange", "venue"),
    "condition": ("cond", "trscond", "salecondition", "condition"),
    "correction": ("corr", "trcorr", "tradecorrectionindicator", "correction"),
}
_STAMP = "(date)?time(stamp)?|ts|dt"
_OF_BARS = {
    "start": (f"(bar|period|window)?(open|start|begin)({_STAMP})", "(window)?(start|begin)"),
    "end": (f"(bar|period|window)?(close|end)({_STAMP})", "(window)?end"),
}
# These fill a role only where the file could not be read otherwise.
_OTHER_NAMES = {
    "time": (
        "tsevent|siptimestamp",
        f"(gmt|utc|local|exch|exchange|event|quote|bar|transact(ion)?|unix|epoch)?({_STAMP})"
        "(gmt|utc|local|[mun]?s)?",
        "unix|epoch|t",
        ".*time(stamp)?(gmt|utc|[mun]?s)?|(date)?time(?!zone|frame).*",
    ),
    "date": ("dates|day|trading(day|date)|dtyyyymmdd",),
    "symbol": ("(ticker|stock|security)(symbol|code)|ric|secid|instrument|pair|contract|code",),
    "price": ("(last|trade)(price|px)?|px(last)?|p", "mid(price|quote|px)?", "value|rate"),
}
_CLOSE = ("close(price|px|last)?|(px|price)close|closingprice", "c")
_OPEN = ("open(price|px)?|(px|price)open|openingprice", "o")
_SIDES = {"bid": "bid", "ask": "(ask|ofr|offer)"}
INDEX_NAME = r"|index(level\d+)?|unnamed\d+"
_ROLE_WORD = "(?P<role>[Cc]lose|[Oo]pen|[Pp]rice|[Bb]id|[Aa]sk)"
_TICKER = r"(?P<symbol>[A-Z\d^][A-Z\d.=/^&-]*)"


def find_roles(
    names: Sequence[str],
    given: Mapping[str, str | None],
    bars: str | None,
    in_path: Collection[str],
) -> dict[str, int]:
    """The position of each role. `given` names the column of a role, or None if there is none."""
    plain, found = tuple(map(plain_name, names)), dict[str, int]()
    taken = {plain_name(name) for name in given.values() if name}

    def fill(role: str, *patterns: str) -> None:
        if role in found:
            return
        if role in given:
            name = given[role]
            matches = [plain.index(plain_name(name))] if name and plain_name(name) in plain else []
        else:
            matching = (at for pattern in patterns for at in _matching(pattern, plain))
            matches = [at for at in matching if plain[at] not in taken and at not in found.values()]
        if matches:
            found[role] = matches[0]

    def drop(*roles: str) -> None:
        for role in roles:
            found.pop(role, None)

    if bars:
        fill("price", *_CLOSE)
        fill("open", *_OPEN)
    for role, known in KNOWN_NAMES.items():
        fill(role, *known)
    if "time" in found:
        drop("time" if given.get("hour") else "hour")
    if "hour" not in found:
        drop("minute", "second")
        if bars:  # the time of a bar's other end is not its stamp
            other = "|".join(_OF_BARS["end" if bars == "start" else "start"])
            taken.update(plain[at] for at in _matching(other, plain))
            fill("time", *_OF_BARS[bars])
        fill("time", *_OTHER_NAMES["time"])
    for role in sorted({"symbol", "date"}.difference(in_path)):
        fill(role, *_OTHER_NAMES[role])
    if not {"time", "hour"} & found.keys():
        if "date" in found:
            found["time"] = found.pop("date")
        fill("time", f"dates?|{INDEX_NAME}")
    if "price" not in found:
        for role, side in _SIDES.items():
            closing = [f"{side}close|close{side}"] if bars else []
            fill(role, *closing, f"(best)?{side}(price|px)?(0*[01])?")
        if _SIDES.keys() <= found.keys():  # a quote has neither
            drop("condition", "correction")
            return found
        drop("bid", "ask")
        if bars or not holds_bars(names):
            fill("price", *_OTHER_NAMES["price"])
    if is_polygon(names):
        fill("condition", "conditions")
    return found


@lru_cache(maxsize=1000)
def _matching(pattern: str, plain: tuple[str, ...]) -> list[int]:
    return [at for at, name in enumerate(plain) if re.fullmatch(pattern, name)]


def holds_bars(names: Sequence[str]) -> bool:
    plain = {plain_name(name) for name in names}
    closes = any(re.fullmatch(_CLOSE[0], name) for name in plain)
    initials = set("ohlc") <= plain and len(plain) < 12  # among many columns, they are tickers
    return closes or initials or {"open", "high", "low"} <= plain


def is_close(price: str, names: Sequence[str]) -> bool:
    """Whether the column `price` is a bar's close: by its name, or as the bars have no other."""
    plain = set(map(plain_name, names))
    return holds_bars([price]) or ({"open", "high", "low"} <= plain and "close" not in plain)


def is_polygon(names: Sequence[str]) -> bool:
    return "siptimestamp" in map(plain_name, names)


def symbol_and_role(name: str) -> tuple[str, str] | None:
    """What a name such as AAPL.Close or `Open AAPL` holds."""
    for pattern in (f"{_TICKER}[ ._]{_ROLE_WORD}", f"{_ROLE_WORD}[ ._]{_TICKER}"):
        if found := re.fullmatch(pattern, name):
            return found["symbol"], found["role"].lower()
    return None
