"""Where tasks run: on threads here, or on a Dask cluster that shares the file system.

Threads are enough locally, because Arrow, numpy and the compiled loops release the GIL. They
cost nothing to start, and cannot outlive a killed run.
"""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from functools import cached_property, partial
from typing import Any

from rkpipe.engine.cluster import Cluster
from rkpipe.engine.store import DamagedError, Header
from rkpipe.engine.tasks import Task

Outcome = Header | DamagedError


class Workers(ExitStack):
    """Starts its threads, or connects, when there is first something to do."""

    def __init__(self, jobs: int | None, scheduler: str | None) -> None:
        super().__init__()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.jobs, self._scheduler = jobs or cores or 1, scheduler

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Results as they come. The largest tasks start first, with threads to match."""
        tasks = sorted(tasks, key=lambda task: -task.size)
        if self._scheduler:
            yield from self._cluster.run(partial(_execute, threads=1), tasks)
            return
        total = sum(task.size for task in tasks) or 1
        futures = {
            self._pool.submit(_execute, task, max(1, round(self.jobs * task.size / total))): task
            for task in tasks
        }
        for future in as_completed(futures):
            yield futures[future], future.result()

    @cached_property
    def _cluster(self) -> Cluster:
        assert self._scheduler
        return self.enter_context(closing(Cluster(self._scheduler, _one_blas_thread)))

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        _one_blas_thread()
        pool = ThreadPoolExecutor(self.jobs)

        def shut_down(kind: type[BaseException] | None, *_: Any) -> None:
            # After an error, running tasks may finish and be kept. A signal does not wait.
            pool.shutdown(wait=kind is None or issubclass(kind, Exception), cancel_futures=True)

        self.push(shut_down)
        return pool


def _execute(task: Task, threads: int) -> Outcome:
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
