import pytest
from hypothesis import given
from hypothesis import strategies as st

from cac_controller import Flexible, InvalidInput
from cac_controller.model.flexible import SPREAD, expand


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
