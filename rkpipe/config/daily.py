"""The keys of `fit` and `forecast`."""

from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rkpipe.config.schema import Section, Text, Words, nearest
from rkpipe.models import MODELS

EQUAL = "equal"  # a portfolio that needs no file
MOST_LEVELS = 100


def _known_model(name: str) -> str:
    if name not in MODELS:
        raise ValueError(f"expected one of {', '.join(MODELS)}{nearest(name, MODELS)}")
    return name


def _numbers(kind: type[float], above: float, below: float, expected: str) -> BeforeValidator:
    """Return a validator of one number or several, which puts them in order."""

    def check(value: object) -> list[float]:
        with suppress(TypeError, ValueError):
            given = value if isinstance(value, list) else str(value).split(",")
            numbers = sorted(set(map(kind, given)))
            if numbers and all(above < number < below for number in numbers):
                return numbers
        raise ValueError(f"expected {expected}")

    return BeforeValidator(check)


def _few_levels(levels: list[float]) -> list[float]:
    if len(levels) > MOST_LEVELS:
        raise ValueError(f"expected at most {MOST_LEVELS} levels, not {len(levels):,}")
    return levels


ModelName = Annotated[str, AfterValidator(_known_model)]
Horizons = Annotated[
    list[int], _numbers(int, 0, 261, "trading days from 1 to 260, such as [1, 5, 22]")
]
Levels = Annotated[
    list[float],
    _numbers(float, 0.5, 1, "levels between 0.5 and 1, such as [0.975, 0.99]"),
    AfterValidator(_few_levels),
]


class FitSection(Section):
    burn_in: int = Field(default=50, ge=1)
    train_end: int = Field(default=100, ge=2)
    constrained: bool = True
    draws: int = Field(default=0, ge=0, le=10_000_000)
    paths: int = Field(default=0, ge=0, le=100_000)

    @model_validator(mode="after")
    def _consistent(self) -> "FitSection":
        if self.train_end <= self.burn_in:
            raise ValueError(
                f"fit.train_end, {self.train_end}, must be above fit.burn_in, {self.burn_in}"
            )
        for key, count in (("draws", self.draws), ("paths", self.paths)):
            if 0 < count < 20:
                raise ValueError(f"fit.{key} must be 0, or at least 20")
        return self


class ForecastSection(Section):
    models: Words[ModelName] = Field(default=["ue"], min_length=1)
    end: int | None = Field(default=None, ge=1)
    decay: float = Field(default=0.94, gt=0, lt=1)
    span: Literal["open_to_close", "close_to_close"] = "open_to_close"
    horizons: Horizons = Field(default=[1])
    long_only: bool = False
    portfolios: dict[Text, Text] = Field(default={})
    levels: Levels = Field(default=[0.99])
    keep_days: int | None = Field(default=None, ge=0)
