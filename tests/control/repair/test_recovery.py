"""Failures and returns, in any order, leave each call with what it had."""

import random

import pytest

from cac_controller import (
    Call,
    Hose,
    Maintenance,
    Network,
    PathConstraints,
    Protection,
    State,
    TrafficClass,
)
from cac_controller.control.repair import workflows
from cac_controller.control.repair.checkpoints import CHECKPOINT_SECONDS
from cac_controller.control.repair.commands import RETRY_SECONDS
from cac_controller.model.calls import Recurrence
from cac_controller.workers import WorkerFailed
from tests.control.steps import faults, legs, states
from tests.support.builders import NET, T0, alternative, call, links
from tests.support.randomness import seeds
from tests.support.service import eventually

HOUR, DAY = 3600, 86_400
YEAR = 365 * DAY
PROTECTED = PathConstraints(protection=Protection.LINK)
RING = ("ab", "bc", "cd", "de", "ef", "fg", "gh", "ah", "ae", "bf", "cg")


def fail(client, *ids):
    return client.set_link_state(NET, ids, down=True)


def restore(client, *ids):
    return client.set_link_state(NET, ids, down=False)


def nightly(link, count):
    starts = range(T0 + DAY, T0 + (count + 1) * DAY, DAY)
    return [Maintenance(f"{link}@{start}", start, start + HOUR, 0, link) for start in starts]


def holdings(client):
    """Return each (call, alternative, second, what) with a path, and each with a backup."""
    return {
        (record.call.id, record.reservation.alternative, second, what)
        for record in client.list_calls(NET)
        if record.reservation
        for leg in record.reservation.legs
        for what in ("path", "backup_path")
        if getattr(leg, what)
        for second in range(leg.start, leg.end)
    }


def fill_ring(client, rng, offered):
    client.register_topology(NET, links(*RING, capacity=offered // 3 + 10))
    client.set_traffic_classes(NET, [TrafficClass("gold", 46)])
    calls = []
    for number in range(offered):
        ends, alternatives = rng.sample("abcdefgh", 2), []
        for _ in range(rng.choice((1, 1, 2))):
            start, rate, profit = rng.randrange(20), rng.randint(1, 20), rng.randint(1, 99)
            alternatives.append(alternative(rate, start, start + rng.randint(1, 10), profit, ends))
        constraints = PROTECTED if number % 5 == 0 else None
        calls.append(Call(f"c{number}", tuple(alternatives), constraints=constraints))
    for each in calls:
        client.admit_call(NET, each)


@pytest.mark.slow
@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(3))
def test_each_return_to_the_same_outages_gives_back_all_that_calls_had(service, client, seed):
    rng = random.Random(seed)
    fill_ring(client, rng, 80)
    flapping = rng.sample([link.id for link in links(*RING)], 4)
    down, had = frozenset(), {frozenset(): holdings(client)}
    for step in range(24):
        client = service.restart() if step % 8 == 7 else client
        down ^= {id := rng.choice(flapping)}
        client.set_link_state(NET, id, down=id in down)
        before, had[down] = had.get(down, set()), holdings(client)
        assert before <= had[down]
    assert faults(service) == []


@pytest.mark.slow
@pytest.mark.parametrize("lasts", [0, CHECKPOINT_SECONDS + 1])
def test_a_full_ring_loses_nothing_to_three_failures_that_end_in_the_same_order(
    service, client, lasts
):
    fill_ring(client, random.Random(lasts), 1400)
    before, failed = holdings(client), ("a-b", "e-f", "c-g")
    assert sum(fail(client, id).seconds_lost for id in failed) > 0
    service.at(lasts - 1000)
    for id in failed:
        restore(client, id)
    assert before <= holdings(client) and faults(service) == []


@pytest.mark.parametrize("restart", [False, True])
def test_the_return_of_an_idle_link_displaces_nobody(service, client, restart):
    client.apply_network(NET, Network(links("ab", "bc", "de"), (Hose("b", 10, 10),)))
    client.admit_call(NET, call("rich", 5, profit=100, ends="bc"))
    client.admit_call(NET, call("poor", 5, ends="ba"))
    client.set_hose_limits(NET, [Hose("b", 5, 5)], force=True)
    before = {"rich": State.RESERVED, "poor": State.DISPLACED}
    assert states(client) == before
    fail(client, "b-c"), fail(client, "d-e")
    assert states(client) == {"rich": State.DISPLACED, "poor": State.RESERVED}
    client = service.restart() if restart else client
    restore(client, "b-c")
    assert states(client) == before
    assert restore(client, "d-e").calls == () and states(client) == before


@pytest.mark.parametrize("lasts", [0, 30])
def test_a_call_with_a_poor_alternative_runs_again_after_every_flap(service, client, lasts):
    client.register_topology(NET, links("ab", "ac"))
    poor = alternative(50, DAY, DAY + HOUR, ends="ac")
    client.admit_call(NET, Call("x", (alternative(50, 0, HOUR, profit=10), poor)))
    for time in range(10, 400, 60):
        service.at(time)
        fail(client, "a-b")
        assert client.get_call(NET, "x").reservation.alternative == 1
        service.at(time + lasts)
        restore(client, "a-b")
        assert states(client) == {"x": State.ACTIVE}
    assert faults(service) == []


def test_an_alternative_that_is_taken_late_has_no_path_in_the_past(service, client):
    client.register_topology(NET, links("ab", "bc"))
    other = alternative(5, 1, 9, ends="cb")
    client.admit_call(NET, Call("x", (alternative(4, 1, 5, profit=2), other)))
    service.at(2)
    fail(client, "a-b")
    assert legs(client, "x") == [(1, 2, ""), (2, 9, "cb")]
    assert states(client) == {"x": State.ACTIVE} and faults(service) == []


def test_a_series_goes_back_to_a_link_that_is_down_only_between_its_occurrences(service, client):
    client.apply_network(NET, Network(links("ab", "bc", "bd", "ad"), (Hose("b", 200, 200),)))
    service.at(-10)
    twice = Recurrence("FREQ=MINUTELY;COUNT=2")
    client.admit_call(NET, call("series", 100, 0, 10, ends="ba", recurrence=twice))
    client.admit_call(NET, call("plain", 100, 0, 10, profit=9, ends="bc"))
    client.set_hose_limits(NET, [Hose("b", 100, 100)], force=True)
    client.set_link_state(NET, "a-b", down=True, expected_duration=40)
    fail(client, "b-c")
    assert legs(client, "series")[0][2] == "bda"
    restore(client, "b-c")
    assert legs(client, "plain") == [(0, 10, "bc")]
    assert legs(client, "series")[0] == (0, 10, "")


def test_a_call_that_a_release_puts_on_another_alternative_gets_a_backup_throughout(client):
    client.register_topology(NET, links("ab", "cd", "ce", "ed"))
    client.admit_call(NET, call("blocker", 100, 0, 2, ends="cd", constraints=PROTECTED))
    client.set_links(NET, links("af", "fb"))
    alternatives = alternative(100, 0, 10, profit=2), alternative(100, 0, 10, ends="cd")
    client.admit_call(NET, Call("x", alternatives, constraints=PROTECTED))
    assert fail(client, "a-b", "a-f").displaced == 1
    client.cancel_call(NET, "blocker")
    record = client.get_call(NET, "x")
    assert record.reservation.alternative == 1 and not record.unprotected


def test_traffic_stays_on_the_backup_when_the_old_path_returns(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 100, 0, 100, constraints=PROTECTED))
    service.at(1)
    fail(client, "a-b"), restore(client, "a-b")
    leg = client.get_call(NET, "x").reservation.legs[-1]
    assert (leg.start, leg.path, leg.backup_path) == (T0 + 1, tuple("acb"), tuple("ab"))


@pytest.mark.parametrize("count", [100, 1000])
def test_no_number_of_windows_costs_time_while_a_detour_is_free(service, client, count):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 100, 0, 3 * YEAR))
    service.at(1)
    damage = client.set_maintenance(NET, nightly("a-b", count), force=True)
    assert (damage.moved, damage.seconds_lost) == (1, 0)
    assert legs(client, "x") == [(0, DAY, "ab"), (DAY, 3 * YEAR, "acb")]


def test_a_call_changes_its_path_as_often_as_windows_demand(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("old", 50, 0, YEAR))
    noons = [
        Maintenance(f"noon{n}", each.start + 12 * HOUR, each.end + 12 * HOUR, 0, "a-c")
        for n, each in enumerate(nightly("a-c", 300))
    ]
    assert not client.set_maintenance(NET, nightly("a-b", 300) + noons, force=True).seconds_lost
    client.admit_call(NET, call("new", 50, 0, YEAR))
    for id in ("old", "new"):
        paths = [path for _, _, path in legs(client, id)]
        assert len(paths) >= 600 and all(paths)
    assert faults(service) == []


def test_a_forced_change_that_is_taken_back_costs_nothing(client):
    fill_ring(client, random.Random(1), 60)
    before, work = holdings(client), Maintenance("work", T0 + 3, T0 + 20, node="a", whole_node=True)
    assert client.set_maintenance(NET, [work], force=True).seconds_lost
    client.set_maintenance(NET, remove=["work"])
    assert before <= holdings(client)


def test_a_change_that_needs_no_force_takes_nothing_from_a_call_that_gained(client):
    client.apply_network(NET, Network(links("ab", "bc"), (Hose("b", 10, 10),)))
    client.admit_call(NET, call("rich", 5, profit=100, ends="bc"))
    client.admit_call(NET, call("poor", 5, ends="ba"))
    client.set_hose_limits(NET, [Hose("b", 5, 5)], force=True)
    client.set_maintenance(NET, [Maintenance("work", T0, T0 + 10, 0, "b-c")], force=True)
    assert client.set_maintenance(NET, remove=["work"]).calls == ()
    assert states(client) == {"rich": State.DISPLACED, "poor": State.RESERVED}


def test_room_that_no_waiting_call_could_use_starts_no_recovery(service, client, monkeypatch):
    client.register_topology(NET, links("ab", "cd"))
    client.admit_call(NET, call("rich", 50, profit=9)), client.admit_call(NET, call("waits", 40))
    client.set_links(NET, links("ab", capacity=60), force=True)
    useless = [call("tiny", 1), call("later", 50, 10, 20), call("elsewhere", 1, ends="cd")]
    plan, planned = workflows.calls_for_stage, []
    monkeypatch.setattr(workflows, "calls_for_stage", lambda *a: planned.append(a) or plan(*a))
    for each in useless:
        client.admit_call(NET, each), client.cancel_call(NET, each.id)
    assert not planned and states(client)["waits"] is State.DISPLACED
    client.cancel_call(NET, "rich")
    assert planned and states(client)["waits"] is State.RESERVED


def test_small_releases_add_up(client):
    client.register_topology(NET, links("ab", capacity=200))
    for number in range(20):
        client.admit_call(NET, call(f"small{number}", 5, profit=9))
    client.admit_call(NET, call("large", 100))
    client.set_links(NET, links("ab", capacity=150), force=True)
    for number in range(10):
        assert states(client)["large"] is State.DISPLACED
        client.cancel_call(NET, f"small{number}")
    assert states(client)["large"] is State.RESERVED


def test_a_repair_whose_planners_all_fail_gives_gaps_and_lets_changes_go_on(
    service, client, monkeypatch
):
    async def broken(*_):
        raise WorkerFailed("the planner died")

    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("plain", 10, 0, 1000))
    client.admit_call(NET, call("protected", 10, 0, 1000, constraints=PROTECTED))
    service.at(1)
    with monkeypatch.context() as patch:
        patch.setattr(workflows, "run_in_planner", broken)
        assert fail(client, "a-b").displaced == 1
        assert states(client) == {"plain": State.DISPLACED, "protected": State.ACTIVE}
        assert service.metrics()["cac_repairs_abandoned_total", NET] == 1
        client.set_links(NET, links("cd"))
        assert client.admit_call(NET, call("new", 10, 5, 10)).state is State.RESERVED
        assert faults(service) == []
    service.at(1 + RETRY_SECONDS)
    eventually(lambda: legs(client, "plain") == [(0, 1, "ab"), (1, 61, ""), (61, 1000, "acb")])
