import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe.readers.values.columns import to_labels, to_numbers


@given(
    st.lists(st.text("AB ", max_size=3) | st.sampled_from("AB "), min_size=1, max_size=8),
    st.sampled_from([1, 3, 700, 2500]),
    st.integers(0, 9),
)
def test_every_short_cut_gives_the_stripped_texts(texts, run_length, offset):
    cells = np.resize(np.repeat(texts, run_length), 9000).tolist()
    labels = to_labels(pa.array(cells)[offset:])
    expected = [cell.strip() for cell in cells[offset:]]
    assert [labels.values[code] for code in labels.codes] == expected
    assert set(labels.values) == set(expected)


@pytest.mark.parametrize(
    ("cell", "decimal", "number"),
    [
        (".8494", ".", 0.8494),
        (" $1,234.50", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1,5e-3", ",", 0.0015),
        ("1,5", ".", np.nan),
        ("1.234", ",", np.nan),
        ("1.2.3", ".", np.nan),
        ("", ".", np.nan),
    ],
)
def test_numbers(cell, decimal, number):
    np.testing.assert_equal(to_numbers(pa.array([cell]), decimal), [number])
