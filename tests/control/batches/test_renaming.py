"""New names for nodes and links, given while a batch is solved or stored, change no decision."""

import pytest
from msgspec.structs import replace

from cac_controller import Link, Movable, PathConstraints, State
from cac_controller.control.batches.commands.commit import set_attempts
from cac_controller.control.batches.workflows.commit import solve_batch, take_batch
from cac_controller.control.batches.workflows.storing import DecisionWriter
from cac_controller.control.runtime import slices
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Reason
from tests.control.steps import (
    closed_without_solving,
    faults,
    head,
    order,
    repair_now,
    states,
    unanswered,
)
from tests.support.builders import NET, call

LINKS = [
    Link(a, b, capacity, id=a + b, port_a=f"to {b}", port_b=f"to {a}")
    for a, b, capacity in (("a", "b", 100), ("a", "c", 50), ("c", "b", 50))
]


def solved_but_not_stored(service):
    """Solve a batch in which `old` makes way for `x` and `y`, which together outbid `rich`."""
    client, direct = service.client, PathConstraints(excluded_nodes=("c",))
    client.register_topology(NET, LINKS)
    client.admit_call(NET, call("old", 50, movable=Movable.PATH))
    offers = ("rich", 100, 9), ("x", 50, 5), ("y", 50, 5)
    client.submit_calls(
        NET, [call(id, rate, profit=profit, constraints=direct) for id, rate, profit in offers]
    )
    closed_without_solving(service)
    runtime = service.running.controller.runtime
    taken = service.run(take_batch(runtime, NET, 1))
    writer = DecisionWriter(runtime, NET, runtime.status(NET))
    order(service, set_attempts(writer.commit, 1))
    return writer, service.run(solve_batch(runtime, taken, SolveOptions()))


def change(service, action):
    with unanswered(action, lambda: head(service).repairs):
        repair_now(service)


def rename(service, what):
    """Make a change such as "a>z" for a node, or "ab>new" for a link."""
    client, (old, new) = service.client, what.split(">")
    if len(old) == 1:
        change(service, lambda: client.rename_node(NET, old, new))
    else:
        links = service.running.controller.runtime.status(NET).topology.network.links
        links = [replace(k, id=new if k.id == old else k.id) for k in reversed(links)]
        change(service, lambda: client.register_topology(NET, links))


def check_decision(service, nodes, link, obstacle=None):
    client, (a, b, c) = service.client, nodes
    booked = {id: client.get_call(NET, id).reservation for id in ("old", "x", "y")}
    assert booked["old"].path == (a, c, b)
    assert [(booked[id].path, booked[id].links) for id in "xy"] == [((a, b), (link,))] * 2
    summary, rejection = client.get_batch(NET, 1).summary, client.get_call(NET, "rich").rejection
    assert (summary.profit, summary.moved, summary.optimal, summary.notes) == (10, 1, True, ())
    assert rejection.reason is Reason.BOOKED_OUT
    assert rejection.obstacles[0].resource == (obstacle or f"link {link} from {a}")
    assert summary.bottlenecks[0].resource == f"link {link} from {a}"
    assert faults(service) == []


@pytest.mark.parametrize(
    ("changes", "nodes", "link"),
    [
        ("", "abc", "ab"),
        ("a>z", "zbc", "ab"),
        ("c>z", "abz", "ab"),
        ("ab>new", "abc", "new"),
        ("a>y y>z ab>new", "zbc", "new"),
        ("a>z b>a z>b", "bac", "ab"),
        ("ab>new ac>ab", "abc", "new"),
        ("a>z z>a", "abc", "ab"),
    ],
)
def test_a_renaming_during_the_solve_leaves_the_decision_as_it_was(service, changes, nodes, link):
    writer, solved = solved_but_not_stored(service)
    for what in changes.split():
        rename(service, what)
    service.run(writer.store(solved))
    check_decision(service, nodes, link)


@pytest.mark.parametrize("before", range(5), ids=["move", "x", "y", "rich", "summary"])
def test_so_does_one_that_overtakes_a_slice(service, monkeypatch, before):
    writer, solved = solved_but_not_stored(service)
    runtime, execute, commands = service.running.controller.runtime, writer.execute, []

    async def overtaken(command):
        if len(commands) == before:
            for what in ("a>z", "b>a", "ab>new"):
                await runtime.in_thread(rename, service, what)
        commands.append(command)
        return await execute(command)

    monkeypatch.setattr(slices, "SLICE_WEIGHT", 1)
    monkeypatch.setattr(writer, "execute", overtaken)
    service.run(writer.store(solved))
    had_ended = before == 4  # and a call that has ended keeps the names that it had
    check_decision(service, "zac", "new", "link ab from a" if had_ended else None)


def test_a_call_that_its_owner_changes_as_well_waits_for_the_next_batch(service, client):
    writer, solved = solved_but_not_stored(service)
    rename(service, "a>z")
    client.modify_call(NET, call("x", 40, profit=5, ends="zb"))
    service.run(writer.store(solved))
    assert [states(client)[id] for id in "xy"] == [State.PENDING, State.RESERVED]


def test_a_winner_whose_room_is_taken_is_placed_again_by_its_new_names(service, client):
    writer, solved = solved_but_not_stored(service)
    client.cancel_call(NET, "old")
    client.admit_call(NET, call("quick", 50))
    rename(service, "a>z")
    service.run(writer.store(solved))
    assert client.get_call(NET, "x").reservation.path == ("z", "b")
    assert client.get_call(NET, "y").rejection.obstacles[0].resource == "link ab from z"
