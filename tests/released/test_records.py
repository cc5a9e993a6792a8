"""A stored record that does not fit its class is an error, so that no renamed field is lost."""

import dataclasses

import pytest

from rkpipe.engine.store import Header, Record


@dataclasses.dataclass(frozen=True)
class Example(Record):
    days: int
    added_later: int = 0


def header(**facts):
    return Header("", {}, {}, facts)


def test_a_field_that_was_added_later_may_be_missing():
    assert Example.of(header(days=3)) == Example(3, 0)


@pytest.mark.parametrize(
    ("facts", "named"), [({"added_later": 1}, "days"), ({"days": 3, "renamed": 1}, "renamed")]
)
def test_a_missing_or_unknown_field_is_an_error(facts, named):
    with pytest.raises(TypeError, match=named):
        Example.of(header(**facts))
