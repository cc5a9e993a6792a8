"""What is out of date, and why. Nothing here writes."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from rkpipe.console import counted, listed, shown
from rkpipe.engine.store import Header, read_header
from rkpipe.engine.tasks import Plan, Task


@dataclass
class Inspection:
    plan: Plan
    current: dict[str, Header] = field(default_factory=dict)
    stale: list[tuple[Task, str]] = field(default_factory=list)
    known_warnings: set[str] = field(default_factory=set)
    orphans: list[Path] = field(default_factory=list)  # ours, and no task's
    strangers: list[Path] = field(default_factory=list)  # named like ours, but not ours

    def reasons(self, unit: str) -> list[str]:
        names = defaultdict(list)
        for task, reason in self.stale:
            names[reason].append(task.name)
        lines = [
            f"{own[0] if len(own) == 1 else f'{counted(len(own), unit)} ({listed(own, 3)})'}: {why}"
            for why, own in names.items()
        ]
        if len(lines) > 5:
            lines[5:] = [f"and {counted(len(lines) - 5, 'more reason')}"]
        if self.orphans:
            lines.append(
                f"to remove, as the input or setting is gone: {listed(_origins(self.orphans), 3)}"
            )
        return lines


def inspect(plan: Plan, force: bool = False) -> Inspection:
    found = Inspection(plan)
    claimed: set[str] = set()
    for task in found.plan.tasks:
        claimed.update(map(str, (*task.outputs, *task.caches, task.skip_note)))
        header, reason = task.inspect()
        found.known_warnings.update(header.warnings if header else ())
        if header and not reason and not force:
            found.current[task.name] = header
        else:
            found.stale.append((task, reason or "--force"))
    for folder, pattern in found.plan.owned:
        for path in sorted(path for path in folder.glob(pattern) if str(path) not in claimed):
            ours = path.suffix.startswith(".rkpipe-") or read_header(path, verify=False)
            (found.orphans if ours else found.strangers).append(path)
    return found


def _origins(orphans: list[Path]) -> list[str]:
    """An index is named by a hash, so its input file is shown instead."""
    headers = {path: read_header(path, verify=False) for path in orphans[:1000]}
    files = [Path(h.facts["file"]).name for h in headers.values() if h and "file" in h.facts]
    return files or [shown(path) for path in orphans]
