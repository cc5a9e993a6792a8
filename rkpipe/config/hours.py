"""The keys of a `calendar` with the user's own hours."""

from typing import Literal

from pydantic import Field

from rkpipe.config.schema import Clock, Date, Section, Zone

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Hours(Section):
    timezone: Zone
    open: Clock = "00:00"
    close: Clock = "24:00"
    days: tuple[Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], ...] = Field(
        default=("Mon", "Tue", "Wed", "Thu", "Fri"), min_length=1
    )
    holidays: tuple[Date, ...] = ()

    def seconds(self) -> tuple[int, int]:
        """Open and close, from the midnight that starts the day on which the session closes."""
        opens, closes = (
            sum(
                int(part) * unit
                for part, unit in zip(clock.split(":"), (3600, 60, 1), strict=False)
            )
            for clock in (self.open, self.close)
        )
        closes = closes or 86_400
        return (opens if opens < closes else opens - 86_400), closes
