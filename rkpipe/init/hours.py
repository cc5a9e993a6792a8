"""The keys that say when the market trades: an exchange's calendar, or the data's own hours."""

import math
from itertools import pairwise

from rkpipe.arrays import Ints
from rkpipe.config.hours import DAY_SECONDS
from rkpipe.init import custom_hours
from rkpipe.init.draft import Draft
from rkpipe.init.holidays import weekdays
from rkpipe.init.market import ROUND_THE_CLOCK, Market, Spans, enclosing_market, matching_markets
from rkpipe.init.stamps import MINUTES, Stamps
from rkpipe.realized.presence import MAX_GAP

SHORTEST_SESSION = 3 * 60


def describe_hours(stamps: Stamps, is_taq: bool, draft: Draft) -> None:
    """Write `calendar`, the zone of the times, and the end of a bar that they mark."""
    if markets := matching_markets(stamps):
        _write_match(markets, stamps, is_taq, draft)
        return
    if is_taq:
        draft.set("calendar", "XNYS", "the files are TAQ")
        return
    zone = draft.get("input.timezone") or custom_hours.likely_zone(stamps)
    clock = stamps.wall_clock(zone if stamps.stated else "UTC")
    spans = custom_hours.busy_spans(stamps, clock)
    length = sum(closes - opens for opens, closes in spans)
    is_long = length >= SHORTEST_SESSION
    repeats = clock[-1] - clock[0] > 60 * ROUND_THE_CLOCK
    why = "days are counted in the files' own time" if stamps.stated else "the times state no zone"
    if not (is_long and repeats) and (
        market := enclosing_market(stamps, 0.97 if is_long else 0.75)
    ):
        _write_end(market.at_end, False, draft)
        _write_exchange(market, stamps, False, draft)
    elif is_long and length <= ROUND_THE_CLOCK and (repeats or spans[0][0] > 0):
        spans = spans if repeats else ((spans[0][0], spans[-1][1]),)
        spans, at_end = custom_hours.rounder_hours(
            spans, stamps.step, bool(draft.get("input.bars"))
        )
        starts = clock[stamps.traded > 0] - stamps.step * at_end
        _write_end(at_end, False, draft)
        _write_hours(zone, why, spans, custom_hours.session_weekdays(starts, spans), draft)
    else:
        _write_whole_days(stamps, clock, zone, why, draft)


def _write_match(markets: list[Market], stamps: Stamps, is_taq: bool, draft: Draft) -> None:
    best = markets[0]
    rivals = [market for market in markets if market.at_end != best.at_end]
    _write_end(best.at_end, all(rival.misfit > best.misfit for rival in rivals), draft)
    if best.days.fits or is_taq:
        _write_exchange(best, stamps, is_taq or best.days.is_telling, draft)
    else:
        why = f"{best.exchange} has these hours, but is shut on days with data"
        _write_hours(best.zone, why, best.spans, weekdays(best.data_days(stamps), range(0)), draft)
        _write_zone(best, stamps, True, draft)


def _write_whole_days(stamps: Stamps, clock: Ints, zone: str, why: str, draft: Draft) -> None:
    first, last = (clock[[0, -1]] % DAY_SECONDS).tolist()
    at_end = first == stamps.step != 0 and last == 0
    starts = clock[stamps.traded > 0] - stamps.step * at_end
    days, gap = custom_hours.whole_weekdays(starts, stamps.step)
    _write_end(at_end, False, draft)
    _write_hours(zone, why, custom_hours.WHOLE_DAY, days, draft)
    if gap > 0.8 * MAX_GAP:
        rounded = min(math.ceil(20 * gap + 0.5) / 20, 0.5)
        draft.guess("sync.max_gap", rounded, "the week's first or last day is short")


def _write_end(at_end: bool, sure: bool, draft: Draft) -> None:
    if draft.get("input.bars"):
        why = "which end of a bar its time marks: start or end"
        draft.set("input.bars", "end" if at_end else "start", why, guessed=not sure)


def _write_exchange(market: Market, stamps: Stamps, sure: bool, draft: Draft) -> None:
    hours = ", ".join(f"{_clock(opens)}-{_clock(closes)}" for opens, closes in market.spans)
    why = f"{hours} in {market.zone}" + ("" if sure else "; other markets may fit as well")
    draft.set("calendar", market.exchange, why, guessed=not sure)
    _write_zone(market, stamps, sure, draft)


def _write_zone(market: Market, stamps: Stamps, sure: bool, draft: Draft) -> None:
    if not stamps.stated:
        guessed = not (sure and market.written_in == market.zone)
        draft.set("input.timezone", market.written_in, "the times state no zone", guessed)


def _write_hours(zone: str, why: str, spans: Spans, days: list[str], draft: Draft) -> None:
    draft.guess("calendar.timezone", zone, why)
    if spans == custom_hours.WHOLE_DAY:
        why = "no session shows, so a day runs from midnight"
    else:
        why = "no exchange's calendar fits, so these are the data's own hours"
    closes = "24:00" if spans[-1][1] == MINUTES else _clock(spans[-1][1])
    draft.guess("calendar.open", _clock(spans[0][0]), why)
    draft.guess("calendar.close", closes, "likewise")
    if breaks := [f"{_clock(one[1])}-{_clock(other[0])}" for one, other in pairwise(spans)]:
        draft.guess("calendar.breaks", breaks, "likewise")
    draft.guess("calendar.days", days, "add `holidays` if there are any")


def _clock(minutes: int) -> str:
    return f"{minutes % MINUTES // 60:02}:{minutes % 60:02}"
