"""A notice is told once, by its kind and subject, and many of a kind take one line."""

from rkpipe.notices import Notice
from rkpipe.pipeline.notice_log import MOST_LINES, sum_up
from tests.support import DAYS, write_day


def test_many_of_one_kind_become_one_line_and_a_few_stay_whole():
    many = [Notice("gap", str(day), f"day {day}: no price.", "Mend it.") for day in range(40)]
    few = [Notice("jump", symbol, f"{symbol} jumps.") for symbol in "AB"]
    assert sum_up(few, "status") == ["A jumps.", "B jumps."]
    assert sum_up([*few, *many], "status")[2:] == [
        "day 39: no price. Mend it. (And 39 more like it.) `status` lists all 42 warnings.",
    ]


def test_many_kinds_are_cut_off_with_a_word():
    lines = sum_up([Notice(str(number), "", "Text.") for number in range(99)], "status")
    assert len(lines) == MOST_LINES
    assert lines[-1].endswith("lists all 99 warnings.")


def test_new_wording_is_no_news_but_a_cause_that_returns_is(market, monkeypatch):
    def run_with(symbols):
        write_day(market.folder / "raw", DAYS[3], symbols=symbols)
        return market("run", "--until", "sync", "--quiet").stderr

    assert f"{DAYS[3]} is skipped" in run_with("AB")
    with monkeypatch.context() as reworded:
        reworded.setattr("rkpipe.stages.sync.KEEP_THE_DAY", "Other words.")
        assert market("run", "--until", "sync", "--quiet", "--force").stderr == ""
    assert run_with("ABC") == ""
    assert f"{DAYS[3]} is skipped" in run_with("AB")


def test_a_lost_log_repeats_nothing(market):
    write_day(market.folder / "raw", DAYS[3], symbols="AB")
    market("run", "--until", "sync")
    (market.out / "_notices.json").write_text("[")
    assert market("run", "--until", "sync", "--quiet").stderr == ""
