"""The keys under `input`."""

import re
from dataclasses import fields
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from rkpipe.config.schema import OneOrMore, Section, Text, Zone
from rkpipe.readers.streams.files import compile_pattern
from rkpipe.readers.tables.layout import Layout


class ColumnNames(Section):
    """The column of each role. One that is not given is found by name; null means none."""

    symbol: str | None = None
    suffix: str | None = None
    date: str | None = None
    time: str | None = None
    hour: str | None = None
    minute: str | None = None
    second: str | None = None
    price: str | None = None
    open: str | None = None
    bid: str | None = None
    ask: str | None = None
    exchange: str | None = None
    condition: str | None = None
    correction: str | None = None
    value: str | None = None


def _valid_pattern(pattern: str) -> str:
    compile_pattern(pattern)
    return pattern


def _valid_format(pattern: str) -> str:
    directives = re.findall("%(.?)", pattern.replace("%%", ""))
    if not directives or len({*directives} & {*"aAbBdfHIjmMpSyYzZ"}) < len(directives):
        raise ValueError('expected a strptime pattern such as "%d.%m.%Y %H:%M", each field once')
    return pattern


class Input(Section):
    trades: OneOrMore[Text] | None = Field(default=None, min_length=1)
    covariances: OneOrMore[Text] | None = Field(default=None, min_length=1)
    returns: OneOrMore[Text] | None = Field(default=None, min_length=1)
    bars: Literal["start", "end"] | None = None
    returns_are: Literal["fractions", "percent", "prices"] | None = None
    columns: ColumnNames = ColumnNames()
    header: list[str] | None = Field(default=None, min_length=2)
    pattern: Annotated[str, AfterValidator(_valid_pattern)] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "hhmmss"] | None = None
    time_format: Annotated[Text, AfterValidator(_valid_format)] | None = None
    timezone: Zone | None = None
    price_scale: float = Field(default=1, gt=0)
    keep: dict[str, OneOrMore[str]] = Field(default={})
    date_order: Literal["mdy", "dmy"] | None = None
    decimal: Literal[".", ","] | None = None
    rename: dict[Text, Text] = Field(default={})
    skip_bad_rows: bool = False

    @model_validator(mode="after")
    def _check_combination(self) -> "Input":
        if bool(self.trades) == bool(self.covariances) and (self.trades or not self.returns):
            raise ValueError(
                "give trades, covariances or returns, but not both trades and covariances"
            )
        if self.bars and not self.trades:
            raise ValueError("bars says how to read input.trades, which is not given")
        if self.time_unit and self.time_format:
            raise ValueError("give either time_unit or time_format")
        return self

    def layout(self) -> Layout:
        """Return the keys that say how to read a file."""
        given = {key.name: getattr(self, key.name) for key in fields(Layout)}
        given["columns"] = self.columns.model_dump(exclude_unset=True)
        return Layout(**given)
