"""Running tasks on a Dask cluster, and noticing when it can no longer run them."""

import logging
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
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
Outcome = TypeVar("Outcome")


class Cluster:
    def __init__(self, address: str, on_each_worker: Callable[[], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise ConfigError(
                "run.scheduler needs Dask. Install the extra, rkpipe[dask], here and on the "
                "workers."
            ) from None

        class Prepare(distributed.WorkerPlugin):  # type: ignore[misc]
            def setup(self, worker: object) -> None:
                on_each_worker()

        for name in (
            "distributed",
            "distributed.client",
            "tornado",
            "asyncio",
        ):  # they log as they retry
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._address = address
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            raise RkpipeError(
                f"run.scheduler: cannot reach a Dask scheduler at {address}. Start one with "
                "`dask scheduler`, correct the address, or remove the key to run here."
            ) from None
        self._client = client
        with self._explaining():
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
            found = client.run(_installed_version, on_error="return")
            if wrong := [worker for worker, version in found.items() if version != __version__]:
                raise RkpipeError(f"the worker {wrong[0]} lacks rkpipe {__version__}. Install it.")
            client.register_plugin(Prepare(), name="rkpipe")  # also reaches workers that join later

    def run(
        self, execute: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Outcome]]:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        with self._explaining():
            futures = {self._client.submit(execute, task, pure=False): task for task in tasks}
            for future in futures:
                future.add_done_callback(finished.put)
            for _ in tasks:
                future = self._next(finished)
                task, outcome = futures[future], future.result()
                if isinstance(outcome, Header):
                    _require_visible(task)
                yield task, outcome

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.close(timeout=CONNECT_SECONDS)

    def _next(self, finished: "queue.SimpleQueue[Any]") -> Any:
        staffed = time.monotonic()
        while time.monotonic() - staffed < NO_WORKER_SECONDS:
            with suppress(queue.Empty):
                return finished.get(timeout=1)
            if self._client.status != "running":
                raise ConnectionError("the scheduler is lost")
            if self._client.nthreads(callback_timeout=NO_WORKER_SECONDS):
                staffed = time.monotonic()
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
