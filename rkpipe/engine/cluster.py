"""Running tasks on a Dask cluster, and noticing when it can no longer run them."""

import logging
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from rkpipe import __version__
from rkpipe.console import display_path
from rkpipe.engine.store import Header
from rkpipe.engine.tasks import Task
from rkpipe.errors import ConfigError, RkpipeError

CONNECT_SECONDS = 10
FIRST_WORKER_SECONDS = 600  # a batch system may take that long to start one
NO_WORKER_SECONDS = 30  # enough for Dask to restart one that died
VISIBLE_SECONDS = 10  # a network disk may show a new file late
_LOGGERS = ("distributed", "distributed.client", "tornado", "asyncio")  # they log as they retry
Outcome = TypeVar("Outcome")
Batch = Sequence[Task]


class Cluster:
    """A connection to a Dask scheduler whose workers have this version of rkpipe."""

    def __init__(self, address: str, on_each_worker: Callable[[], object]) -> None:
        try:
            import distributed
        except ImportError:
            raise ConfigError(
                "run.scheduler needs Dask, which is rkpipe's extra `dask`. Install it here and on "
                "the workers with: pip install 'dask[distributed]'"
            ) from None

        class Prepare(distributed.WorkerPlugin):  # type: ignore[misc]
            def setup(self, worker: object) -> None:
                on_each_worker()

        self._log_levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
        for logger in self._log_levels:
            logger.setLevel(logging.CRITICAL + 1)
        self._address = address
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            self.close()
            raise RkpipeError(
                f"run.scheduler: cannot reach a Dask scheduler at {address}. Start one with "
                "`dask scheduler`, correct the address, or remove the key to run here."
            ) from None
        self._client = client
        with self._explaining():
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
            versions = client.run(_installed_version, on_error="return")
            if wrong := [worker for worker, version in versions.items() if version != __version__]:
                raise RkpipeError(f"the worker {wrong[0]} lacks rkpipe {__version__}. Install it.")
            client.register_plugin(Prepare(), name="rkpipe")  # also reaches workers that join later

    def threads(self) -> int:
        """Return how many tasks the workers can run at once."""
        with self._explaining():
            return max(1, sum(self._client.nthreads().values()))

    def run(
        self, execute: Callable[[Batch], list[Outcome]], batches: Sequence[Batch]
    ) -> Iterator[tuple[Task, Outcome]]:
        """Yield each task with its outcome, as the batches finish."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        with self._explaining():
            futures = {
                self._client.submit(partial(execute, batch), pure=False): batch for batch in batches
            }
            for future in futures:
                future.add_done_callback(finished.put)
            for _ in batches:
                future = self._next(finished)
                for task, outcome in zip(futures[future], future.result(), strict=True):
                    if isinstance(outcome, Header):
                        _require_visible(task)
                    yield task, outcome

    def close(self) -> None:
        """Disconnect, and let Dask log again."""
        with suppress(Exception):  # the scheduler may be gone, or was never reached
            self._client.close(timeout=CONNECT_SECONDS)
        for logger, level in self._log_levels.items():
            logger.setLevel(level)

    def _next(self, finished: "queue.SimpleQueue[Any]") -> Any:
        last_worker_seen = time.monotonic()
        while time.monotonic() - last_worker_seen < NO_WORKER_SECONDS:
            with suppress(queue.Empty):
                return finished.get(timeout=1)
            if self._client.status != "running":
                raise ConnectionError("the scheduler is lost")
            if self._client.nthreads(callback_timeout=NO_WORKER_SECONDS):
                last_worker_seen = time.monotonic()
        raise ConnectionError(f"it has had no worker for {NO_WORKER_SECONDS} s")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from asyncio import CancelledError

        try:
            yield
        except RkpipeError:
            self.close()
            raise
        except (Exception, CancelledError) as error:
            lost = self._client.status != "running"
            cause = "the scheduler is lost" if lost else " ".join(str(error).split())[:300]
            self.close()
            raise RkpipeError(
                f"the run on the cluster at {self._address} failed: {cause or repr(error)}. Check "
                "the scheduler, its workers and their logs, and run again; finished work is kept."
            ) from None


def _require_visible(task: Task) -> None:
    give_up = time.monotonic() + VISIBLE_SECONDS
    while task.inspect()[1]:
        if time.monotonic() > give_up:
            raise RkpipeError(
                f"a worker wrote {display_path(task.outputs[0])}, but it is not here. Put `output` "
                "on a disk that this machine and all workers see under the same path."
            )
        with suppress(OSError):  # listing a folder refreshes what NFS remembers of it
            list(task.outputs[0].parent.iterdir())
        time.sleep(0.2)


def _installed_version() -> str:
    return __version__
