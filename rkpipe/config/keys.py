"""The validated config. docs/config.md describes each key, and a test holds the two together."""

import datetime as dt
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from rkpipe.config.daily import FitSection, ForecastSection, ModelName
from rkpipe.config.hours import Hours
from rkpipe.config.input import Input
from rkpipe.config.intraday import BandwidthSection, Clean, Kernel, Sync
from rkpipe.config.schema import Date, OneOrMore, Section, Text, Words, matching, nearest
from rkpipe.models import LEAVE_AFTER, MODELS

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
SplitRatio = Annotated[float, Field(ge=1e-6, le=1e6)]  # new shares for one old share
Part = TypeVar("Part", bound=Section)


def _known_calendar(name: str) -> str:
    if name != "XNYS":  # the usual case is spared a slow import
        import exchange_calendars

        if name not in (names := exchange_calendars.get_calendar_names()):
            raise ValueError(f"expected an exchange's code or your own hours{nearest(name, names)}")
    return name


class Dates(Section):
    start: Date | None = None
    end: Date | None = None

    @model_validator(mode="after")
    def _in_order(self) -> "Dates":
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start, {self.start}, must not be after end, {self.end}")
        return self

    def days(self) -> range:
        """Return the wanted days, as counts of days since 1970."""
        first = self.start or dt.date.min
        last = self.end or dt.date.max
        epoch = dt.date(1970, 1, 1)
        return range((first - epoch).days, (last - epoch).days + 1)


class Artifacts(Section):
    clean: Text | None = None
    sync: Text | None = None
    bandwidth: Text | None = None
    kernel: Text | None = None
    fit: Text | None = None
    forecast: Text | None = None


class Report(Section):
    pair: Words[Text] | None = Field(default=None, min_length=2, max_length=2)
    published: dict[ModelName, dict[Literal["mvp", "pllh", "k", "n", "lam"], float]] = Field(
        default={}
    )


class Run(Section):
    until: Literal["clean", "sync", "bandwidth", "kernel", "fit", "forecast"] | None = None
    jobs: int | None = Field(default=None, ge=1, le=1024)
    scheduler: Annotated[str, matching(r"(tcp|tls)://\S+:\d+", "tcp://HOST:PORT")] | None = None
    seed: int = Field(default=0, ge=0, lt=2**32)
    max_age: int | None = Field(default=None, ge=0, le=10_000)


class Config(Section):
    input: Input
    symbols: Words[Text] | None = Field(default=None, min_length=1)
    universe: Literal["fixed", "changing"] = "fixed"
    leave_after: int = Field(default=LEAVE_AFTER, ge=1, le=10_000)
    exclude: dict[Text, OneOrMore[Date]] = Field(default={})
    splits: dict[Text, dict[Date, SplitRatio]] = Field(default={})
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
    bandwidth: BandwidthSection = BandwidthSection()
    kernel: Kernel = Kernel()
    fit: FitSection = FitSection()
    forecast: ForecastSection = ForecastSection()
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
            raise ValueError(
                "kernel.estimator composite uses each pair's refresh times, so remove sync.grid"
            )
        for name in self.forecast.models:
            if self.universe == "changing" and not MODELS[name].has_state:
                raise ValueError(
                    f"forecast.models: {name} needs the same symbols on every day. Leave it out, "
                    "or set universe: fixed"
                )
        if not (self.input.trades or self.input.returns):
            for name in self.forecast.models:
                if MODELS[name].needs_returns:
                    raise ValueError(f"forecast.models: {name} needs input.returns")
            if self.forecast.portfolios:
                raise ValueError("forecast.portfolios needs input.returns, for value at risk")
            if self.forecast.span == "close_to_close":
                raise ValueError("forecast.span close_to_close needs input.returns of that span")
        return self

    @property
    def has_daily_prices(self) -> bool:
        return bool(self.input.returns) and self.input.returns_are == "prices"

    @property
    def returns_from_prices(self) -> bool:
        """Return whether rkpipe makes the returns itself, and so knows them to be logarithms."""
        return self.has_daily_prices or bool(self.input.trades and not self.input.returns)

    @property
    def returns_from_closes(self) -> bool:
        """Return whether the returns run from close to close, and come from intraday prices."""
        is_intraday = bool(self.input.trades) and not self.input.returns
        return is_intraday and self.forecast.span == "close_to_close"

    def with_method(self, section: Part) -> Part:
        """Return `bandwidth` or `kernel`, with the method's choice wherever the user made none."""
        row = METHODS[self.method][type(section).__name__.removesuffix("Section").lower()]
        return section.model_copy(update={key: getattr(section, key) or row[key] for key in row})
