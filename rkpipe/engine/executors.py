"""Where tasks run: on this machine's cores, or on a Dask cluster that shares the file system.

A few tasks run on threads, which cost nothing to start: Arrow, numpy and the compiled loops release
the GIL. Many small ones spend their time in the interpreter, so they go in batches to this process
and to a worker process for each further core.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from functools import cached_property, partial
from itertools import chain
from queue import SimpleQueue
from typing import Any, TypeVar

from rkpipe.console import active_console
from rkpipe.engine.cluster import Cluster
from rkpipe.engine.processes import WorkerProcess
from rkpipe.engine.store import DamagedError, Header
from rkpipe.engine.tasks import Task

MANY = 200  # small tasks, from which on a process pays for its start
LARGE = 1 << 22  # the size, in bytes of input, of a task that is not small
MANY_BYTES = 1 << 24  # or so much input in small tasks
LONGEST_BATCH = 32
_SET_ON_IMPORT = "KMP_DUPLICATE_LIB_OK"  # by threadpoolctl

Item = TypeVar("Item")
Value = TypeVar("Value")
Outcome = Header | DamagedError
_this_thread = threading.local()


class Workers(ExitStack):
    """The cores of a run. Nothing starts before it is needed, and nothing outlives the `with`."""

    def __init__(self, jobs: int | None, scheduler: str | None = None) -> None:
        super().__init__()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.jobs = jobs or cores or 1
        self._scheduler = scheduler
        self._threads: list[ThreadPoolExecutor] = []
        self._processes: list[WorkerProcess] = []
        self._idle: SimpleQueue[WorkerProcess | None] = SimpleQueue()  # None is this process
        self._idle.put(None)
        self._is_stopping = False

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Yield each task with its outcome. The largest start first, with threads to match."""
        tasks = sorted(tasks, key=lambda task: -task.size)
        large = sum(task.size >= LARGE for task in tasks)
        cores = self._cluster.threads() if self._scheduler else self.jobs
        batches = [*([task] for task in tasks[:large]), *_batches(tasks[large:], cores)]
        if self._scheduler:
            return self._cluster.run(partial(_call_each, partial(_execute, 0)), batches)
        execute = partial(_execute, self.jobs / (sum(task.size for task in tasks) or 1))
        sizes = [task.size for task in tasks[large:]]
        outcomes = self._map(execute, batches, len(sizes) >= MANY or sum(sizes) >= MANY_BYTES)
        return zip(tasks, outcomes, strict=True)

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
        """Yield function(item) for each item, in order, from processes on this machine.

        A call that fails in a worker, for whatever reason, is made again in this process.
        """
        return self._map(function, _batches(items, self.jobs), in_processes=True)

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> bool | None:
        self._is_stopping = True
        for process in self._processes:
            process.kill()
            process.wait()
        # The command leaves at once on a signal. A program goes on, so it waits for the tasks.
        if kind is None or issubclass(kind, Exception | KeyboardInterrupt):
            self.callback(self._wait, is_interrupted=kind is KeyboardInterrupt)
        return super().__exit__(kind, *details)

    def _wait(self, is_interrupted: bool) -> None:
        active_console().is_interrupted = is_interrupted
        for threads in self._threads:
            threads.shutdown(cancel_futures=True)
        for process in self._processes:
            process.close()
        active_console().is_interrupted = False

    def _map(
        self, function: Callable[[Item], Value], batches: list[Sequence[Item]], in_processes: bool
    ) -> Iterator[Value]:
        if not self._threads:
            if _SET_ON_IMPORT not in os.environ:
                self.callback(os.environ.pop, _SET_ON_IMPORT, None)
            self.enter_context(_one_blas_thread())
        if in_processes:
            self._start_processes(min(self.jobs, len(batches)))
        threads = ThreadPoolExecutor(
            self.jobs, initializer=setattr, initargs=(_this_thread, "workers", self)
        )
        self._threads.append(threads)
        call = self._call_on_idle_core if in_processes else self._call_here
        yield from chain.from_iterable(threads.map(partial(call, function), batches))
        threads.shutdown()

    def _start_processes(self, cores: int) -> None:
        while self._idle.qsize() < cores:
            process = None
            with suppress(OSError):  # a thread then takes its place
                self._processes.append(process := WorkerProcess())
            self._idle.put(process)

    def _call_on_idle_core(
        self, function: Callable[[Item], Value], batch: Sequence[Item]
    ) -> list[Value]:
        process = self._idle.get()
        try:
            if process and (values := process.call(partial(_call_each, function, batch))):
                return values
            if process and process.poll() is not None and not self._is_stopping:
                active_console().note("a worker process died, so the run takes on its work")
                process = None
            return self._call_here(function, batch)
        finally:
            self._idle.put(process)

    def _call_here(self, function: Callable[[Item], Value], batch: Sequence[Item]) -> list[Value]:
        values = [function(item) for item in batch if not self._is_stopping]
        if self._is_stopping:
            raise CancelledError
        return values

    @cached_property
    def _cluster(self) -> Cluster:
        assert self._scheduler
        return self.enter_context(closing(Cluster(self._scheduler, _one_blas_thread)))


def map_in_task(function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
    """Yield function(item) for each item, on all cores, for a task that is alone in its step."""
    workers: Workers | None = getattr(_this_thread, "workers", None)
    if workers is None:  # on a cluster
        return map(function, items)
    return workers._map(function, _batches(items, workers.jobs), len(items) >= MANY)


def _batches(items: Sequence[Item], cores: int) -> list[Sequence[Item]]:
    """Split many items into runs, which get shorter so that all cores finish together."""
    longest = LONGEST_BATCH if len(items) >= MANY else 1
    batches, start = [], 0
    while start < len(items):
        length = max(1, min(longest, (len(items) - start) // (2 * cores)))
        batches.append(items[start : start + length])
        start += length
    return batches


def _call_each(function: Callable[[Item], Value], batch: Sequence[Item]) -> list[Value]:
    return [function(item) for item in batch]


def _execute(threads_per_size: float, task: Task) -> Outcome:
    try:
        return task.execute(max(1, round(threads_per_size * task.size)))
    except DamagedError as error:
        return error


def _one_blas_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, until the result is left as a context.

    Tasks already fill the cores, and BLAS rounds differently with each number of threads. This
    must come before any task: it deadlocks with a thread that is loading a library.
    """
    from threadpoolctl import threadpool_limits

    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  (its own BLAS would escape the limit by loading later)
    return threadpool_limits(1)
