"""Submitting calls, and committing them at once or by a schedule."""

from cac_controller import Schedule
from tests.control.machine import examples
from tests.control.machine.oracle.lifecycle import key_of
from tests.control.machine.oracle.plans import is_harmed
from tests.control.machine.rules import calls, clock, placements
from tests.control.machine.world import LONGEST_WAIT
from tests.support.builders import NET
from tests.support.service import eventually

SHORT_LIMIT = 0.9
FEW_CALLS = 3
"""Up to this many pending calls, the oracle tries every decision."""


def pending(world):
    return [record.call for record in world.records.values() if record.state == "pending"]


def submit(world, rng):
    room = world.room()
    new = [examples.rival(rng, world, room) for _ in range(rng.randint(1, FEW_CALLS))]
    world.send("submit_calls", new)
    world.settle()
    for call in new:
        assert world.records[key_of(call)].state == "pending"
        calls.note_request(world, call, world.records[key_of(call)].call)


def commit(world, rng):
    """A commit earns the most that it can, and moves only what may move."""
    if not pending(world) or rng.random() < 0.3:
        submit(world, rng)
    before, new, room = world.plans, pending(world), world.room()
    # No call moves that could start within the time limit, and the usual one is long.
    limit = rng.choice([None, SHORT_LIMIT, SHORT_LIMIT])
    summary = world.send("commit_batch", time_limit=limit).summary
    world.settle()
    assert not pending(world)
    for call in new:
        if plan := world.plans.get(key_of(call)):
            assert not plan.is_waiting(world.now)
            placements.check_undrained(world, plan)
        else:
            placements.check_rejection(world, world.records[key_of(call)], world.room())
    if len(new) <= FEW_CALLS:
        best = room.optimum(new)
        assert best <= summary.upper_bound
        assert summary.profit >= best or (limit and not summary.optimal)
        assert summary.profit <= best or summary.moved
    assert summary.profit <= summary.upper_bound
    is_recovering = any(plan.is_waiting(world.now) for plan in before.values())
    for key, old in before.items():
        plan = world.plans.get(key)
        assert not is_harmed(old, plan, world.now), key
        if not is_recovering and (plan.index, plan.routes) != (old.index, old.routes):
            assert old.call.movable == "alternative" or (
                old.call.movable and plan.index == old.index
            )
            assert min(old.seconds | plan.seconds) >= world.now + old.call.notice, key
            placements.check_undrained(world, plan, old)
    world.count("commits")
    world.count("commits that move calls", summary.moved > 0)


def commit_by_schedule(world, rng):
    if world.now - world.start >= LONGEST_WAIT:
        return
    submit(world, rng)
    world.send("set_commit_schedule", Schedule(every=1))
    clock.advance(world, 1)
    client = world.service.client
    eventually(lambda: all(batch.state == "committed" for batch in client.list_batches(NET)))
    world.send("set_commit_schedule", Schedule())
    world.settle()
    assert not pending(world)
