import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import csv

from rkpipe.readers.cells.splitting import split_block
from rkpipe.readers.cells.table import Hints
from rkpipe.readers.values.columns import to_labels

HINTS = Hints(frozenset({0}), numeric=1)
texts = st.text("AB 1", max_size=2) | st.text("AB", min_size=14, max_size=20)
numbers = st.from_regex(r"[0-9]{1,7}(\.[0-9]{0,8})?|\.[0-9]", fullmatch=True)


def split(text):
    return split_block(text.encode(), ",", 3, [0, 1, 2], HINTS)


@settings(max_examples=100)
@given(st.lists(st.tuples(texts, numbers, texts), min_size=1), st.sampled_from(["\n", "\r\n"]))
def test_the_columns_are_those_of_a_plain_split(rows, newline):
    found = split("".join(",".join(row) + newline for row in rows))
    labels, prices, others = zip(*rows, strict=True)
    assert found[0].to_pylist() == list(labels)
    assert found[1].to_pylist() == [float(price) for price in prices]
    assert found[2].to_pylist() == list(others)


@pytest.mark.parametrize("seed", range(12))
def test_long_similar_and_many_labels_are_read_as_by_arrow(seed):
    rng = np.random.default_rng(seed)
    stems = [f"BTC-USD-2024{number:04}-C-65000" for number in range(rng.choice([1, 30, 3000]))]
    labels = [stem[:length] for stem in stems for length in (0, 7, 8, 9, 13, 14, 15, 16, 17, 24)]
    quote, newline = ('"' if seed % 2 else ""), ("\r\n" if seed % 4 > 1 else "\n")
    block = "".join(
        f"{quote}{first}{quote},{price:.{seed}f},{quote * wrap}{last}{quote * wrap}{newline}"
        for (first, last), price, wrap in zip(
            rng.choice(labels, (20_000, 2)),
            rng.random(20_000),
            rng.integers(0, 2, 20_000),
            strict=True,
        )
    ).encode()
    expected = csv.read_csv(
        pa.BufferReader(block),
        csv.ReadOptions(column_names=list("abc")),
        convert_options=csv.ConvertOptions(column_types={"b": pa.float64()}),
    )
    found = split_block(block, ",", 3, [0, 1, 2], Hints(frozenset({0, 2}), numeric=1))
    for position, column in enumerate(expected.columns):
        assert found[position].cast(column.type).equals(column.combine_chunks())


def test_more_texts_than_slots_keep_their_own_labels():
    cells = [f"S{number}" for number in np.random.default_rng(0).integers(0, 9000, 50_000)]
    labels = to_labels(split("".join(f"{cell},1,\n" for cell in cells))[0])
    assert [labels.values[code] for code in labels.codes] == cells
    assert len(labels.values) == len(set(cells))


@pytest.mark.parametrize("length", [1, 7, 8, 9, 16, 17])
def test_texts_that_differ_in_the_last_byte_stay_apart_to_the_blocks_end(length):
    cells = ["A" * (length - 1) + last for last in "ABAB"]
    block = "".join(f"{cell}\n" for cell in cells).encode()
    assert split_block(block, ",", 1, [0], HINTS)[0].to_pylist() == cells


@pytest.mark.parametrize("cell", ["", ".", "-1", "1e3", "1.2.3", " 1", "0.1234567890123456"])
def test_any_other_number_stays_text(cell):
    assert split(f"A,1,\nA,{cell},\n")[1] == pa.array(["1", cell])


@pytest.mark.parametrize(
    "text",
    [
        *("A,1,x", "A,1\nB,2,x,y\n", "A,1,x\n\n", "É,1,x\n"),
        *('"A,1",x\n', '"A""B",1,x\n', 'A, "1",x\n', '",1,"\n', '"A"B,1,x\n', 'A,1,"x\nA",1,x\n'),
    ],
)
def test_what_is_not_plain_is_left_to_arrow(text):
    assert split(text) is None
