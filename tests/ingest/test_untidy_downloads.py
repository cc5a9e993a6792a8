"""Downloads as vendors give them: rounded, cut within a day, and with two changes at once."""

import gzip
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.ingest.downloads import CLOSES, DAYS, configure, history, night, run, started, text
from tests.support import random_day, rkpipe

HALF = [0.5, 1, 1]


def assert_returns_of(project, closes, atol=1e-12):
    expected = np.log(closes).diff().loc[history(project).days]
    assert expected.index[-1] == closes.index[-1]
    assert len(expected) >= len(closes) - 1
    np.testing.assert_allclose(history(project).returns()[1:], expected[1:], atol=atol)


def remove(project, name):
    (project.folder / "raw" / name).unlink()


def follow_the_remedy(message):
    rkpipe(*shlex.split(re.search("`rkpipe (forget .*?)`", message)[1]))


@pytest.mark.parametrize(("first", "revised", "ratio"), [(7, 8, 0.5), (2, 2, 0.9)])
def test_a_revised_close_does_not_hide_a_rescaling(project, first, revised, ratio):
    closes = CLOSES[:10].copy()
    closes.iloc[revised, 0] *= 1.01
    night(started(project, "prices"), "prices", closes[first:] * [ratio, 1, 1])
    assert_returns_of(project, closes)


def test_shared_closes_without_a_ratio_are_said_to_be_revised(project):
    closes = CLOSES[:10].copy()
    closes.iloc[7:9, 0] *= [1.03, 1.01]
    assert "a revision" in night(started(project, "prices"), "prices", closes[7:])
    assert_returns_of(project, closes)


def test_prices_without_cents_show_their_ratio(project):
    night(configure(project, "prices"), "prices", (CLOSES[:8] * 40).round())
    night(project, "prices", (CLOSES[2:10] * 40 * [0.97, 1 / 3, 1]).round())
    assert_returns_of(project, CLOSES[:10], atol=2e-3)


def test_an_old_file_that_is_copied_again_does_not_set_the_basis(project):
    configure(project, "prices")
    for name, closes in [("1", CLOSES[:8]), ("2", CLOSES[4:10] * HALF), ("1", CLOSES[:8])]:
        night(project, "prices", closes, name=f"{name}.csv")
    night(project, "prices", CLOSES[10:11] * HALF, name="3.csv")
    assert_returns_of(project, CLOSES[:11])


def test_the_remedy_for_prices_that_were_wrong_and_not_rescaled_works(project, monkeypatch):
    monkeypatch.chdir(configure(project, "prices").folder)
    night(project, "prices", CLOSES[:5], name="1.csv")
    night(project, "prices", CLOSES[5:8] * [100, 1, 1], name="2.csv")
    remove(project, "2.csv")
    follow_the_remedy(night(project, "prices", CLOSES[5:10], name="3.csv"))
    run(project)
    assert_returns_of(project, CLOSES[:10])


def test_two_present_files_of_bars_on_different_bases_are_not_pooled(project):
    night(configure(project, "bars"), "bars", CLOSES[:8], name="1.csv")
    assert night(project, "bars", CLOSES[4:10] * [0.99, 1, 1], name="2.csv") == ""
    assert_returns_of(project, CLOSES[:10])
    assert "would run" not in project("run", "--until", "fit", "--dry-run").stdout
    remove(project, "1.csv")
    run(project)
    assert_returns_of(project, CLOSES[:10])


def test_a_day_that_two_files_share_has_the_basis_of_each_symbols_own_file(project):
    with_a_gap = CLOSES[:6].copy()
    with_a_gap.iloc[4, 0] = np.nan
    night(configure(project, "bars"), "bars", with_a_gap)
    remove(project, "recent.csv")
    night(project, "bars", CLOSES[2:6][["A", "B"]] * [0.9, 1], name="new.csv")
    night(project, "bars", CLOSES[6:7] * [0.9, 1, 1], name="next.csv")
    assert_returns_of(project, CLOSES[:7])


@pytest.mark.parametrize("rows_cut", [6, 30])
def test_a_rescaled_window_under_a_new_name_may_start_within_a_day(project, rows_cut):
    night(configure(project, "bars"), "bars", CLOSES[:6])
    remove(project, "recent.csv")
    header, *rows = text("bars", CLOSES[2:7] * [0.8, 1, 1]).splitlines()
    rows.sort(key=lambda row: row.split(",")[1])
    project.write("raw/new.csv", "\n".join([header, *rows[rows_cut:], ""]))
    run(project)
    assert_returns_of(project, CLOSES[:7])
    assert project.read("clean/_counts").trades.unique().tolist() == [14]


def test_a_window_that_starts_a_few_trades_into_a_day_costs_none(project):
    rows = [row for day in DAYS[:4] for row in random_day(day)]
    rows.sort(key=lambda row: [field.zfill(8) for field in row.split(",")[1:3]])
    for window in (rows[:1080], rows[364:]):
        assert "lacks" not in project.run_on(window).stderr
    assert project.read("clean/_counts").trades.sum() == len(rows)


def test_files_that_go_as_new_ones_come_are_named_the_first_time(project):
    night(configure(project, "returns"), "returns", CLOSES[:8], name="0.csv")
    for start in (1, 2):
        remove(project, f"{start - 1}.csv")
        mail = night(project, "returns", CLOSES[start : start + 8], name=f"{start}.csv")
        assert ("is gone" in mail) == (start == 1)
    remove(project, "2.csv")
    assert "is gone" in run(project)


def test_a_trial_of_dates_on_tonights_download_does_not_stop_the_next_night(project):
    configure(project, "bars")
    night(project, "bars", CLOSES[:6], "--set", f"dates.end={DAYS[4]}")
    night(project, "bars", CLOSES[1:7])
    assert_returns_of(project, CLOSES[:7])


def test_the_remedy_for_one_download_that_was_read_in_part_keeps_the_others(project, monkeypatch):
    monkeypatch.chdir(configure(project, "bars").folder)
    night(project, "bars", CLOSES[:5])
    night(project, "bars", CLOSES[1:6], "--set", "symbols=[A,B]")
    follow_the_remedy(night(project, "bars", CLOSES[2:7], status=1))
    run(project)
    assert_returns_of(project, CLOSES[:7])


def test_a_long_table_that_is_cut_is_named_though_it_stops_a_fixed_universe(project):
    configure(project, "prices", universe="fixed")
    project.configure(input={"returns": "close.csv.gz", "returns_are": "prices"})

    def deliver(closes, rows=None, status=0):
        table = closes.round(2).rename_axis(columns="symbol").unstack().rename("close")[:rows]
        project.write("close.csv.gz", gzip.compress(table.to_csv().encode()))
        return run(project, status=status)

    deliver(CLOSES[:8])
    assert "lacks values of C" in deliver(CLOSES[1:9] * HALF, rows=19, status=1)
    deliver(CLOSES[2:10] * HALF)
    assert_returns_of(project, CLOSES[:10], atol=5e-4)


def test_a_file_a_symbol_rolls_and_is_rescaled_on_its_own(project):
    configure(project, "prices", universe="fixed")
    for start, scale in enumerate([1, 1, [0.99, 1, 1]]):
        for symbol, closes in (CLOSES[start : start + 8] * scale).items():
            project.write(f"raw/{symbol}.csv", pd.DataFrame({"close": closes}).to_csv())
        assert run(project) == "" or not start
    assert_returns_of(project, CLOSES[:10])
