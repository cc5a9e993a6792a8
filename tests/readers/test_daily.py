import numpy as np
import pytest

from rkpipe import DataError
from rkpipe.readers.tables.daily import read_daily
from rkpipe.readers.tables.layout import Layout
from rkpipe.readers.values.names import Selection

CLEAN = "date,NA_NA,ON_NA,ON_ON\n2007-06-19,1.5,0.25,2\n2007-06-20,3,-0.5,4\n"
EXPECTED = [[[1.5, 0.25], [0.25, 2]], [[3, -0.5], [-0.5, 4]]]
SAVED = {
    "lower triangle": CLEAN,
    "upper triangle": CLEAN.replace("ON_NA", "NA_ON"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "title and empty rows": f"Kernels\n\n{CLEAN},,,\n",
    "header case": CLEAN.title(),
    "unnamed dates": CLEAN.replace("date", ""),
    "R's row names": CLEAN.replace("date,", ""),
    "R's write.table": '"NA_NA" "ON_NA" "ON_ON"\n"2007-06-19" 1.5 0.25 2\n"2007-06-20" 3 -0.5 4\n',
    "stamped at the close": CLEAN.replace("-19", "-19 16:00:00").replace("-20", "-20T13:00"),
    "latest first, day first": "Date,NA_NA,ON_NA,ON_ON\n20/6/07,3,-.5,4\n19/6/07,1.5,.25,2\n",
    "long": "date,symbol_i,symbol_j,cov\n"
    + "".join(
        f"2007-06-{19 + t},{a},{b},{EXPECTED[t][i][j]}\n"
        for t in (0, 1)
        for i, a in enumerate(["NA", "ON"])
        for j, b in enumerate(["NA", "ON"])
    ),
}


def read(project, content, pairs=True, symbols=None):
    path = project.write("daily.csv", content)
    return read_daily([path], pairs, Layout(), Selection(symbols, {}), range(10**6))


@pytest.mark.parametrize("form", SAVED)
def test_covariances_however_they_were_saved(project, form):
    found = read(project, SAVED[form])
    assert found.symbols == ["NA", "ON"]
    assert found.days.astype("datetime64[D]").astype(str).tolist() == ["2007-06-19", "2007-06-20"]
    np.testing.assert_array_equal(found.values, EXPECTED)


def test_returns_follow_the_order_of_symbols_and_ignore_gaps_in_others(project):
    found = read(project, ",date,A,B,C\n0,2007-06-19,0.1,,0.3\n", pairs=False, symbols=["C", "A"])
    assert found.values.tolist() == [[0.3, 0.1]]


@pytest.mark.parametrize(("pairs", "name"), [(True, "A_A"), (False, "A")])
def test_a_column_of_words_is_passed_over_with_a_warning(project, pairs, name):
    found = read(project, f"date,{name},Notes\n2007-06-19,1,\n2007-06-20,2,checked\n", pairs)
    assert (found.symbols, found.values.ravel().tolist()) == (["A"], [1, 2])
    assert "column Notes holds only words" in found.warnings[0]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "#VALUE!", "0.5%"])
def test_a_symbol_without_one_readable_return_is_an_error(project, cell):
    with pytest.raises(DataError, match="in column B is not a number"):
        read(project, f"date,A,B\n2007-06-19,1,{cell}\n", pairs=False)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("-0.5", ""), "line 3: '' in column ON_NA is not a number"),
        (CLEAN.replace("06-20", "06-19"), "2007-06-19 has more than one value"),
        (CLEAN.replace("06-20", "06-20 15:00:00Z"), "line 3: .* is not a date"),
        ("date,A_A,B_B\n2007-06-19,1,2\n", "no value for A and B"),
        ("date,A,B\n2007-06-19,1,2\n", "is not A_B"),
    ],
)
def test_a_gap_or_a_repeat_is_an_error(project, content, cause):
    with pytest.raises(DataError, match=cause):
        read(project, content)
