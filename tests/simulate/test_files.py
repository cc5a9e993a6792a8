import numpy as np

from rkpipe import load_covariances
from tests.support import Project, rkpipe


def test_kernels_track_the_truth_and_every_rule_has_work(tmp_path):
    rkpipe("simulate", tmp_path, "--symbols", 4, "--days", 30, "--trades", 8000)
    project = Project(tmp_path)
    project("run", "--until", "kernel")
    found = load_covariances(project.out / "kernel").matrices
    truth = load_covariances(tmp_path / "truth.parquet").matrices
    errors = np.linalg.norm(found - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    assert errors.mean() < 0.2
    assert np.linalg.norm((found - truth).mean(axis=0)) < 0.06 * np.linalg.norm(truth.mean(axis=0))
    removed = project.read("clean/_counts").filter(like="removed").drop(columns="removed_outlier")
    assert (removed.sum() > 0).all()


def test_the_seed_alone_decides_the_files(tmp_path):
    def files(name, *options):
        rkpipe("simulate", tmp_path / name, "--days", 3, "--trades", 50, *options)
        return [path.read_bytes() for path in sorted((tmp_path / name).glob("trades/*"))]

    assert files("a", "--jobs", 1) == files("b", "--jobs", 3) != files("c", "--seed", 1)


def test_a_folder_with_other_files_is_left_alone(market):
    assert "holds other files" in rkpipe("simulate", market.folder, status=2).stderr
