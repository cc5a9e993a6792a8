from rkpipe.report.tables import Tabular, score_table
from rkpipe.stages.forecast.outputs import SCORES

TABLE = Tabular(["model", "x"], [["a_b & 5%|", "-1.5"]], ["costs $1"])


def test_latex_keeps_text_as_text():
    lines = TABLE.latex().splitlines()
    assert lines[2:7] == [
        r"\toprule",
        r"model & x \\",
        r"\midrule",
        r"a\_b \& 5\%\textbar{} & $-$1.5 \\",
        r"\bottomrule",
    ]
    assert r"costs \$1" in lines[7]


def test_markdown_keeps_its_columns():
    assert TABLE.markdown().splitlines()[2] == r"| a\_b & 5%\| | -1.5 |"


def test_names_cannot_act_as_markup():
    table = Tabular(["name"], [["[1cm]"], ["*a--b\n\nc"], ["$x$ &amp;"]])
    assert table.latex().splitlines()[5:7] == [r"{[}1cm] \\", r"{*}a-{}-b  c \\"]
    assert table.markdown().splitlines()[3:5] == [r"| \*a--b  c |", r"| \$x\$ \&amp; |"]


def scores(**tests):
    row = dict.fromkeys(f"{t}{s}" for t in ("", "dm_", "dm_p_", "mcs_p_") for s in SCORES)
    row |= {"days": 12, "mvp": 0.01, "turnover": None}
    return score_table([row | {"model": "ue"}, row | {"model": "ewma"} | tests], {}, 256)


def test_a_test_without_a_p_value_is_not_shown():
    table = scores(dm_mvp=-2.5)
    assert table.header == ["model", "days", "mvp", "annualised", "turnover"]
    assert table.rows[0][2:4] == ["0.010000", "16.0%"]
    assert "too few" in table.notes[-1]
    assert [row[-1] for row in scores(dm_mvp=-9, dm_p_mvp=1e-9).rows] == ["-", "-9.00 (<0.001)"]
