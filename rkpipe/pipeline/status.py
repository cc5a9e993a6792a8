"""What `status` reports: the stages' states, skipped and missing days, and stored warnings."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from rkpipe.config.calendars import day_name, load_calendar
from rkpipe.config.keys import STAGES
from rkpipe.console import format_list, pluralize
from rkpipe.engine.store import Header, is_foreign, read_header
from rkpipe.errors import DataError
from rkpipe.history.presence import absences, describe_absences
from rkpipe.history.stored import History
from rkpipe.ingest.steps import inputs_of
from rkpipe.pipeline.order import StageState, survey
from rkpipe.stages.checks.findings import Finding, stored_findings
from rkpipe.study.day_files import DAY_FILES, SKIPPED
from rkpipe.study.study import INPUT_KINDS, Study

KINDS_WITH_A_SECTION = ("skipped day", "presence", "gone file", "missing days")


def status(study: Study) -> dict[str, Any]:
    """Return what `status --json` prints. Its days are the stored ones, even if out of date."""
    until = study.config.run.until or STAGES[-1]
    stages = list(survey(study, until))
    stages += [
        StageState(name, "unused", [f"run.until is {until}"]) for name in STAGES[len(stages) :]
    ]
    gone = _gone_files(study)
    history, skipped = History.stored(study), skipped_days(study)
    if study.config.input.trades:
        paths = study.folder("clean").glob(DAY_FILES)
        days = sorted(path.stem for path in paths if not is_foreign(path))
    else:
        days = sorted({*history.days, *skipped}) if history else []
    expected = load_calendar(study.config.calendar).trading_days(days[0], days[-1]) if days else []
    notices = (n for state in stages for n in state.notices if n.kind not in KINDS_WITH_A_SECTION)
    return {
        "stages": [{"stage": s.stage, "state": s.state, "reasons": s.reasons} for s in stages],
        "days": {
            "count": len(days),
            "first": min(days, default=None),
            "last": max(days, default=None),
        },
        "skipped_days": [{"date": day, "reason": why} for day, why in skipped.items()],
        "missing_days": sorted(set(expected) - set(days)),
        "absences": absences(history.presence(), study.config.leave_after) if history else [],
        "findings": [asdict(finding) for finding in stored_findings(study)],
        "gone_files": [{"file": file, "days": days} for file, days in sorted(gone.items())],
        "warnings": list(dict.fromkeys(map(str, notices))),
    }


def _gone_files(study: Study) -> dict[str, list[str]]:
    """Return the files that are gone or overwritten, each with the days that rest on it."""
    gone: dict[str, set[str]] = defaultdict(set)
    for kind in (kind for kind in INPUT_KINDS if getattr(study.config.input, kind)):
        with suppress(DataError):  # which the stage's state has
            precedence = inputs_of(study, kind).precedence
            for version, days in precedence.resting.items():
                gone[precedence.store.label(version)].update(map(day_name, days))
    return {file: sorted(days) for file, days in gone.items()}


def skipped_days(study: Study) -> dict[str, str]:
    """Return the days that were skipped, each with the reason."""
    notes: dict[str, Header | None] = {
        path.stem: read_header(path)
        for stage in (("kernel", "sync") if study.config.input.trades else ())
        for path in (study.folder(stage) / SKIPPED).glob(DAY_FILES)
    }
    skipped = {day: note.skipped for day, note in notes.items() if note and note.skipped}
    history = History.stored(study)
    return dict(sorted((skipped | (history.record.skipped_days if history else {})).items()))


def describe_stages(stages: Iterable[StageState], stale: str = "stale") -> list[str]:
    """Return a line for each stage, and one for each further reason."""
    lines = []
    for stage in stages:
        first, *rest = stage.reasons or [""]
        state = stale if stage.state == "stale" else stage.state
        lines.append(f"{stage.stage:<10} {state:<10} {first}".rstrip())
        lines += [f"{'':<22}{reason}" for reason in rest]
    return lines


def describe(report: dict[str, Any]) -> str:
    """Return the text that `status` prints."""
    lines = describe_stages(StageState(**row) for row in report["stages"])
    if (days := report["days"])["count"]:
        lines += ["", f"{pluralize(days['count'], 'day')}, from {days['first']} to {days['last']}"]
    if missing := report["missing_days"]:
        lines.append(f"Trading days missing from the data: {format_list(missing, 100)}")
    skipped = [f"{row['date']}: {row['reason']}" for row in report["skipped_days"]]
    gone = [f"{row['file']}: {period(row['days'])}" for row in report["gone_files"]]
    sections = {
        "Findings": [str(Finding(**row)) for row in report["findings"]],
        "Days that are kept from files that are gone or overwritten": gone,
        "Symbols that came and went": describe_absences(report["absences"]),
        "Skipped days": skipped,
        "Warnings": report["warnings"],
    }
    for title, items in sections.items():
        if items:
            lines += ["", f"{title}:", *(f"  {item}" for item in items)]
    return "\n".join(lines)


def period(days: list[str]) -> str:
    """List a few days, or else count them and give the first and the last."""
    return format_list(days) if len(days) < 4 else f"{len(days):,} days, {days[0]} to {days[-1]}"
