"""However a file was saved, the prices are the same."""

import pytest

from rkpipe.readers.cells import text
from tests.readers.samples import SAVED
from tests.support import random_day, trade

EXPECTED = [
    ("NA", "2007-06-20 09:30:02", 10.5),
    ("NA", "2007-06-20 13:05:00", 1234.25),
    ("ON", "2007-06-20 15:59:59", 20.75),
]


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_file_gives_the_prices_of_a_clean_one(project, form, either_parser):
    project.run_on(SAVED[form])
    assert project.prices() == EXPECTED


def test_day_and_month_in_doubt_need_the_setting(project):
    rows = [trade(date="06/07/2007")]
    assert "input.date_order" in project.run_on(rows, status=1).stderr
    project.run_on(rows, input={"date_order": "dmy"})
    assert project.prices() == [("A", "2007-07-06 10:00:00", 10)]


def test_a_late_date_settles_the_order_of_day_and_month(project):
    project.run_on([trade(date="06/07/2007")] * 2000 + [trade(date="13/07/2007")])
    assert [time[:10] for _, time, _ in project.prices()] == ["2007-07-06", "2007-07-13"]


@pytest.mark.parametrize("jobs", [1, 3])
def test_block_boundaries_change_neither_prices_nor_line_numbers(project, monkeypatch, jobs):
    rows = random_day("2007-06-20", trades=1500)
    project.run_on(rows)
    whole = project.prices()
    monkeypatch.setattr(text, "BLOCK_BYTES", 5000)
    project.run_on(rows, run={"jobs": jobs})
    assert project.prices() == whole
    rows[4000] = trade(price="x")
    assert "line 4002:" in project.run_on(rows, status=1).stderr
