"""The market, from the hours, the zone and the holidays that the data show.

Each exchange, each zone that the times may be in, and each end of a bar make a candidate. Its cost
adds up how unlikely it is beforehand, the slots in which data and session differ, and the days on
which they do. Only the cheapest candidates have their calendars built.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rkpipe.arrays import Floats, Ints, Mask
from rkpipe.config.hours import DAY_SECONDS
from rkpipe.config.schedules import exchanges
from rkpipe.init.holidays import LARGE_EXCHANGES, Agreement, agreement
from rkpipe.init.stamps import MINUTES, Spans, Stamps, utc_offsets

# Bars without volume show a session with extended hours only by the ends of those.
EXTENDED: dict[str, Spans] = {"XNYS": ((4 * 60, 20 * 60),)}
# Brokers write the times of American markets in their market zone, or in the customer's.
OTHER_ZONES = {
    "XNYS": (
        "America/Chicago",
        "America/Los_Angeles",
        "Europe/London",
        "Europe/Berlin",
        "Europe/Athens",
    ),
    "CMES": ("America/New_York",),
}
NO_EXCHANGES = ("24/7", "24/5", "us_futures")
QUIET, BUSY, AUCTION = 0.05, 0.5, 3  # relative to the session's median activity
WILDER = 3  # a session's first bar moves this many times more than the bar after its close
LEAST_SHARE = 0.75  # of the activity, within the session
# What it costs beforehand, in slots that differ: an exchange other than New York's, times that are
# not in the exchange's zone, and bars that are stamped by their end.
LARGE, SMALL, IN_UTC, ELSEWHERE, AT_END = 0.7, 2.8, 1.2, 2.5, 0.05
UNJUDGED = Agreement(0, 0, 0)
ROUND_THE_CLOCK = 21 * 60


@dataclass(frozen=True)
class Market:
    """An exchange, with a guess of how the data's times are written."""

    exchange: str
    zone: str  # the exchange's
    spans: Spans
    written_in: str  # the zone of the stamps
    at_end: bool  # of a bar
    prior: float
    misfit: float = 0
    days: Agreement = UNJUDGED

    @property
    def cost(self) -> float:
        return self.prior + self.misfit + self.days.cost

    @property
    def is_large(self) -> bool:
        return self.exchange in LARGE_EXCHANGES

    @property
    def is_likely(self) -> bool:
        """A small exchange that differs a little is more likely a market without a calendar."""
        return self.days.fits and (self.is_large or self.misfit == 0 or self.days.is_telling)

    def starts(self, stamps: Stamps) -> Ints:
        """Return when each row's bar starts, on the exchange's clock."""
        return stamps.wall_clock(self.zone, self.written_in) - stamps.step * self.at_end

    def data_days(self, stamps: Stamps) -> Ints:
        """Return the days on which the data have a fair part of a session."""
        starts = self.starts(stamps)
        inside = _mask(self.spans)[starts % DAY_SECONDS // 60] & (stamps.traded > 0)
        slots = np.unique((starts[inside] - 60 * self.spans[0][0]) // (60 * max(stamps.slot, 15)))
        first = slots * 60 * max(stamps.slot, 15) + 60 * max(self.spans[0][0], 0)
        days, counts = np.unique(first // DAY_SECONDS, return_counts=True)
        return days[counts >= np.median(counts) / 3] if len(days) else days


def matching_markets(stamps: Stamps) -> list[Market]:
    """Return the markets whose session the data fill, the best first.

    If none has the right holidays, these are the large ones with the right hours.
    """
    recent = stamps.recent
    busy_minutes = np.count_nonzero(recent.profile(recent.seconds, recent.traded))
    is_round_the_clock = busy_minutes > ROUND_THE_CLOCK

    @cache
    def profiles(zone: str, written_in: str, at_end: bool) -> list[Floats]:
        starts = recent.wall_clock(zone, written_in) - recent.step * at_end
        return [recent.profile(starts, by) for by in (recent.rows, recent.traded, recent.volume)]

    candidates = []
    for market in _candidates(recent, every=int(np.ptp(recent.seconds)) > DAY_SECONDS):
        rows, traded, volume = profiles(market.zone, market.written_in, market.at_end)
        # Round the clock, volume has its busy hours too, and they are no session.
        is_full = bool(is_round_the_clock and np.quantile(traded, 0.1) > BUSY * np.median(traded))
        misfits = [_misfit(traded if is_full else volume, market.spans, recent.slot, is_full)]
        if len(market.spans) == 2 and market.spans[1][0] - market.spans[0][1] <= recent.step / 60:
            unbroken = ((market.spans[0][0], market.spans[1][1]),)  # long bars can hide a break
            misfits.append(_misfit(volume, unbroken, recent.slot, is_full))
        if market.exchange in EXTENDED:
            misfits.append(_misfit(rows, EXTENDED[market.exchange], recent.slot, True))
        if np.isfinite(misfit := min(misfits)):
            ends_well = market.at_end and _last_bar_ends_the_session(market, recent)
            prior = market.prior - 2 * AT_END if ends_well else market.prior
            candidates.append(replace(market, prior=prior, misfit=misfit))
    judged = _with_holidays(candidates, stamps)
    same_hours = [
        market
        for market in judged
        if market.exchange == "XNYS" or (market.is_large and not market.misfit)
    ]
    same_hours.sort(key=lambda market: market.prior + market.misfit)
    return [market for market in judged if market.is_likely] or same_hours


def enclosing_market(stamps: Stamps, least_share: float) -> Market | None:
    """Return a large exchange that is open throughout data that fill no session."""
    candidates = []
    for market in _candidates(stamps, every=False):
        minutes = market.starts(stamps) % DAY_SECONDS // 60
        share = np.average(_mask(market.spans)[minutes], weights=stamps.rows)
        opens = bool(0 <= minutes[0] - market.spans[0][0] < max(1, stamps.step // 60))
        in_own_zone = np.array_equal(
            stamps.wall_clock(market.zone, market.written_in), stamps.seconds + stamps.offset
        )
        if market.exchange == "XNYS":
            plausible = market.written_in in (market.zone, "UTC")
        else:
            odd_open = opens and market.spans[0][0] % 60 != 0  # many open on the hour
            plausible = in_own_zone and (odd_open or stamps.offset != 0)
        if plausible and share >= least_share:
            candidates.append(replace(market, misfit=2 * (not opens) + 4 * (1 - share)))
    return next((market for market in _with_holidays(candidates, stamps) if market.days.fits), None)


def _last_bar_ends_the_session(market: Market, stamps: Stamps) -> bool:
    """Return whether bars run from the open to the close inclusive, and the last one is inside.

    One of the two outer bars lies outside the session, and is thin. If an auction gives it volume,
    its price still moves far less than that of the session's first bar.
    """
    minutes = stamps.wall_clock(market.zone, market.written_in) % DAY_SECONDS // 60
    opens, closes = market.spans[0][0], market.spans[-1][1]
    first, last = np.flatnonzero(minutes == opens), np.flatnonzero(minutes == closes)
    if 4 * np.sum((minutes < opens) | (minutes > closes)) >= len(last):  # a stray one may pass
        return False
    volumes = stamps.volume / stamps.rows
    usual, closing = np.median(volumes), np.median(volumes[last])
    opens_thinly = len(first) > 0 and np.median(volumes[first]) < min(usual, closing) / 2
    closes_busily = closing > max(usual, np.median(volumes[last - 1]) / 2)
    opens_wildly = np.nansum(stamps.moves[first]) > WILDER * np.nansum(stamps.moves[last])
    return bool(opens_thinly or (closes_busily and not opens_wildly))


def _with_holidays(markets: list[Market], stamps: Stamps) -> list[Market]:
    """Compare the markets' holidays with the data's, until none can beat one that fits."""
    judged: list[Market] = []
    for market in sorted(markets, key=lambda market: market.cost):
        built = {other.exchange for other in judged}
        may_win = all(market.cost <= other.cost for other in judged if other.is_likely)
        if (may_win or market.exchange in built) and len(days := market.data_days(stamps)):
            judged.append(replace(market, days=agreement(market.exchange, days)))
    return sorted(judged, key=lambda market: market.cost)


def _candidates(stamps: Stamps, every: bool) -> Iterator[Market]:
    day = stamps.seconds[len(stamps.seconds) // 2 :][:1] // DAY_SECONDS
    first = stamps.seconds[:1] // DAY_SECONDS
    for name, kind in exchanges().items():
        large = name in LARGE_EXCHANGES
        if name != kind.name or name in NO_EXCHANGES or not (large or every):
            continue
        if not (spans := _usual_spans(kind, dt.date(1970, 1, 1) + dt.timedelta(int(day[0])))):
            continue
        zone = str(kind.tz)
        zones = {zone: 0, "UTC": IN_UTC} | dict.fromkeys(OTHER_ZONES.get(name, ()), ELSEWHERE)
        if stamps.stated:
            zones = {"UTC": 0 if stamps.offset in (0, utc_offsets(first, zone)[0]) else ELSEWHERE}
        for written_in, unlikely in zones.items():
            for at_end in (False, True)[: 1 + bool(stamps.step)]:
                cost = _prior(name) + unlikely + AT_END * at_end
                yield Market(name, zone, spans, written_in, at_end, cost)


def _prior(exchange: str) -> float:
    if exchange not in LARGE_EXCHANGES:
        return SMALL
    return 0 if exchange == "XNYS" else LARGE + LARGE_EXCHANGES.index(exchange) / 50


def _usual_spans(kind: type, day: dt.date) -> Spans:
    """Return the hours that a calendar's class states for that day, without a slow build."""
    minutes = []
    for name in ("open_times", "break_start_times", "break_end_times", "close_times"):
        changes = getattr(object.__new__(kind), name) or ()
        times = [time for since, time in changes if since is None or since.date() <= day]
        if times and times[-1]:
            minutes.append(60 * times[-1].hour + times[-1].minute)
    if len(minutes) not in (2, 4):
        return ()
    minutes[0] -= MINUTES * (minutes[0] >= minutes[-1])
    return tuple(zip(minutes[::2], minutes[1::2], strict=True))


@cache
def _mask(spans: Spans) -> Mask:
    return np.isin(
        np.arange(MINUTES), np.concatenate([np.arange(*span) for span in spans]) % MINUTES
    )


def _misfit(activity: Floats, spans: Spans, slot: int, exact: bool) -> float:
    """Count the slots that are quiet within the session or busy beside it; inf if too many."""
    inside = _mask(spans)
    if 2 * np.count_nonzero(activity[inside]) <= inside.sum():  # most candidates end here
        return np.inf
    level = np.minimum(activity / np.median(activity[inside]), AUCTION)
    quiet = int((level[inside] < QUIET).sum())
    spilt = []
    for opens, closes in spans:
        for beyond in (opens - 1 - np.arange(MINUTES), closes + np.arange(MINUTES)):
            spilt.append(int(np.argmin(((level >= BUSY) & ~inside)[beyond % MINUTES])))
    paused = level[_mask(((spans[0][0], spans[-1][1]),)) & ~inside]
    if (
        (len(paused) and np.median(paused) > QUIET)
        or quiet > max(slot, inside.sum() / 20)
        or max(spilt) > (10 if exact else max(slot, 10))
        or level[inside].sum() < LEAST_SHARE * level.sum()
    ):
        return np.inf
    return (quiet + sum(spilt)) / max(slot, 5)
