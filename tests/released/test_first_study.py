"""The five days of trades in study.zip open whole, also without the parts that were read."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from rkpipe import load_covariances
from rkpipe.study.study import DAILY_STAGES
from tests.released.recording import FIRST_NIGHT

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/study.zip"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.mark.parametrize("removed", ["nothing", "raw", "raw and parts"])
def test_a_stored_study_opens_whole_and_goes_on(release, project, removed):
    shutil.unpack_archive(release / "study.zip", project.folder)
    for path in project.folder.glob("raw/*"):
        os.utime(path, (FIRST_NIGHT, FIRST_NIGHT))
    stored = {name: project.read(name) for name in project.artifacts()}
    assert load_covariances(project.out / "kernel").matrices.shape == (5, 2, 2)
    ticks = {name: at for name, at in project.modified().items() if name.startswith(DAILY_STAGES)}
    if "raw" in removed:
        for path in project.folder.glob("raw/*"):
            path.unlink()
    if "parts" in removed:
        shutil.rmtree(project.out / "clean/_parts")
    states = json.loads(project("status", "--json").stdout)["stages"]
    assert [row["state"] for row in states[:4]] == ["current"] * 4
    project("run")
    assert ticks.items() <= project.modified().items()
    assert_holds(project, stored)
    assert project("status").stdout.count("current") == 6
    first = min(project.out.glob("forecast/issued/*"))
    assert pd.read_parquet(first)["cov"].equals(stored["forecast/next.parquet"]["cov"])

    project("run", "--set", "dates.start=2007-06-05")
    project("run", "--force")
    assert_holds(project, {name: stored[name] for name in ticks})


def assert_holds(project, stored):
    """What is made again rounds as this machine does, and the optimiser stops within 1e-6."""
    for name, table in stored.items():
        if not any(part in name for part in ("/_history", "/_models")):
            exact = {"rtol": 1e-10 if name.startswith(DAILY_STAGES) else 1e-6, "atol": 0}
            pd.testing.assert_frame_equal(project.read(name)[table.columns], table, **exact)
