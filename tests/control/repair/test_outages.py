"""A reservation loses only the time for which there is no room."""

import asyncio

import pytest

from cac_controller import Alternative, Call, Hose, Maintenance, Network, State
from cac_controller.client import FailedPrecondition, InvalidInput
from cac_controller.control.admission.commands.cancel import cancel_call
from cac_controller.control.repair.workflows import run_repair
from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import Effect
from tests.control.steps import faults, head, legs, order, states, stop_owed_work, unanswered
from tests.support.builders import NET, T0, alternative, call, hoses, links
from tests.support.service import Service, eventually

HOUR, DAY = 3600, 86_400
MONTH, YEAR = 30 * DAY, 365 * DAY


def window(link, start, end, capacity=0):
    return Maintenance(f"{link}@{start}", T0 + start, T0 + end, capacity, link)


@pytest.mark.parametrize("restart", [False, True])
def test_a_flap_loses_nothing_and_nobody_else_gets_the_room(service, client, restart):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("running", 100, 0, 100))
    client.admit_call(NET, call("later", 100, MONTH, MONTH + 100))
    service.at(1)
    before, damage = states(client), client.set_link_state(NET, "a-b", down=True)
    assert (damage.displaced, damage.seconds_lost) == (2, 99 + 100)
    assert service.metrics()["cac_calls_without_path", NET] == 2
    client = service.restart() if restart else client
    seen, damage = client.revision(NET), client.set_link_state(NET, "a-b", down=False)
    assert (damage.restored, damage.seconds_restored, states(client)) == (2, 199, before)
    assert service.story(seen) == [(Kind.MOVED, "running"), (Kind.RESERVED, "later")]
    assert legs(client, "running") == [(0, 100, "ab")]
    assert client.admit_call(NET, call("thief", 1, MONTH, MONTH + 1)).state is State.REJECTED
    metrics = service.metrics()
    assert metrics["cac_calls_without_path", NET] == 0 and faults(service) == []
    assert metrics["cac_lost_seconds_total", NET] == metrics["cac_restored_seconds_total", NET]


def test_a_window_far_ahead_makes_a_gap_and_its_removal_closes_it(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("circuit", 100, 0, YEAR))
    service.at(1)
    work = window("a-b", 6 * MONTH, 6 * MONTH + HOUR)
    damage = client.set_maintenance(NET, [work], force=True)
    assert (damage.displaced, damage.interrupted, damage.seconds_lost) == (0, 1, HOUR)
    assert states(client) == {"circuit": State.ACTIVE}
    assert legs(client, "circuit") == [
        (0, 6 * MONTH, "ab"),
        (6 * MONTH, 6 * MONTH + HOUR, ""),
        (6 * MONTH + HOUR, YEAR, "ab"),
    ]
    client.set_maintenance(NET, remove=[work.id])
    assert legs(client, "circuit") == [(0, YEAR, "ab")]


def test_a_call_passes_through_a_gap_by_the_clock(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 100, 0, 40))
    client.set_maintenance(NET, [window("a-b", 10, 20), window("a-b", 30, 50)], force=True)
    seen = client.revision(NET)
    for time, state in ((0, "active"), (10, "displaced"), (20, "active"), (30, "displaced")):
        service.at(time)
        assert states(service.restart()) == {"x": state}
    service.at(40)
    kinds = [Kind.STARTED, Kind.DISPLACED, Kind.MOVED, Kind.DISPLACED, Kind.LAPSED]
    assert [kind for kind, _ in service.story(seen)] == kinds


def test_a_ring_whose_sides_are_maintained_in_turn_always_has_a_path(service, client):
    client.register_topology(NET, links("ax", "xb", "ay", "yb"))
    side = client.admit_call(NET, call("old", 30, 0, YEAR)).reservation.path[1]
    other = "xy".replace(side, "")
    service.at(1)
    first, second = (window(f"a-{n}", t, t + HOUR) for n, t in ((side, MONTH), (other, 3 * MONTH)))
    assert client.set_maintenance(NET, [first, second], force=True).seconds_lost == 0
    there, back = f"a{other}b", f"a{side}b"
    assert [path for _, _, path in legs(client, "old")] == [back, there, back]
    assert client.find_earliest_start(NET, alternative(30, 2, YEAR)).start == T0 + 2
    client.admit_call(NET, call("new", 30, 2, YEAR))
    (
        client.admit_call(NET, call("grown", 30, 2, 10)),
        client.modify_call(NET, call("grown", 30, 2, YEAR)),
    )
    assert legs(client, "new") == [(2, 3 * MONTH, there), (3 * MONTH, YEAR, back)]
    assert legs(client, "grown") == [(2, 10, back), (10, 3 * MONTH, there), (3 * MONTH, YEAR, back)]
    service.at(2)
    seen = client.revision(NET)
    service.at(MONTH)
    assert service.story(seen) == [(Kind.MOVED, "grown"), (Kind.MOVED, "old")]
    assert faults(service) == []
    assert "".join(client.get_call(NET, "old").reservation.path) == there


def test_a_running_call_never_takes_an_alternative_for_less_than_it_is_owed(service, client):
    client.register_topology(NET, links("ab", "ac", "cb", capacity=10))
    client.admit_call(NET, call("blocker", 10, 7, 100, ends="cb"))
    slow, fast = alternative(1, 0, 40, profit=2), alternative(8, 0, 5)
    client.admit_call(NET, Call("volume", (slow, fast)))
    client.set_maintenance(NET, [window("a-c", 7, 100)])
    service.at(4)
    damage = client.set_link_state(NET, "a-b", down=True)
    assert legs(client, "volume") == [(0, 4, "ab"), (4, 7, "acb"), (7, 40, "")]
    assert [(each.effect, each.seconds_lost) for each in damage.calls] == [(Effect.INTERRUPTED, 33)]


@pytest.mark.parametrize("hosed", ["", "m"])
def test_nothing_crosses_a_node_that_is_maintained_whole(service, client, hosed):
    client.apply_network(NET, Network(links("am", "mb", "ac", "cd", "db"), hoses(hosed)))
    client.admit_call(NET, call("through", 10, 0, 100))
    service.at(1)
    work = Maintenance("work", T0 + 10, T0 + 20, node="m", whole_node=True)
    client.set_maintenance(NET, [work], force=True)
    assert legs(client, "through") == [(0, 10, "amb"), (10, 100, "acdb")]
    assert client.get_availability(NET, "a", "m", T0 + 10, T0 + 20) == [(T0 + 10, 0)]


def test_a_node_fails_with_all_its_links(client):
    client.register_topology(NET, links("am", "mb", "ac", "cd", "db"))
    client.admit_call(NET, call("through", 10))
    assert client.set_link_state(NET, nodes=["m"], down=True).moved == 1
    assert [k.id for k in client.get_network(NET).network.links if k.down] == ["a-m", "b-m"]


def test_a_short_outage_touches_only_its_time_and_doubles_while_it_lasts(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("running", 60, 0, 1000))
    later = client.admit_call(NET, call("later", 10, 150, 160))
    service.at(10)
    client.set_link_state(NET, "a-b", down=True, expected_duration=100)
    assert legs(client, "running") == [(0, 10, "ab"), (10, 110, "acb"), (110, 1000, "ab")]
    assert client.get_call(NET, "later") == later
    assert client.admit_call(NET, call("far", 100, 2000, 2010)).reservation.path == tuple("ab")
    client = service.restart()
    service.at(109)
    eventually(lambda: legs(client, "later") == [(150, 160, "acb")])
    assert legs(client, "running") == [(0, 10, "ab"), (10, 210, "acb"), (210, 1000, "ab")]
    service.at(500)  # the controller was away for two more doublings
    eventually(lambda: legs(client, "running")[-1] == (810, 1000, "ab"))
    assert client.get_call(NET, "running").reservation.path == tuple("acb")


@pytest.mark.parametrize("fields", [{"down": False}, {"down": True, "expected_duration": 0}])
def test_an_expected_duration_is_for_a_failure_and_above_zero(client, fields):
    client.register_topology(NET, links("ab"))
    with pytest.raises(InvalidInput, match="expected_duration"):
        client.set_link_state(NET, "a-b", **{"expected_duration": 5} | fields)


RETURNS = {
    "capacity": lambda client: client.set_hose_limits(NET, [Hose("a", 200, 200)]),
    "cancellation": lambda client: client.cancel_call(NET, "richest"),
    "change": lambda client: client.modify_call(NET, call("richest", 1)),
}


def squeeze(client):
    client.set_hose_limits(NET, hoses(capacity=300))
    for id, profit in (("poor", 1), ("rich", 2), ("richest", 3)):
        client.admit_call(NET, call(id, 90, profit=profit))
    assert client.set_hose_limits(NET, [Hose("a", 100, 100)], force=True).displaced == 2


@pytest.mark.parametrize("cause", RETURNS)
def test_room_that_returns_goes_to_the_richest_that_waits(client, cause):
    squeeze(client)
    RETURNS[cause](client)
    assert states(client).items() >= {"poor": State.DISPLACED, "rich": State.RESERVED}.items()


def test_a_hold_that_expires_makes_room_too(service, client):
    client.set_hose_limits(NET, hoses(capacity=200))
    (
        client.admit_call(NET, call("held", 100, profit=2), hold=5),
        client.admit_call(NET, call("x", 100)),
    )
    client.set_hose_limits(NET, hoses(), force=True)
    service.at(-900)
    eventually(lambda: states(client) == {"held": State.EXPIRED, "x": State.RESERVED})


def test_only_newcomers_that_need_the_freed_room_wait_for_recovery_even_over_a_restart(
    service, client
):
    squeeze(client)
    client.set_hose_limits(NET, hoses("cd"))
    stop_owed_work(service)
    order(service, cancel_call(("", "richest")))
    assert client.admit_call(NET, call("apart", 10, ends="cd")).reservation
    assert client.admit_call(NET, call("afterwards", 100, 10, 20)).reservation
    with unanswered(lambda: client.admit_call(NET, call("thief", 90)), lambda: True) as thief:
        client.get_availability(NET, "a", "b")
        runtime = service.running.controller.runtime
        asyncio.run_coroutine_threadsafe(
            run_repair(runtime, NET, runtime.status(NET)), service.running.loop
        )
        assert thief.result(60).state is State.REJECTED
    order(service, cancel_call(("", "rich")))
    client = service.restart()
    client.submit_calls(NET, [call("batched", 90, profit=100)])
    assert client.commit_batch(NET).summary.accepted == 0
    assert states(client)["poor"] is State.RESERVED and not head(service).freed


def test_a_call_that_a_repair_moved_into_the_way_goes_back(service, client):
    client.register_topology(NET, links("ab", "ac", "cb", "dc"))
    client.admit_call(NET, call("far", 100, 0, 50, ends="db"))
    client.admit_call(NET, call("near", 100, 0, 50, profit=9))
    service.at(1)
    client.set_link_state(NET, ["a-b", "c-d"], down=True)
    assert legs(client, "near")[-1] == (1, 50, "acb")
    client.set_link_state(NET, ["a-b", "c-d"], down=False)
    assert (legs(client, "far"), legs(client, "near")) == ([(0, 50, "dcb")], [(0, 50, "ab")])


def test_cancelling_a_displaced_call_ends_its_claim(client):
    squeeze(client)
    client.cancel_call(NET, "rich"), client.cancel_call(NET, "richest")
    assert states(client)["poor"] is State.RESERVED and states(client)["rich"] is State.CANCELLED


def test_what_was_displaced_without_recovery_never_returns(database):
    with Service(database, recovery=False) as service:
        squeeze(client := service.client)
        assert not client.get_network(NET).recovery
        client.set_recovery(NET, enabled=True)
        client.set_hose_limits(NET, hoses(capacity=300))
        assert len(states(client, state="displaced")) == 2
        with pytest.raises(FailedPrecondition, match="is displaced"):
            client.cancel_call(NET, "rich")


def test_turning_recovery_off_ends_the_claims(service, client):
    squeeze(client)
    seen = client.revision(NET)
    client.set_recovery(NET, enabled=False)
    assert service.story(seen) == [(Kind.LAPSED, "poor"), (Kind.LAPSED, "rich")]
    assert client.set_hose_limits(NET, hoses(capacity=300)).restored == 0


@pytest.mark.slow
def test_a_call_runs_between_hundreds_of_windows(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, Call("x", (Alternative("a", "b", 1, T0, 10_000),)))
    client.set_link_state(NET, "a-b", down=True)
    client.set_maintenance(NET, [window("a-b", t, t + 5) for t in range(10, 4000, 10)])
    client.set_link_state(NET, "a-b", down=False)
    for time in range(0, 4100, 50):
        service.at(time), service.at(time + 7)
        eventually(lambda: not head(service).freed)
        assert states(client) == {"x": State.ACTIVE}
    assert legs(client, "x")[-1] == (3995, 10_000, "ab")
