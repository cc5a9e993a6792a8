"""One writer at a time for each folder."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from rkpipe.console import shown
from rkpipe.engine.store import TEMPORARY
from rkpipe.errors import BusyError, RkpipeError


@contextmanager
def holding(folders: Sequence[Path], inside: Sequence[Path]) -> Iterator[None]:
    """Lock the folders, and clear them, and those `inside` them, of unfinished files."""
    with ExitStack() as locks:
        # Each folder once, or the run would wait for itself.
        for folder in {os.path.realpath(own): own for own in folders}.values():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                locks.enter_context(FileLock(folder / ".rkpipe.lock", timeout=0))
            except Timeout:
                raise BusyError(f"another run holds {shown(folder)}. Try again later.") from None
            except OSError as error:
                raise RkpipeError(
                    f"cannot write to {shown(folder)}: {error.strerror}. Choose another `output`."
                ) from None
        _remove_temporaries([*folders, *inside])
        yield
        _remove_temporaries([*folders, *inside])  # a worker that was killed leaves one


def _remove_temporaries(folders: Sequence[Path]) -> None:
    for folder in folders:
        for path in (*folder.glob(TEMPORARY), *folder.glob(f"_*/{TEMPORARY}")):
            path.unlink(missing_ok=True)
