"""Printing each notice once, and many of one kind as one line."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

from rkpipe.console import Console
from rkpipe.engine.store import atomic_write
from rkpipe.notices import Notice
from rkpipe.pipeline import v0_2
from rkpipe.study.study import Study

NAME = "_notices.json"
FEW_ALIKE = 3  # that are still printed one by one
MOST_LINES = 15


class NoticeLog:
    """The kind and subject of each notice that has been reported and still held, by step."""

    def __init__(self, study: Study, console: Console) -> None:
        self._study = study
        self._console = console
        self._path = study.output / NAME
        self._status_command = f"rkpipe status {study.arguments}"
        self._stored = self._load()
        self._before = v0_2.stored_notices(study) if self._stored is None else self._stored
        self._reported = {identity for step in self._before.values() for identity in step}
        self._was_mailed = v0_2.matcher(self._before.get(v0_2.STEP, ()))
        self._holding: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._printed: set[tuple[str, str]] = set()

    def report(self, step: str, notices: Sequence[Notice], repeat: Collection[Notice] = ()) -> None:
        """Print those of a step's notices that are new, or that it should `repeat`."""
        self._holding[step] += [notice.identity for notice in notices]
        due = {
            notice.identity: notice
            for notice in notices
            if notice.identity not in self._printed and (notice in repeat or self._is_new(notice))
        }
        self._printed.update(due)
        for line in sum_up(due.values(), self._status_command):
            self._console.warn(line)

    def save(self, succeeded: bool) -> None:
        """Store the log. Only a run that succeeded shows which notices have ceased to hold."""
        steps = dict(self._before)
        if succeeded and v0_2.is_outlived(steps.get(v0_2.STEP, ()), self._study):
            del steps[v0_2.STEP]
        for step, identities in self._holding.items():
            steps[step] = sorted({*identities, *(() if succeeded else steps.get(step, ()))})
        if steps != self._stored:
            with atomic_write(self._path) as temporary:
                temporary.write_text(json.dumps(steps))

    def _is_new(self, notice: Notice) -> bool:
        return notice.identity not in self._reported and not self._was_mailed(notice)

    def _load(self) -> dict[str, list[tuple[str, str]]] | None:
        with suppress(OSError, ValueError, TypeError, AttributeError):
            steps = json.loads(self._path.read_bytes()).items()
            return {step: [(kind, subject) for kind, subject in pairs] for step, pairs in steps}
        return None


def sum_up(notices: Iterable[Notice], status_command: str) -> list[str]:
    """Return a few lines for the notices, with the last one standing for many of its kind."""
    by_kind = defaultdict(list)
    for notice in notices:
        by_kind[notice.kind].append(str(notice))
    lines = []
    for texts in by_kind.values():
        if len(texts) <= FEW_ALIKE:
            lines += texts
        else:
            lines.append(f"{texts[-1]} (And {len(texts) - 1:,} more like it.)")
    del lines[MOST_LINES:]
    if len(lines) < (count := sum(map(len, by_kind.values()))):
        lines[-1] += f" `{status_command}` lists all {count:,} warnings."
    return lines
