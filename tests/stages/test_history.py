"""The days that the models see: gaps, returns from close to close, and files that are gone."""

import gzip
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rkpipe.config.file import load_config
from rkpipe.engine.store import Header, write_artifact
from rkpipe.history.presence import absences
from rkpipe.history.returns import split_ratio
from rkpipe.history.stored import History
from rkpipe.study.matrix_tables import pack
from rkpipe.study.study import Study
from tests.support import DAYS, HEADER, Project, draw_measures, random_day

SHORT = {"burn_in": 4, "train_end": 8}
Y, RETURNS = draw_measures(len(DAYS), 3)
R = pd.DataFrame(RETURNS, pd.Index(DAYS, name="date"), list("ABC"))
COVARIANCES = pd.DataFrame(
    {
        f"{R.columns[i]}_{R.columns[j]}": Y[:, i, j]
        for i, j in zip(*np.tril_indices(3), strict=True)
    },
    R.index,
)


def history(project):
    return History.stored(Study(load_config(project.config, ()), project.config, ""))


def returns(project):
    found = history(project)
    return pd.DataFrame(found.returns(), pd.Index(found.days, name="date"), found.symbols)


def assert_returns(project, expected):
    pd.testing.assert_frame_equal(returns(project), expected, rtol=1e-12, check_column_type=False)


def study_of(project, universe="fixed", **kinds):
    """Each kind of input is a folder with these tables."""
    for kind, tables in kinds.items():
        for name, table in tables.items():
            project.write(f"{kind}/{name}.csv", table.to_csv())
    return project.configure(input={kind: kind for kind in kinds}, fit=SHORT, universe=universe)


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


def test_days_hold_only_the_present_symbols(project):
    covariances, r = COVARIANCES.copy(), R.copy()
    covariances.loc[DAYS[9], ["B_A", "B_B", "C_B"]] = covariances.loc[DAYS[11]] = np.nan
    r.loc[DAYS[10], "A"] = np.nan
    study_of(project, "changing", covariances={"all": covariances}, returns={"all": r})
    said = project.configure(exclude={"C": DAYS[12]})("fit").stderr
    assert f"{DAYS[11]} is skipped" in said
    assert f"{DAYS[10]}: input.returns has no return for A." in said
    absent, no_return, excluded = (found := history(project)).read(9, 12)
    assert (absent.symbols, excluded.symbols) == (("A", "C"), ("A", "B"))
    np.testing.assert_allclose(absent.covariance, Y[9][np.ix_([0, 2], [0, 2])])
    np.testing.assert_allclose(excluded.returns, RETURNS[12, :2])
    assert np.isnan(no_return.returns).tolist() == [True, False, False]
    assert found.locate("returns", DAYS[3], "B").endswith("all.csv, line 5")


def test_a_fixed_universe_skips_an_excluded_day_and_refuses_a_gap(project):
    gap = R.copy()
    gap.loc[DAYS[9], "B"] = np.nan
    message = study_of(project, returns={"all": gap})("fit", status=1).stderr
    assert "line 11" in message
    assert "universe: changing" in message
    project.configure(exclude={"B": DAYS[9]})("fit")
    assert_returns(project, R.drop(DAYS[9]))


def test_a_night_names_each_change_once_and_leaves_earlier_days_alone(project):
    r = R.assign(AA=R.A[::-1].to_numpy())
    r.loc[: DAYS[10], "AA"] = r.loc[DAYS[12] :, "B"] = np.nan
    study_of(project, "changing", returns={"first": R[:11]})("fit")
    digests, said = history(project).digests, {}
    for day in DAYS[11:18]:
        project.write(f"returns/{day}.csv", r.loc[[day]].dropna(axis=1).to_csv())
        said |= dict(re.findall(r"warning: (.*): (.*)\. `rkpipe status`", project("fit").stderr))
    assert said == {DAYS[11]: "AA joined", DAYS[12]: "B was absent", DAYS[16]: "B left"}
    assert history(project).digests[:11] == digests
    assert absences(history(project).presence()) == [
        {"symbol": "AA", "joined": [DAYS[11]], "absent": [], "left": []},
        {"symbol": "B", "joined": [], "absent": DAYS[12:16], "left": [DAYS[16]]},
    ]


def test_gone_files_stay_until_they_are_pruned(archived):
    digests = history(archived).digests
    assert "keeps 10 days" in archived("fit").stderr
    gone = json.loads(archived("status", "--json").stdout)["gone_files"]
    assert {"file": str(Path("returns/old.csv")), "days": DAYS[:10]} in gone
    for options in (["--force"], ["--set", "symbols=[A, B]"], ["--set", f"dates.start={DAYS[3]}"]):
        archived("fit", *options)
    assert "gone" not in archived("fit").stderr
    assert history(archived).digests == digests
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


def test_a_file_that_is_cut_short_is_named(archived):
    archived.write("returns/new.csv", R[10:-2].to_csv())
    assert (
        "new.csv lacks values of A, B, C that were read before (2 days"
        in archived("fit", "--set", "universe=changing").stderr
    )


def test_a_night_takes_its_return_from_the_price_before(project):
    prices = 50 * np.exp(R.cumsum())
    study_of(project, returns={"first": prices[:-1]})
    project.configure(input={"returns": "returns", "returns_are": "prices"})("fit")
    (project.folder / "returns/first.csv").unlink()
    project.write("returns/last.csv", prices[-1:].to_csv())
    project("fit")
    assert_returns(project, R[1:])


def test_a_rescaled_window_of_prices_leaves_no_false_return(project):
    prices = 50 * np.exp(R.cumsum())
    study_of(project).configure(input={"returns": "window.csv", "returns_are": "prices"})
    for start in (0, 1, 4):
        project.write("window.csv", (prices[start : start + 12] * [0.97**start, 1, 1]).to_csv())
        project("fit")
    assert_returns(project, R[1:16])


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


def trades_with_nights(project, scale=lambda day, symbol: 1, lacks=(), **settings):
    """Returns each day's first and last prices."""
    rows = []
    for day in DAYS[:14]:
        for row in random_day(day, trades=200):
            cells = row.split(",")
            cells[3] = str(float(cells[3]) * scale(day, cells[0]))
            rows += [cells] * ((day, cells[0]) not in lacks)
    project.write("raw/trades.csv", "\n".join([HEADER, *map(",".join, rows), ""]))
    span = {"span": "close_to_close"}
    project.configure(input={"trades": "raw"}, fit=SHORT, forecast=span, **settings)
    said = project("run", "--until", "fit").stderr
    prices = project.read("clean").assign(date=lambda own: own.time.dt.strftime("%Y-%m-%d"))
    by_day = np.log(prices.set_index(["date", "symbol"]).price).groupby(level=[0, 1])
    first, last = (
        own.unstack().rename_axis(columns=None) for own in (by_day.first(), by_day.last())
    )
    return first, last, said


def test_a_return_across_an_absence_or_a_missing_day_is_none(project):
    lacks = [(DAYS[9], "B"), *((DAYS[11], symbol) for symbol in "ABC")]
    _, last, said = trades_with_nights(project, lacks=lacks, universe="changing")
    assert_returns(project, last.reindex(DAYS[:14]).diff().drop(DAYS[11]))
    assert f"{DAYS[12]} has no return" in said


def test_a_split_is_left_out_and_a_crash_is_kept(project):
    def scale(day, symbol):
        split, crash = day >= DAYS[9] and symbol == "A", day >= DAYS[11]
        return 0.5**split * 0.5**crash

    first, last, said = trades_with_nights(project, scale)
    expected = last.diff()
    expected.loc[DAYS[9], "A"] = (last - first).loc[DAYS[9], "A"]
    assert_returns(project, expected)
    assert said.count("2:1 split") == 1

    project.write("adjusted.csv", R.rename(columns=str.lower).to_csv())
    project.configure(input={"trades": "raw", "returns": "adjusted.csv"})
    said = project("run", "--until", "fit").stderr
    assert_returns(project, R[:14])
    assert "split" not in said


@pytest.mark.parametrize(
    ("ratio", "market", "day_range", "split"),
    [
        (0.505, 0, 0.02, "2:1"),
        (0.66, 0, 0.02, "3:2"),
        (9.7, 0, 0.02, "1:10"),
        (0.45, -0.1, 0.02, "2:1"),
        (0.5, 0, 0.3, None),  # news, by the day that follows
        (0.6, 0, 0.02, None),
        (0.75, 0, 0.02, None),
        (0.69, -0.11, 0.02, None),
        (0.8, 0.47, 0.02, None),  # it is the others that move
    ],
)
def test_what_looks_like_a_split(ratio, market, day_range, split):
    assert split_ratio(np.log(ratio), market, 0.02, day_range) == split
