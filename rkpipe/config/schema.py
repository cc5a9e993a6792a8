"""What the parts of the config have in common."""

import datetime as dt
import json
import re
from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from rkpipe.readers.values.names import dotted

Item = TypeVar("Item")


class Section(BaseModel):
    """A group of keys. It cannot be changed, and refuses keys that it does not know."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        defer_build=True,
    )


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return " (did you mean ...?)" for the choice that is closest to `word`, or nothing."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower()[:100], by_lower_case, n=1)
    return f" (did you mean {by_lower_case[matches[0]]}?)" if matches else ""


def yaml_key(name: str) -> str:
    """Return a symbol as a config must spell it."""
    return name if re.fullmatch(r"[\w^$][\w^$=./-]*", name) else json.dumps(name)


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _split_at_commas(value: object) -> object:
    return [word.strip() for word in value.split(",")] if isinstance(value, str) else value


def _require_distinct(words: list[str]) -> list[str]:
    counts = Counter(dotted(word).upper() for word in words)
    if repeated := [word for word in words if counts[dotted(word).upper()] > 1]:
        raise ValueError(f"{repeated[0]} is listed twice")
    return words


def _iso_date(value: object) -> object:
    # pydantic would take 20070227 for seconds since 1970.
    if match := re.fullmatch(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)", str(value)):
        return "-".join(match.groups())
    raise ValueError("expected a date such as 2007-02-27")


def matching(pattern: str, expected: str) -> AfterValidator:
    """Return a validator that requires the whole text to match `pattern`."""

    def check(value: str) -> str:
        if not re.fullmatch(pattern, value):
            raise ValueError(f"expected {expected}")
        return value

    return AfterValidator(check)


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("expected a time zone such as America/New_York or UTC") from None
    return name


OneOrMore = Annotated[list[Item], BeforeValidator(_as_list)]
Zone = Annotated[str, AfterValidator(_known_zone)]
Words = Annotated[list[Item], BeforeValidator(_split_at_commas), AfterValidator(_require_distinct)]
Text = Annotated[str, matching(r"[^\x00-\x1f]+", "some text")]
Date = Annotated[dt.date, BeforeValidator(_iso_date)]
Clock = Annotated[str, matching(r"([01]?\d|2[0-3])(:[0-5]\d){1,2}|24:00(:00)?", "HH:MM")]
