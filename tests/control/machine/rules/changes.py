"""Changes of a call: of some fields by a mask, or of the whole."""

from msgspec.structs import replace

from cac_controller import Call, Flexible, PathConstraints
from cac_controller.client import FailedPrecondition, InvalidInput
from tests.control.machine import examples
from tests.control.machine.oracle import changes as judge
from tests.control.machine.oracle.lifecycle import key_of
from tests.control.machine.rules import calls
from tests.support import circuits

REFUSALS = (FailedPrecondition, InvalidInput)
MASKS = {
    "alternatives.bandwidth_bps": 3,
    "alternatives.duration": 4,
    "alternatives.start": 3,
    "alternatives.profit": 1,
    "constraints.protection": 2,
    "constraints": 1,
    "traffic_class": 1,
    "recurrence": 1,
    None: 3,
}
"""How often each field is changed. None stands for the whole call."""


def with_each(call, change):
    """Return a call in which each alternative has the fields that a function gives for it."""
    alternatives = (replace(one, **change(one)) for one in call.alternatives)
    return replace(call, alternatives=tuple(alternatives))


def edited(world, rng, call, mask):
    """Return a call with a random change in one field, or in all."""
    step, first = rng.choice([-2, -1, 1, 2]), call.alternatives[0]
    between = first.source, first.destination
    if not set(between) <= set(world.facts.nodes()) or (not mask and rng.random() < 0.2):
        between = examples.ends(rng, world)
    other = examples.call(rng, world, between)
    rules = call.constraints or PathConstraints()
    match mask:
        case "alternatives.bandwidth_bps":
            return with_each(call, lambda one: {"bandwidth": max(1, one.bandwidth + step)})
        case "alternatives.duration":
            call = with_each(call, lambda one: {"duration": one.duration or 9, "open_ended": False})
            return with_each(call, lambda one: {"duration": max(1, one.duration + step)})
        case "alternatives.start":
            return with_each(call, lambda one: {"start": one.start + step})
        case "alternatives.profit":
            return with_each(call, lambda one: {"profit": one.profit + 1})
        case "constraints.protection":
            rules = replace(rules, protection=None if rules.protection else "link")
            return replace(call, constraints=rules)
        case "constraints" | "traffic_class" | "recurrence":
            return replace(call, **{mask: getattr(other, mask)})
    if first.start <= world.now and rng.random() < 0.7:
        other = with_each(other, lambda _: {"start": first.start})
    return replace(other, id=call.id, tenant=call.tenant)


def is_in_sight(world, call):
    """Whether all of a call that has an end lies well before the oracle's horizon."""
    finite = (one for one in call.alternatives if not one.open_ended)
    return all(circuits.spans(call, one)[-1][1] < world.horizon - 8 for one in finite)


def modify(world, rng):
    """A change is judged on what it adds, and never alters the past or harms another call."""
    now, before = world.now, world.plans
    waiting = [key for key, plan in before.items() if plan.is_waiting(now)]
    series = [key for key, plan in before.items() if plan.call.recurrence]
    if not (key := calls.some_call(world, rng, rng.choice([waiting, series, (), ()]))):
        return
    (mask,) = rng.choices(list(MASKS), list(MASKS.values()))
    asked = world.records[key].call
    if not is_in_sight(world, wanted := edited(world, rng, asked, mask)):
        return
    is_live, old = key in world.watcher.live, before.get(key)
    is_valid = is_live and judge.is_valid(wanted, now)
    change = old and judge.Change(old, wanted, world.room(but=key), key in world.watcher.held)
    sent = replace(wanted, movable="path", notice=7) if mask else wanted  # the mask ignores these
    record = calls.attempt(world, "modify_call", sent, only=[mask] if mask else [], errors=REFUSALS)
    world.count(f"changes of a call: {'made' if record else 'refused'}")
    if record and old:
        check_change(world, change, record.call, before)
    elif record:
        assert is_live
        if asked.recurrence:
            spans = circuits.spans(asked, asked.alternatives[0])
            wanted = judge.without_repeats(
                wanted, record.call, asked.alternatives[0].start, spans, now
            )
        stored = record.call.recurrence if mask in ("recurrence", None) else wanted.recurrence
        calls.note_request(world, replace(wanted, recurrence=stored), record.call)
    elif is_valid:
        assert old, "a pending call needs no room"
        assert world.is_priced or not change.fits_in_place(), "it fits where it is"
        assert world.is_priced or not change.fits_anew(), "it fits elsewhere"


def check_change(world, change, stored, before):
    """Check a change that was made to a call with a reservation, and note what it now asks for."""
    key, old = key_of(stored), change.old
    calls.note_request(world, change.as_stored(stored), stored, has_begun=change.has_begun)
    calls.check_others_unharmed(world, before, but=key)
    change.check(new := world.plans[key], may_move=world.is_priced)
    has_own_occurrences = any(place[0] == key for place in world.occurrences)
    world.occurrences = {
        place: spans for place, spans in world.occurrences.items() if place[0] != key
    }
    if not change.has_begun:  # as for a new call, a start a few seconds ago counts as now
        world.history[key] = {
            second: (new.index, had) for second, had in new.past(world.now).items()
        }
    if stored.recurrence and (change.has_begun or has_own_occurrences):
        world.occurrences[key, new.index] = list(new.spans)
        world.count("changes of a series that has begun")
    world.count("changes of a call that has a past", bool(old.past(world.now)))
    world.count("changes of a call that lacks something", old.is_waiting(world.now))


def modify_flexible(world, rng):
    """One field of a flexible request changes, and the rest of the request stands."""
    before = world.plans
    if not (key := examples.pick(rng, [key for key in before if before[key].call.requested])):
        return
    call = before[key].call
    (old,) = call.requested
    if old.flexible.volume:
        mask, fields = "flexible.volume_bytes", {"volume": 24 - old.flexible.volume}
    else:
        mask, fields = "flexible.duration", {"duration": rng.randint(1, 8)}
    fixed = tuple(one for n, one in enumerate(call.alternatives) if n not in old.alternatives)
    wanted = replace(call, alternatives=fixed, flexible=(replace(old.flexible, **fields),))
    change = judge.Change(before[key], wanted, world.room(but=key), key in world.watcher.held)
    sent = Call(call.id, tenant=call.tenant, flexible=(Flexible("", "", **fields),))
    if record := calls.attempt(world, "modify_call", sent, only=[mask], errors=REFUSALS):
        check_change(world, change, record.call, before)
        world.count("changes of a flexible request")
