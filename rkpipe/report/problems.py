"""What is wrong with the data, the latest first."""

from bisect import bisect
from collections.abc import Iterator
from functools import partial
from itertools import groupby

from rkpipe.console import pluralize
from rkpipe.pipeline.status import KINDS_WITH_A_SECTION, period
from rkpipe.report.parts import Alert, BulletList, Parts
from rkpipe.report.stored import StoredResults
from rkpipe.stages.checks import findings


def problems(results: StoredResults) -> Parts:
    """Yield the lists of problems, and an alert if any is new."""
    status = results.status
    skipped = {day["date"]: day["reason"] for day in status["skipped_days"]}
    missing = status.get("missing_days", [])
    suspect = findings.stored_findings(results.study)
    lists = {
        "Suspect data": [str(finding) for finding in suspect],
        "Skipped days": [f"{day}: {reason}" for day, reason in skipped.items()],
        "Stretches of trading days without data": [*_stretches(results, missing)],
        "Days that are kept from files that are gone or overwritten": [
            f"{gone['file']}: {period(gone['days'])}" for gone in status.get("gone_files", [])
        ],
        "Warnings": _warnings(results, except_for={*map(str, suspect)}),
    }
    dated = {
        "finding": [finding.date for finding in suspect],
        "skipped day": skipped,
        "missing day": missing,
    }
    since = results.first_new_day
    counts = {noun: sum(day >= since for day in days) for noun, days in dated.items() if since}
    if new := ", ".join(pluralize(count, noun) for noun, count in counts.items() if count):
        yield Alert(f"Problems with the data from {since} on: {new}.")
    if results.stale:
        run = f"rkpipe run {results.study.arguments}"
        text = f"The report shows results that are out of date ({results.stale}). Run `{run}`."
        yield Alert(text, is_warning=True)
    if results.stale or not results.has(findings.FOLDER):
        yield "There may be problems that only the next run will find."
    elif not any(lists.values()):
        yield "None: no suspect data, no skipped or missing day, no file gone, and no warning."
    elif since and not new:
        yield f"From {since} on there are no suspect data, and no skipped or missing day."
    yield from (BulletList(title, lines[::-1]) for title, lines in lists.items() if lines)


def _warnings(results: StoredResults, except_for: set[str]) -> list[str]:
    """Return the warnings of `status`, and those of stale stages, which the report still shows."""
    stored = (results.history and results.history.header, results.fit, results.scores)
    notices = [notice for header in stored if header for notice in header.warnings]
    texts = [*results.status.get("warnings", ())]
    texts += [str(notice) for notice in notices if notice.kind not in KINDS_WITH_A_SECTION]
    return [text for text in dict.fromkeys(texts) if text not in except_for]


def _stretches(results: StoredResults, missing: list[str]) -> Iterator[str]:
    """Yield the missing days in stretches that no usable day breaks."""
    usable = results.presence.days if results.presence else []
    for _, days in groupby(missing, partial(bisect, usable)):
        yield period(list(days))
