"""What 0.1.0 and 0.2.0 have mailed. They kept no log, and stored their warnings as plain text."""

import re
from collections.abc import Callable, Iterable

from rkpipe.engine.store import read_header
from rkpipe.history.stored import History
from rkpipe.notices import UNTYPED, Notice
from rkpipe.stages.checks.findings import stored_findings
from rkpipe.study.study import WRITTEN, Study

STEP = "before the log"
_LAST_DAY = "last day"
# These were mailed on their night, and not stored after it.
_KINDS_NOT_STORED = ("presence", "skipped day", "missing covariance")
_words = re.compile(r"[\w^$=/.-]*\w").findall


def stored_notices(study: Study) -> dict[str, list[tuple[str, str]]]:
    """Return a log that stands in for a missing one, from the warnings in the artifacts."""
    paths = (path for name in WRITTEN for path in study.folder(name).rglob("*.parquet"))
    headers = filter(None, (read_header(path, verify=False) for path in paths))
    identities = {notice.identity for header in headers for notice in header.warnings}
    identities.update((UNTYPED, f"{f.date} {f.symbol} {f.finding}") for f in stored_findings(study))
    if history := History.stored(study):
        identities.add((_LAST_DAY, history.record.last_day))
    return {STEP: sorted(identities)} if identities else {}


def is_outlived(identities: Iterable[tuple[str, str]], study: Study) -> bool:
    """Return whether a whole run has taken in a later day, and so has given its notices anew."""
    last_day = dict(identities).get(_LAST_DAY)
    return bool(last_day and "forecast" in study.headers and History.of(study).days[-1] > last_day)


def matcher(identities: Iterable[tuple[str, str]]) -> Callable[[Notice], bool]:
    """Return a test of whether a notice was mailed as one of these texts, in whatever wording."""
    texts = [set(_words(subject)) for kind, subject in identities if kind == UNTYPED]
    last_day = dict(identities).get(_LAST_DAY, "")

    def was_mailed(notice: Notice) -> bool:
        if notice.day and notice.kind in _KINDS_NOT_STORED and notice.day <= last_day:
            return True
        words = set(_words(notice.text))
        names = words.intersection(_words(notice.subject))
        return any(names <= text and len(words & text) > len(words) / 3 for text in texts)

    return was_mailed
