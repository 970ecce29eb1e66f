"""The writer takes networks and tenants in turn, and keeps one request's faults to itself."""

import pytest

from cac_controller import PathConstraints, State
from cac_controller.capacity import placing
from cac_controller.capacity.placing import Placer
from cac_controller.control.admission.commands.admit import admit_call
from cac_controller.control.runtime.command import Command, Request
from cac_controller.control.runtime.slices import SLICE_WEIGHT
from cac_controller.control.state.network_state import NetworkState
from cac_controller.model.callers import ANONYMOUS, Caller, Role
from tests.control.steps import faults, states, together
from tests.support.builders import NET, T0, call, grid, hoses
from tests.support.service import eventually, is_healthy

pytestmark = pytest.mark.postgres


def test_networks_and_tenants_take_turns(service, client):
    for network in (NET, "other"):
        client.set_hose_limits(network, hoses())
    turns = []

    def slice_for(network, tenant):
        command = Command(lambda _: turns.append((network, tenant)), weight=SLICE_WEIGHT)
        return Request(network, Caller(tenant, Role.BROKER, tenant)), command

    crowd = [slice_for(NET, "crowd")] * 20
    together(service, *crowd, slice_for(NET, "quiet"), slice_for("other", "crowd"))
    assert set(turns[:4]) == {(NET, "crowd"), (NET, "quiet"), ("other", "crowd")}


def admission(id):
    return Request(NET, ANONYMOUS), admit_call(call(id, 30), None, None)


def raise_after_booking(edit):
    admission("culprit")[1].run(edit)
    raise OverflowError


def spoil_the_store(edit):
    admission("culprit")[1].run(edit)
    edit.state.head.sequence = 2**70


@pytest.mark.parametrize("fault", [raise_after_booking, spoil_the_store])
def test_one_requests_exception_fails_that_request_alone(service, client, fault):
    client.set_hose_limits(NET, hoses())
    culprit = Request(NET, ANONYMOUS), Command(fault)
    first, error, second = together(service, admission("x"), culprit, admission("y"))
    assert isinstance(error, OverflowError) and first.record.state is second.record.state
    assert states(client) == {"x": State.RESERVED, "y": State.RESERVED}
    assert client.get_availability(NET, "a", "b", T0, T0 + 1) == [(T0, 40)]
    assert faults(service) == [] and eventually(lambda: is_healthy(service.address))


def test_readers_share_a_snapshot_until_something_changes(service, client):
    async def snapshot():
        return await service.running.controller.runtime.read_state(NET, NetworkState.snapshot)

    client.set_hose_limits(NET, hoses())
    before = service.run(snapshot())
    assert service.run(snapshot()) is before
    client.admit_call(NET, call("x", 30))
    rooms = [each.room for each in (before, service.run(snapshot()))]
    assert [room.calendar.least_free(0, T0, T0 + 1) for room in rooms] == [100, 70]


def test_a_hard_call_is_planned_aside_and_again_if_its_place_is_taken(client, monkeypatch):
    monkeypatch.setattr(placing, "QUICK_WORK", 10_000)  # a few hundred links
    client.register_topology(NET, grid(40))
    place_in_steps, plans = Placer.place_in_steps, []

    def place_then_squat(*arguments):
        plans.append(planned := (yield from place_in_steps(*arguments)))
        if len(plans) == 1:  # which the writer must be free to answer
            assert client.admit_call(NET, call("squatter", 60, ends=planned.path[:2])).reservation
        return planned

    monkeypatch.setattr(Placer, "place_in_steps", place_then_squat)
    hard = call(
        "hard", 60, ends=("0.0", "39.39"), constraints=PathConstraints(max_latency_us=10**6)
    )
    assert client.admit_call(NET, hard).reservation == plans[1] != plans[0]
