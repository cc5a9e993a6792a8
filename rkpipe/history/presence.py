"""Which symbols are in the study on each day, and who joined, was absent or left."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rkpipe.arrays import Ints, Mask
from rkpipe.console import format_list, pluralize
from rkpipe.history.panel import Panel
from rkpipe.notices import Notice

KINDS = ("joined", "absent", "left")
# A symbol that comes back from so many absences, and from one in so many days, has holidays.
ROUTINE_ABSENCES, ROUTINE_DAYS = 2, 130


class Change(NamedTuple):
    day: str
    symbol: str
    kind: str  # one of KINDS
    is_first: bool  # false on the further days of an absence


def listed(present: Mask, leave_after: int) -> Mask:
    """Return, as (T + 1, m), who has a forecast for each day and for the next.

    Those are the symbols that were present on an earlier day, and have not left since.
    """
    return np.pad(_days_away(present, leave_after) < leave_after, ((1, 0), (0, 0)))


def changes(presence: Panel, leave_after: int) -> Iterator[Change]:
    """Yield the changes in order of time. The symbols of the first day do not join."""
    away = _days_away(np.isfinite(presence.values), leave_after)
    joins = (away[1:] == 0) & (away[:-1] >= leave_after)
    for t, i in np.argwhere(joins | ((away[1:] > 0) & (away[1:] <= leave_after))).tolist():
        days = int(away[t + 1, i])
        kind = {0: "joined", leave_after: "left"}.get(days, "absent")
        yield Change(presence.days[t + 1], presence.symbols[i], kind, kind != "absent" or days == 1)


def presence_notices(
    presence: Panel, leave_after: int, causes: Mapping[str, Mapping[str, str]]
) -> Iterator[Notice]:
    """Name the symbols that join, leave, or begin an absence other than a routine holiday.

    `causes` says, by day and symbol, why one is absent although it has prices.
    """
    routine = _holidays(np.isfinite(presence.values), leave_after)
    holidays = {(presence.days[t], presence.symbols[i]) for t, i in np.argwhere(routine).tolist()}
    groups = defaultdict(list)
    for day, symbol, kind, is_first in changes(presence, leave_after):
        if is_first and ((day, symbol) not in holidays or symbol in causes.get(day, ())):
            groups[kind, day].append(symbol)
    # Of many notices the last is printed, and it matters most that a symbol has left.
    for kind, day in sorted(groups, key=lambda group: KINDS.index(group[0])):
        symbols, why = groups[kind, day], causes.get(day, {})
        names = format_list([f"{s} ({why[s]})" if s in why else s for s in symbols], 20)
        it_is = "They are" if symbols[1:] else "It is"
        remedy = ""
        if kind == "joined":
            text = f"{names} joined the study. {it_is} forecast from the next day on."
        elif kind == "absent":
            text = f"{names} {'were' if symbols[1:] else 'was'} absent. {it_is} still forecast."
        else:
            text = (
                f"{names} left the study, after {pluralize(leave_after, 'day')} of absence. "
                f"{it_is} no longer forecast or held."
            )
            remedy = "If the market is only closed, raise leave_after."
        yield Notice("presence", f"{day} {kind} {' '.join(symbols)}", f"{day}: {text}", remedy)


def absences(presence: Panel, leave_after: int) -> list[dict[str, Any]]:
    """Return, for each symbol that was not there throughout, the days of each kind of change."""
    days: dict[str, dict[str, list[str]]] = defaultdict(lambda: {kind: [] for kind in KINDS})
    for change in changes(presence, leave_after):
        days[change.symbol][change.kind].append(change.day)
    return [{"symbol": symbol, **days[symbol]} for symbol in presence.symbols if symbol in days]


def describe_absences(rows: list[dict[str, Any]]) -> list[str]:
    """Return a line for each row of `absences`."""
    lines = []
    for row in rows:
        moves = sorted((day, kind) for kind in ("joined", "left") for day in row[kind])
        clauses = [format_list((f"{kind} on {day}" for day, kind in moves), 4)] if moves else []
        if absent := row["absent"]:
            clauses.append(
                f"absent on {pluralize(len(absent), 'day')} ({format_list(absent[::-1], 3)})"
            )
        lines.append(f"{row['symbol']}: {'; '.join(clauses)}")
    return lines


def _holidays(present: Mask, leave_after: int) -> Mask:
    """Flag the absences that are routine, and the late start of a symbol that has such."""
    away = _days_away(present, leave_after)
    absent = (away > 0) & (away < leave_after)
    comebacks = (absent[:-1] & present[1:]).sum(axis=0)
    least = np.maximum(ROUTINE_ABSENCES, (away < leave_after).sum(axis=0) // ROUTINE_DAYS)
    has_holidays = comebacks >= least
    routine = absent & (absent & has_holidays).any(axis=1, keepdims=True)
    routine[:leave_after] |= has_holidays
    return routine


def _days_away(present: Mask, leave_after: int) -> Ints:
    """Return the days since each symbol was present; more than `leave_after` if it never was."""
    position = np.arange(len(present))[:, None]
    return position - np.maximum.accumulate(np.where(present, position, -leave_after - 1))
