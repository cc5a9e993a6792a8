"""The validated config. docs/config.md describes each key, and a test holds the two together."""

import datetime as dt
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from rkpipe.config.hours import Hours
from rkpipe.config.input import Input
from rkpipe.config.schema import (
    Date,
    Section,
    Text,
    Words,
    matching,
    nearest,
)
from rkpipe.models import MODELS

STAGES = ("clean", "sync", "bandwidth", "kernel", "fit", "forecast")
METHODS: dict[str, dict[str, dict[str, Any]]] = {
    "windle-carvalho": {
        "bandwidth": {"constant": 0.97, "n": "ticks", "iv": "single", "divisor": "all"},
        "kernel": {"weights": "h/H"},
    },
    "bnhls": {
        "bandwidth": {"constant": 3.5134, "n": "refresh", "iv": "subsampled", "divisor": "nonzero"},
        "kernel": {"weights": "h/(H+1)"},
    },
}
_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9}
Part = TypeVar("Part", bound=Section)


def _known_calendar(name: str) -> str:
    if name != "XNYS":  # the usual case is spared a slow import
        import exchange_calendars

        if name not in (names := exchange_calendars.get_calendar_names()):
            raise ValueError(f"expected an exchange's code or your own hours{nearest(name, names)}")
    return name


def _known_model(name: str) -> str:
    if name not in MODELS:
        raise ValueError(f"expected one of {', '.join(MODELS)}{nearest(name, MODELS)}")
    return name


Venue = Annotated[str, matching(r"[\w.-]+", "auto, all, or one exchange code such as N")]
Condition = Annotated[str, matching(r"\S|all", "single characters such as [E, F], or all")]
ModelName = Annotated[str, AfterValidator(_known_model)]


class Dates(Section):
    start: Date | None = None
    end: Date | None = None

    @model_validator(mode="after")
    def _in_order(self) -> "Dates":
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start, {self.start}, must not be after end, {self.end}")
        return self

    def days(self) -> range:
        """As counts of days since 1970."""
        first, last = self.start or dt.date.min, self.end or dt.date.max
        epoch = dt.date(1970, 1, 1)
        return range(max(0, (first - epoch).days), (last - epoch).days + 1)


class Artifacts(Section):
    clean: Text | None = None
    sync: Text | None = None
    bandwidth: Text | None = None
    kernel: Text | None = None
    fit: Text | None = None
    forecast: Text | None = None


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
        count = self.resolution.rstrip("nusmi")
        return int(count) * _NANOSECONDS[self.resolution[len(count) :]]


class Sync(Section):
    grid: int | None = Field(default=None, ge=1, le=1_000_000)


class Bandwidth(Section):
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
        return self.min_prices or (10 if self.estimator == "composite" else 1)


class Fit(Section):
    burn_in: int = Field(default=50, ge=1)
    train_end: int = Field(default=100, ge=2)
    constrained: bool = True
    draws: int = Field(default=0, ge=0, le=10_000_000)
    paths: int = Field(default=0, ge=0, le=100_000)

    @model_validator(mode="after")
    def _consistent(self) -> "Fit":
        if self.train_end <= self.burn_in:
            raise ValueError(
                f"fit.train_end, {self.train_end}, must be above fit.burn_in, {self.burn_in}"
            )
        for key, count in (("draws", self.draws), ("paths", self.paths)):
            if 0 < count < 20:
                raise ValueError(f"fit.{key} must be 0, or at least 20")
        return self


class Forecast(Section):
    models: Words[ModelName] = Field(default=["ue"], min_length=1)
    end: int | None = Field(default=None, ge=1)
    decay: float = Field(default=0.94, gt=0, lt=1)


class Report(Section):
    pair: Words[Text] | None = Field(default=None, min_length=2, max_length=2)
    published: dict[ModelName, dict[Literal["mvp", "pllh", "k", "n", "lam"], float]] = Field(
        default={}
    )


class Run(Section):
    jobs: int | None = Field(default=None, ge=1, le=1024)
    scheduler: Annotated[str, matching(r"(tcp|tls)://\S+:\d+", "tcp://HOST:PORT")] | None = None
    seed: int = Field(default=0, ge=0, lt=2**32)


class Config(Section):
    input: Input
    symbols: Words[Text] | None = Field(default=None, min_length=1)
    dates: Dates = Dates()
    calendar: Annotated[
        Annotated[str, AfterValidator(_known_calendar), Tag("<name>")]
        | Annotated[Hours, Tag("<hours>")],
        Discriminator(lambda value: "<name>" if isinstance(value, str) else "<hours>"),
    ] = "XNYS"
    method: Literal["windle-carvalho", "bnhls"] = "windle-carvalho"
    simulated: bool = False
    output: Text = "out"
    artifacts: Artifacts = Artifacts()
    clean: Clean = Clean()
    sync: Sync = Sync()
    bandwidth: Bandwidth = Bandwidth()
    kernel: Kernel = Kernel()
    fit: Fit = Fit()
    forecast: Forecast = Forecast()
    report: Report = Report()
    run: Run = Run()

    @model_validator(mode="after")
    def _consistent(self) -> "Config":
        if self.forecast.end is not None and self.forecast.end <= self.fit.train_end:
            raise ValueError(
                f"forecast.end, {self.forecast.end}, must be above fit.train_end, "
                f"{self.fit.train_end}: both count days from the start of the data"
            )
        if self.kernel.estimator == "composite" and self.sync.grid:
            raise ValueError("kernel.estimator composite has its own clocks; remove sync.grid")
        if not (self.input.trades or self.input.returns):
            for name in self.forecast.models:
                if MODELS[name].needs_returns:
                    raise ValueError(f"forecast.models: {name} needs input.returns")
        return self

    def with_method(self, section: Part) -> Part:
        """`bandwidth` or `kernel`, with the method's choice wherever the user made none."""
        row = METHODS[self.method][type(section).__name__.lower()]
        return section.model_copy(update={key: getattr(section, key) or row[key] for key in row})
