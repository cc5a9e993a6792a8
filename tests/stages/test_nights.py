"""`forecast` goes on from stored states, and gives what a run from nothing gives."""

import shutil

import numpy as np
import pandas as pd
import pytest

from rkpipe.engine.store import read_header
from rkpipe.stages.forecast import covariances
from rkpipe.stages.forecast.private_files import read_arrays, write_arrays
from rkpipe.stages.forecast.walk_forward import RunningModel
from tests.stages.forecast_support import DATES, DAYS, changing_market, write_study
from tests.support import Project, write_daily

Y, r = changing_market()
# Under numpy 1.26, even two runs from nothing can differ in the 14th digit.
SAME = {"rtol": 1e-12, "atol": 0} if np.__version__.startswith("1.") else {"check_exact": True}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    project = write_study(Project(tmp_path_factory.mktemp("whole")), Y, r)
    project("run")
    return project


@pytest.fixture
def study(whole, project):
    shutil.copytree(whole.folder, project.folder, dirs_exist_ok=True)
    return project.configure(**whole.settings)


@pytest.fixture
def run(monkeypatch):
    """Gives the number of days that each model took in."""
    taken, update = [], RunningModel.update

    def counting(self, day):
        taken.append(self.run.model)
        update(self, day)

    def run(project, *options):
        taken.clear()
        project("run", *options)
        return {name: taken.count(name) for name in taken}

    monkeypatch.setattr(RunningModel, "update", counting)
    return run


def assert_same(first, second):
    """Private files too."""
    names = [
        sorted(path.relative_to(project.out) for path in project.out.glob(pattern))
        for project in (first, second)
        for pattern in ("forecast/*.parquet", "forecast/_*/*")
    ]
    assert names[:2] == names[2:]
    for name in names[0] + names[1]:
        pd.testing.assert_frame_equal(first.read(name), second.read(name), **SAME)


def test_a_night_takes_in_one_day(project, run):
    options = {"models": ["ue", "har", "calibrated"], "span": "close_to_close", "long_only": True}
    write_study(project, Y[:44], r[:44], **options)("run")
    for days in (45, 46):  # D leaves
        write_daily(project, Y[:days], r[:days])
        assert run(project) == dict.fromkeys(options["models"], 1)
    assert run(project) == {}
    anew = write_study(Project(project.folder / "anew"), Y[:46], r[:46], **options)
    anew("run")
    assert_same(project, anew)


@pytest.mark.parametrize(("day", "state"), [(59, 48), (40, 32)])
def test_a_corrected_day_restarts_from_a_state_before_it(study, whole, run, day, state):
    wrong = Y.copy()
    wrong[day] *= 2
    write_daily(study, wrong, r)("run")
    assert not study.read("forecast/next.parquet").equals(whole.read("forecast/next.parquet"))
    assert run(write_daily(study, Y, r))["ue"] == DAYS - state
    assert_same(study, whole)


def test_holdings_from_a_new_date_redo_no_day(study, run):
    study.write("book.csv", rows := f"date,symbol,weight\n{DATES[30]},A,1\n")
    study("run")
    study.write("book.csv", f"{rows}{DATES[DAYS]},B,2\n")
    assert run(study) == {}
    assert study.read("forecast/risk_shares.parquet").iloc[-1][["symbol", "weight"]].tolist() == [
        "B",
        2,
    ]


def test_a_new_model_spares_the_others_and_force_spares_none(study, whole, run):
    assert run(study, "--set", "forecast.models=[har, ue]") == {"har": DAYS}
    assert run(study) == {"ewma": DAYS}
    assert_same(study, whole)
    assert run(study, "--force") == {"ue": DAYS, "ewma": DAYS}
    assert_same(study, whole)


@pytest.mark.parametrize("name", ["_states/ue.32", "_states/ue.ledger", "covariances"])
def test_a_lost_or_damaged_file_is_made_again(study, whole, name):
    path = study.out / f"forecast/{name}.parquet"
    content = bytearray(path.read_bytes())
    content[len(content) // 8] ^= 1
    for spoil in (lambda: path.write_bytes(content), path.unlink):
        spoil()
        study("run")
        assert_same(study, whole)


def test_a_run_that_dies_between_the_steps_loses_nothing(study, whole, run, monkeypatch):
    write_daily(study, Y[:58], r[:58])("run")
    before = study.read("forecast/covariances.parquet")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(covariances, "matrix_rows", lambda *_: 1 / 0)
        write_daily(study, Y[:59], r[:59])("run")
    assert study.read("forecast/covariances.parquet").equals(before)
    assert run(write_daily(study, Y, r))["ue"] == DAYS - 48
    assert_same(study, whole)


def test_keep_days_limits_the_matrices_and_nothing_else(study, whole, run):
    every_day = whole.read("forecast/covariances.parquet")
    for days, options in ((DAYS - 1, {"ue": 11, "ewma": 11}), (DAYS, {"ue": 1, "ewma": 1})):
        write_daily(study, Y[:days], r[:days])
        assert run(study, "--set", "forecast.keep_days=3") == options
        kept = every_day[every_day.date.isin(DATES[days - 3 : days])].reset_index(drop=True)
        assert study.read("forecast/covariances.parquet").equals(kept)
    assert study.read("forecast/losses.parquet").equals(whole.read("forecast/losses.parquet"))
    assert run(study, "--set", "forecast.keep_days=0") == {}
    assert study.read("forecast/covariances.parquet").empty
    study("run")
    assert_same(study, whole)


def test_no_forecast_sees_the_future(project):
    options = {"models": ["ue", "calibrated"], "span": "close_to_close"}
    options |= {"portfolios": {"equal": "equal"}}
    later = write_study(project, Y, r, **options)
    later("run")
    names = ("covariances", "weights", "risk")
    whole = {name: later.read(f"forecast/{name}.parquet") for name in names}
    for days in (27, 43):  # before a listing, and while D is absent but has not yet left
        cut = write_study(Project(project.folder / str(days)), Y[:days], r[:days], **options)
        cut("run")
        later("run", "--set", f"forecast.end={days}")
        for name in ("scores", "horizon_scores", "backtest", "losses", "covariances"):
            assert cut.read(path := f"forecast/{name}.parquet").equals(later.read(path))

        for ahead, every_day in zip(("next", "weights", "risk"), whole.values(), strict=True):
            known = cut.read(f"forecast/{ahead}.parquet")
            assert known.date.max() == DATES[days]
            same = every_day[every_day.date.isin(known.date)].reset_index(drop=True)
            columns = known.columns.drop("return", errors="ignore")
            assert known[columns].equals(same[columns])


def test_a_state_of_another_layout_is_made_again(study, whole, run):
    write_daily(study, Y[:59], r[:59])("run")
    path = study.out / "forecast/_states/ue.59.parquet"
    arrays = {name.replace("model.", "model.old_"): a for name, a in read_arrays(path).items()}
    write_arrays(path, arrays, read_header(path))
    assert run(write_daily(study, Y, r)) == {"ue": DAYS - 48, "ewma": 1}
    assert_same(study, whole)
