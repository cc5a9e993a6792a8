"""Layouts, with and without settings."""

import pytest

from tests.readers.samples import DAILY_TAQ, RECOGNISED, zipped
from tests.support import recipe, trade

EXPECTED = [("IBM", "2018-01-02 09:30:01", 150.25)]
CLASSES = "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE\n" + "".join(
    f"20180102,10:00:00,{symbol},{price}\n"
    for price, symbol in enumerate(["BRK,A", "BRK,B", "GOOG,", "GOOG,L"], 1)
)


RECIPES = {
    "LOBSTER": (
        "IBM_2018-01-02_34200000_57600000_message_1.csv",
        "34201.1,1,7,10,990000,1\n34201.2,4,7,10,1502500,1\n",
    ),
    "LEAN": (
        "ibm/20180102_trade.zip",
        zipped(day="34201100,1502500,100,N,1,0\n34201200,990000,100,N,1,1\n"),
    ),
    "Kibot": ("IBM.txt", "01/02/2018,09:30:01,150.25,100\n01/13/2018,09:30:01,1,100\n"),
    "Course": ("taq-ibm-t.txt", "date  hour minute second price\n20180102  9 30 1 150.25\n"),
}


@pytest.mark.parametrize("name", RECOGNISED)
def test_taq_layouts_need_no_settings(project, name, either_parser):
    assert "warning" not in project.run_on(RECOGNISED[name], name=name).stderr
    assert project.prices() == EXPECTED


@pytest.mark.parametrize("vendor", RECIPES)
def test_the_documented_recipes(project, vendor, either_parser):
    name, content = RECIPES[vendor]
    project.run_on(content, name=name, input=recipe(vendor) | {"trades": name})
    assert project.prices() == EXPECTED


def test_times_in_another_zone(project):
    rows = [trade("IBM", "15:30:01", 150.25, "20180102")]
    assert "input.timezone" in project.run_on(rows, input={"timezone": "Asia/Tokyo"}).stderr
    project.run_on(rows, input={"timezone": "Europe/Paris"})
    assert project.prices() == EXPECTED


def test_a_number_as_the_time_needs_its_unit(project):
    assert "input.time_unit" in project.run_on([trade(time=36000)], status=1).stderr


def test_a_trailer_with_another_count_warns(project):
    assert "counts 9 trades" in project.run_on(DAILY_TAQ.replace("|1|||", "|9|||")).stderr


def test_share_classes_stay_apart(project, either_parser):
    project.run_on(CLASSES)
    assert [row[::2] for row in project.prices()] == [
        *(("BRK.A", 1), ("BRK.B", 2), ("GOOG", 3), ("GOOG.L", 4))
    ]


@pytest.mark.parametrize(
    ("symbol", "price"), [("BRK.B", 2), ("BRK B", 2), ("BRKB", 2), ("GOOG", 3), ("GOOGL", 4)]
)
def test_a_share_class_in_any_spelling(project, symbol, price):
    project.run_on(CLASSES, symbols=[symbol])
    assert [row[::2] for row in project.prices()] == [(symbol, price)]


def test_an_old_ticker_joins_the_new_one(project):
    rows = [trade("STA", date="20070226"), trade("TRV", date="20070227")]
    project.run_on(rows, input={"rename": {"STA": "TRV"}}, symbols=["TRV"])
    assert [symbol for symbol, _, _ in project.prices()] == ["TRV", "TRV"]


def test_the_rows_of_other_symbols_may_hold_anything(project, either_parser):
    rows = [trade("B", time="soon", price="none"), trade("A"), trade("B"), trade("A", ex="P")]
    project.run_on(rows, symbols=["A"], input={"keep": {"EX": "N"}})
    assert project.prices() == [("A", "2007-06-20 10:00:00", 10)]
    rows.append(trade("A", price="none"))
    assert "line 6: the price 'none'" in project.run_on(rows, status=1).stderr
