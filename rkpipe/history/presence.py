"""Who joined, was absent or left, and when."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rkpipe.console import format_list, pluralize
from rkpipe.history.panel import Panel
from rkpipe.models.forecaster import DAYS_TO_LEAVE

KINDS = ("joined", "absent", "left")


class Change(NamedTuple):
    day: str
    symbol: str
    kind: str
    is_first: bool  # false on the further days of an absence


def changes(presence: Panel) -> Iterator[Change]:
    """In order of time. Those of the first day are there from the start, and do not join."""
    present = np.isfinite(presence.values)
    position = np.arange(len(present))[:, None]
    last_seen = np.maximum.accumulate(np.where(present, position, -DAYS_TO_LEAVE - 1))
    away = position - last_seen
    joins = present[1:] & (away[:-1] >= DAYS_TO_LEAVE)
    for t, i in np.argwhere(joins | ((away[1:] > 0) & (away[1:] <= DAYS_TO_LEAVE))).tolist():
        run = int(away[t + 1, i])
        kind = {0: "joined", DAYS_TO_LEAVE: "left"}.get(run, "absent")
        yield Change(presence.days[t + 1], presence.symbols[i], kind, kind != "absent" or run == 1)


def news(
    presence: Panel, before: Panel | None, causes: Mapping[str, Mapping[str, str]]
) -> list[str]:
    """One warning for all that has not been said. An absence is named on its first day.

    `causes` has, by day and symbol, what is known of the absences.
    """
    said = set(changes(before)) if before else set()
    new = [own for own in changes(presence) if own.is_first and own not in said]
    if not new:
        return []
    first, last = new[0].day, new[-1].day
    span, most, why = (
        (first, 20, causes.get(first, {})) if first == last else (f"{first} to {last}", 5, {})
    )
    clauses = []
    for kind in KINDS:
        if symbols := sorted({own.symbol for own in new if own.kind == kind}):
            names = [f"{symbol} ({why[symbol]})" if symbol in why else symbol for symbol in symbols]
            verb = kind if kind != "absent" else f"{'were' if names[1:] else 'was'} absent"
            clauses.append(f"{format_list(names, most)} {verb}")
    return [f"{span}: {'; '.join(clauses)}. `rkpipe status` has each symbol's days."]


def absences(presence: Panel) -> list[dict[str, Any]]:
    """For each symbol that was not there throughout, the days of each kind of change."""
    days: dict[str, dict[str, list[str]]] = defaultdict(lambda: {kind: [] for kind in KINDS})
    for change in changes(presence):
        days[change.symbol][change.kind].append(change.day)
    return [{"symbol": symbol, **days[symbol]} for symbol in presence.symbols if symbol in days]


def describe_absences(symbols: list[dict[str, Any]]) -> list[str]:
    lines = []
    for own in symbols:
        moves = sorted((day, kind) for kind in ("joined", "left") for day in own[kind])
        clauses = [format_list((f"{kind} on {day}" for day, kind in moves), 4)] if moves else []
        if absent := own["absent"]:
            clauses.append(
                f"absent on {pluralize(len(absent), 'day')} ({format_list(absent[::-1], 3)})"
            )
        lines.append(f"{own['symbol']}: {'; '.join(clauses)}")
    return lines
