import numpy as np
import pandas as pd
import pytest

from tests.support import HEADER, clock, random_day, trade


def times(project):
    return [time[11:] for _, time, _ in project.prices()]


def test_each_rule_removes_its_trades_and_counts_them(project):
    kept = [trade(price=10), trade(price=11, cond="E"), trade(price=15, cond="@F")]
    removed = {
        "hours": [trade(time="9:29:59")],
        "price": [trade(price=0), trade(price=-1)],
        "correction": [trade(price=99, corr=code) for code in (1, 8, 12)],
        "condition": [trade(price=99, cond=code) for code in ("Z", "4", "F I", "O")],
        "exchange": [trade(price=99, ex="D")] * 5,
    }
    project.run_on([row for rows in (kept, *removed.values()) for row in rows])
    assert project.prices() == [("A", "2007-06-20 10:00:00", 11)]  # the median comes last
    (counts,) = project.read("clean/_counts/2007-06-20.parquet").to_dict("records")
    assert [counts[f"removed_{rule}"] for rule in (*removed, "same_time")] == [1, 2, 3, 4, 5, 2]
    assert (counts["venue"], counts["trades"], counts["kept"]) == ("N", 18, 1)
    assert str(project.read("clean").time.dt.tz) == "America/New_York"


def test_times_are_truncated_before_the_hours_apply(project):
    rows = [trade(time=t) for t in ("9:29:59.9", "9:30:00.0", "16:00:00.4", "16:00:01.0")]
    project.run_on(rows)
    assert times(project) == ["09:30:00", "16:00:00"]
    project.run_on(rows, clean={"resolution": "1ms"})
    assert times(project) == ["09:30:00"]


def test_a_half_day_closes_at_one(project):
    project.run_on([trade(date="20071123", time=t) for t in ("12:59:00", "13:00:00", "13:47:00")])
    assert times(project) == ["12:59:00", "13:00:00"]


@pytest.mark.parametrize(
    ("clean", "price"),
    [
        ({}, 2),  # T and Q together outnumber N
        ({"exchange": "N"}, 1),
        ({"exchange": "Q"}, 2),
        ({"exchange": "all"}, 2.5),
        ({"exchange": "N", "exchange_by_symbol": {"A": "D"}}, 3),
    ],
)
def test_the_choice_of_venue(project, clean, price):
    prices = {"N": 1, "T": 2, "Q": 2, "D": 3}
    project.run_on([trade(ex=ex, price=prices[ex]) for ex in "NNNTTQQDDDDDDD"], clean=clean)
    assert project.prices()[0][2] == price


def test_odd_lots_are_kept_on_request(project):
    project.run_on([trade(cond="@ I")], clean={"conditions": ["I"]})
    assert len(project.prices()) == 1


def test_the_outlier_rule_is_off_unless_asked_for(project):
    rows = [
        trade(time=clock(36_000 + i), price=20 if i == 40 else 10 + i % 3 / 100) for i in range(99)
    ]
    project.run_on(rows)
    assert len(project.prices()) == 99
    project.run_on(rows, clean={"outliers": True})
    assert [price for _, _, price in project.prices() if price > 11] == []
    assert project.read("clean/_counts/2007-06-20.parquet").removed_outlier.item() == 1


def test_a_market_that_never_closes(project):
    week = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    rows = [trade(date="20070623", time="23:59:59"), trade(date="20070624", time="3:00:00")]
    project.run_on(rows, calendar={"timezone": "UTC", "days": week})
    assert [len(project.read(f"clean/2007-06-{day}.parquet")) for day in (23, 24)] == [1, 1]


def test_a_session_across_midnight_belongs_to_the_day_of_its_close(project):
    rows = [trade(date="20070619", time="18:00:00"), trade(time="15:00:00"), trade(time="16:30:00")]
    project.run_on(
        rows, calendar={"timezone": "America/Chicago", "open": "17:00", "close": "16:00"}
    )
    assert times(project) == ["18:00:00", "15:00:00"]
    assert len(project.read("clean/2007-06-20.parquet")) == 2


def test_another_exchanges_calendar(project):
    project.run_on([trade(time="8:30:00"), trade(time="17:00:00")], calendar="XLON")
    assert project.read("clean").time.tolist() == [pd.Timestamp("2007-06-20 07:30", tz="UTC")]


@pytest.mark.parametrize(
    ("rows", "clean", "warning"),
    [
        ([trade(time="19:00:00")] * 3 + [trade()], {}, "input.timezone"),
        ([trade(date="20070704")], {}, "is closed"),
        ([trade(ex="P")] * 99 + [trade()], {"exchange": "N"}, "clean.exchange removes"),
        ([trade(cond="I")] * 99 + [trade()], {}, "clean.conditions removes"),
    ],
)
def test_warnings_of_what_was_probably_not_meant(project, rows, clean, warning):
    assert warning in project.run_on(rows, clean=clean).stderr


def test_a_symbol_day_in_two_files_is_pooled_with_a_warning(project):
    for price in (10, 12):
        project.write(f"raw/{price}.csv", f"{HEADER}\n{trade(price=price)}\n")
    assert "10.csv, 12.csv" in project.configure(input={"trades": "raw"})("clean").stderr
    assert project.prices()[0][2] == 11


def test_trades_that_two_files_repeat_change_nothing_and_get_no_warning(project):
    rows = [trade(price=10), trade(price=12), trade(time="11:00:00", price=13)]
    project.write("raw/morning.csv", "\n".join([HEADER, *rows[:2], ""]))
    project.write("raw/whole.csv", "\n".join([HEADER, *reversed(rows), ""]))
    assert "warning" not in project.configure(input={"trades": "raw"})("clean").stderr
    assert [price for _, _, price in project.prices()] == [11, 13]


@pytest.mark.parametrize(
    ("closed", "warnings"),
    [({}, 1), ({"days": ["Mon", "Fri"]}, 0), ({"holidays": ["2007-06-24"]}, 0)],
)
def test_a_day_that_the_config_itself_closes_gets_no_warning(project, closed, warnings):
    rows = [*random_day("2007-06-24"), *random_day("2007-06-25")]
    calendar = {"timezone": "UTC", "open": "09:30", "close": "16:00"} | closed
    assert (
        project.run_on(rows, until="kernel", calendar=calendar).stderr.count("warning") == warnings
    )
    assert "2007-06-24: it is not a trading day" in project("status").stdout


def test_symbols_that_are_cleaned_together_get_what_each_gets_alone(project):
    rng = np.random.default_rng(0)
    rows = [
        trade(symbol, clock(rng.integers(34_150, 34_300)), 10 + rng.standard_t(1) ** 2, ex=venue)
        for symbol, venue in zip(
            rng.choice(list("ABC"), 900), rng.choice(list("NPD"), 900), strict=True
        )
    ]

    def cleaned(**settings):
        project.run_on(rows, clean={"outliers": True}, **settings)
        return [project.read(name) for name in ("clean", "clean/_counts/2007-06-20.parquet")]

    together = cleaned()
    assert (together[1].filter(regex="hours|exchange|same_time|outlier").sum() > 0).all()
    alone = [cleaned(symbols=[symbol]) for symbol in "ABC"]
    for table, parts in zip(together, zip(*alone, strict=True), strict=True):
        pd.testing.assert_frame_equal(table, pd.concat(parts, ignore_index=True))


def test_two_spellings_of_a_symbol_stay_apart_with_a_remedy_that_joins_them(project):
    rows = [trade("BRK.B"), trade("BRKB", time="11:00:00")]
    assert "input.rename: {BRKB: BRK.B}" in project.run_on(rows).stderr
    assert set(project.read("clean").symbol) == {"BRK.B", "BRKB"}
    assert "kept apart" not in project.run_on(rows, input={"rename": {"BRKB": "BRK.B"}}).stderr
    assert project.read("clean").symbol.tolist() == ["BRK.B", "BRK.B"]


def test_a_rule_without_its_column_is_announced_once(project):
    for day in (19, 20):
        project.write(f"raw/{day}.csv", f"SYMBOL,DATE,TIME,PRICE\nA,200706{day},10:00:00,1\n")
    messages = project.configure(input={"trades": "raw"}, clean={"exchange": "N"})("clean").stderr
    assert messages.count("the exchange rule is skipped") == 1
    assert len(project.prices()) == 2


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"symbols": ["IBM", "IBN"]}, "no trade of IBN (did you mean IBM?)"),
        ({"dates": {"start": "2008-01-01"}}, "runs from 2007-06-20"),
    ],
)
def test_a_selection_that_matches_nothing_is_an_error(project, settings, cause):
    assert cause in project.run_on([trade("IBM")], status=1, **settings).stderr
