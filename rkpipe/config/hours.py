"""The keys of a `calendar` with the user's own hours."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from rkpipe.config.schema import Clock, Date, Section, Zone

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
DAY_SECONDS = 86_400


def _split_breaks(value: object) -> object:
    pauses = value if isinstance(value, list | tuple) else [value]
    pairs = [pause.split("-") if isinstance(pause, str) else pause for pause in pauses]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError("expected breaks such as [11:30-13:00]")
    return pairs


class Hours(Section):
    timezone: Zone
    open: Clock = "00:00"
    close: Clock = "24:00"
    breaks: Annotated[tuple[tuple[Clock, Clock], ...], BeforeValidator(_split_breaks)] | None = None
    days: tuple[Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], ...] = Field(
        default=("Mon", "Tue", "Wed", "Thu", "Fri"), min_length=1
    )
    holidays: tuple[Date, ...] = ()

    @model_validator(mode="after")
    def _breaks_inside(self) -> "Hours":
        opens, closes = self.seconds()
        times = [opens, *(time for pause in self.break_seconds() for time in pause), closes]
        if any(earlier >= later for earlier, later in pairwise(times)):
            raise ValueError(f"breaks must lie apart, and between {self.open} and {self.close}")
        return self

    def seconds(self) -> tuple[int, int]:
        """Return the open and the close, from the midnight before the close."""
        opens, closes = _seconds(self.open), _seconds(self.close) or DAY_SECONDS
        return (opens if opens < closes else opens - DAY_SECONDS), closes

    def break_seconds(self) -> list[tuple[int, int]]:
        """Return the breaks in order, in seconds from the same midnight."""
        opens, _ = self.seconds()

        def in_session(clock: str) -> int:
            return opens + (_seconds(clock) - opens) % DAY_SECONDS

        return sorted((in_session(start), in_session(end)) for start, end in self.breaks or ())


def _seconds(clock: str) -> int:
    parts = zip(clock.split(":"), (3600, 60, 1), strict=False)
    return sum(int(part) * unit for part, unit in parts)
