"""Holds the answer to a change of a network to what became of its calls."""

from tests.control.machine.oracle.plans import is_harmed


def harmed(world, before):
    """Return the calls that have lost time or a backup since they had some plans."""
    return {key for key, old in before.items() if is_harmed(old, world.plans.get(key), world.now)}


def listed(damage):
    return {(call.tenant, call.id): call for call in damage.calls}


def shown_as_harmed(damage):
    return {
        (call.tenant, call.id)
        for call in damage.calls
        if call.seconds_lost or call.effect in ("displaced", "interrupted", "unprotected")
    }


def check_foreseen(preview, damage):
    """A dry run says just what the change then does."""
    for name in damage.__struct_fields__:
        assert getattr(preview, name) == getattr(damage, name), name


def is_worse(world, damage, shown):
    """Whether a damage harms a call or takes its alternative or class, beyond a dry run.

    A damage does not say for how long a backup is lost, so any such loss may be a longer one.
    """
    foreseen, harms = listed(shown), shown_as_harmed(damage)
    for key, call in listed(damage).items():
        if key in harms or call.effect == "remarked" or call.alternative != world.plans[key].index:
            then = foreseen.get(key)
            is_alike = then and (call.effect, call.alternative) == (then.effect, then.alternative)
            if (
                not is_alike
                or call.effect == "unprotected"
                or call.seconds_lost > then.seconds_lost
            ):
                return True
    return False


def check_token(world, before, damage, shown):
    """No call is harmed unless the dry run showed that, and none loses more time than it showed."""
    foreseen, done = listed(shown), listed(damage)
    for key in harmed(world, before):
        assert key in foreseen and foreseen[key].effect != "moved", key
        assert done[key].seconds_lost <= foreseen[key].seconds_lost, key


def check_damage(world, before, damage):
    """The damage lists each call that is harmed, with the seconds that it loses."""
    world.settle()
    now, calls = world.now, listed(damage)
    assert len(calls) == len(damage.calls)
    assert before.keys() == world.plans.keys()
    assert harmed(world, before) <= calls.keys()
    for key, old in before.items():
        new = world.plans[key]
        lost = old.carried(now) - new.carried(now)
        if key in calls and new.index == old.index and world.horizon - 1 not in lost:
            assert calls[key].seconds_lost == len(lost), key
        if new.index == old.index:
            world.count("calls that lose time", bool(lost))
            world.count("calls that gain time", bool(new.carried(now) - old.carried(now)))
            world.count("calls that lose a backup", bool(new.unprotected(now) & old.backed(now)))
            world.count("calls that gain a backup", bool(old.unprotected(now) & new.backed(now)))
        world.count("calls that change their alternative", new.index != old.index)
    world.count("calls displaced", damage.displaced)
