"""What was read from a daily file outlives it."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rkpipe.engine.store import Header, write_artifact
from rkpipe.study.matrix_tables import pack
from tests.daily_study import COVARIANCES, RETURNS, R, Y, assert_returns, study_of
from tests.ingest.downloads import history
from tests.support import DAYS, Project


@pytest.fixture
def archived(project):
    """The first ten days' files were read, and are gone."""
    halves = {"returns": R, "covariances": COVARIANCES}
    study_of(project, **{k: {"old": own[:10], "new": own[10:]} for k, own in halves.items()})("fit")
    for kind in halves:
        (project.folder / kind / "old.csv").unlink()
    return project


def assert_whole(project):
    assert_returns(project, R)
    np.testing.assert_allclose([day.covariance for day in history(project).read()], Y, rtol=1e-12)


def test_gone_files_stay_until_they_are_pruned(archived):
    digests = history(archived).record.digests
    assert "keeps 10 days" in archived("fit").stderr
    gone = json.loads(archived("status", "--json").stdout)["gone_files"]
    assert {"file": str(Path("returns/old.csv")), "days": DAYS[:10]} in gone
    for options in (["--force"], ["--set", "symbols=[A, B]"], ["--set", f"dates.start={DAYS[3]}"]):
        archived("fit", *options)
    assert "gone" not in archived("fit").stderr
    assert history(archived).record.digests == digests
    assert_whole(archived)

    shown = archived("run", "--prune", "--dry-run").stdout
    assert f"old.csv (10 days, {DAYS[0]} to {DAYS[9]})" in shown
    assert_whole(archived)
    archived("run", "--prune", "--until", "fit")
    assert "fit: up to date" in archived("fit").stderr
    assert_returns(archived, R[10:])


def test_a_setting_that_needs_a_gone_file_stops_the_run(archived):
    archived("fit")
    before = archived.modified()
    message = archived("fit", "--set", "input.returns_are=percent", status=1).stderr
    assert "old.csv" in message
    assert "input.returns_are" in message
    assert archived.modified() == before
    archived("fit")
    assert_whole(archived)


def test_a_present_file_wins_only_where_it_has_a_row(archived):
    archived.write("returns/mend.csv", f"date,symbol,ret\n{DAYS[2]},A,0.01\n{DAYS[3]},B,0.02\n")
    archived("fit")
    expected = R.copy()
    expected.loc[DAYS[2], "A"], expected.loc[DAYS[3], "B"] = 0.01, 0.02
    assert_returns(archived, expected)


def test_a_faulty_file_that_is_deleted_leaves_nothing(archived):
    stray = archived.write("returns/stray.csv", (R[-2:] + 0.01).to_csv())
    assert "more than one value" in archived("fit", status=1).stderr
    stray.unlink()
    archived("fit")
    assert_whole(archived)


def test_an_old_day_in_tonights_file_costs_no_other(project):
    study_of(project, returns={"today": R[:10]})("fit")
    for rows in ([10], [5, 11], [12], [13]):
        project.write("returns/today.csv", R.iloc[rows].to_csv())
        project("fit")
    assert_returns(project, R[:14])


def test_a_trial_that_is_deleted_leaves_nothing(archived):
    trial = archived.write("trial.csv", (2 * R).to_csv())
    archived("fit", "--set", "input.returns=trial.csv")
    trial.unlink()
    archived("fit")
    assert_whole(archived)
    assert "new.csv" in archived("fit", "--set", "dates.start=2020-01-01", status=1).stderr


def test_only_a_present_files_copy_is_made_again(archived):
    archived("fit")
    record = history(archived).record
    for name, rank, *_ in record.copies["covariances"]:
        path = archived.out / f"_files/covariances/{name}.parquet"
        path.write_bytes(path.read_bytes().replace(b"PAR1", b"PAR2", 1))
        result = archived("fit", "--force", status=rank)
        assert ("backup" in result.stderr) == bool(rank)
        assert path.exists()


def test_a_file_that_the_config_has_left_does_not_return_when_deleted(project):
    study_of(project, returns={"first": R[:12]})("fit")
    project.write("other.csv", R[8:].to_csv())
    project.configure(input={"returns": "other.csv"})("fit")
    shutil.rmtree(project.folder / "returns")
    project("fit", "--force")
    assert_returns(project, R[8:])


@settings(max_examples=6)
@given(st.lists(st.sampled_from(["roll", "correct", "rename", "add", "archive"]), max_size=5))
def test_the_history_is_all_that_was_given_as_last_corrected(tmp_path_factory, moves):
    project, truth = Project(tmp_path_factory.mktemp("moves")), R.copy()
    study_of(project, returns={"0": truth[:10]})("fit")
    file, start, end = project.folder / "returns/0.csv", 0, 10
    for number, move in enumerate(moves, 1):
        if move in ("rename", "archive"):
            file.unlink()
        if move in ("add", "archive"):
            start = end
        if move in ("rename", "add", "archive"):
            file = file.with_name(f"{number}.csv.gz")
        if move == "correct":
            truth.iloc[end - 1, 0] += 0.001
        start, end = start + (move == "roll"), end + (move in ("roll", "add", "archive"))
        content = truth[start:end].to_csv().encode()
        file.write_bytes(gzip.compress(content) if file.suffix == ".gz" else content)
        project("fit")
        assert_returns(project, truth[:end])
    copies = (project.out / "_files/returns").glob("[0-9a-f]" * 16 + ".parquet")
    assert sum(len(pd.read_parquet(path)) for path in copies) == end  # no day is kept twice


def test_the_history_of_the_first_release_stands_in_for_its_files(project):
    study_of(project, returns={"new": R[10:]}, covariances={"new": COVARIANCES[10:]})
    cells = {"covariances": Y[:12], "returns": RETURNS[:12]}
    header = Header(
        "0123456789abcdef",
        {"symbols": list("ABC"), "dates.start": None, "dates.end": None, "input.rename": {}},
        {f"../../{kind}/old.csv ({kind})": "1 bytes, modified 1" for kind in cells},
        {"days": DAYS[:12], "symbols": list("ABC"), "last_day": DAYS[11], "measured": True},
    )
    table = pa.table({kind: pack(values) for kind, values in cells.items()})
    write_artifact(project.out / "fit/_history.parquet", table, header)
    assert "old.csv" in project("fit", status=1).stderr  # the file may have had other symbols
    assert "keeps 10 days" in project.configure(symbols=list("ABC"))("fit").stderr
    project("fit", "--force")
    assert_whole(project)
