import gzip
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.samples import CLEAN, RECOGNISED, SAVED
from tests.support import HEADER, Project, random_day, trade

GOOD = trade()
DAMAGED = {
    "truncated archive": (gzip.compress(CLEAN.encode())[:-12], "truncated or damaged"),
    "truncated zip": (SAVED["zip"][:-30], "truncated or damaged"),
    "short row": ([GOOD, "A,20070620,10:00", GOOD], "line 3: the row has 3 fields"),
    "price": ([GOOD, "", trade(price="1O.5")], "line 4: the price '1O.5'"),
    "empty price": ([GOOD, trade(price="")], "line 3: the price ''"),
    "infinite price": ([GOOD, trade(price="inf")], "line 3: the price 'inf'"),
    "time": ([GOOD, trade(time="25:00:00")], "line 3: the time '25:00:00'"),
    "date": ([GOOD, trade(date="20070231")], "line 3: the date '20070231'"),
    "open quote": ([GOOD, trade(cond='"F'), GOOD], "line 3: a quote"),
    "missing column": ("SYMBOL,DATE,TIME\nA,20070620,10:00:00\n", "no price column"),
    "empty file": ("", "is empty"),
    "header alone": ([], "no trades"),
    "bars": ("SYMBOL,DATE,TIME,OPEN,CLOSE\nA,20070620,10:00:00,1,2\n", "Set input.bars"),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60" + bytes(600), "SAS data set"),
    "endless line": (gzip.compress(f"{HEADER}\n".encode() + b"x" * 3_000_000), "limit of 1 MiB"),
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_damage_gets_one_message_with_the_file_and_the_cause(project, damage, either_parser):
    content, cause = DAMAGED[damage]
    message = project.run_on(content, status=1).stderr.splitlines()[-1]
    assert "trades.csv" in message
    assert cause in message
    assert not project.artifacts()


@pytest.mark.parametrize("make", [os.mkfifo, lambda path: path.symlink_to("gone.csv")])
def test_what_is_no_real_file_is_refused(market, make):
    make(market.folder / "raw/odd.csv")
    assert "odd.csv is a broken link, a pipe" in market("run", status=1).stderr


def test_bad_rows_are_skipped_and_counted_on_request(project):
    rows = [GOOD, "A,2007", trade(price="x"), trade(time="11:00:00")]
    assert "skipped 2 bad rows" in project.run_on(rows, input={"skip_bad_rows": True}).stderr
    assert len(project.prices()) == 2


@st.composite
def damaged_files(draw):
    long = "\n".join([HEADER, *random_day("2007-06-20", trades=400)])
    whole = draw(st.sampled_from([*SAVED.values(), *RECOGNISED.values(), *[long] * 10]))
    content = bytearray(whole if isinstance(whole, bytes) else whole.encode())
    junk = st.binary(max_size=4) | st.text('09,;:.-"\n\r eE', max_size=4).map(str.encode)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        content[at : at + draw(st.sampled_from([0, 1, 5, 10**6]))] = draw(junk)
    return bytes(content)


@settings(max_examples=50)
@given(damaged_files(), st.booleans())
def test_random_damage_gives_a_result_or_a_message(either_parser, content, skip):
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder))
        result = project.run_on(content, until="kernel", status=None, input={"skip_bad_rows": skip})
        if result.exit_code:
            assert result.exit_code == 1
            assert result.stderr.count("error: ") == 1
        else:
            assert (project.read("clean").price > 0).all()
