"""What is out of date, and why. Nothing here writes."""

import fnmatch
import os
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from rkpipe.console import display_path, format_list, pluralize
from rkpipe.engine.store import Header, is_foreign
from rkpipe.engine.tasks import Plan, Task
from rkpipe.errors import DataError


@dataclass
class Inspection:
    """How the stored artifacts stand against a plan."""

    plan: Plan
    current: dict[str, Header] = field(default_factory=dict)
    stale: list[tuple[Task, str]] = field(default_factory=list)
    orphans: dict[Path, str] = field(default_factory=dict)  # ours and no task's, with their names
    foreign_files: list[Path] = field(default_factory=list)  # named like ours, but not ours

    def reasons(self, unit: str) -> list[str]:
        """Return a few lines on what is out of date, and why."""
        names = defaultdict(list)
        for task, reason in self.stale:
            names[reason].append(task.name)
        lines = []
        for reason, tasks in names.items():
            several = f"{pluralize(len(tasks), unit)} ({format_list(tasks, 3)})"
            lines.append(f"{tasks[0] if len(tasks) == 1 else several}: {reason}")
        if len(lines) > 5:
            lines[5:] = [f"and {pluralize(len(lines) - 5, 'more reason')}"]
        if self.orphans:
            lines.append(f"to remove: {format_list(dict.fromkeys(self.orphans.values()), 20)}")
        return lines


def inspect(plan: Plan, force: bool = False) -> Inspection:
    """Sort a plan's tasks into current and stale, and find the files that no task claims."""
    inspection = Inspection(plan)
    claimed: set[str] = set()
    for task in plan.tasks:
        claimed.update(map(str, (*task.artifacts, *task.caches)))
        header, reason = task.inspect(plan.read)
        reason = reason if header and reason else task.outdated or reason
        if header and not reason and not force:
            inspection.current[task.name] = header
        else:
            _require_ours(task)
            inspection.stale.append((task, reason or "--force"))
    inspection.orphans.update(plan.obsolete)
    for folder, pattern in plan.owned:
        names = fnmatch.filter(os.listdir(folder), pattern) if folder.is_dir() else []  # noqa: PTH208
        unclaimed = (name for name in names if f"{folder}{os.sep}{name}" not in claimed)
        for path in (folder / name for name in sorted(unclaimed)):
            if is_foreign(path):
                inspection.foreign_files.append(path)
            else:
                inspection.orphans.setdefault(path, display_path(path))
    return inspection


def _require_ours(task: Task) -> None:
    for path in task.artifacts:
        if is_foreign(path):
            raise DataError(
                f"{display_path(path)} was not written by rkpipe, which would have to replace it. "
                "Move or remove it, or choose another `output`."
            )
