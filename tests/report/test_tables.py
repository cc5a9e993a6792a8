from rkpipe.report.tables import Table

TABLE = Table(["model", "x"], [["a_b & 5%|", "-1.5"]], ["costs $1"])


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
