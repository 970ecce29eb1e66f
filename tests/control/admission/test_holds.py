"""A hold can be confirmed until it expires, whether or not its timer has run."""

import pytest

from cac_controller import Maintenance, State
from cac_controller.client import FailedPrecondition
from cac_controller.control.runtime import timers
from tests.control.steps import states, stop_owed_work
from tests.support.builders import NET, T0, call, hoses, links


def test_a_hold_is_not_confirmed_from_its_expiry_on_although_its_timer_is_late(
    service, client, monkeypatch
):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("expired", 1), hold=60)
    client.admit_call(NET, call("just in time", 1), hold=61)
    stop_owed_work(service)
    monkeypatch.setattr(timers, "TIMERS_PER_STEP", 0)  # as behind an endless backlog
    service.now += 60
    with pytest.raises(FailedPrecondition, match="is expired"):
        client.confirm_call(NET, "expired")
    client.confirm_call(NET, "just in time")
    assert states(client) == {"expired": State.HELD, "just in time": State.RESERVED}


def test_a_hold_that_is_admitted_in_several_legs_follows_them(service, client):
    client.register_topology(NET, links("ab", "bc", "ac"))
    first, then = (
        Maintenance("1", T0, T0 + 5, 0, "b-c"),
        Maintenance("2", T0 + 5, T0 + 20, 0, "a-c"),
    )
    client.set_maintenance(NET, [first, then])
    service.at(0)
    assert client.admit_call(NET, call("x", 2, 2, 12, ends="ac"), hold=9).reservation.path == (
        "a",
        "c",
    )
    service.at(5)
    assert client.get_call(NET, "x").reservation.path == tuple("abc")
