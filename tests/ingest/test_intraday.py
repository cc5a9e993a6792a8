"""What was read from a file outlives it."""

import gzip
import json
import shutil
from functools import cache

import pytest

from tests.support import (
    DAYS,
    HEADER,
    Project,
    assert_same_artifacts,
    random_day,
    write_day,
    write_market,
)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Eight days after one run, which stops at `sync`, as all after it follows from those days."""
    project = Project(tmp_path_factory.mktemp("first"))
    write_market(project.folder / "raw", days=8)
    project.configure(input={"trades": "raw"}, fit={"burn_in": 2, "train_end": 6})
    project.configure(run={"until": "sync"})("run")
    return project


def copy_of(project, folder):
    shutil.copytree(project.folder, folder)
    return Project(folder).configure(**project.settings)


@pytest.fixture
def market(first_run, tmp_path):
    return copy_of(first_run, tmp_path / "market")


@pytest.fixture
def before(first_run, tmp_path):
    return copy_of(first_run, tmp_path / "before")


def archive(project, days=DAYS[:8]):
    for day in days:
        (project.folder / f"raw/{day}.csv").unlink()


def write_rows(project, name, *days):
    project.write(name, "\n".join([HEADER, *(row for rows in days for row in rows), ""]))


def gone_files(project):
    listed = json.loads(project("status", "--json").stdout)["gone_files"]
    return {own["file"].rpartition("/")[2]: own["days"] for own in listed}


def test_days_stay_when_their_files_go_and_it_is_said_once(market, before):
    stamps = market.modified()
    archive(market)
    (line,) = market("run", "--quiet").stderr.splitlines()
    assert "8 input files are gone" in line
    assert market("run", "--quiet").output == ""
    assert market.modified() == stamps
    assert gone_files(market) == {f"{day}.csv": [day] for day in DAYS[:8]}
    for project in (market, before):
        write_day(project.folder / "raw", DAYS[8])
        project("run")
    assert_same_artifacts(market, before)


def test_a_compressed_file_counts_once_and_is_stored_once(market, before):
    path = market.folder / f"raw/{DAYS[0]}.csv"
    market.write("raw/old/first.csv.gz", gzip.compress(path.read_bytes()))
    path.unlink()
    assert market("run", "--quiet").output == ""
    assert_same_artifacts(market, before)
    assert len(list(market.out.glob("clean/_parts/*"))) == 8
    assert not gone_files(market)


def test_a_present_file_wins_for_its_symbols_alone(market, before):
    archive(market, DAYS[:1])
    corrected = random_day(DAYS[0], symbols="A", seed=5)
    write_rows(market, "raw/correction.csv", corrected)
    others = [row for row in random_day(DAYS[0]) if row[0] != "A"]
    write_rows(before, f"raw/{DAYS[0]}.csv", corrected, others)
    before("run")
    market("run")
    assert_same_artifacts(market, before)
    (market.folder / "raw/correction.csv").unlink()
    market("run", "--force")
    assert_same_artifacts(market, before)


@pytest.mark.parametrize("other", ["afternoon", "venue", "late trade"])
def test_a_file_that_only_adds_to_a_day_does_not_cover_an_archived_one(market, other):
    shutil.rmtree(market.out)
    if other == "afternoon":
        write_rows(market, f"raw/{DAYS[0]}.csv", random_day(DAYS[0], end=45_000))
        write_rows(market, "raw/more.csv", random_day(DAYS[0], start=45_000))
    elif other == "venue":
        write_rows(market, "raw/more.csv", [f"{row[:-1]}T" for row in random_day(DAYS[0], seed=1)])
    else:
        write_rows(market, f"raw/{DAYS[1]}.csv", random_day(DAYS[1]), random_day(DAYS[0])[50:51])
    market("run")
    stamps = market.modified()
    archive(market, DAYS[:1])
    market("run")
    assert market.modified() == stamps


def test_a_file_that_is_overwritten_keeps_the_days_that_rolled_out(market, before):
    for last in (8, 9, 10):
        write_rows(market, "raw/recent.csv", *map(random_day, DAYS[max(8, last - 1) : last + 1]))
        write_day(before.folder / "raw", DAYS[last])
        market("run")
    before("run")
    assert_same_artifacts(market, before)
    assert gone_files(market) == {"recent.csv": [DAYS[8]]}
    assert len(list(market.out.glob("clean/_parts/*"))) == 10


@pytest.mark.parametrize("old_rows", [slice(50, 51), slice(30, 120)])
def test_tonights_file_may_repeat_a_little_of_an_earlier_night(market, old_rows):
    for day in DAYS[8:11]:
        write_rows(market, "raw/today.csv", random_day(day))
        market("clean")
    prices = market.read("clean")
    for day, repeated in ((DAYS[11], DAYS[10]), (DAYS[12], DAYS[8])):
        write_rows(market, "raw/today.csv", random_day(repeated)[old_rows], random_day(day))
        market("clean")
        assert market.read("clean")[: len(prices)].equals(prices)


def test_a_growing_file_corrects_itself_and_is_stored_once(market):
    for days in (DAYS[8:11], [DAYS[8], DAYS[10], DAYS[11]]):
        write_rows(market, "raw/all.csv", *map(random_day, days))
        market("clean")
    assert not (market.out / f"clean/{DAYS[9]}.parquet").exists()
    assert len(list(market.out.glob("clean/_parts/*"))) == 10  # with the day that is set aside


def test_a_trial_with_other_files_leaves_no_trace_when_they_are_deleted(market, before):
    archive(market)
    market("clean")
    write_day(market.folder / "trial", DAYS[7], seed=3)
    market("clean", "--set", "input.trades=trial")
    shutil.rmtree(market.folder / "trial")
    market("run")
    assert_same_artifacts(market, before)


def test_a_file_that_the_config_stops_naming_is_left_out_until_it_is_named_again(market, before):
    narrow = ("--set", "input.trades=raw/2007-06-[01][!4].csv")
    market("run", *narrow)
    archive(market, DAYS[:1])
    market("run", *narrow)
    assert not (market.out / f"clean/{DAYS[0]}.parquet").exists()
    market("run")
    assert_same_artifacts(market, before)


def test_prune_forgets_what_a_dry_run_names(market, before):
    for project in (market, before):
        archive(project, DAYS[:1])
    stamps = market.modified()
    assert f"raw/{DAYS[0]}.csv" in market("run", "--prune", "--dry-run").stdout
    assert market.modified() == stamps
    market("run", "--prune")
    market("run")
    shutil.rmtree(before.out)
    before("run")
    assert_same_artifacts(market, before)
    assert len(list(market.out.glob("clean/_parts/*"))) == 7


@pytest.mark.parametrize("lost", ["nothing", "_parts", "_files", "a byte"])
def test_settings_can_be_undone_without_the_files(market, before, lost):
    archive(market)
    if lost == "a byte":
        for path in market.out.glob("clean/_parts/*"):
            content = path.read_bytes()
            path.write_bytes(content[:2000] + bytes([content[2000] ^ 1]) + content[2001:])
    elif lost != "nothing":
        shutil.rmtree(market.out / "clean" / lost)
    market("run", "--until", "clean", "--set", f"dates.start={DAYS[5]}")
    narrower = ("--set", "symbols=[A,C]", "--set", "clean.outliers=true")
    for project in (market, before):
        project("run", *narrower)
    assert_same_artifacts(market, before)
    for project in (market, before):
        project("run", "--force")
    assert_same_artifacts(market, before)


def test_a_change_that_needs_gone_files_names_them_and_touches_nothing(market, before):
    archive(market, DAYS[:2])
    market("run")

    def files():
        paths = (path for path in market.out.rglob("*.*") if path.parent.name != "runs")
        return {path: path.stat().st_mtime_ns for path in paths}

    stamps = files()
    message = market("run", "--set", "clean.resolution=5s", status=1).stderr
    assert all(text in message for text in ("clean.resolution", *(f"{d}.csv" for d in DAYS[:2])))
    assert files() == stamps


def test_a_setting_is_undone_though_the_files_went_meanwhile(market, before):
    market("run", "--set", "clean.resolution=5s")
    archive(market)
    market("run")
    assert_same_artifacts(market, before)


def test_a_new_symbol_or_ticker_needs_no_old_file_and_redoes_no_day(market):
    market.configure(symbols=["A", "B", "C"], universe="changing", run={})(
        "run", "--until", "kernel"
    )
    stamps = {name: at for name, at in market.modified().items() if "/2007" in name}
    archive(market)
    write_day(market.folder / "raw", DAYS[8], symbols="AXCD")
    market.configure(symbols=[*"ABCD"], input={"trades": "raw", "rename": {"X": "B"}})
    market("run", "--until", "kernel")
    assert stamps.items() <= market.modified().items()
    assert set(market.read(f"kernel/{DAYS[8]}.parquet").symbol_i) == set("ABCD")


def test_only_days_whose_hours_changed_are_redone(market):
    hours = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
    market.configure(calendar=hours | {"holidays": [DAYS[7]]})("run")
    stamps = market.modified()
    archive(market, DAYS[:7])
    market.configure(calendar=hours)("run")
    days = {name[-18:-8] for name, at in market.modified().items() if stamps.get(name) != at}
    assert days & set(DAYS) == {DAYS[7]}
    assert (market.out / f"sync/{DAYS[7]}.parquet").exists()


def test_an_upgraded_calendar_redoes_the_day_that_it_opens(market, before, monkeypatch):
    from rkpipe.config import calendars

    def lacking_a_day(setting, zone, days):
        sessions = schedule(setting, zone, days)
        closed = days == calendars.day_number(DAYS[4])
        sessions.open[closed] = sessions.close[closed] + 1
        return sessions

    schedule = calendars.schedule
    shutil.rmtree(market.out)
    with monkeypatch.context() as older:
        older.setattr(calendars, "schedule", lacking_a_day)
        older.setattr(calendars, "_load", cache(calendars.Calendar))
        assert f"{DAYS[4]}: calendar XNYS is closed" in market("run").stderr
    stamps = {name: at for name, at in market.modified().items() if DAYS[3] in name}
    market("run")
    assert_same_artifacts(market, before)
    assert stamps.items() <= market.modified().items()


@pytest.mark.parametrize("cause", ["dates", "stray ticker", "prune"])
def test_too_few_days_leave_the_results_as_they_were(market, before, cause):
    for project in (market, before):
        project.configure(run={"until": "fit"})("run")
    stamps, options = market.modified(), ["--set", f"dates.start={DAYS[5]}"]
    if cause == "stray ticker":
        write_day(market.folder / "raw", DAYS[8], symbols=[*"ABC", "ZZZ"])
        options = []
    elif cause == "prune":
        archive(market, DAYS[:5])
        options = ["--prune"]
    error = market("run", *options, status=1).stderr.splitlines()[-1]
    assert "as they were" in error
    assert ("ZZZ" in error) == (cause == "stray ticker")
    assert market.modified() == stamps
    (market.folder / f"raw/{DAYS[8]}.csv").unlink(missing_ok=True)
    market("run", *["--prune"] if cause == "stray ticker" else [])
    assert_same_artifacts(market, before)
