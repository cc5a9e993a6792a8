"""Real processes: signals, a full disk, the lock, and what they print."""

import fcntl
import json
import os
import pty
import re
import resource
import signal
import struct
import subprocess
import sys
import termios
import time

import numpy as np
import pytest

from tests.support import DAYS, Project, assert_same_artifacts, write_day, write_market


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("undisturbed"))
    write_market(project.folder / "raw", days=20, trades=600)
    fit = {"burn_in": 3, "train_end": 12, "draws": 400, "paths": 20}
    project.configure(input={"trades": str(project.folder / "raw")}, fit=fit)("run", "--jobs", 1)
    return project


@pytest.fixture
def twin(project, undisturbed):
    return project.configure(**undisturbed.settings)


def wait_for_files(project, process, count):
    give_up = time.monotonic() + 100
    while process.poll() is None and len(list(project.out.rglob("*.parquet"))) < count:
        if time.monotonic() > give_up:
            process.kill()
            pytest.fail("the run hangs")
        time.sleep(0.001)


def test_a_killed_run_goes_on_to_the_same_result(twin, undisturbed):
    for number, count in ((signal.SIGKILL, 9), (signal.SIGTERM, 45), (signal.SIGINT, 90)):
        process = twin.start("--jobs", "3")
        wait_for_files(twin, process, count)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=100)[1]
        assert process.returncode in (-number, 128 + number)
        assert all(len(twin.read(name).columns) for name in twin.artifacts())
    finished = {name: at for name, at in twin.modified().items() if re.match(r"sync/\d", name)}
    twin("run")
    assert_same_artifacts(twin, undisturbed)
    assert finished.items() <= twin.modified().items()
    assert not list(twin.out.rglob("*-tmp"))


def test_a_disk_that_refuses_to_write(twin, undisturbed):
    process = twin.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)))
    (message,) = process.communicate(timeout=100)[1].splitlines()
    assert process.returncode == 1
    assert "cannot write" in message
    assert not list(twin.out.rglob("*-tmp"))
    twin("run")
    assert_same_artifacts(twin, undisturbed)


def test_a_second_run_exits_75_until_the_first_dies(twin):
    process = twin.start()
    wait_for_files(twin, process, 1)
    process.send_signal(signal.SIGSTOP)
    try:
        assert "another run holds" in twin("run", status=75).stderr
    finally:
        process.kill()
        process.communicate(timeout=100)
    twin("clean")


def test_fit_and_forecast_may_write_straight_into_the_output_folder(market):
    market.configure(artifacts={"fit": "out", "forecast": "out"})("run")
    assert {"params.parquet", "next.parquet"} < set(market.artifacts())
    assert "stale" not in market("status").stdout


@pytest.mark.parametrize("folder", ["out", "out/sync", "out/clean/below"])
def test_a_folder_of_days_holds_nothing_else(market, folder):
    assert (
        "would also hold" in market.configure(artifacts={"kernel": folder})("run", status=2).stderr
    )
    assert not market.out.exists()


def test_the_machines_zone_and_locale_do_not_matter(twin, undisturbed):
    process = twin.start(env=os.environ | {"TZ": "Asia/Tokyo", "LC_ALL": "C", "PYTHONUTF8": "0"})
    results, log = process.communicate(timeout=100)
    assert_same_artifacts(twin, undisturbed)
    assert "Forecast for 2007-07-02" in results
    assert all(re.match(r"\d{4}-\d\d-\d\d [\d:]{8} \w", line) for line in log.splitlines())


def test_a_terminal_gets_progress_bars(market):
    terminal, end = pty.openpty()
    command = [sys.executable, "-m", "rkpipe", "clean", market.config]
    fcntl.ioctl(end, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=end, check=True)
    assert b"0/8" in os.read(terminal, 10_000)


def test_quiet_prints_a_warning_once_and_otherwise_nothing(market):
    assert market("run", "--quiet").output == ""
    write_day(market.folder / "raw", DAYS[3], symbols="AB")
    assert f"{DAYS[3]} is skipped" in market("run", "--quiet").stderr
    write_day(market.folder / "raw", DAYS[8])
    assert market("run", "--quiet").output == ""


def test_each_run_leaves_a_record(market):
    market("run")
    market("run", "--set", "fit.train_end=50", status=1)
    done, failed = (json.loads(path.read_text()) for path in sorted(market.out.glob("runs/*")))
    assert (done["outcome"], done["stages"]["kernel"]["tasks"]) == ("done", 8)
    assert done["versions"]["numpy"] == np.__version__
    assert failed["outcome"].startswith("failed")
    assert failed["settings"]["fit"]["train_end"] == 50
