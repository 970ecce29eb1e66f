import pytest
from hypothesis import given
from hypothesis import strategies as st

from cac_controller import Flexible, InvalidInput
from cac_controller.model.flexible import SPREAD, expand
from cac_controller.wire.call_parts import message_fields
from tests.support.builders import T0


def test_a_window_becomes_starts_a_step_apart():
    alternatives = expand(
        Flexible("a", "b", 100, latest_start=125, bandwidth=5, duration=60, step=10)
    )
    assert [alternative.start for alternative in alternatives] == [100, 110, 120, 125]


@given(st.integers(1, 10**15), st.integers(1, 10**5), st.integers(1, 1000))
def test_every_alternative_moves_the_volume_by_the_deadline(volume, seconds, headroom):
    fastest = -(-volume // seconds) * headroom
    alternatives = expand(
        Flexible("a", "b", 50, deadline=50 + seconds, volume=volume, max_bandwidth=fastest)
    )
    assert 1 <= len(alternatives) <= SPREAD
    assert alternatives[0].bandwidth == fastest
    assert all(
        w.bandwidth * w.duration >= volume and w.start >= 50 and w.end <= 50 + seconds
        for w in alternatives
    )


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"latest_start": 10**9, "bandwidth": 1, "duration": 1, "step": 1}, "step"),
        ({"deadline": 10, "volume": 1000, "max_bandwidth": 99}, "max_bandwidth"),
        ({"deadline": 10, "bandwidth": 1, "duration": 11}, "deadline"),
        ({"bandwidth": 1, "duration": 1}, "deadline"),
    ],
)
def test_an_impossible_request_names_its_field(fields, field):
    with pytest.raises(InvalidInput) as caught:
        expand(Flexible("a", "b", 0, **fields))
    assert caught.value.field == field


@pytest.mark.parametrize("volume", ["4 TB", "4TB", "32 Tbit", "4000000000000 bytes"])
def test_a_volume_with_its_unit_is_sent_as_that_many_bytes(volume):
    request = Flexible.of("a", "b", volume=volume, max_bandwidth="5G", deadline="2035-01-01T06:00Z")
    assert request == Flexible(
        "a", "b", deadline=T0 + 6 * 3600, volume=32 * 10**12, max_bandwidth=5 * 10**9
    )
    assert message_fields(request)["volume_bytes"] == 4 * 10**12


@pytest.mark.parametrize("volume", [4000, 4e12, "4000", "4T", "4 Tb"])
def test_a_volume_without_a_clear_unit_is_refused(volume):
    with pytest.raises(InvalidInput, match=r"volume: .* may be bits or bytes"):
        Flexible.of("a", "b", volume=volume)


def test_every_field_can_be_given_in_words_and_fractions_narrow_the_window():
    times = {"earliest_start": T0 + 0.5, "latest_start": T0 + 60.5, "deadline": T0 + 90.5}
    rates = {"bandwidth": "1k", "min_bandwidth": "2k", "max_bandwidth": "3k"}
    rest = {"duration": 1.5, "volume": "1 kB", "step": "1m", "profit": 7, "reverse_bandwidth": "4k"}
    rest |= {"ingress_port": "p", "egress_port": "q", "ingress_vlan": 5, "egress_vlan": "any"}
    assert {"source", "destination", *times, *rates, *rest} == set(Flexible.__struct_fields__)
    assert Flexible.of("a", "b", **times, **rates, **rest) == Flexible(
        "a",
        "b",
        T0 + 1,
        T0 + 60,
        T0 + 90,
        1000,
        2,
        8000,
        2000,
        3000,
        60,
        7,
        4000,
        "p",
        "q",
        "5",
        "any",
    )
