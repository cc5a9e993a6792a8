"""`run` does what is out of date, and no more."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import DAYS, Project, assert_same_artifacts, write_day, write_market


def rewritten(project, *options):
    before = project.modified()
    project("run", *options)
    return {name for name, time in project.modified().items() if before.get(name) != time}


def stages(names):
    return {name.partition("/")[0] for name in names}


def fresh_copy(project):
    other = Project(project.folder / "fresh")
    other.configure(**project.settings | {"input": {"trades": "../raw"}})
    return other


def test_a_new_file_computes_only_its_day_and_reads_no_old_file(market):
    market("run")
    assert not rewritten(market)
    for path in (market.folder / "raw").iterdir():  # spoilt, but with the same size and time
        stat = path.stat()
        path.write_bytes(bytes(stat.st_size))
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    write_day(market.folder / "raw", DAYS[8])
    names = rewritten(market)
    assert {Path(name).stem for name in names if "2007" in name} == {DAYS[8]}
    assert "forecast/next.parquet" in names
    assert "fit/params.parquet" not in names


@pytest.mark.parametrize(
    ("setting", "first"),
    [
        ("clean.resolution=5s", 0),
        ("sync.grid=30", 1),
        ("method=bnhls", 2),
        ("kernel.jitter=1", 3),
        ("fit.burn_in=3", 4),
        ("forecast.end=7", 5),
        ("run.jobs=1", 6),
    ],
)
def test_a_setting_reruns_its_stage_and_those_after(market, setting, first):
    market("run")
    expected = ["clean", "sync", "bandwidth", "kernel", "fit", "forecast"][first:]
    found = json.loads(market("status", "--json", "--set", setting).stdout)["stages"]
    assert [own["stage"] for own in found if own["state"] == "stale"] == expected
    assert stages(rewritten(market, "--set", setting)) == set(expected)


def test_a_dry_run_says_why_and_writes_nothing(market):
    assert "not computed yet" in market("run", "--dry-run").stdout
    assert not market.out.exists()
    market("run")
    plan = market("run", "--dry-run", "--set", "kernel.jitter=3").stdout
    assert "kernel.jitter changed from 2 to 3" in plan


def test_force_redoes_everything(market):
    market("run")
    assert rewritten(market, "--force") == set(market.artifacts())


def test_a_stage_names_the_command_that_must_come_first(market):
    assert "rkpipe clean " in market("kernel", status=1).stderr
    for stage in ("clean", "sync", "bandwidth", "kernel", "fit", "forecast"):
        market(stage)
    assert "stale" not in market("status").stdout
    assert "rkpipe sync " in market("kernel", "--set", "sync.grid=9", status=1).stderr


def test_input_that_vanishes_deletes_nothing(market):
    market("run")
    before = market.modified()
    shutil.rmtree(market.folder / "raw")
    assert "matches no file" in market("run", status=1).stderr
    assert market.modified() == before


def test_only_rkpipes_own_files_are_removed(market):
    market("run")
    strangers = [market.write(f"out/kernel/{n}", "mine") for n in ("notes", "2001-01-01.parquet")]
    (market.folder / f"raw/{DAYS[7]}.csv").unlink()
    market("run")
    assert not [name for name in market.artifacts() if DAYS[7] in name]
    assert all(path.read_text() == "mine" for path in strangers)


def test_a_lost_cache_is_rebuilt_when_a_day_needs_it(market):
    market("run")
    shutil.rmtree(market.out / "clean/_parts")
    assert not rewritten(market)
    (market.out / f"clean/{DAYS[0]}.parquet").unlink()
    assert stages(rewritten(market)) == {"clean"}


def test_a_project_can_be_moved(market, tmp_path_factory):
    market("run")
    moved = Project(market.folder.rename(tmp_path_factory.mktemp("elsewhere") / "study"))
    assert not rewritten(moved)


def test_two_studies_share_one_clean(market):
    market("run")
    before, other = market.modified(), fresh_copy(market)
    other.configure(artifacts={"clean": "../out/clean"}, sync={"grid": 20})("run")
    assert market.modified() == before
    assert len(other.read("sync")) == 8 * 21


def change(project, kind, number):
    raw, files = project.folder / "raw", sorted(project.out.rglob("*.*parquet"))
    if kind == "write":
        write_day(raw, DAYS[number % 9], seed=number, symbols="AB" if number % 5 == 0 else "ABC")
    elif kind == "second file":
        write_day(raw / "more", DAYS[number % 9], seed=number, symbols="CD"[: 1 + (number > 90)])
    elif kind == "remove":
        (raw / f"{DAYS[number % 9]}.csv").unlink(missing_ok=True)
    elif kind == "lose" and files:
        files[number % len(files)].unlink()
    elif kind == "corrupt" and files:
        content = bytearray((path := files[number % len(files)]).read_bytes())
        content[30] ^= 1
        path.write_bytes(content)
    elif kind == "setting":
        project.configure(**SETTINGS[number % len(SETTINGS)])


SETTINGS = [
    *({"dates": own} for own in ({}, {"start": DAYS[1]}, {"end": DAYS[5]})),
    *({"symbols": own} for own in (None, ["B", "A"])),
    *({"clean": own} for own in ({}, {"resolution": "1min"}, {"outliers": True})),
    *({"kernel": own} for own in ({}, {"thin": "drop_symbol"}, {"jitter": 30})),
    *({"forecast": {"models": own}} for own in (["ue"], ["ewma"])),
]
KINDS = ["write", "second file", "remove", "lose", "corrupt", "setting", "setting"]
STEPS = st.tuples(
    st.sampled_from(KINDS), st.integers(0, 100), st.sampled_from([None, "sync", "forecast"])
)


@settings(max_examples=15)
@given(st.lists(STEPS, min_size=3, max_size=7))
def test_any_sequence_of_changes_ends_as_a_fresh_run_would(steps):
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder))
        write_market(project.folder / "raw", days=7)
        project.configure(input={"trades": "raw"}, fit={"burn_in": 1, "train_end": 3})("run")
        for kind, number, until in steps:
            change(project, kind, number)
            if until:
                project("run", "--until", until, status=None)
        fresh = fresh_copy(project)
        status = fresh("run", status=None).exit_code
        project("run", status=status)
        if status == 0:
            assert_same_artifacts(project, fresh)
