"""The compiled splitter, against Arrow's reader and Python's own parsing."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv

from rkpipe.readers.cells.splitting import split_block
from rkpipe.readers.cells.table import Hints, RowFilter
from rkpipe.readers.values.columns import to_labels

HINTS = Hints(repetitive=frozenset({0}), numeric=frozenset({1}), clocks=frozenset({2}))
PADDING = "PAD,1,10:00:00\n" * 5  # a block has at least 64 bytes


def split(text, hints=HINTS):
    parsed = split_block((PADDING + text).encode(), ",", 3, [0, 1, 2], hints)
    return parsed and {position: column[5:] for position, column in parsed[0].items()}


def random_cell(kind, rng):
    def digits(count):
        return "".join(rng.choice(list("0123456789"), count))

    if kind == "numeric":
        return rng.choice([digits(rng.integers(1, 9)), "."]) + rng.choice(["", "."]) + digits(2)
    if kind == "clocks":
        hour, fraction = rng.integers(24), "." + digits(rng.integers(1, 10))
        minutes = f":{rng.integers(60):02}:{rng.integers(60):02}"
        return rng.choice([f"{hour}", f"{hour:02}"]) + minutes + rng.choice(["", fraction])
    return "A" * rng.choice([0, 1, 7, 8, 15, 16, 70]) + rng.choice(["", "B", "C"])


def random_block(rng):
    """Return lines of cells of random kinds, in which a few bytes may then be damaged."""
    kinds = rng.choice(["repetitive", "numeric", "clocks", "text"], rng.integers(2, 7))
    pools = [[random_cell(kind, rng) for _ in range(rng.integers(1, 6))] for kind in kinds]
    if rng.random() < 0.3:
        pools = [[*pool, f'"{pool[0]}"'] for pool in pools]
    columns = [rng.choice(pool, count) for count in [rng.choice([3, 20, 600])] for pool in pools]
    newline = rng.choice(["\n", "\r\n"])
    block = bytearray(
        "".join(",".join(row) + newline for row in zip(*columns, strict=True)), "ascii"
    )
    for _ in range(rng.choice([0, 1, 3])):
        at = rng.choice([rng.integers(len(block)), max(0, len(block) - rng.integers(1, 12))])
        block[at : at + rng.integers(2)] = (
            rng.choice(list(b',\n":. -e069\0\xe9'), 1).astype("u1").tobytes()
        )
    hinted = {
        kind: frozenset(np.flatnonzero(kinds == kind).tolist()) for kind in set(kinds) - {"text"}
    }
    return bytes(block), len(kinds), hinted


def split_by_arrow(block, width):
    names = list(map(str, range(width)))
    table = csv.read_csv(
        pa.BufferReader(block),
        csv.ReadOptions(column_names=names, use_threads=False),
        convert_options=csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return [column.to_pylist() for column in table.columns]


def nanoseconds(clock):
    hour, minute, second = re.fullmatch(r"(\d\d?):([0-5]\d):([0-5]\d(?:\.\d+)?)", clock).groups()
    assert int(hour) < 24
    return int((3600 * int(hour) + 60 * int(minute) + Decimal(second)) * 10**9)


def is_split_as_by_arrow(seed):
    """Return whether a random block was plain, in which case it must agree with Arrow."""
    rng = np.random.default_rng(seed)
    block, width, hinted = random_block(rng)
    chosen = rng.random(block.count(b"\n")) < rng.choice([0, 0.5, 1, 1])
    row_filter = RowFilter(frozenset({int(rng.integers(width))}), lambda _: chosen)
    parsed = split_block(block, ",", width, range(width), Hints(**hinted, row_filter=row_filter))
    if parsed is None:
        return False
    for position, cells in enumerate(split_by_arrow(block, width)):
        assert parsed[1] == len(cells)
        column, expected = parsed[0][position], [cells[row] for row in np.flatnonzero(chosen)]
        if column.type == pa.float64():
            expected = list(map(float, expected))
        elif column.type == pa.time64("ns"):
            column, expected = column.view(pa.int64()), list(map(nanoseconds, expected))
        assert column.to_pylist() == expected, seed
    return True


def test_random_and_damaged_blocks_are_read_as_by_arrow():
    assert 100 < sum(map(is_split_as_by_arrow, range(300))) < 250


def test_each_kind_of_column_is_parsed():
    columns = split('"A",.5,9:30:01\r\nB,"12.",23:59:59.000000001\r\n')
    assert columns[0].dictionary.to_pylist() == ["PAD", "A", "B"]
    assert columns[1].to_pylist() == [0.5, 12]
    assert columns[2].view(pa.int64()).to_pylist() == [34_201 * 10**9, 86_399 * 10**9 + 1]


def test_the_fields_of_dropped_rows_are_not_parsed():
    row_filter = RowFilter(frozenset({0}), lambda columns: to_labels(columns[0]).apply("B".__ne__))
    hints = Hints(HINTS.repetitive, HINTS.numeric, HINTS.clocks, row_filter)
    assert split("B,junk,junk\nA,2,10:00:00\n", hints)[1].to_pylist() == [2]


def test_more_texts_than_slots_keep_their_own_labels():
    cells = [f"S{number}" for number in np.random.default_rng(0).integers(0, 9000, 50_000)]
    labels = to_labels(split("".join(f"{cell},1,\n" for cell in cells))[0])
    assert [labels.values[code] for code in labels.codes] == cells
    assert len(labels.values) == len({"PAD", *cells})


@pytest.mark.parametrize("length", [1, 7, 8, 9, 16, 17])
def test_texts_that_differ_in_the_last_byte_stay_apart_to_the_blocks_end(length):
    cells = ["A" * (length - 1) + last for last in "AB" * 20]
    block = "".join(f"{cell}\n" for cell in cells).encode()
    assert split_block(block, ",", 1, [0], Hints(frozenset({0})))[0][0].to_pylist() == cells


@pytest.mark.parametrize("cell", ["", ".", "-1", "1e3", "1.2.3", " 1", "0.1234567890123456"])
def test_any_other_number_stays_text(cell):
    assert split(f"A,1,\nA,{cell},\n")[1] == pa.array(["1", cell])


@pytest.mark.parametrize(
    "cell",
    ["", "9:30", "24:00:00", "9:60:00", "9:30:60", "9:30:00.", "9:30:00Z", "9:30:00.0123456789"],
)
def test_any_other_time_stays_text(cell):
    assert split(f"A,1,{cell}\n")[2] == pa.array([cell])


@pytest.mark.parametrize(
    "text",
    [
        *("A,1,x", "A,1\nB,2,x,y\n", "A,1,x\n\n", "É,1,x\n", "A,1,x\rB\n"),
        *('"A,1",x\n', '"A""B",1,x\n', 'A, "1",x\n', '",1,"\n', '"A"B,1,x\n', 'A,1,"x\nA",1,x\n'),
    ],
)
def test_what_is_not_plain_is_left_to_arrow(text):
    assert split(text) is None
