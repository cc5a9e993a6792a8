"""The keys of the stages from `clean` to `kernel`."""

from typing import Annotated, Literal

from pydantic import Field

from rkpipe.config.schema import Section, Text, Words, matching
from rkpipe.readers.values.units import MINUTE, UNITS
from rkpipe.realized.presence import MAX_GAP

_NANOSECONDS = UNITS | {"min": MINUTE}
Venue = Annotated[str, matching(r"[\w.-]+", "auto, all, or one exchange code such as N")]
Condition = Annotated[str, matching(r"\S|all", "single characters such as [E, F], or all")]


class Clean(Section):
    exchange: Venue = "auto"
    exchange_by_symbol: dict[Text, Venue] = Field(default={})
    conditions: Words[Condition] = Field(default=["E", "F"])
    resolution: Annotated[
        str,
        matching(r"[1-9]\d{0,2} ?(ns|us|ms|s|min)", "1 to 999 of ns, us, ms, s or min, as in 1s"),
    ] = "1s"
    outliers: bool = False

    def resolution_ns(self) -> int:
        """Return the resolution in nanoseconds."""
        count = self.resolution.rstrip("nusmi")
        return int(count) * _NANOSECONDS[self.resolution[len(count) :]]


class Sync(Section):
    grid: int | None = Field(default=None, ge=1, le=1_000_000)
    max_gap: float = Field(default=MAX_GAP, gt=0, le=2)


class BandwidthSection(Section):
    fixed: int | None = Field(default=None, ge=1, le=1_000_000)
    constant: float | None = Field(default=None, gt=0, le=1000)
    n: Literal["ticks", "refresh"] | None = None
    iv: Literal["single", "subsampled"] | None = None
    divisor: Literal["all", "nonzero"] | None = None


class Kernel(Section):
    estimator: Literal["parzen", "rcov", "composite"] = "parzen"
    jitter: int = Field(default=2, ge=1, le=1000)
    weights: Literal["h/H", "h/(H+1)"] | None = None
    min_prices: int | None = Field(default=None, ge=1)
    thin: Literal["skip_day", "drop_symbol"] = "skip_day"

    def fewest_prices(self) -> int:
        """Return `min_prices`, or its default for the estimator."""
        return self.min_prices or (10 if self.estimator == "composite" else 1)
