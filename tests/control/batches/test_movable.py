"""A commit may move what has not started, as far as each call allows."""

import pytest

from cac_controller import Call, Movable, State
from cac_controller.control.batches.commands.commit import set_attempts, store_batch_moves
from cac_controller.control.batches.planning.movable_calls import competing_calls
from cac_controller.control.batches.workflows.commit import Committer, solve_batch, take_batch
from cac_controller.model.calls import Flexible
from cac_controller.model.lifecycle import Kind
from cac_controller.model.options import SolveOptions
from cac_controller.model.records import BatchState
from tests.control.steps import closed_without_solving, faults, legs, order, states
from tests.support.builders import NET, T0, alternative, call, hoses, links
from tests.support.service import eventually


def either(id="old", movable=Movable.ALTERNATIVE, **fields):
    """A call that prefers the seconds from 0 to 10, and would take those from 20 to 30."""
    choices = alternative(100, profit=5), alternative(100, 20, 30, profit=4)
    return Call(id, choices, movable=movable, **fields)


def crowd(client, old):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, old)
    client.submit_calls(NET, [call("new", 100, profit=3)])


def solved_by_hand(service):
    closed_without_solving(service)
    runtime = service.running.controller.runtime
    taken = service.run(take_batch(runtime, NET, 1))
    solved = service.run(solve_batch(runtime, taken, SolveOptions()))
    return Committer(runtime, NET, runtime.status(NET)), solved


def test_a_call_moves_to_let_another_in_and_the_batch_counts_the_net_gain(service, client):
    crowd(client, either())
    seen, preview = client.revision(NET), client.commit_batch(NET, validate_only=True).summary
    assert (preview.moved, legs(client, "old")) == (1, [(0, 10, "ab")])
    summary = client.commit_batch(NET).summary
    assert (summary.profit, summary.upper_bound, summary.accepted, summary.moved) == (2, 2, 1, 1)
    assert service.story(seen) == [(Kind.MOVED, "old"), (Kind.RESERVED, "new")]
    client = service.restart()
    assert legs(client, "old") == [(20, 30, "ab")] and faults(service) == []
    assert client.get_call(NET, "old").call.movable is Movable.ALTERNATIVE
    assert client.get_batch(NET, 1).summary.moved == 1
    assert service.metrics()["cac_calls_moved_total", NET] == 1


@pytest.mark.parametrize(
    "old",
    [either(movable=None), either(movable=Movable.PATH), either(notice=1000)],
    ids=["fixed", "only its path", "within its notice"],
)
def test_a_call_moves_no_further_than_it_allows(client, old):
    crowd(client, old)
    assert client.commit_batch(NET).summary.moved == 0
    assert states(client) == {"old": State.RESERVED, "new": State.REJECTED}


def test_a_movable_call_is_never_lost_to_a_richer_one(client):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, either())
    client.submit_calls(NET, [call("rich", 100, 0, 30, profit=1e9)])
    assert client.commit_batch(NET).summary.profit == 0
    assert legs(client, "old") == [(0, 10, "ab")]


def test_a_path_moves_for_a_call_of_another_tenant(service, client):
    client.register_topology(NET, links("ab", ac=50, cb=50))
    client.admit_call(NET, call("old", 50, movable=Movable.PATH))
    client.submit_calls(NET, [call("new", 100, tenant="other")])
    assert client.commit_batch(NET).summary.accepted == 1
    assert legs(client, "old") == [(0, 10, "acb")] and faults(service) == []


def test_two_calls_swap_in_one_revision(service, client):
    client.set_hose_limits(NET, hoses())
    for id, first, second in (("x", 0, 20), ("y", 20, 0)):
        choices = alternative(100, first, first + 10), alternative(100, second, second + 10, 9)
        client.admit_call(NET, call("blocker", 100, second, second + 10, tenant=id))
        client.admit_call(NET, Call(id, choices, movable=Movable.ALTERNATIVE))
        if client.get_call(NET, "blocker", tenant=id).reservation:
            client.cancel_call(NET, "blocker", tenant=id)
    seen = client.revision(NET)
    assert client.commit_batch(NET).summary.profit == 16
    moved = [[e for e in r.events if e.kind is Kind.MOVED] for r in service.revisions(seen)]
    assert [len(events) for events in moved if events] == [2] and faults(service) == []


def test_an_empty_commit_repacks_so_that_an_instant_answer_finds_room(client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("blocker", 100))
    client.admit_call(NET, call("old", 100, movable=Movable.PATH))
    client.cancel_call(NET, "blocker")
    assert client.commit_batch(NET).summary.moved == 1
    assert legs(client, "old") == [(0, 10, "ab")]
    assert client.admit_call(NET, call("new", 100, ends="ac")).reservation.path == ("a", "c")
    assert client.commit_batch(NET).summary.moved == 0


def book_transfer(client):
    """Book 4 TB that may take twelve hours. At 10 Gbit/s they take 3,200 seconds."""
    client.register_topology(NET, links("ab", capacity=10**10))
    request = Flexible("a", "b", T0, deadline=T0 + 43_200, volume=32 * 10**12, max_bandwidth=10**10)
    client.admit_call(NET, Call("old", flexible=(request,), movable=Movable.ALTERNATIVE))
    assert legs(client, "old") == [(0, 3200, "ab")]


def test_an_empty_commit_does_not_slow_a_transfer_down(client):
    book_transfer(client)
    assert client.commit_batch(NET).summary.moved == 0
    assert legs(client, "old") == [(0, 3200, "ab")]


def test_a_transfer_that_makes_way_finishes_as_soon_as_it_can(client):
    book_transfer(client)
    client.submit_calls(NET, [call("new", 10**10, 0, 3200)])
    assert client.commit_batch(NET).summary.accepted == 1
    old = client.get_call(NET, "old")
    assert old.reservation.end == min(a.end for a in old.call.alternatives if a.start >= T0 + 3200)


@pytest.mark.parametrize("meanwhile", ["its new place is taken", "its notice begins"])
def test_a_move_that_events_have_overtaken_is_not_made(service, client, meanwhile):
    crowd(client, either(notice=100))
    committer, solved = solved_by_hand(service)
    assert len(solved.steps) == 1
    if meanwhile == "its notice begins":
        service.now = T0 - 100
    else:
        client.admit_call(NET, call("quick", 1, 20, 30))
    order(service, set_attempts(committer.commit, 1))
    service.run(committer.store(solved))
    assert legs(client, "old") == [(0, 10, "ab")] and states(client)["new"] is State.REJECTED
    summary = client.get_batch(NET, 1).summary
    assert (summary.profit, summary.moved, faults(service)) == (0, 0, [])


def test_a_crash_after_the_moves_loses_nothing(service, client):
    crowd(client, either())
    committer, solved = solved_by_hand(service)
    order(service, set_attempts(committer.commit, 1))
    topology = solved.taken.room.topology
    order(service, store_batch_moves(committer.commit, solved.summary, solved.steps, topology))
    client = service.restart()
    eventually(lambda: client.get_batch(NET, 1).state is BatchState.COMMITTED)
    assert states(client) == {"old": State.RESERVED, "new": State.RESERVED}
    summary = client.get_batch(NET, 1).summary
    assert (summary.profit, summary.moved, faults(service)) == (2, 1, [])


def test_only_the_calls_that_compete_are_solved_again(service, client):
    client.set_hose_limits(NET, hoses("abcd"))
    places = {"near": (0, "ab"), "next": (20, "ab"), "later": (500, "ab"), "elsewhere": (0, "cd")}
    for id, (start, ends) in places.items():
        choices = (alternative(100, start + by, start + by + 10, 99 - by, ends) for by in (0, 20))
        client.admit_call(NET, Call(id, tuple(choices), movable=Movable.ALTERNATIVE))
    topology = service.running.controller.runtime.status(NET).topology
    movers = competing_calls(client.list_calls(NET), [call("new", 1)], topology, service.now, 1)
    assert [mover.record.call.id for mover in movers] == ["near", "next"]
