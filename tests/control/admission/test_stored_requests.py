"""A call keeps its flexible request, so that a change of one field leaves the rest standing."""

import pytest
from msgspec.structs import replace

from cac_controller import Call, Flexible, FlowMatch, State
from cac_controller.client import FailedPrecondition, InvalidInput
from tests.control.steps import faults
from tests.support.builders import NET, T0, alternative, call, links

BULK = Flexible("a", "b", T0, deadline=T0 + 1000, volume=8000, max_bandwidth=80, profit=7.0)
WINDOW = Flexible("a", "b", T0, latest_start=T0 + 500, bandwidth=50, duration=100)
VOLUME = ["flexible.volume_bytes"]


@pytest.fixture(autouse=True)
def network(client):
    client.register_topology(NET, links("ab"))


def with_only(**fields):
    return Call("x", flexible=(Flexible("", "", **fields),))


def place(record):
    booked = record.reservation
    return booked.start - T0, booked.end - T0, booked.bandwidth


@pytest.mark.parametrize("only", [VOLUME, ["flexible"]], ids=["by its path", "as released"])
@pytest.mark.parametrize("is_pending", [False, True])
def test_only_the_volume_changes_after_a_renaming_and_a_restart(service, client, only, is_pending):
    bulk = Call("x", flexible=(BULK,))
    client.submit_calls(NET, [bulk]) if is_pending else client.admit_call(NET, bulk)
    client.rename_node(NET, "b", "z")
    client = service.restart()
    assert client.get_call(NET, "x").call.requests == (replace(BULK, destination="z"),)
    changed = client.modify_call(NET, with_only(volume=16_000), only=only).call
    assert changed.requests == (replace(BULK, destination="z", volume=16_000),)
    for one in changed.alternatives:
        assert (one.destination, one.profit) == ("z", 7) and one.end <= T0 + 1000
        assert one.bandwidth <= 80 and one.bandwidth * one.duration >= 16_000


def test_the_call_keeps_its_start_and_rate_although_an_earlier_place_has_come_free(client):
    client.admit_call(NET, call("early", 100, 0, 200))
    start, _, rate = place(client.admit_call(NET, Call("x", flexible=(BULK,))))
    client.cancel_call(NET, "early")
    changed = client.modify_call(NET, with_only(volume=12_000), only=VOLUME)
    assert start >= 200 and place(changed) == (start, start + 12_000 // rate, rate)
    sooner = client.modify_call(NET, with_only(deadline=T0 + 200), only=["flexible.deadline"])
    assert place(sooner) == (0, 150, 80)


def test_a_running_transfer_is_given_only_what_is_still_to_come(service, client):
    client.admit_call(NET, Call("x", flexible=(BULK,)))
    service.at(50)
    assert place(client.modify_call(NET, with_only(volume=12_000), only=VOLUME)) == (0, 150, 80)
    slower = client.modify_call(
        NET, with_only(max_bandwidth=40), only=["flexible.max_bandwidth_bps"]
    )
    assert place(slower) == (0, 50 + (12_000 - 50 * 80) // 40, 40)
    service.at(100)
    with pytest.raises(InvalidInput, match="already been given 750 bytes"):
        client.modify_call(NET, with_only(volume=6000), only=VOLUME)
    with pytest.raises(InvalidInput, match="meeting the deadline takes"):
        client.modify_call(NET, with_only(volume=80_000), only=VOLUME)
    less = client.modify_call(NET, with_only(volume=8000), only=VOLUME)
    assert (place(less), less.state, faults(service)) == ((0, 150, 40), State.ACTIVE, [])


def test_a_running_call_is_lengthened_after_its_window_has_closed(service, client):
    client.admit_call(NET, Call("x", flexible=(replace(WINDOW, latest_start=T0 + 10),)))
    service.at(50)
    longer = client.modify_call(NET, with_only(duration=300), only=["flexible.duration"])
    assert place(longer) == (0, 300, 50)


def test_a_deadline_takes_the_place_of_a_latest_start_and_fixed_alternatives_stay(client):
    fixed = alternative(1, 5000, 5010, 0.5)
    client.admit_call(NET, Call("x", (fixed,), flexible=(WINDOW,)))
    changed = client.modify_call(NET, with_only(deadline=T0 + 300), only=["flexible.deadline"]).call
    assert changed.requests == (replace(WINDOW, latest_start=0, deadline=T0 + 300),)
    assert changed.alternatives[0] == fixed
    assert max(one.end for one in changed.alternatives[1:]) == T0 + 300


def test_a_client_that_knows_no_stored_request_does_not_erase_it(client):
    seen = replace(client.admit_call(NET, Call("x", flexible=(BULK,))).call, requested=())
    assert client.modify_call(NET, replace(seen, match=FlowMatch(protocol=6))).call.requests == (
        BULK,
    )
    richer = tuple(replace(one, profit=9.0) for one in seen.alternatives[:-1])
    client.modify_call(NET, replace(seen, alternatives=(alternative(1, 5000, 5010), *richer)))
    changed = client.modify_call(NET, with_only(volume=16_000), only=VOLUME).call
    assert changed.requests == (replace(BULK, volume=16_000, profit=9.0),)
    assert [one.profit for one in changed.alternatives].count(1) == 1


def test_a_call_that_is_replaced_by_a_fixed_one_has_no_request_to_change(client):
    client.admit_call(NET, Call("x", flexible=(BULK,)))
    assert client.modify_call(NET, call("x", 80, 0, 100)).call.requested == ()
    with pytest.raises(InvalidInput, match="no stored flexible request"):
        client.modify_call(NET, with_only(volume=16_000), only=VOLUME)


def test_a_rate_that_does_not_fit_the_booked_alternative_is_refused(client):
    before = client.admit_call(NET, Call("x", flexible=(WINDOW,)))
    client.admit_call(NET, call("other", 50, 0, 100))
    first, *rest = before.call.alternatives
    edited = replace(before.call, alternatives=(replace(first, bandwidth=60), *rest))
    with pytest.raises(FailedPrecondition, match="booked out"):
        client.modify_call(NET, edited, only=["alternatives.bandwidth_bps"])
    assert client.get_call(NET, "x") == before


def test_a_start_within_the_window_keeps_the_request_and_one_outside_does_not(client):
    client.admit_call(NET, Call("x", flexible=(BULK,)))
    client.modify_call(NET, call("x", 1, 300, 301), only=["alternatives.start"])
    assert place(client.modify_call(NET, with_only(volume=12_000), only=VOLUME)) == (300, 450, 80)
    late = client.modify_call(NET, call("x", 1, 1000, 1001), only=["alternatives.start"])
    assert late.call.requested == ()


@pytest.mark.parametrize("asked", [BULK, WINDOW])
def test_a_call_that_becomes_open_ended_has_no_request_left(client, asked):
    client.admit_call(NET, Call("x", flexible=(asked,)))
    endless = Call("x", (replace(alternative(1), duration=0, open_ended=True),))
    changed = client.modify_call(NET, endless, only=["alternatives.open_ended"])
    assert changed.reservation.open_ended and changed.call.requested == ()
