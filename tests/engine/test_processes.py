"""Worker processes: what they give, when they start, and that none is left behind."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from rkpipe.console import progress
from rkpipe.engine import executors
from rkpipe.engine.executors import Workers
from rkpipe.engine.processes import WorkerProcess
from rkpipe.engine.store import Recipe
from rkpipe.engine.tasks import Task
from tests.support import DAYS, Project, assert_same_artifacts, write_day, write_market

# A script without a guard for __main__, for which a few days are many.
SCRIPT = """
from rkpipe.engine import executors
from rkpipe.cli import main
executors.MANY = 4
print("started", flush=True)
main()
"""
OPTIONS = ("--until", "kernel", "--jobs", "2")


@pytest.fixture(scope="module")
def on_one_core(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("one-core"))
    write_market(project.folder / "raw", days=20)
    project.configure(input={"trades": str(project.folder / "raw")})("run", "--until", "kernel")
    return project


@pytest.fixture
def answers(monkeypatch):
    """For each call to a worker process, whether it gave results."""
    answered, call = [], WorkerProcess.call

    def recorded(process, function):
        values = call(process, function)
        answered.append(bool(values))
        return values

    monkeypatch.setattr(WorkerProcess, "call", recorded)
    monkeypatch.setattr(executors, "MANY", 4)
    return answered


def state_of_this_process():
    return {
        "environment": dict(os.environ),
        "handlers": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "threads": set(threading.enumerate()),
        "children": psutil.Process().children(),
        "blas": [library["num_threads"] for library in threadpool_info()],
    }


def wait_until_gone(process):
    give_up = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while process.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < give_up
            time.sleep(0.01)


def test_processes_give_the_same_artifacts_and_leave_no_trace(
    project, on_one_core, answers, monkeypatch
):
    project.configure(**on_one_core.settings)
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    with threadpool_limits(2):
        before = state_of_this_process()
        project("run", *OPTIONS)
        assert state_of_this_process() == before
    assert answers
    assert all(answers)
    assert_same_artifacts(project, on_one_core)


def test_a_night_starts_no_process(market, answers):
    market("run", "--jobs", 1)
    write_day(market.folder / "raw", DAYS[8])
    market("run", "--jobs", 2)
    assert answers == []


def test_an_error_in_a_worker_is_raised_in_the_run(answers):
    with Workers(2) as workers:
        assert list(workers.map(int, "0123456789")) == list(range(10))
        for _ in range(2):  # the two cores take turns
            with pytest.raises(ValueError, match="'x'"):
                list(workers.map(int, "x"))
        assert answers.count(False) == 1
        assert list(workers.map(lambda x: -x, range(5))) == [0, -1, -2, -3, -4]  # no pickle


def test_the_work_of_a_dead_worker_is_done_all_the_same(project, on_one_core, answers, monkeypatch):
    call = WorkerProcess.call
    monkeypatch.setattr(WorkerProcess, "call", lambda self, work: self.kill() or call(self, work))
    log = project.configure(**on_one_core.settings)("run", *OPTIONS).stderr
    assert log.count("a worker process died") == 1
    assert_same_artifacts(project, on_one_core)


def test_ctrl_c_leaves_no_orphan_and_loses_nothing(project, on_one_core):
    project.configure(**on_one_core.settings)
    command = [sys.executable, project.write("script.py", SCRIPT), "run", project.config, *OPTIONS]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as run:
        while not list(project.out.glob("clean/*.parquet")):
            assert run.poll() is None
            time.sleep(0.001)
        (worker,) = psutil.Process(run.pid).children()
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
        printed, log = run.communicate(timeout=100)
    wait_until_gone(worker)
    assert printed == "started\n"
    assert "Traceback" not in log
    assert "died" not in log
    project("run", "--until", "kernel")
    assert_same_artifacts(project, on_one_core)


def test_a_busy_worker_ends_when_its_parent_is_killed(tmp_path):
    """The worker's call lasts as long as the test does, unless the worker ends by itself."""
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    program = f"""
import pathlib
from rkpipe.engine.processes import WorkerProcess
WorkerProcess().call(pathlib.Path({str(pipe)!r}).read_bytes)
"""
    with subprocess.Popen([sys.executable, "-c", program]) as parent, pipe.open("wb"):
        (worker,) = psutil.Process(parent.pid).children()
        parent.kill()
        wait_until_gone(worker)


def test_the_first_use_leaves_a_programs_environment_as_it_was():
    program = """
import os
from rkpipe.engine.executors import Workers
before = dict(os.environ)
with Workers(1) as workers:
    assert list(workers.map(abs, [-1])) == [1]
assert dict(os.environ) == before
"""
    environment = {name: value for name, value in os.environ.items() if "KMP" not in name}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)


def test_an_interrupted_program_stops_its_long_tasks(tmp_path):
    def endless():
        time.sleep(0.1)  # for the caller to start waiting
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in progress(iter(int, 1), 1, "waiting", "day"):
            time.sleep(0.01)

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), Workers(1) as workers:
        list(workers.run([Task("endless", Recipe({}, {}), (tmp_path / "never",), endless)]))
    assert set(threading.enumerate()) == before


@given(st.integers(0, 2000), st.integers(1, 64))
def test_batches_hold_each_item_once_and_in_order(count, cores):
    batches = executors._batches(range(count), cores)
    assert [item for batch in batches for item in batch] == list(range(count))
    assert all(len(batch) == 1 for batch in batches[-cores:])
