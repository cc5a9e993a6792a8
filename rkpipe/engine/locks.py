"""One writer at a time for each folder, with no lock that has to be removed by hand.

On a shared disk, some machines may have flock and others not. So every writer also leaves a claim,
a file that names it, and only then looks for a claim of the other kind.
"""

import errno
import fnmatch
import os
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rkpipe.console import display_path
from rkpipe.engine.store import TEMPORARY
from rkpipe.errors import BusyError, RkpipeError

LOCK = ".rkpipe.lock"
OWNER = ".rkpipe.owner"  # the claim of a run without flock
LOCK_HOLDER = ".rkpipe.holder"  # and of a run with it
HEARTBEAT_SECONDS = 30
SILENT_SECONDS = 600  # after which an owner on another machine counts as dead
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)


@contextmanager
def lock_folders(
    output: Path, others: Sequence[Path], unlocked: Sequence[Path] = ()
) -> Iterator[set[Path]]:
    """Lock `output` and the `others`, and clear the latter and `unlocked` of unfinished files.

    Yields those `others` that can only be read, which are held against writers.
    """
    read_only = set()
    with ExitStack() as locks:
        # Each folder once, or the run would wait for itself.
        for folder in {os.path.realpath(path): path for path in (*others, output)}.values():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                locks.enter_context(_lock(folder))
            except OSError as error:
                if folder == output or error.errno not in _READ_ONLY or not folder.is_dir():
                    key = "`output`" if folder.is_relative_to(output) else "folder in `artifacts`"
                    raise RkpipeError(
                        f"cannot write to {display_path(folder)}: {error.strerror}. Choose another "
                        f"{key}."
                    ) from None
                read_only.add(folder)
                has_flock = False
                with suppress(OSError):  # no writer has left a lock file
                    file = locks.enter_context((folder / LOCK).open("rb"))
                    has_flock = _flock(file.fileno(), folder, shared=True)
                if _is_live(folder / OWNER) or (not has_flock and _is_live(folder / LOCK_HOLDER)):
                    raise _busy(folder) from None
        writable = [folder for folder in (*others, *unlocked) if folder not in read_only]
        _remove_temporaries(writable)
        yield read_only
        _remove_temporaries(writable)  # a worker that was killed leaves one


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    with (folder / LOCK).open("ab") as file:
        has_flock = _flock(file.fileno(), folder, shared=False)
        claim, rival = (LOCK_HOLDER, OWNER) if has_flock else (OWNER, LOCK_HOLDER)
        if has_flock or not _is_live(folder / claim):  # a run that was killed left it
            (folder / claim).unlink(missing_ok=True)
        with _claiming(folder / claim):
            if _is_live(folder / rival):
                raise _busy(folder)
            yield


def _flock(descriptor: int, folder: Path, shared: bool) -> bool:
    """Take a lock without waiting. Return False if the file system has no such locks."""
    try:
        import fcntl

        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _busy(folder) from None
    except (ImportError, OSError):
        return False
    return True


@contextmanager
def _claiming(path: Path) -> Iterator[None]:
    """Create a file that names this process, and keep it fresh."""
    done = threading.Event()
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise _busy(path.parent) from None

    def beat() -> None:
        while not done.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    heart = threading.Thread(target=beat, daemon=True)
    try:
        with suppress(OSError):  # on a full disk, an empty claim serves too
            path.write_text(f"{os.getpid()} {socket.gethostname()}")
        heart.start()
        yield
    finally:
        done.set()
        if heart.is_alive():
            heart.join()
        path.unlink(missing_ok=True)


def _is_live(claim: Path) -> bool:
    """Return whether a claim exists, and its process is neither gone nor silent for too long."""
    try:
        silent = time.time() - claim.stat().st_mtime
        process, _, host = claim.read_text(errors="replace").partition(" ")
    except FileNotFoundError:
        return False
    if host == socket.gethostname() and process.isdigit() and os.name == "posix":
        try:
            os.kill(int(process), 0)
        except ProcessLookupError:
            return False
        except PermissionError:  # it lives, and is another user's
            pass
    return silent <= SILENT_SECONDS


def _busy(folder: Path) -> BusyError:
    return BusyError(f"another run holds {display_path(folder)}. Try again later.")


def _remove_temporaries(folders: Sequence[Path]) -> None:
    for folder in folders:
        for parent, _, names in os.walk(folder):
            for name in fnmatch.filter(names, TEMPORARY):
                Path(parent, name).unlink(missing_ok=True)
