"""The passing of time, and restarts."""

from tests.control.machine import invariants
from tests.control.machine.world import LONGEST_WAIT


def wait(world, rng):
    if seconds := min(rng.randint(1, 3), world.start + LONGEST_WAIT - world.now):
        advance(world, seconds)


def advance(world, seconds):
    """Move the clock. A call ends only when its time or its hold is over."""
    before, records, down = world.plans, dict(world.records), world.facts.down()
    world.tick(seconds)
    world.settle()
    is_extended = down != world.facts.down()
    for key, plan in before.items():
        if key not in world.plans:
            last = world.records[key].reservation.end
            assert world.now >= (records[key].hold_until if key in world.watcher.held else last), (
                key
            )
        elif world.plans[key].index == plan.index and not is_extended:
            assert plan.carried(world.now) <= world.plans[key].carried(world.now), key
    world.count("outages extended", is_extended)


def restart(world, _):
    """A restart changes nothing."""
    world.restart()
    assert not world.settle()
    invariants.audit(world)
    world.count("restarts")
