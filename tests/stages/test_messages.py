from rkpipe.pipeline.reporting import MOST_LINES, summed_up


def test_warnings_with_one_remedy_become_one_line_and_a_few_stay_whole():
    many = [f"day {day}: no price. Mend it." for day in range(40)]
    few = ["A jumps. Exclude it.", "B jumps. Exclude it."]
    assert summed_up(few, "status") == few
    assert summed_up([*few, *many], "status") == [
        *few,
        "day 39: no price. Mend it. (And 39 more like it.) `status` lists all 42 warnings.",
    ]


def test_unlike_warnings_are_cut_off_with_a_word():
    lines = summed_up([f"Remedy {number}." for number in range(99)], "status")
    assert len(lines) == MOST_LINES
    assert lines[-1].endswith("lists all 99 warnings.")
