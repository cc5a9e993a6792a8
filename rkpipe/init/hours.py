"""The keys that say when the market trades: an exchange's calendar, or the data's own hours."""

import math
from itertools import pairwise

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.hours import DAY_SECONDS, WEEKDAYS
from rkpipe.config.schedules import exchanges, weekday
from rkpipe.init.draft import Draft
from rkpipe.init.holidays import LARGE_EXCHANGES, WEEKS_TO_KNOW, weekdays
from rkpipe.init.market import (
    LEAST_SHARE,
    QUIET,
    ROUND_THE_CLOCK,
    Market,
    Spans,
    enclosing_market,
    matching_markets,
)
from rkpipe.init.stamps import MINUTES, Stamps, utc_offsets
from rkpipe.realized.presence import LIMITS, MAX_GAP

SHORTEST_SESSION, SHORTEST_BREAK = 3 * 60, 15
EVENING = 19 * 60  # a session that starts then, hours after the day's, is the next day's
NEARLY_ALL = 0.97
WHOLE_DAY: Spans = ((0, MINUTES),)
BAR_ENDS = "the end of a bar that its time marks"


def describe_hours(stamps: Stamps, is_taq: bool, draft: Draft) -> None:
    if markets := matching_markets(stamps):
        best = markets[0]
        rivals = [own for own in markets if own.at_end != best.at_end]
        _write_end(best.at_end, all(own.misfit > best.misfit for own in rivals), draft)
        if best.days and (best.days.fits or is_taq):
            _write_exchange(best, stamps, is_taq or best.days.is_telling, draft)
        else:
            why = f"{best.exchange} has these hours, but is shut on days with data"
            _write_own(
                best.zone, why, best.spans, weekdays(best.data_days(stamps), range(0)), draft
            )
            _write_zone(best, stamps, True, draft)
        return
    zone = draft.get("input.timezone") or _own_zone(stamps)
    clock = stamps.wall_clock(zone if stamps.stated else "UTC")
    spans = _busy_spans(stamps, clock)
    length = sum(closes - opens for opens, closes in spans)
    repeated = np.ptp(stamps.seconds) > 60 * ROUND_THE_CLOCK
    least_share = LEAST_SHARE if length < SHORTEST_SESSION else NEARLY_ALL
    if is_taq:
        draft.set("calendar", "XNYS", "the files are TAQ")
    elif not (repeated and length >= SHORTEST_SESSION) and (
        market := enclosing_market(stamps, least_share)
    ):
        _write_end(market.at_end, False, draft)
        _write_exchange(market, stamps, False, draft)
    elif not SHORTEST_SESSION <= length <= ROUND_THE_CLOCK or (not repeated and spans[0][0] <= 0):
        _write_whole_days(stamps, clock, zone, draft)
    else:
        late = stamps.step // 60
        spans = spans if repeated else ((spans[0][0], spans[-1][1]),)
        earlier = tuple((opens - late, closes - late) for opens, closes in spans)
        at_end = _roundness(earlier) > _roundness(spans)
        spans = earlier if at_end else spans
        if not draft.get("input.bars") and not at_end:  # a sampled price takes no time
            spans = tuple((opens, max(closes - late, opens + 1)) for opens, closes in spans)
        minutes = (clock[stamps.traded > 0] - stamps.step * at_end) // 60
        last = (minutes - max(spans[-1][0], spans[-1][1] - 6 * 60)) % MINUTES
        days = np.unique(minutes[last < min(spans[-1][1] - spans[-1][0], 6 * 60)] // MINUTES)
        _write_end(at_end, False, draft)
        _write_own(zone, _zone_reason(stamps), spans, weekdays(days, range(0)), draft)


def _write_end(at_end: bool, sure: bool, draft: Draft) -> None:
    if draft.get("input.bars"):
        draft.set("input.bars", "end" if at_end else "start", BAR_ENDS, guessed=not sure)


def _write_exchange(market: Market, stamps: Stamps, sure: bool, draft: Draft) -> None:
    hours = ", ".join(f"{_clock(opens)}-{_clock(closes)}" for opens, closes in market.spans)
    why = f"{hours} in {market.zone}" + ("" if sure else "; other markets may fit as well")
    draft.set("calendar", market.exchange, why, guessed=not sure)
    _write_zone(market, stamps, sure, draft)


def _write_zone(market: Market, stamps: Stamps, sure: bool, draft: Draft) -> None:
    if not stamps.stated and not (sure and market.written_in == market.zone):
        draft.guess("input.timezone", market.written_in, "the times state no zone")


def _write_own(zone: str, why: str, spans: Spans, days: list[str], draft: Draft) -> None:
    draft.guess("calendar.timezone", zone, why)
    reason = "no exchange's calendar fits, so these are the data's own hours"
    if spans == WHOLE_DAY:
        reason = "no session shows, so days run from midnight to midnight"
    draft.guess("calendar.open", _clock(spans[0][0]), reason)
    draft.guess(
        "calendar.close", "24:00" if spans[-1][1] == MINUTES else _clock(spans[-1][1]), "likewise"
    )
    if breaks := [f"{_clock(one[1])}-{_clock(other[0])}" for one, other in pairwise(spans)]:
        draft.guess("calendar.breaks", breaks, "likewise")
    draft.guess("calendar.days", days, "add `holidays` if there are any")


def _write_whole_days(stamps: Stamps, clock: Ints, zone: str, draft: Draft) -> None:
    ends = clock[[0, -1]] % DAY_SECONDS
    at_end = bool(stamps.step and ends[0] == stamps.step and ends[1] == 0)
    starts = clock[stamps.traded > 0] - stamps.step * at_end
    days, first = np.unique(starts // DAY_SECONDS, return_index=True)
    opens = starts[first] % DAY_SECONDS / DAY_SECONDS
    closes = (starts[np.append(first[1:], 0) - 1] % DAY_SECONDS + stamps.step) / DAY_SECONDS
    whole = closes - opens > np.median(closes - opens) / 2
    known = days[-1] - days[0] >= 7 * WEEKS_TO_KNOW  # that Sunday evening is no day
    _write_end(at_end, False, draft)
    _write_own(
        zone, _zone_reason(stamps), WHOLE_DAY, weekdays(days[whole | (not known)], range(7)), draft
    )
    # Currencies end their week before midnight, or start it after, and such a day is whole.
    inner = whole & (days > days[0]) & (days < days[-1])
    lacking = np.maximum(opens / LIMITS[0], (1 - closes) / LIMITS[-1])
    by_day = [
        own for day in range(len(WEEKDAYS)) if len(own := lacking[inner & (weekday(days) == day)])
    ]
    if (most := max((np.quantile(own, 0.75) for own in by_day), default=0)) > 0.8 * MAX_GAP:
        gap = min(math.ceil(20 * most + 0.5) / 20, 0.5)
        draft.guess("sync.max_gap", gap, "the week's first or last day is short")


def _zone_reason(stamps: Stamps) -> str:
    return "days are counted in the files' own time" if stamps.stated else "the times state no zone"


def _own_zone(stamps: Stamps) -> str:
    """One that has the times' offset from UTC."""
    if not stamps.offset:
        return "UTC"
    day = stamps.seconds[:1] // DAY_SECONDS
    zones = (str(exchanges()[name].tz) for name in (*LARGE_EXCHANGES, *exchanges()))
    fixed = f"Etc/GMT{-stamps.offset // 3600:+d}"
    return next((own for own in zones if utc_offsets(day, own)[0] == stamps.offset), fixed)


def _busy_spans(stamps: Stamps, clock: Ints) -> Spans:
    """The parts of the day that usually have rows, as if stamps marked starts."""
    recent = stamps.recent
    clock = clock[-len(recent.seconds) :]
    level = recent.profile(clock, recent.traded)
    ordered = np.sort(level)
    busy = level >= QUIET * ordered[np.searchsorted(ordered.cumsum(), level.sum() / 2)]
    if not stamps.step:  # a closing print does not make its slot busy
        busy &= recent.profile(clock, recent.traded * (clock % (60 * recent.slot) > 0)) > 0
    opens, closes = (np.flatnonzero(own & ~np.roll(own, 1)) for own in (busy, ~busy))
    if len(opens) == 0:
        return WHOLE_DAY
    gaps = [
        (int(end), int((start - end) % MINUTES))
        for end, start in zip(closes, np.roll(opens, -int(opens[0] < closes[0])), strict=True)
    ]
    if not (gaps := [(end, length) for end, length in gaps if length >= SHORTEST_BREAK]):
        return WHOLE_DAY
    resumes = {(end + length) % MINUTES: length for end, length in gaps}
    first, last = min(resumes), max(resumes)
    has_night = resumes[first] < first or (last >= EVENING and resumes[last] >= SHORTEST_SESSION)
    start = last - MINUTES if has_night else first
    edges = sorted(
        start + (own - start - 1) % MINUTES + 1
        for end, length in gaps
        for own in (end, end + length)
    )
    return tuple(zip([start, *edges[1:-1:2]], edges[::2], strict=True))


def _roundness(spans: Spans) -> int:
    return sum(edge % unit == 0 for span in spans for edge in span for unit in (5, 15, 30))


def _clock(minutes: int) -> str:
    return f"{minutes % MINUTES // 60:02}:{minutes % 60:02}"
