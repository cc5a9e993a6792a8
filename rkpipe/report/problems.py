"""What is wrong with the data, the latest first."""

from bisect import bisect
from collections.abc import Iterator
from functools import partial
from itertools import groupby

from rkpipe.console import pluralize
from rkpipe.pipeline.status import period
from rkpipe.report.parts import Alert, Items, Parts
from rkpipe.report.stored import Results
from rkpipe.stages.checks import findings


def problems(results: Results) -> Parts:
    status, found = results.status, findings.stored_findings(results.study)
    skipped = {own["date"]: own["reason"] for own in status["skipped_days"]}
    missing, gone = status.get("missing_days", []), status.get("gone_files", [])
    suspect = [str(finding) for finding in found]
    lists = {
        "Suspect data": suspect,
        "Skipped days": [f"{day}: {reason}" for day, reason in skipped.items()],
        "Stretches of trading days without data": [*_stretches(results, missing)],
        "Files that are gone, whose days stay": [
            f"{own['file']}: {period(own['days'])}" for own in gone
        ],
        "Warnings": _warnings(results, said={*suspect}),
    }
    dated = {"finding": [own.date for own in found], "skipped day": skipped, "missing day": missing}
    since = results.first_new_day
    counts = {noun: sum(day >= since for day in days) for noun, days in dated.items() if since}
    if new := ", ".join(pluralize(count, noun) for noun, count in counts.items() if count):
        yield Alert(f"Problems with the data from {since} on: {new}.")
    if results.stale or not results.has(findings.FOLDER):
        yield "There may be problems that only the next run will find."
    elif not any(lists.values()):
        yield "None: no suspect data, no skipped or missing day, no file gone, and no warning."
    elif since and not new:
        yield f"From {since} on there are no suspect data, and no skipped or missing day."
    yield from (Items(title, lines[::-1]) for title, lines in lists.items() if lines)


def _warnings(results: Results, said: set[str]) -> list[str]:
    """`status` has none from a stage that is out of date, whose results the report still shows."""
    stored = (results.history and results.history.header, results.fit, results.scores)
    texts = [*results.status.get("warnings", ())]
    texts += [str(warning) for header in stored if header for warning in header.warnings]
    return [text for text in dict.fromkeys(texts) if text not in said]


def _stretches(results: Results, missing: list[str]) -> Iterator[str]:
    """Days with no usable day between them go together."""
    usable = results.presence.days if results.presence else []
    for _, days in groupby(missing, partial(bisect, usable)):
        yield period(list(days))
