"""Where tasks run: on threads here, or on a Dask cluster that shares the file system.

Threads are enough locally, because Arrow, numpy and the compiled loops release the GIL. They
cost nothing to start, and cannot outlive a killed run.
"""

import logging
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

from rkpipe import __version__
from rkpipe.engine.store import DamagedError, Header
from rkpipe.engine.tasks import Task
from rkpipe.errors import ConfigError, RkpipeError

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 600


class Workers(ExitStack):
    """Starts its executor when there is first something to do."""

    def __init__(self, jobs: int | None, scheduler: str | None) -> None:
        super().__init__()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.jobs, self._scheduler = jobs or cores or 1, scheduler

    @cached_property
    def _executor(self) -> Executor:
        if self._scheduler:
            return self.enter_context(_cluster(self._scheduler))
        _one_blas_thread()
        pool = ThreadPoolExecutor(self.jobs)

        def shut_down(kind: type[BaseException] | None, *_: Any) -> None:
            # After an error, running tasks may finish and be kept. A signal does not wait.
            pool.shutdown(wait=kind is None or issubclass(kind, Exception), cancel_futures=True)

        self.push(shut_down)
        return pool

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Header | DamagedError]]:
        """Results as they come. The largest tasks start first, with threads to match."""
        total = sum(task.size for task in tasks) or 1
        futures: dict[Future[Header | DamagedError], Task] = {}
        for task in sorted(tasks, key=lambda task: -task.size):
            threads = 1 if self._scheduler else max(1, round(self.jobs * task.size / total))
            futures[self._executor.submit(_execute, task, threads)] = task
        for future in as_completed(futures):
            yield futures[future], future.result()


def _execute(task: Task, threads: int) -> Header | DamagedError:
    try:
        return task.execute(threads)
    except DamagedError as error:
        return error


def _one_blas_thread() -> None:
    """Tasks already fill the cores, and BLAS rounds differently with each number of threads.

    This must come before any task: it deadlocks with a thread that is loading a library.
    """
    from threadpoolctl import threadpool_limits

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for scipy's own copy, which may load later
    threadpool_limits(1)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise ConfigError(
            "run.scheduler needs Dask. Install the extra, rkpipe[dask], here and on the workers."
        ) from None

    class Prepare(distributed.WorkerPlugin):  # type: ignore[misc]
        def setup(self, worker: object) -> None:
            _one_blas_thread()

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks as it retries
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise RkpipeError(
            f"run.scheduler: cannot reach a Dask scheduler at {address}. Start one with "
            "`dask scheduler`, correct the address, or remove the key to run here."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
            found = client.run(_installed_version, on_error="return")
            if wrong := [worker for worker, version in found.items() if version != __version__]:
                raise RkpipeError(f"the worker {wrong[0]} lacks rkpipe {__version__}. Install it.")
            client.register_plugin(Prepare(), name="rkpipe")  # also reaches workers that join later
            yield client.get_executor(pure=False)
        except RkpipeError:
            raise
        except Exception as error:
            raise RkpipeError(
                f"the run on the cluster at {address} failed ({type(error).__name__}: {error}). "
                "Check its workers and their logs, and run again; finished work is kept."
            ) from None


def _installed_version() -> str:
    return __version__
