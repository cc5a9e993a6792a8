"""`universe: changing` and `exclude`, from `sync` to `kernel`."""

import numpy as np
import pytest

from rkpipe import load_covariances
from tests.support import DAYS, HEADER, Project, random_day, write_day

TEN, NOON = 36_000, 43_200


def kernels(project, **settings):
    project.configure(input={"trades": "raw"}, **settings)
    messages = project("run", "--until", "kernel").stderr
    return load_covariances(project.out / "kernel"), messages


def write(project, day, rows):
    project.write(f"raw/{day}.csv", "\n".join([HEADER, *rows, ""]))


def redone(project, before):
    after = project.modified()
    return {name for name in after if after[name] != before.get(name) and "findings" not in name}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "bnhls"},
        {"kernel": {"estimator": "composite"}, "method": "bnhls"},
        {"kernel": {"estimator": "rcov"}, "sync": {"grid": 13}},
    ],
)
def test_present_symbols_get_the_matrix_of_a_study_of_them_alone(tmp_path, settings):
    whole, alone = Project(tmp_path / "whole"), Project(tmp_path / "alone")
    write(whole, DAYS[0], random_day(DAYS[0], "AC") + random_day(DAYS[0], "B", end=TEN))
    write(alone, DAYS[0], random_day(DAYS[0], "AC"))
    found, _ = kernels(whole, universe="changing", **settings)
    assert found.symbols == ["A", "C"]
    np.testing.assert_array_equal(found.matrices, kernels(alone, **settings)[0].matrices)


def test_a_newcomer_redoes_no_earlier_day_and_keeps_its_column(project):
    write_day(project.folder / "raw", DAYS[0], symbols="BC")
    kernels(project, universe="changing")
    before = project.modified()
    write_day(project.folder / "raw", DAYS[1], symbols="AC")
    (_, symbols, matrices), _ = kernels(project)
    assert not any(DAYS[0] in name for name in redone(project, before))
    assert symbols == ["A", "B", "C"]
    present = np.array([[0, 1, 1], [1, 0, 1]], bool)
    assert (np.isfinite(matrices) == present[:, None] & present[:, :, None]).all()
    synced = project.read("sync").set_index("time")
    assert (synced.notna().groupby(synced.index.date).all().to_numpy() == present).all()


def test_a_file_that_ends_at_noon_is_skipped(project):
    write_day(project.folder / "raw", DAYS[0])
    write_day(project.folder / "raw", DAYS[1], end=NOON)
    found, messages = kernels(project, universe="changing")
    assert len(found.dates) == 1
    assert f"{DAYS[1]} is skipped: no symbol covers the session" in messages


def test_a_fixed_universe_keeps_a_day_cut_short_and_warns(project):
    write(project, DAYS[0], random_day(DAYS[0], "AB") + random_day(DAYS[0], "C", end=TEN))
    found, messages = kernels(project)
    assert found.symbols == ["A", "B", "C"]
    assert "C has prices only from 09:30 to 09:59" in messages
    assert "universe: changing" in messages


def test_too_few_prices_are_an_absence_for_that_day_alone(project):
    write_day(project.folder / "raw", DAYS[0])
    write(project, DAYS[1], random_day(DAYS[1], "AB") + random_day(DAYS[1], "C", trades=90))
    kernel = {"min_prices": 100, "thin": "drop_symbol"}
    found, _ = kernels(project, universe="changing", kernel=kernel)
    assert np.isnan(found.matrices[:, 2, 2]).tolist() == [False, True]


def test_fewer_refresh_times_than_symbols_are_said_once(project):
    for day in DAYS[:2]:
        write_day(project.folder / "raw", day, symbols="ABCDEFGHIJKLMNOPQRST", trades=40)
    assert kernels(project, universe="changing")[1].count("singular") == 1
    write_day(project.folder / "raw", DAYS[2], symbols="ABCDEFGHIJKLMNOPQRST", trades=40)
    assert not project("run", "--until", "kernel", "--quiet").stderr


@pytest.mark.parametrize(("universe", "known"), [("changing", 9 + 4), ("fixed", 9)])
def test_exclude_redoes_one_day(project, universe, known):
    for day in DAYS[:2]:
        write_day(project.folder / "raw", day)
    whole, _ = kernels(project, universe=universe)
    before = project.modified()
    found, messages = kernels(project, exclude={"B": [DAYS[1], DAYS[2]], "Z": DAYS[0]})
    assert np.isfinite(found.matrices).sum() == known
    assert all(DAYS[1] in name and "clean" not in name for name in redone(project, before))
    assert f"{DAYS[2]}: `exclude` names B" in messages
    assert f"{DAYS[0]}: `exclude` names Z" in messages
    np.testing.assert_array_equal(kernels(project, exclude={})[0].matrices, whole.matrices)


def test_lunch_is_no_gap_and_holds_no_point_of_the_grid(project):
    rows = random_day(DAYS[0], end=39_600) + random_day(DAYS[0], start=50_400)
    write(project, DAYS[0], rows)
    hours = {"timezone": "UTC", "open": "09:30", "close": "16:00", "breaks": ["11:00-14:00"]}
    found, messages = kernels(project, universe="changing", calendar=hours, sync={"grid": 7})
    assert found.symbols == ["A", "B", "C"]
    assert "warning" not in messages
    times = project.read("sync").time.dt.strftime("%H:%M").tolist()
    assert times[2:6] == ["10:30", "11:00", "14:30", "15:00"]
