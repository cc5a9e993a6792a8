"""A file that is overwritten each night: what bad downloads do, for every kind of input."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.ingest.downloads import (
    CLOSES,
    DAYS,
    KINDS,
    assert_history_of,
    configure,
    download,
    history,
    night,
    readings,
    run,
    started,
    text,
)

INTRADAY_AND_DAILY = ["bars", "prices"]


@pytest.mark.parametrize("kind", KINDS)
def test_what_a_fragment_lacks_is_named_once_and_comes_back(project, kind):
    mail = night(started(project, kind), kind, CLOSES[2:4], status=None)
    assert f"lacks values of A, B, C that were read before (5 days, {DAYS[4]} to {DAYS[8]})" in mail
    assert "lacks" not in run(project, status=None)
    assert "lacks" not in night(project, kind, CLOSES[7:12])
    assert_history_of(project, kind, CLOSES[:12])


@pytest.mark.parametrize("kind", INTRADAY_AND_DAILY)
def test_a_delisted_column_is_named_once_and_its_past_stays(project, kind):
    assert "lacks values of C" in night(started(project, kind), kind, CLOSES[2:10][["A", "B"]])
    assert "lacks" not in night(project, kind, CLOSES[5:11][["A", "B"]])
    night(project, kind, CLOSES[9:12][["A", "B"]])
    assert_history_of(project, kind, CLOSES[:12].assign(C=CLOSES.C[:9]))


@pytest.mark.parametrize("cut", ["start", "end"])
def test_a_part_of_a_day_never_replaces_the_whole(project, cut):
    header, *rows = text("bars", CLOSES[2:10]).splitlines()
    rows.sort(key=lambda row: row.split(",")[1])
    started(project, "bars").write(
        "raw/recent.csv", "\n".join([header, *(rows[6:] if cut == "start" else rows[:-45]), ""])
    )
    assert ("lacks values" in run(project)) == (cut == "end")
    night(project, "bars", CLOSES[9:11])
    assert_history_of(project, "bars", CLOSES[:11])
    assert project.read("clean/_counts").trades.unique().tolist() == [14]


@pytest.mark.parametrize("kind", INTRADAY_AND_DAILY)
@pytest.mark.parametrize(("ratio", "assumed"), [(1.03, "a revision"), (0.5, "as for a split")])
def test_one_shared_close_is_a_revision_unless_it_looks_like_a_split(project, kind, ratio, assumed):
    assert assumed in night(started(project, kind), kind, CLOSES[8:10] * [ratio, 1, 1])
    expected = CLOSES[:10].copy()
    expected.iloc[8:, 0] *= ratio if assumed == "a revision" else 1
    assert_history_of(project, kind, expected)


@pytest.mark.parametrize("kind", INTRADAY_AND_DAILY)
def test_returns_run_through_a_rescaled_window(project, kind):
    assert night(started(project, kind), kind, CLOSES[2:10] * [0.99, 1, 1]) == ""
    assert "as for a split" in night(project, kind, CLOSES[6:11] * [0.99, 0.8, 1])
    night(project, kind, CLOSES[11:12] * [0.99, 0.8, 1])
    assert_history_of(project, kind, CLOSES[:12])


def test_two_present_files_of_prices_may_differ_by_a_ratio_alone(project):
    night(configure(project, "prices"), "prices", CLOSES[:8].round(2), name="1.csv")
    adjusted = (CLOSES[2:10] * [0.97, 1, 1]).round(2)
    assert night(project, "prices", adjusted, name="2.csv") == ""
    np.testing.assert_allclose(history(project).returns(), np.log(CLOSES).diff()[1:10], atol=3e-4)
    adjusted.loc[DAYS[5], "B"] += 0.01
    error = night(project, "prices", adjusted, name="2.csv", status=1)
    assert all(word in error for word in ("1.csv", "2.csv", DAYS[5], "value for B"))


@pytest.mark.parametrize("kind", ["bars", "returns"])
def test_the_store_grows_by_the_new_day(project, kind):
    started(project, kind)
    for start in (2, 3):
        assert night(project, kind, CLOSES[start : start + 8]) == ""
    sizes = sorted(path.stat().st_size for path in project.out.glob("clean/_parts/*"))
    if kind == "bars":
        assert len(sizes) == 4
        assert sizes[-2] < sizes[-1] / 2  # a day against eight, each with the same overhead
    else:
        assert sorted(len(pd.read_parquet(path)) for path in readings(project)) == [1, 1, 1, 8]


@pytest.mark.parametrize("kind", INTRADAY_AND_DAILY)
def test_a_study_that_is_refused_for_too_few_days_gets_there(project, kind):
    started(project, kind).configure(fit={"burn_in": 2, "train_end": 11})
    assert "usable days" in night(project, kind, CLOSES[9:10], status=1)
    night(project, kind, CLOSES[10:12])
    assert history(project).days[-3:] == DAYS[9:12]


def test_a_study_can_start_from_one_close_a_night(project):
    configure(project, "prices")
    for day in range(4):
        night(project, "prices", CLOSES[day : day + 1], status=int(day < 3))
    assert_history_of(project, "prices", CLOSES[:4])


@pytest.mark.parametrize("kind", INTRADAY_AND_DAILY)
def test_forget_takes_one_file_out_and_no_other(project, kind):
    night(started(project, kind), kind, CLOSES[14:15], name="misdated.csv")
    (project.folder / "raw/misdated.csv").unlink()
    assert "did you mean" in project("forget", project.folder / "raw/misdate.csv", status=1).stderr
    assert f"(1 day, {DAYS[14]})" in project("forget", "raw/misdated.csv", "--dry-run").stdout
    run(project)
    assert history(project).record.last_day == DAYS[14]
    project("forget", "raw/misdated.csv")
    run(project)
    assert_history_of(project, kind, CLOSES[:9])

    assert "afresh" in project("forget", "raw/rec*").stdout
    run(project)
    assert_history_of(project, kind, CLOSES[1:9])
    assert len(readings(project)) == 1


def test_a_deleted_row_does_not_hide_another_files_value(project):
    night(configure(project, "returns"), "returns", CLOSES[:8], name="1.csv")
    (project.folder / "raw/1.csv").unlink()
    night(project, "returns", CLOSES[2:9])
    night(project, "returns", CLOSES[3:10].drop(DAYS[7]))
    assert_history_of(project, "returns", CLOSES[:10])


def test_forgetting_a_download_leaves_the_one_that_it_covered(project):
    night(configure(project, "returns"), "returns", CLOSES[:8], name="1.csv")
    (project.folder / "raw/1.csv").unlink()
    night(project, "returns", CLOSES[:9], name="2.csv")
    (project.folder / "raw/2.csv").unlink()
    project("forget", "raw/2.csv")
    run(project)
    assert_history_of(project, "returns", CLOSES[:8])


@pytest.mark.parametrize("kind", ["trades", "returns"])
def test_a_lost_reading_is_named_and_mended_from_its_file(project, kind):
    night(configure(project, kind), kind, CLOSES[:5], name="old.csv")
    (lost,) = readings(project)
    (project.folder / "raw/old.csv").unlink()
    night(project, kind, CLOSES[5:9])
    lost.unlink()
    message = run(project, status=0 if kind == "trades" else 1)  # cleaned days stand in for rows
    assert f"old.csv (5 days, {DAYS[0]} to {DAYS[4]})" in message
    assert night(project, kind, CLOSES[:5], name="old.csv") == ""
    assert_history_of(project, kind, CLOSES[:9])


@pytest.mark.parametrize("kind", INTRADAY_AND_DAILY)
def test_a_damaged_catalog_is_never_taken_for_an_empty_one(project, kind):
    catalogs = sorted(started(project, kind).out.rglob("catalog*.parquet"))
    for path in catalogs:
        path.write_bytes(b"PAR1")
        assert run(project) == ""
    assert_history_of(project, kind, CLOSES[:9])
    for path in catalogs:
        path.unlink()
    assert "catalog" in run(project, status=1)
    assert len(readings(project)) == 2


def test_a_missing_covariance_stays_in_the_status(project):
    configure(project, "covariances")
    table = pd.read_csv(download(project, "covariances", CLOSES[:8]), index_col=0)
    table.loc[DAYS[5], "A_B"] = np.nan
    project.write("raw/recent.csv", table.to_csv())
    assert "lacks a covariance" in run(project)
    assert night(project, "covariances", CLOSES[8:9], name="next.csv") == ""
    assert "lacks a covariance" in " ".join(
        json.loads(project("status", "--json").stdout)["warnings"]
    )


@pytest.mark.parametrize("kind", INTRADAY_AND_DAILY)
def test_a_feed_that_has_stopped_fails_after_the_work_is_done(project, kind, monkeypatch):
    download(configure(project, kind, run={"max_age": 2}), kind, CLOSES[:9])  # to a Friday

    def at(time, status):
        monkeypatch.setattr("rkpipe.pipeline.age.time_ns", lambda: pd.Timestamp(time).value)
        return project("run", status=status)

    result = at("2007-09-19 16:01-04:00", status=1)
    assert f"end on {DAYS[8]}, 3 trading days ago" in result.stderr
    assert "Forecast for 2007-09-17" in result.stdout
    at("2007-09-19 15:59-04:00", status=0)
