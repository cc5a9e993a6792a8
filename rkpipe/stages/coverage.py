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
    max_gap: float
    refresh: bool

    @classmethod
    def of(cls, config: Config) -> "Coverage":
        own_clocks = config.sync.grid or config.kernel.estimator == "composite"
        return cls(config.sync.max_gap, not own_clocks)

    def settings(self) -> dict[str, object]:
        """For a recipe."""
        return {"sync.max_gap": self.max_gap, "use of refresh times": self.refresh}

    def shortfalls(self, clean: CleanedDay, times: Mapping[str, Ints]) -> dict[str, str]:
        """The symbols that do not cover the session, each with the hours that it does cover."""
        symbols = list(times)
        short = cut_short(
            list(times.values()),
            clean.session,
            clean.breaks,
            max_gap=self.max_gap,
            refresh=self.refresh,
        )
        return {
            symbols[
                at
            ]: f"prices only {format_list((hours(span, clean.zone) for span in spans), 3)}"
            for at, spans in short.items()
        }


def hours(span: Sequence[int], zone: str) -> str:
    start, end = (clock(time, zone)[:5] for time in span)
    return f"at {start}" if span[0] == span[1] else f"from {start} to {end}"


def clock(time: int, zone: str) -> str:
    return f"{dt.datetime.fromtimestamp(time // 10**9, ZoneInfo(zone)):%H:%M:%S}"
