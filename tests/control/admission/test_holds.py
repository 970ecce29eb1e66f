"""A hold can be confirmed until it expires, whether or not its timer has run."""

import pytest

from cac_controller import State
from cac_controller.client import FailedPrecondition
from cac_controller.control.runtime import timers
from tests.control.steps import states, stop_owed_work
from tests.support.builders import NET, call, hoses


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
