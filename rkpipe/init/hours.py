"""The keys that say when the market trades: an exchange's calendar, or the data's own hours."""

import math
from itertools import pairwise

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.hours import DAY_SECONDS
from rkpipe.config.schedules import exchanges, weekday
from rkpipe.init.draft import Draft
from rkpipe.init.holidays import every_exchange, weekdays
from rkpipe.init.market import QUIET, ROUND_THE_CLOCK, Market, enclosing_market, matching_markets
from rkpipe.init.stamps import MINUTES, Spans, Stamps, utc_offsets
from rkpipe.readers.values.units import SECOND
from rkpipe.readers.values.zones import wall_clock_to_utc
from rkpipe.realized.presence import LIMITS, MAX_GAP

SHORTEST_SESSION = 3 * 60
SHORTEST_BREAK = 15
EVENING, AFTERNOON_GAP = 19 * 60, 3 * 60  # a session after both is the next day's
LATE_HOURS = 6 * 60  # of a session, which lie on its own day
WHOLE_DAY: Spans = ((0, MINUTES),)


def describe_hours(stamps: Stamps, is_taq: bool, draft: Draft) -> None:
    """Write `calendar`, the zone of the times, and the end of a bar that they mark."""
    if markets := matching_markets(stamps):
        _write_match(markets, stamps, is_taq, draft)
        return
    if is_taq:
        draft.set("calendar", "XNYS", "the files are TAQ")
        return
    zone = draft.get("input.timezone") or _likely_zone(stamps)
    clock = stamps.wall_clock(zone if stamps.stated else "UTC")
    spans = _busy_spans(stamps, clock)
    length = sum(closes - opens for opens, closes in spans)
    is_long = length >= SHORTEST_SESSION
    repeats = clock[-1] - clock[0] > 60 * ROUND_THE_CLOCK  # the hours are seen on several days
    why = "days are counted in the files' own time" if stamps.stated else "the times state no zone"
    market = None if is_long and repeats else enclosing_market(stamps, 0.97 if is_long else 0.75)
    if market:
        _write_end(market.at_end, False, draft)
        _write_exchange(market, stamps, False, draft)
    elif is_long and length <= ROUND_THE_CLOCK and (repeats or spans[0][0] > 0):
        spans = spans if repeats else ((spans[0][0], spans[-1][1]),)
        spans, at_end = _rounder_hours(spans, stamps.step, bool(draft.get("input.bars")))
        starts = clock[stamps.traded > 0] - stamps.step * at_end
        _write_end(at_end, False, draft)
        _write_hours(zone, why, spans, _session_weekdays(starts, spans), draft)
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
    days, gap = _whole_weekdays(starts, stamps.step)
    _write_end(at_end, False, draft)
    _write_hours(zone, why, WHOLE_DAY, days, draft)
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
    if spans == WHOLE_DAY:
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


def _likely_zone(stamps: Stamps) -> str:
    """Return a zone that has the times' offset from UTC, or that repeats the hour that they do."""
    zones = (str(exchanges()[name].tz) for name in every_exchange())
    if stamps.offset:
        day = stamps.seconds[:1] // DAY_SECONDS
        fixed = f"Etc/GMT{-stamps.offset // 3600:+d}"
        return next((zone for zone in zones if utc_offsets(day, zone)[0] == stamps.offset), fixed)
    if stamps.stated or not len(stamps.repeated):
        return "UTC"
    times = stamps.repeated * SECOND
    return next((zone for zone in zones if not wall_clock_to_utc(times, zone)[1].any()), "UTC")


def _busy_spans(stamps: Stamps, clock: Ints) -> Spans:
    """Return the parts of the day that usually have rows. `clock` is the stamps' wall clock."""
    recent = stamps.recent
    clock = clock[-len(recent.seconds) :]
    level = recent.profile(clock, recent.traded)
    ordered = np.sort(level)
    busy = level >= QUIET * ordered[np.searchsorted(ordered.cumsum(), level.sum() / 2)]
    if not stamps.step:  # a closing print does not make its slot busy
        busy &= recent.profile(clock, recent.traded * (clock % (60 * recent.slot) > 0)) > 0
    gaps = {  # the length of each, by the minute at which trading resumes
        int(minute): int(np.argmax(np.roll(busy, -minute)[::-1]))
        for minute in np.flatnonzero(busy & ~np.roll(busy, 1))
    }
    if not (gaps := {minute: gap for minute, gap in gaps.items() if gap >= SHORTEST_BREAK}):
        return WHOLE_DAY
    first, last = min(gaps), max(gaps)
    if gaps[first] < first or (last >= EVENING and gaps[last] >= AFTERNOON_GAP):
        gaps[last - MINUTES] = gaps.pop(last)
    opens = sorted(gaps)
    closes = [minute - gaps[minute] for minute in (*opens[1:], opens[0])]
    return tuple(zip(opens, [*closes[:-1], closes[-1] + MINUTES], strict=True))


def _rounder_hours(spans: Spans, step: int, are_bars: bool) -> tuple[Spans, bool]:
    """Return the session, and whether stamps mark the end of a bar. Markets keep round hours."""

    def roundness(hours: Spans) -> int:
        return sum(edge % unit == 0 for span in hours for edge in span for unit in (5, 15, 30))

    minutes = step // 60
    earlier = tuple((opens - minutes, closes - minutes) for opens, closes in spans)
    if roundness(earlier) > roundness(spans):
        return earlier, True
    if are_bars:
        return spans, False
    return tuple((opens, max(closes - minutes, opens + 1)) for opens, closes in spans), False


def _session_weekdays(starts: Ints, spans: Spans) -> list[str]:
    """Return the weekdays of the sessions' last hours, as Friday's night is no Saturday."""
    late = max(spans[-1][0], spans[-1][1] - LATE_HOURS)
    inside = (starts // 60 - late) % MINUTES < spans[-1][1] - late
    return weekdays(np.unique(starts[inside] // DAY_SECONDS), range(0))


def _whole_weekdays(starts: Ints, step: int) -> tuple[list[str], float]:
    """Return the weekdays of a market that never closes, and the `sync.max_gap` that they need.

    Currencies start their week on Sunday evening, and end it before Friday does.
    """
    days, first = np.unique(starts // DAY_SECONDS, return_index=True)
    opens = starts[first] % DAY_SECONDS / DAY_SECONDS
    closes = (starts[np.append(first[1:], 0) - 1] % DAY_SECONDS + step) / DAY_SECONDS
    whole = closes - opens >= np.median(closes - opens) / 2
    inner = whole & (days > days[0]) & (days < days[-1])
    lacking = np.maximum(opens / LIMITS[0], (1 - closes) / LIMITS[-1])
    by_weekday = (lacking[inner & (weekday(days) == day)] for day in range(7))
    gap = max((float(np.quantile(gaps, 0.75)) for gaps in by_weekday if len(gaps)), default=0)
    # The export may have cut the first and the last day, so only the others rule a weekday out.
    is_unjudged = ~np.isin(weekday(days), weekday(days[1:-1]))
    return weekdays(days[whole | is_unjudged], range(7)), gap
