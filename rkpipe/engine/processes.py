"""A worker process that makes pickled calls for its parent, over its standard input and output.

It is a fresh interpreter that imports only rkpipe. multiprocessing would either run the caller's
script again or fork its threads, and its workers outlive a parent that is killed. This one ends
as soon as its input closes, however the parent goes.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_BLAS_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "MKL", "OMP")}


class WorkerProcess(subprocess.Popen[bytes]):
    """One such process, as its parent sees it."""

    def __init__(self) -> None:
        super().__init__(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_BLAS_THREAD,
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
        )

    def call(self, function: Callable[[], Any]) -> Any:
        """Return the function's result; None if it raised, cannot be sent, or the process died."""
        assert self.stdin
        assert self.stdout
        try:
            _send(function, self.stdin)
            return pickle.load(self.stdout)
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        except (OSError, EOFError, pickle.UnpicklingError):
            self.kill()
            self.wait()  # until it can write no more
            return None

    def close(self) -> None:
        """End the process and close its pipes, once no call is under way."""
        with suppress(OSError), self:
            self.kill()


def serve() -> None:
    """Answer calls until the input closes, and then exit even in the middle of one."""
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    replies, sys.stdout = sys.stdout.buffer, sys.stderr

    def answer(function: Callable[[], Any]) -> None:
        try:
            _send(function(), replies)
        except BaseException:  # the parent makes the call again, and so meets the error itself
            _send(None, replies)

    thread = ThreadPoolExecutor(1)
    try:
        while True:
            thread.submit(answer, pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))  # whole or not at all
    pipe.flush()
