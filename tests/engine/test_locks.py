import errno
import fcntl
import os
import socket
import subprocess
from pathlib import Path

import pytest

from rkpipe.engine.locks import LOCK, OWNER, lock_folders
from rkpipe.errors import BusyError
from tests.support import DAYS, Project, write_day


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)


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
