"""What the parts of the config have in common."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

Item = TypeVar("Item")


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        defer_build=True,
    )


def nearest(word: str, choices: Iterable[str]) -> str:
    """A suggestion to put at the end of a sentence, or nothing."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower()[:100], by_lower_case, n=1)
    return f" (did you mean {by_lower_case[matches[0]]}?)" if matches else ""


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("expected a time zone such as America/New_York or UTC") from None
    return name


OneOrMore = Annotated[list[Item], BeforeValidator(_listed)]
Zone = Annotated[str, AfterValidator(_known_zone)]
