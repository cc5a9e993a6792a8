"""A real Dask scheduler and two workers, started here on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from distributed import Client

from rkpipe.engine import cluster as clusters
from rkpipe.engine import executors
from tests.support import DAYS, Project, assert_same_artifacts, write_day, write_market


@pytest.fixture
def cluster(tmp_path):
    processes, found = [], tmp_path / "scheduler.json"

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(
            subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
        )

    try:
        start("scheduler", "--port", 0, "--scheduler-file", found)
        while not (found.exists() and found.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(found.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        with Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes
    finally:
        for process in processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def test_a_cluster_gives_the_local_artifacts_though_a_worker_is_killed(
    project, cluster, monkeypatch
):
    address, (scheduler, *workers) = cluster
    write_market(project.folder / "raw", days=14, trades=600)
    settings = {
        "input": {"trades": str(project.folder / "raw")},
        "fit": {"burn_in": 3, "train_end": 12},
    }
    project.configure(**settings)("run")

    remote = Project(project.folder / "remote").configure(**settings, run={"scheduler": address})
    process = remote.start()
    while process.poll() is None and len(remote.artifacts()) < 10:
        time.sleep(0.005)
    workers[0].kill()
    assert not (remote.out / "forecast/scores.parquet").exists()
    messages = process.communicate(timeout=120)[1]
    assert process.returncode == 0, messages
    assert_same_artifacts(remote, project)

    project.write(f"raw/{DAYS[0]}.csv", "")
    assert f"{DAYS[0]}.csv: the file is empty" in remote("run", status=1).stderr
    write_day(project.folder / "raw", DAYS[0], trades=600)
    with monkeypatch.context() as patch:
        patch.setattr(executors, "MANY", 4)  # so that tasks go in batches
        remote("run", "--force", "--until", "kernel")
    assert remote.read("kernel").equals(project.read("kernel"))

    # The faults of a cluster share it, as it is slow to start.
    monkeypatch.setattr(clusters, "NO_WORKER_SECONDS", 1.5)
    monkeypatch.setattr(clusters, "VISIBLE_SECONDS", 0.1)
    for fault, message in (
        (lambda task: task.outputs[0].unlink(), "but it is not here"),
        (lambda _: workers[1].kill(), "has had no worker"),
    ):
        with monkeypatch.context() as patch:
            visible = clusters._require_visible
            patch.setattr(clusters, "_require_visible", lambda t, f=fault, v=visible: (f(t), v(t)))
            assert message in remote("run", "--force", status=1).stderr
    monkeypatch.setattr(Client, "wait_for_workers", lambda *_, **__: None)
    monkeypatch.setattr(Client, "nthreads", lambda *_, **__: scheduler.kill() or {"worker": 1})
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 1)
    (line,) = remote("run", "--force", status=1).stderr.splitlines()
    assert "the scheduler is lost" in line


def test_a_scheduler_that_is_not_there(market, monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        setting = f"run.scheduler=tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot reach a Dask scheduler" in market("run", "--set", setting, status=1).stderr
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "dask[distributed]" in market("run", "--set", setting, status=2).stderr
