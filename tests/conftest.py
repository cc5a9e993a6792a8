import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import Project, write_market

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the processes that tests start
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """As the command does: imports make many objects and no garbage."""
    gc.freeze()
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none


@pytest.fixture(scope="session", autouse=True)
def quick_runs():
    """The tests fill the cores already. Those of threads ask for `--jobs`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture(scope="session")
def reference():
    if not os.environ.get("RKPIPE_REFERENCE_DIR"):
        pytest.skip("RKPIPE_REFERENCE_DIR is not set, so there is no real market data")
    return Path(os.environ["RKPIPE_REFERENCE_DIR"]).resolve()


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(params=["arrow", "compiled"])
def either_parser(request, monkeypatch):
    """Small files also go the way of large ones."""
    monkeypatch.setattr("rkpipe.readers.cells.text.SMALL_BYTES", 0)
    if request.param == "compiled":
        monkeypatch.setattr("rkpipe.readers.cells.text.COMPILED_BYTES", 0)


@pytest.fixture
def market(project):
    """A project with eight small days of three symbols, and a fit to suit."""
    write_market(project.folder / "raw", days=8)
    project.configure(input={"trades": "raw"}, fit={"burn_in": 2, "train_end": 6})
    return project
