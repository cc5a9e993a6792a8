"""The rule for presence, applied to a cleaned day and put in words."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from rkpipe.arrays import Ints
from rkpipe.config.keys import Config
from rkpipe.console import format_list
from rkpipe.realized.presence import cut_short
from rkpipe.study.records import CleanedDay


@dataclass(frozen=True)
class Coverage:
    """How much of the session a symbol's prices must cover."""

    max_gap: float
    refresh: bool

    @classmethod
    def of(cls, config: Config) -> "Coverage":
        """Return the rule that a config sets."""
        refresh = not config.sync.grid and config.kernel.estimator != "composite"
        return cls(config.sync.max_gap, refresh)

    def settings(self) -> dict[str, object]:
        """Return the rule as a part of a recipe."""
        return {"sync.max_gap": self.max_gap, "use of refresh times": self.refresh}

    def shortfalls(self, clean: CleanedDay, times: Mapping[str, Ints]) -> dict[str, str]:
        """Return the symbols that do not cover the session, each with the hours that it does."""
        symbols = list(times)
        short = cut_short(
            list(times.values()),
            clean.session,
            clean.breaks,
            max_gap=self.max_gap,
            refresh=self.refresh,
        )
        covered = {
            symbols[i]: format_list((format_span(span, clean.zone) for span in spans), 3)
            for i, spans in short.items()
        }
        return {symbol: f"prices only {spans}" for symbol, spans in covered.items()}


def format_span(span: Sequence[int], zone: str) -> str:
    """Return a start and an end as "from 09:30 to 16:00"."""
    start, end = (format_time(time, zone)[:5] for time in span)
    return f"at {start}" if span[0] == span[1] else f"from {start} to {end}"


def format_time(time: int, zone: str) -> str:
    """Return nanoseconds since 1970 as the time of day in a zone."""
    return dt.datetime.fromtimestamp(time // 10**9, ZoneInfo(zone)).time().isoformat()
