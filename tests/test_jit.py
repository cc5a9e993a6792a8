import runpy
import sys
from types import ModuleType

import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from rkpipe.jit import compiled\n@compiled()\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def load(project, monkeypatch):
    path = project.write("loop.py", SOURCE)
    monkeypatch.setitem(sys.modules, "loop", ModuleType("loop"))
    monkeypatch.setattr("numba.config.CACHE_DIR", str(project.folder / "cache"))
    return lambda: runpy.run_path(str(path), run_name="loop")["twice"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_cache_file_is_made_again(project, load, suffix):
    assert load()(2) == 4
    (path,) = project.folder.rglob(f"*.{suffix}")
    path.write_bytes(b"")
    assert load()(2) == 4
    assert sum(len(own.read_bytes()) > 0 for own in project.folder.rglob(f"*.{suffix}")) == 1


def test_a_cache_that_cannot_be_written_costs_only_time(load, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert load()(2) == 4
