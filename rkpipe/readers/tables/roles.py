"""Which column of an intraday table plays which role, by the names in its header."""

from collections.abc import Collection, Mapping, Sequence

from rkpipe.readers.cells.headers import plain_name
from rkpipe.readers.tables.vocabulary import find_named, holds_bars, is_named

# A column with the usual name for one of these always fills it.
_USUAL_ROLES = (
    *("symbol", "suffix", "date", "time", "hour", "minute", "second"),
    *("price", "exchange", "condition", "correction"),
)


def find_roles(
    names: Sequence[str],
    given: Mapping[str, str | None],
    bars: str | None,
    in_path: Collection[str],
) -> dict[str, int]:
    """Return the position of each role that a column fills.

    `given` names the column of a role, or None if there is none. `bars` is the end of a bar that
    its time marks, and `in_path` has the roles that the file's path fills.
    """
    plain = [plain_name(name) for name in names]
    reserved = {plain_name(name) for name in given.values() if name}
    roles: dict[str, int] = {}

    def fill(role: str, candidates: list[int]) -> None:
        if role in given:
            name = given[role]
            free = [plain.index(plain_name(name))] if name and plain_name(name) in plain else []
        else:
            free = [at for at in candidates if plain[at] not in reserved]
            free = [at for at in free if at not in roles.values()]
        if free:
            roles.setdefault(role, free[0])

    def drop(*unwanted: str) -> None:
        for role in unwanted:
            roles.pop(role, None)

    if bars:
        fill("price", find_named(names, "close", loosely=True))
        fill("open", find_named(names, "open", loosely=True))
    for role in _USUAL_ROLES:
        fill(role, find_named(names, role))
    if "time" in roles:
        drop("time" if given.get("hour") else "hour")
    if "hour" not in roles:
        drop("minute", "second")
        if bars:  # the time of a bar's other end is not its stamp
            other_end = "bar_end" if bars == "start" else "bar_start"
            reserved.update(plain[at] for at in find_named(names, other_end))
            fill("time", find_named(names, f"bar_{bars}"))
        fill("time", find_named(names, "time", loosely=True))
    for role in sorted({"symbol", "date"}.difference(in_path)):
        fill(role, find_named(names, role, loosely=True))
    if not {"time", "hour"} & roles.keys():
        if "date" in roles:
            roles["time"] = roles.pop("date")
        dates = [at for at, name in enumerate(plain) if name == "dates"]
        fill("time", dates + find_named(names, "index"))
    if "price" not in roles:
        for side in ("bid", "ask"):
            closing = find_named(names, f"closing_{side}") if bars else []
            fill(side, closing + find_named(names, f"best_{side}", side))
        if {"bid", "ask"} <= roles.keys():
            drop("condition", "correction")  # a quote has neither
            if is_named(names[roles["bid"]], "best_bid") and "exchange" not in given:
                drop("exchange")  # the venue only caused a change in the best quote of all
            if "time" in roles and is_named(names[roles["time"]], "trade_time"):
                last_trade = roles.pop("time")
                fill("time", [*find_named(names, "quote_time"), last_trade])
            return roles
        drop("bid", "ask")
        if bars or not holds_bars(names):
            fill("price", find_named(names, "price", loosely=True))
    if is_polygon(names) and "conditions" in plain:
        fill("condition", [plain.index("conditions")])
    return roles


def is_close(price: str, names: Sequence[str]) -> bool:
    """Return whether column `price` is a bar's close: by its name, or as the bars have no other."""
    plain = set(map(plain_name, names))
    return holds_bars([price]) or ({"open", "high", "low"} <= plain and "close" not in plain)


def is_polygon(names: Sequence[str]) -> bool:
    """Return whether the table gives a trade's conditions as Polygon's numbers."""
    return "siptimestamp" in map(plain_name, names)
