"""Progress and warnings, on standard error: bars on a terminal, timestamped lines elsewhere."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
SECONDS_BETWEEN_LINES = 60


class Console:
    """Where a command reports. If it is quiet, it prints only warnings and errors."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.is_interrupted = False  # which stops the long tasks that are still running
        self._terminal = sys.stderr.isatty()

    def note(self, message: str) -> None:
        if not self.quiet:
            self._write(message)

    def warn(self, message: str) -> None:
        self._write(f"warning: {message}")

    def error(self, message: str) -> None:
        self._write(f"error: {message}")

    def progress(self, items: Iterable[Item], total: int, label: str, unit: str) -> Iterator[Item]:
        """Yield the items, and show how many are done."""
        if self._terminal and not self.quiet:
            from tqdm import tqdm

            yield from tqdm(items, label, total, leave=False, unit=unit)
            return
        last = time.monotonic()
        for done, item in enumerate(items, 1):
            yield item
            if done < total and time.monotonic() - last > SECONDS_BETWEEN_LINES:
                self.note(f"{label}: {done} of {pluralize(total, unit)}")
                last = time.monotonic()

    def _write(self, message: str) -> None:
        stamp = "" if self._terminal else time.strftime("%Y-%m-%d %H:%M:%S ")
        print(stamp + message, file=sys.stderr, flush=True)


_active = Console(quiet=True)


def activate(console: Console) -> None:
    """Make this the console on which `progress` shows."""
    global _active
    _active = console


def active_console() -> Console:
    """Return the console of the run, for code that is handed none."""
    return _active


def progress(items: Iterable[Item], total: int, label: str, unit: str) -> Iterator[Item]:
    """Yield the items of a long task, with progress on the run's console, until an interrupt."""
    console = _active
    for item in console.progress(items, total, label, unit):
        if console.is_interrupted:
            raise KeyboardInterrupt
        yield item


def pluralize(count: int, noun: str) -> str:
    """Return a count with its noun, as "1 day" or "2,500 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_list(items: Iterable[object], most: int = 10) -> str:
    """Return the first `most` items with commas, and say how many more there are."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def display_path(path: Path) -> str:
    """Return a path as the user would type it here."""
    here = os.getcwd()  # noqa: PTH109  (pathlib is slow, for thousands of files)
    return "." if str(path) == here else str(path).removeprefix(here.rstrip(os.sep) + os.sep)
