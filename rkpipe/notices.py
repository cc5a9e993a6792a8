"""A warning as data, so that it can be told once and reworded freely."""

import re
from typing import NamedTuple

_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class Notice(NamedTuple):
    """Something that the user should know, and that does not stop the run.

    A step gives every notice that holds, each time. The pipeline prints those whose kind and
    subject it has not printed before, so neither may change while the cause goes on.
    """

    kind: str  # a few fixed words, such as "skipped day". They are stored, so keep them
    subject: str  # such as a symbol or a file. If it is about a day, it starts with that day
    text: str  # what was seen, in whole sentences
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}".rstrip()

    @property
    def identity(self) -> tuple[str, str]:
        """Return what tells this notice from others, whatever its wording."""
        return self.kind, self.subject

    @property
    def day(self) -> str | None:
        """Return the day that the notice is about, if it is about one."""
        match = _DAY.match(self.subject)
        return match and match[0]


UNTYPED = "untyped"  # the kind of the plain texts that format 1 stored
