"""What was written against an earlier release, or stored by one, keeps working."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from rkpipe import load_covariances
from tests.released.record import fix_times, interface, make_study

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_nothing_of_the_interface_is_gone(release, tmp_path):
    promised = set((release / "interface.txt").read_text().splitlines())
    assert promised - set(interface(make_study(tmp_path))) == set()


def test_a_stored_study_opens_whole_and_is_current(release, project):
    shutil.unpack_archive(release / "study.zip", project.folder)
    fix_times(project)
    stored = {name: project.read(name) for name in project.artifacts()}
    assert load_covariances(project.out / "kernel").matrices.shape == (5, 2, 2)
    assert project("status").stdout.count("current") == 6
    project("run")
    for name, table in stored.items():
        pd.testing.assert_frame_equal(project.read(name)[table.columns], table, check_exact=True)
