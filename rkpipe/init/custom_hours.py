"""The hours and weekdays that the data show, where no exchange's calendar fits."""

import numpy as np

from rkpipe.arrays import Ints
from rkpipe.config.hours import DAY_SECONDS
from rkpipe.config.schedules import exchanges, weekday
from rkpipe.init.holidays import every_exchange, weekdays
from rkpipe.init.market import QUIET, Spans
from rkpipe.init.stamps import MINUTES, Stamps, utc_offsets
from rkpipe.readers.values.units import SECOND
from rkpipe.readers.values.zones import wall_clock_to_utc
from rkpipe.realized.presence import LIMITS

SHORTEST_BREAK = 15
EVENING, AFTERNOON_GAP = 19 * 60, 3 * 60  # a session after both is the next day's
LATE_HOURS = 6 * 60  # of a session, which lie on its own day
WHOLE_DAY: Spans = ((0, MINUTES),)


def likely_zone(stamps: Stamps) -> str:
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


def busy_spans(stamps: Stamps, clock: Ints) -> Spans:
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


def rounder_hours(spans: Spans, step: int, are_bars: bool) -> tuple[Spans, bool]:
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


def session_weekdays(starts: Ints, spans: Spans) -> list[str]:
    """Return the weekdays of the sessions' last hours, as Friday's night is no Saturday."""
    late = max(spans[-1][0], spans[-1][1] - LATE_HOURS)
    inside = (starts // 60 - late) % MINUTES < spans[-1][1] - late
    return weekdays(np.unique(starts[inside] // DAY_SECONDS), range(0))


def whole_weekdays(starts: Ints, step: int) -> tuple[list[str], float]:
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
