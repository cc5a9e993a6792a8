"""What was written against an earlier release, or stored by one, keeps working."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from rkpipe import load_covariances
from rkpipe.study.study import DAILY_STAGES
from tests.released.record import fix_times, interface, make_study

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_nothing_of_the_interface_is_gone(release, tmp_path):
    promised = set((release / "interface.txt").read_text().splitlines())
    assert promised - set(interface(make_study(tmp_path))) == set()


@pytest.mark.parametrize("removed", ["nothing", "raw", "raw and parts"])
def test_a_stored_study_opens_whole_and_goes_on(release, project, removed):
    shutil.unpack_archive(release / "study.zip", project.folder)
    fix_times(project)
    stored = {name: project.read(name) for name in project.artifacts()}
    assert load_covariances(project.out / "kernel").matrices.shape == (5, 2, 2)
    ticks = {name: at for name, at in project.modified().items() if name.startswith(DAILY_STAGES)}
    if "raw" in removed:
        for path in project.folder.glob("raw/*"):
            path.unlink()
    if "parts" in removed:
        shutil.rmtree(project.out / "clean/_parts")
    states = json.loads(project("status", "--json").stdout)["stages"]
    assert [own["state"] for own in states[:4]] == ["current"] * 4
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
