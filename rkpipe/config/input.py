"""The keys under `input`."""

from pydantic import Field, model_validator

from rkpipe.config.schema import OneOrMore, Text
from rkpipe.readers.tables.layout import Layout


class Input(Layout):
    trades: OneOrMore[Text] | None = Field(default=None, min_length=1)
    covariances: OneOrMore[Text] | None = Field(default=None, min_length=1)
    returns: OneOrMore[Text] | None = Field(default=None, min_length=1)
    rename: dict[Text, Text] = Field(default={})

    @model_validator(mode="after")
    def _one_kind(self) -> "Input":
        if bool(self.trades) == bool(self.covariances or self.returns):
            raise ValueError("give either trades, or one or both of covariances and returns")
        return self
