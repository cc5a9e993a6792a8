"""`run` does what is out of date, and no more."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.support import DAYS, Project, write_day


def rewritten(project, *options):
    before = project.modified()
    project("run", *options)
    return {name for name, time in project.modified().items() if before.get(name) != time}


def stages(names):
    return {name.partition("/")[0] for name in names} - {"findings"}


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


def test_an_empty_folder_is_an_error_only_before_anything_was_read(project):
    (project.folder / "raw").mkdir()
    assert "matches no file" in project.configure(input={"trades": "raw"})("run", status=1).stderr


def test_only_rkpipes_own_files_are_removed(market):
    market("run")
    strangers = [market.write(f"out/kernel/{n}", "mine") for n in ("notes", "2001-01-01.parquet")]
    (market.folder / f"raw/{DAYS[7]}.csv").unlink()
    market("run", "--prune")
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
