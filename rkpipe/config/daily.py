"""The keys of `fit` and `forecast`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from rkpipe.config.schema import (
    Section,
    Words,
    nearest,
)
from rkpipe.models import MODELS


def _known_model(name: str) -> str:
    if name not in MODELS:
        raise ValueError(f"expected one of {', '.join(MODELS)}{nearest(name, MODELS)}")
    return name


ModelName = Annotated[str, AfterValidator(_known_model)]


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
    span: Literal["open_to_close", "close_to_close"] = "open_to_close"
