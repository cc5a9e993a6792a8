"""What the cleaning of a day did that the user probably did not mean."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.calendars import Calendar
from rkpipe.config.keys import Config
from rkpipe.config.schedules import Sessions
from rkpipe.console import format_list
from rkpipe.stages.clean.series import Series

MOST_OF_SESSION = 0.9
FEW_ROWS = 10  # of a symbol, as a download that ends before the open has on its last day


def day_warnings(
    symbols: list[Series],
    times: Ints,
    hours: Sessions,
    calendar: Calendar,
    config: Config,
    zone_stated: bool,
) -> Iterator[str]:
    unit = "bars" if config.input.bars else "prices" if _are_quotes(symbols) else "trades"
    rows = sum(own.trades for own in symbols)
    outside = sum(own.removed["hours"] for own in symbols)
    if not hours.trading[0]:
        yield (
            f"calendar {calendar.name} is closed, so all {rows:,} {unit} are removed. "
            "If the market was open, correct `calendar` or input.timezone."
        )
    elif outside > rows / 2:
        share = f"{outside / rows:.0%} of the {unit} fall outside the trading hours."
        session = hours.close[0] - hours.usual_open[0]
        # Where the zone is known and the session is covered, the rest is extended hours.
        covered = len(times) and np.ptp(times) >= MOST_OF_SESSION * session
        if not zone_stated and not (covered and config.input.timezone):
            zone = config.input.timezone or calendar.zone
            yield f"{share} If the times are not in {zone}, set input.timezone."
        elif not covered and outside > FEW_ROWS * len(symbols):
            yield f"{share} If the market is another than {calendar.name}, correct `calendar`."
    for rule, key in (("condition", "clean.conditions"), ("exchange", "clean.exchange")):
        if starved := [own.name for own in symbols if own.loses_nearly_all_to(rule)]:
            yield f"{key} removes nearly all {unit} of {format_list(starved)}. Check {key}."
    # Files of bars, and those of an evening and its day, follow one another as a matter of course.
    in_turn = bool(config.input.bars) or hours.open[0] < hours.midnight[0]
    if split := {own.name: files for own in symbols if (files := _pooled_files(own, in_turn))}:
        example = format_list(next(iter(split.values())), 3)
        yield (
            f"the {unit} of {format_list(split)} come from more than one file or ticker "
            f"({example}), and are pooled. If those overlap, remove one."
        )
    if repeated := [own.name for own in symbols if own.bars_differ]:
        yield (
            f"some bars of {format_list(repeated)} are given twice with different closes, and get "
            "the median. Remove the rows that are outdated."
        )
    if unopened := [own.name for own in symbols if own.bars_lack_open]:
        yield (
            f"the first bar of {format_list(unopened)} has no open, so its move is lost. Fill it "
            "in if you can."
        )
    if lone := [own.name for own in symbols if own.bars_lack_length]:
        yield (
            f"no file of the day shows how long the bars of {format_list(lone)} are, so their "
            "closes stand at their stamps, without an open. Give files with two bars or more a day."
        )


def _are_quotes(symbols: list[Series]) -> bool:
    return any("bid" in own.pieces[0].rows for own in symbols)


def _pooled_files(series: Series, in_turn: bool) -> list[str]:
    """Nothing if there is only one, or if they may come `in_turn` and do."""
    ticks = defaultdict(list)
    for piece in series.pieces:
        ticks[piece.origin].append(piece.rows["tick"])
    if len(ticks) == 1:
        return []
    joined = [np.concatenate(own) for own in ticks.values()]
    spans = sorted((own.min(), own.max()) for own in joined if len(own))
    if in_turn and all(earlier[1] < later[0] for earlier, later in pairwise(spans)):
        return []
    return [label for _, label in sorted(ticks)]
