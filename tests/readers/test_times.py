import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe.readers.values.times import parse_times
from rkpipe.readers.values.zones import wall_clock_to_utc


@given(st.lists(st.tuples(st.times(), st.booleans(), st.sampled_from([0, 3, 6])), min_size=1))
def test_clocks_of_any_mix_of_widths_equal_the_standard_librarys(cases):
    texts = [
        time.isoformat({0: "seconds", 3: "milliseconds", 6: "microseconds"}[decimals])
        for time, _, decimals in cases
    ]
    unpadded = [t.removeprefix("0" * bare) for t, (_, bare, _) in zip(texts, cases, strict=True)]
    found = parse_times(pa.array(unpadded), None)
    assert found.readable.all()
    assert found.values.tolist() == [pd.Timedelta(text).value for text in texts]


@pytest.mark.parametrize(
    ("text", "expected", "in_utc"),
    [
        ("2007-06-20T13:30:00.123456789Z", "2007-06-20 13:30:00.123456789", True),
        ("2007-06-20 09:30:00-04:00", "2007-06-20 13:30", True),
        ("20JUN2007:09:30:00", "2007-06-20 09:30", False),
        ("6/20/2007 12:05:00 PM", "2007-06-20 12:05", False),
        ("6/20/2007 12:05 am", "2007-06-20 00:05", False),
    ],
)
def test_timestamps(text, expected, in_utc):
    found = parse_times(pa.array([text]), "mdy")
    assert (found.values[0], bool(found.in_utc)) == (pd.Timestamp(expected).value, in_utc)


@pytest.mark.parametrize("text", ["24:00:00", "9:60:00", "9:3x:00", "13:00 PM", "2007-06-20", ""])
def test_what_is_no_time_is_unreadable(text):
    assert parse_times(pa.array(["9:30:00", text]), None).readable.tolist() == [True, False]


def test_a_dictionary_of_times_is_read_for_each_row():
    texts = pa.array(["9:30:00", "x", "9:30:00", "13:30:01Z", "x"])
    found = parse_times(texts.dictionary_encode(), None)
    assert found.readable.tolist() == [True, False, True, True, False]
    assert (found.values[found.readable] / 1e9).tolist() == [34_200, 34_200, 48_601]
    assert found.in_utc.tolist() == [False, False, False, True, False]


def test_summer_time_and_the_hour_that_repeats():
    wall = pd.to_datetime(["2007-03-09 09:30", "2007-03-12 09:30", "2007-11-04 01:30"])
    nanoseconds = wall.as_unit("ns").asi8
    utc, once = wall_clock_to_utc(nanoseconds, "America/New_York")
    assert ((utc - nanoseconds)[:2] / 3600e9).tolist() == [5, 4]
    assert once.tolist() == [True, True, False]
