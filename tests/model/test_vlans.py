"""Sets of VLAN tags, against plain Python sets."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cac_controller.model.errors import InvalidInput
from cac_controller.model.vlans import format_vlans, parse_vlans, tags_in


@pytest.mark.parametrize(
    ("text", "tags"),
    [
        ("3001", [3001]),
        ("2-4, 300,untagged", [0, 2, 3, 4, 300]),
        ("Any", list(range(1, 4095))),
        ("none", []),
        ("4093 - 4094,4094", [4093, 4094]),
    ],
)
def test_a_list_of_ranges_is_read(text, tags):
    assert list(tags_in(parse_vlans(text))) == tags


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0", "untagged"),
        ("4095", "not within 1 to 4094"),
        ("9-3", "backwards"),
        ("1,,2", "not a tag"),
        ("-5", "not a tag"),
        ("٣", "not a tag"),
        ("1," * 6000, "longer than"),
    ],
)
def test_a_faulty_list_is_refused(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        parse_vlans(text)


def test_neighbours_are_written_as_one_range():
    assert (
        format_vlans(parse_vlans("untagged,5,3-4,9,4094,4000-4093")) == "3-5,9,4000-4094,untagged"
    )


@given(st.sets(st.integers(0, 12) | st.integers(4085, 4094)))
def test_what_is_written_reads_back(tags):
    assert set(tags_in(parse_vlans(format_vlans(sum(1 << tag for tag in tags))))) == tags
