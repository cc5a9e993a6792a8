import errno
import fcntl
import os
import socket
import subprocess
from pathlib import Path

import pytest

from rkpipe.engine.locks import LOCK, LOCK_HOLDER, OWNER, lock_folders
from rkpipe.errors import BusyError
from tests.support import DAYS, Project, write_day


def refuse(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.fixture
def no_flock(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.parametrize("ways", [(fcntl.flock, refuse), (refuse, fcntl.flock)])
def test_a_run_with_flock_and_one_without_exclude_each_other(tmp_path, monkeypatch, ways):
    monkeypatch.setattr(fcntl, "flock", ways[0])
    with lock_folders(tmp_path, []):
        monkeypatch.setattr(fcntl, "flock", ways[1])
        for _ in range(2):  # the run that is refused leaves the other's claim
            with pytest.raises(BusyError), lock_folders(tmp_path, []):
                pass
    with lock_folders(tmp_path, []):
        pass
    assert [path.name for path in tmp_path.iterdir()] == [LOCK]


def test_with_flock_a_run_that_was_killed_elsewhere_holds_nothing(tmp_path):
    (tmp_path / LOCK_HOLDER).write_text("1 elsewhere")
    with lock_folders(tmp_path, []):
        assert (tmp_path / LOCK_HOLDER).read_text().startswith(f"{os.getpid()} ")


@pytest.mark.usefixtures("no_flock")
def test_without_flock_a_live_owner_holds_the_folder_and_a_dead_one_does_not(tmp_path):
    with lock_folders(tmp_path, []), pytest.raises(BusyError), lock_folders(tmp_path, []):
        pass
    (dead := subprocess.Popen("true")).wait()
    (tmp_path / OWNER).write_text(f"{dead.pid} {socket.gethostname()}")
    with lock_folders(tmp_path, []):
        assert (tmp_path / OWNER).read_text().startswith(f"{os.getpid()} ")


@pytest.mark.usefixtures("no_flock")
def test_an_owner_on_another_machine_holds_the_folder_until_it_falls_silent(tmp_path):
    (tmp_path / OWNER).write_text("1 elsewhere")
    with pytest.raises(BusyError), lock_folders(tmp_path, []):
        pass
    os.utime(tmp_path / OWNER, (0, 0))
    with lock_folders(tmp_path, []):
        pass


def test_a_shared_clean_that_is_read_only_serves_while_it_is_current(market, monkeypatch):
    market("clean")
    shared, opening = market.out / "clean", Path.open

    def open_read_only(path, mode="r", **options):  # permissions do not bind root
        if path == shared / LOCK and mode != "rb":
            raise OSError(errno.EROFS, "Read-only file system")
        return opening(path, mode, **options)

    def stamps():
        return {path: path.stat().st_mtime_ns for path in shared.rglob("*")}

    before, other = stamps(), Project(market.folder / "other")
    other.configure(**market.settings | {"input": {"trades": "../raw"}})
    monkeypatch.setattr(Path, "open", open_read_only)
    assert "Forecast for" in other.configure(artifacts={"clean": "../out/clean"})("run").stdout
    write_day(market.folder / "raw", DAYS[8])
    assert "read-only, and out of date" in other("run", status=1).stderr
    assert stamps() == before
