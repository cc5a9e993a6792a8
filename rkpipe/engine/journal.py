"""What a run has changed so far, so that it can still be taken back."""

from collections.abc import Iterable
from pathlib import Path

from rkpipe.engine.store import duplicate, temporary_beside


class Journal:
    """Backups of the files that a run replaces, and a list of those that it will remove.

    After a kill, the backups are temporary files like any other, and the changes stand.
    """

    def __init__(self) -> None:
        self._saved: dict[Path, Path | None] = {}  # None where there was no file
        self.to_remove: list[Path] = []

    def will_write(self, paths: Iterable[Path]) -> None:
        """Back up these files, unless that has been done."""
        for path in paths:
            if path not in self._saved:
                self._saved[path] = None
                if path.exists():
                    copy = temporary_beside(path)
                    duplicate(path, copy)
                    self._saved[path] = copy

    def displaced(self) -> list[Path]:
        """Return the files that were there, and that a commit would leave changed or gone."""
        return [*(path for path, copy in self._saved.items() if copy), *self.to_remove]

    def commit(self) -> None:
        """Keep what was written, and remove what is outdated."""
        for path in reversed(self.to_remove):  # results before what they were made from
            path.unlink(missing_ok=True)
        self.forget()

    def undo(self) -> None:
        """Put back what was there before."""
        for path, copy in self._saved.items():
            if copy:
                copy.replace(path)  # which does nothing if the file was never replaced
            else:
                path.unlink(missing_ok=True)
        self.forget()

    def forget(self) -> None:
        """Keep what was written, and remove nothing."""
        for copy in filter(None, self._saved.values()):
            copy.unlink(missing_ok=True)
        self._saved, self.to_remove = {}, []
