"""A commit's decision meets tags that were taken, and links that were drained, during its solve."""

import pytest

from cac_controller import Call, Movable, PathConstraints
from cac_controller.control.batches.commands.commit import set_attempts, store_outcomes
from cac_controller.control.batches.workflows.commit import solve_batch, take_batch
from cac_controller.control.batches.workflows.storing import DecisionWriter
from cac_controller.model.options import SolveOptions
from tests.control.steps import (
    closed_without_solving,
    faults,
    head,
    order,
    repair_now,
    unanswered,
)
from tests.support.builders import NET
from tests.support.ports import admitted, between, circuit, drain, triangle


@pytest.fixture
def client(service):
    yield triangle(service.client)
    assert faults(service) == []


def solved_but_not_stored(service, *calls):
    service.client.submit_calls(NET, calls)
    closed_without_solving(service)
    runtime = service.running.controller.runtime
    taken = service.run(take_batch(runtime, NET, 1))
    writer = DecisionWriter(runtime, NET, runtime.status(NET))
    order(service, set_attempts(writer.commit, 1))
    return writer, service.run(solve_batch(runtime, taken, SolveOptions()))


def booked(client, id):
    return client.get_call(NET, id).reservation


def test_a_winner_whose_tag_was_taken_gets_one_that_no_other_winner_has(service, client):
    writer, solved = solved_but_not_stored(
        service, circuit("any", "5-7"), circuit("six", "6"), circuit("late", "5", "", 10, 20)
    )
    taken = str(solved.outcomes[0][1].ingress_vlan)
    admitted(client, "quicker", taken, "", 0, 10)
    admitted(client, "sooner", "5", "", 10, 20)
    service.run(writer.store(solved))
    assert [booked(client, id).ingress_vlan for id in ("any", "six")] == [12 - int(taken), 6]
    assert "port a:p does not have VLAN 5 free" in str(client.get_call(NET, "late").rejection)


def test_a_refill_whose_tag_was_taken_too_need_not_be_planned_again(service, client):
    writer, solved = solved_but_not_stored(service, circuit("x", "5-6"))
    admitted(client, "quicker", "5")
    plan = writer.commit, solved.summary, service.now, solved.outcomes, solved.taken.room.topology
    assert order(service, store_outcomes(*plan)) == [("", "x")]
    assert order(service, store_outcomes(*plan, is_refill=True)) == []
    assert booked(client, "x").tags == (6, None)


def test_a_loser_gets_the_tag_that_a_change_frees(service, client):
    admitted(client, "holder", "5")
    writer, solved = solved_but_not_stored(service, circuit("x", "5"))
    client.modify_call(NET, circuit("holder", "6"))
    service.run(writer.store(solved))
    assert booked(client, "x").tags == (5, None)


def test_a_winner_that_is_labelled_during_the_solve_stays_in_its_batch(service, client):
    writer, solved = solved_but_not_stored(service, circuit("x", "5"))
    client.modify_call(NET, Call("x", labels=(("k", "v"),)), only=["labels"])
    service.run(writer.store(solved))
    record = client.get_call(NET, "x")
    assert (record.reservation.tags, record.call.labels) == ((5, None), (("k", "v"),))


def test_ports_follow_a_renaming(service, client):
    admitted(client, "holder", "5", rate=50)
    writer, solved = solved_but_not_stored(
        service, circuit("x", "6"), circuit("tag", "5"), circuit("rate", rate=60, ends="a:p a:q")
    )
    with unanswered(lambda: client.rename_node(NET, "a", "z"), lambda: head(service).repairs):
        repair_now(service)
    service.run(writer.store(solved))
    assert (booked(client, "x").path, booked(client, "x").tags) == (("z", "b"), (6, None))
    obstacles = [client.get_call(NET, id).rejection.obstacles[0].resource for id in ("tag", "rate")]
    assert obstacles == ["port z:p", "port z:p in"]
    assert client.get_free_vlans(NET, "z", "p") == "7,untagged"


def in_the_way(client):
    """Book `old` on the direct link with the tag 6, and return a call that needs all that link."""
    admitted(client, "first", "any")
    admitted(client, "old", "any", rate=50, movable=Movable.PATH)
    client.cancel_call(NET, "first")
    return circuit("x", rate=100, ends="a: b:", constraints=PathConstraints(max_hops=1))


def test_a_movable_call_keeps_its_tag(client):
    client.submit_calls(NET, [in_the_way(client), circuit("rival", "6", profit=99)])
    assert client.commit_batch(NET).summary.moved == 1
    assert (booked(client, "old").path, booked(client, "old").tags) == (("a", "c", "b"), (6, None))
    assert booked(client, "x") and not booked(client, "rival")


def test_a_movable_call_gives_up_its_tag_by_another_alternative(client):
    either = between("5"), between("5", "", 10, 20)
    client.admit_call(NET, Call("old", either, movable=Movable.ALTERNATIVE))
    client.submit_calls(NET, [circuit("x", "5", ends="a:p c:p")])
    client.commit_batch(NET)
    assert booked(client, "old").alternative == 1 and booked(client, "x").tags == (5, None)


def test_a_winner_on_a_link_that_was_drained_is_placed_again(service, client):
    writer, solved = solved_but_not_stored(service, circuit("x", "5"))
    drain(client, "a-b")
    service.run(writer.store(solved))
    assert booked(client, "x").path == ("a", "c", "b")


def test_no_call_is_moved_to_a_link_that_was_drained(service, client):
    writer, solved = solved_but_not_stored(service, in_the_way(client))
    drain(client, "a-c")
    service.run(writer.store(solved))
    assert solved.steps and booked(client, "old").path == ("a", "b") and not booked(client, "x")
