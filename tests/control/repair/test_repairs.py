"""A change is recorded first and repaired afterwards, whatever happens in between."""

import asyncio
from collections import Counter

import pytest

from cac_controller import Call, Hose, Maintenance, Network, Quota, State
from cac_controller.client import FailedPrecondition
from cac_controller.control.networks.planning.outages import LinkState
from cac_controller.control.networks.workflows import change as changes
from cac_controller.control.networks.workflows.link_state import LinkReports
from cac_controller.control.repair import workflows as repairs
from cac_controller.control.repair.planning.stages import MANY_RUNNING
from cac_controller.control.runtime.command import Request
from cac_controller.model.callers import ANONYMOUS
from cac_controller.model.lifecycle import Kind
from cac_controller.v1 import network_service_pb2 as pb
from tests.control.steps import faults, head, repair_now, states, stop_owed_work, unanswered
from tests.support import oracle
from tests.support.builders import NET, T0, alternative, call, hoses, links
from tests.support.service import eventually


def fail(service, link, request_id=""):
    request = pb.SetLinkStateRequest(network=NET, links=[link], down=True, request_id=request_id)
    return service.networks.SetLinkState(request)


def meanwhile(monkeypatch, service, owner, name, action):
    """Do something once, after a plan is made and before it is stored."""
    planned, actions = getattr(owner, name), [action]

    async def plan_then_act(runtime, *arguments, **options):
        plan = await planned(runtime, *arguments, **options)
        if actions:
            await runtime.in_thread(actions.pop())
        return plan

    monkeypatch.setattr(owner, name, plan_then_act)


@pytest.mark.postgres
def test_a_failure_is_recorded_first_and_a_restart_finishes_its_repair(service, client):
    client.apply_network(NET, Network(links("ab", "ac", "cb"), hoses("ab")))
    client.admit_call(NET, call("cut", 60))
    stop_owed_work(service)
    with unanswered(lambda: fail(service, "a-b", "once"), lambda: head(service).repairs):
        assert client.get_network(NET).network.links[0].down
        assert client.admit_call(NET, call("small", 10)).reservation.path == tuple("acb")
        assert "ingress a" in str(client.admit_call(NET, call("thief", 60)).rejection)
        assert faults(service) == [] and service.metrics()["cac_repairs_owed", NET] == 1
        client = service.restart()
    damage = fail(service, "a-b", "once").damage
    assert (damage.moved, [each.id for each in damage.calls]) == (1, ["cut"])
    assert client.get_call(NET, "cut").reservation.path == tuple("acb")
    assert faults(service) == [] and not head(service).repairs


def test_running_calls_move_before_the_rest_is_planned(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("rich", 60, 100, 200, profit=9))
    client.admit_call(NET, call("running", 60, 0, 50))
    service.at(1)
    preview = client.set_link_state(NET, "a-b", down=True, validate_only=True)
    seen = client.list_calls(NET).revision
    assert client.set_link_state(NET, "a-b", down=True) == preview
    assert [each.id for each in preview.calls] == ["rich", "running"]
    told = [[e.record and e.record.call.id for e in r.events] for r in service.revisions(seen)]
    assert told == [[None], ["running"], ["rich"]]


def test_a_running_call_gets_the_room_that_a_cut_one_still_has_elsewhere(service, client):
    """Both need c-b, and the later call will have to leave it for want of a way to c."""
    client.register_topology(NET, links("ab", "ac", "cb", "dc"))
    client.admit_call(NET, call("later", 60, 10, 20, ends="db"))
    client.admit_call(NET, call("running", 60, 0, 50))
    service.at(1)
    client.set_link_state(NET, ["a-b", "c-d"], down=True)
    assert states(client) == {"later": State.DISPLACED, "running": State.ACTIVE}


def test_running_calls_share_a_detour_for_the_most_profit(service, client):
    client.register_topology(NET, links("ac", "cb", ab=200))
    for id, bandwidth, profit in (("large", 60, 7), ("x", 50, 5), ("y", 50, 5)):
        client.admit_call(NET, call(id, bandwidth, profit=profit))
    service.at(1)
    assert client.set_link_state(NET, "a-b", down=True).profit_lost == 7


@pytest.mark.postgres
def test_two_failures_at_once_each_report_their_own_damage(service, client):
    client.register_topology(NET, links("ab", "cd"))
    client.admit_call(NET, call("x", 1)), client.admit_call(NET, call("y", 1, ends="cd"))
    stop_owed_work(service)
    with (
        unanswered(lambda: fail(service, "a-b"), lambda: head(service).repairs) as first,
        unanswered(lambda: fail(service, "c-d"), lambda: head(service).repairs[1:]) as second,
    ):
        repair_now(service)
        ids = [[each.id for each in answer.result().damage.calls] for answer in (first, second)]
    assert ids == [["x"], ["y"]]


def test_a_link_that_flaps_during_a_repair_ends_as_it_was_last_reported(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 1))
    stop_owed_work(service)
    reports, request = LinkReports(service.running.controller.runtime), Request(NET, ANONYMOUS)

    async def flap():
        states = (False, True)
        await asyncio.gather(
            *(reports.report(request, LinkState(["a-b"], [], d), dry_run=False) for d in states)
        )

    with unanswered(lambda: fail(service, "a-b"), lambda: head(service).repairs):
        flapping = asyncio.run_coroutine_threadsafe(flap(), service.running.loop)
        client.get_availability(NET, "a", "b")  # by when both reports have been looked at
        eventually(lambda: repair_now(service) or flapping.done())
        flapping.result()
    assert client.get_network(NET).network.links[0].down


def test_a_move_that_no_longer_fits_is_planned_again(service, client, monkeypatch):
    client.register_topology(NET, links("ab", "ac", "cb", "ad", "de", "eb"))
    client.admit_call(NET, call("cut", 60))

    def squat():
        client.admit_call(NET, call("squatter", 60, ends="cb"))

    meanwhile(monkeypatch, service, repairs, "_plan", squat)
    assert client.set_link_state(NET, "a-b", down=True).moved == 1
    assert client.get_call(NET, "cut").reservation.path == tuple("adeb")


def test_no_revision_of_a_repair_overloads_what_had_room(service, client):
    """The richer call can move only after the poorer has made way."""
    client.apply_network(NET, Network(links("ab", "ac", "cb")))
    client.admit_call(NET, call("rich", 60, profit=9))
    client.admit_call(
        NET, Call("poor", (alternative(50, 0, 10, 2, "cb"), alternative(50, 20, 30, 1, "cb")))
    )
    client.admit_call(NET, call("poorest", 45, profit=0.5, ends="cb"))
    windows = [Maintenance("x", T0, T0 + 10, 0, "a-b"), Maintenance("y", T0, T0 + 10, 60, "b-c")]
    assert client.set_maintenance(NET, windows, force=True).moved == 2
    assert [id for _, id in service.story()[3:]] == ["poorest", "poor", "rich"]
    booked, whole = {}, Network(links("ab", "ac", "cb"))
    for event in (event for revision in service.revisions() for event in revision.events):
        if event.record:
            booked[event.record.call.id] = event.record
            standing = [r for r in booked.values() if r.state is State.RESERVED]
            assert oracle.feasible(whole, [(r.call, r.reservation) for r in standing])


@pytest.mark.parametrize("force", [False, True])
def test_a_call_that_arrives_while_a_change_is_planned_counts(service, client, monkeypatch, force):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("old", 30, profit=2))
    meanwhile(
        monkeypatch,
        service,
        changes,
        "_plan_change",
        lambda: client.admit_call(NET, call("new", 30)),
    )
    if force:
        assert client.set_hose_limits(NET, [Hose("a", 50, 50)], force=True).displaced == 1
        assert client.get_availability(NET, "a", "b", T0, T0 + 1) == [(T0, 20)]
    else:
        with pytest.raises(FailedPrecondition, match="old, new"):
            client.set_hose_limits(NET, [Hose("a", 50, 50)])


@pytest.mark.postgres
def test_a_retried_change_gets_its_first_answer_although_it_is_no_longer_valid(service, client):
    client.set_hose_limits(NET, hoses("abc"))
    request = pb.SetHoseLimitsRequest(network=NET, remove_nodes=["c"], request_id="once")
    assert service.networks.SetHoseLimits(request) == service.networks.SetHoseLimits(request)


@pytest.mark.postgres
def test_a_large_change_is_planned_in_a_process_and_stored_in_slices(service, client):
    client.set_hose_limits(NET, hoses(capacity=1000))
    client.submit_calls(NET, [call(f"c{n}", 1, profit=n + 1) for n in range(1000)])
    client.commit_batch(NET)
    seen = client.list_calls(NET).revision
    damage = client.set_hose_limits(NET, [Hose("a", 400, 400)], force=True)
    assert (damage.displaced, damage.profit_lost) == (600, 600 * 601 / 2)
    assert len(service.revisions(seen)) > 3 and faults(service) == []
    assert {kind for kind, _ in service.story(seen)} == {Kind.DISPLACED}


@pytest.mark.parametrize("ends", [["ab", "cd"], ["ab", "cd", "ef"]])
@pytest.mark.postgres
def test_a_quota_under_calls_that_add_up_beyond_64_bits_is_refused(service, client, ends):
    client.set_hose_limits(NET, hoses("abcdefgh", 2**63 - 1))
    for pair in ends:
        client.admit_call(NET, call(pair, 2**63 - 1, ends=pair, tenant="acme"))
    for options in ({"force": True}, {"validate_only": True}):
        with pytest.raises(FailedPrecondition, match=r"quota acme .* cancel some"):
            client.set_quotas(NET, [Quota("acme", 10**9)], **options)
    for pair in ends[1:]:
        client.cancel_call(NET, pair, tenant="acme")
    assert client.set_quotas(NET, [Quota("acme", 10**9)], force=True).displaced == 1
    large = client.admit_call(NET, call("large", 10**11, ends="gh", tenant="acme"))
    assert large.state is State.REJECTED and faults(service) == []


def test_many_running_calls_get_the_richest_choice_and_what_room_is_left(service, client):
    """Richest first would give the detour to `big`, for 50 where the others earn 60 + 5 × 1/2."""
    client.register_topology(NET, links(ab=1000, ac=65, cb=65))
    small = [call(f"s{n}", 1, end=100) for n in range(70)]
    assert len(small) >= MANY_RUNNING
    client.submit_calls(NET, [call("big", 65, end=100, profit=50), *small])
    client.commit_batch(NET)
    client.admit_call(NET, call("later", 5, start=50, end=100, ends="ac"))
    service.at(0)
    preview = client.set_link_state(NET, "a-b", down=True, validate_only=True)
    assert client.set_link_state(NET, "a-b", down=True) == preview
    booked = [client.get_call(NET, each.id).reservation for each in small]
    assert Counter(each.seconds_without_path(T0) for each in booked) == {0: 60, 50: 5, 100: 5}
    assert client.get_call(NET, "big").state is State.DISPLACED and faults(service) == []
