"""Changes of a call: of some fields by a mask, or of the whole."""

from msgspec.structs import replace

from cac_controller import Call, Flexible, PathConstraints
from cac_controller.client import FailedPrecondition, InvalidInput
from tests.control.machine import examples, port_examples
from tests.control.machine.oracle import changes as judge
from tests.control.machine.oracle.lifecycle import key_of
from tests.control.machine.rules import calls, placements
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

OWN_DATA, WRITE_BACK = ("description", "labels"), "write back"
PORT_MASKS = {
    "alternatives.ingress_vlan": 4,
    "alternatives.egress_vlan": 2,
    "alternatives": 5,
    "description": 1,
    "labels": 1,
    WRITE_BACK: 3,
}
"""More of those for sequences with ports. To write back is to send only the released fields."""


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
    other = examples.call(rng, world, between, call.tenant)
    rules = call.constraints or PathConstraints()
    match mask:
        case "alternatives.bandwidth_bps":
            return with_each(call, lambda one: {"bandwidth": max(1, one.bandwidth + step)})
        case "alternatives.duration":
            call = with_each(call, lambda one: {"duration": one.duration or 9, "open_ended": False})
            return with_each(call, lambda one: {"duration": max(1, one.duration + step)})
        case "alternatives.start":
            return with_each(call, lambda one: {"start": one.start + step})
        case "alternatives.profit" | "write back":
            return with_each(call, lambda one: {"profit": one.profit + 1})
        case "constraints.protection":
            rules = replace(rules, protection=None if rules.protection else "link")
            return replace(call, constraints=rules)
        case "constraints" | "traffic_class" | "recurrence" | "description" | "labels":
            return replace(call, **{mask: getattr(other, mask)})
        case "alternatives.ingress_vlan" | "alternatives.egress_vlan":
            field, vlan = mask.partition(".")[2], rng.choice(port_examples.REQUESTS)
            port = field.replace("vlan", "port")
            return with_each(call, lambda one: {field: getattr(one, port) and vlan})
        case "alternatives":
            moved = port_examples.with_ports(rng, world.facts, call.alternatives, call.tenant)
            return replace(call, alternatives=tuple(moved))
    if first.start <= world.now and rng.random() < 0.7:
        other = with_each(other, lambda _: {"start": first.start})
    return replace(other, id=call.id, tenant=call.tenant)


def request_for(world, wanted, mask):
    """Return the call and the mask's paths that ask for a change.

    Ports, tags and the owner's own data are kept where they are left out, unless a path names them.
    """
    ends = [f"alternatives.{name}" for name in port_examples.OF_AN_END]
    if mask == WRITE_BACK:
        bare = with_each(wanted, lambda _: dict.fromkeys(port_examples.OF_AN_END, ""))
        return replace(bare, description="", labels=(), requested=()), []
    if not mask:
        return wanted, ["*", *OWN_DATA, *ends] if world.has_ports else []
    masked = replace(wanted, movable="path", notice=7)  # the mask ignores these
    return masked, [mask, *ends] if mask == "alternatives" else [mask]


def is_in_sight(world, call):
    """Whether all of a call that has an end lies well before the oracle's horizon."""
    finite = (one for one in call.alternatives if not one.open_ended)
    return all(circuits.spans(call, one)[-1][1] < world.horizon - 8 for one in finite)


def modify(world, rng):
    """A change is judged on what it adds, and never alters the past or harms another call."""
    now, before = world.now, world.plans
    waiting = [key for key, plan in before.items() if plan.is_waiting(now)]
    series = [key for key, plan in before.items() if plan.call.recurrence]
    tagged = [key for key, plan in before.items() if plan.tags]
    if not (key := calls.some_call(world, rng, rng.choice([waiting, series, tagged, ()]))):
        return
    masks = MASKS | (PORT_MASKS if world.has_ports else {})
    (mask,) = rng.choices(list(masks), list(masks.values()))
    asked = world.records[key].call
    if not is_in_sight(world, wanted := edited(world, rng, asked, mask)):
        return
    sent, paths = request_for(world, wanted, mask)
    is_live, old = key in world.watcher.live, before.get(key)
    is_valid = is_live and judge.is_valid(wanted, now)
    change = old and judge.Change(old, wanted, world.room(but=key), key in world.watcher.held)
    record = calls.attempt(world, "modify_call", sent, only=paths, errors=REFUSALS)
    world.count(f"changes of a call: {'made' if record else 'refused'}")
    if record and old:
        check_change(world, change, record.call, before)
        assert mask not in OWN_DATA or world.plans[key].routes == old.routes
    elif record:
        assert is_live
        if asked.recurrence:
            spans = circuits.spans(asked, asked.alternatives[0])
            wanted = judge.without_repeats(
                wanted, record.call, asked.alternatives[0].start, spans, now
            )
        stored = record.call.recurrence if mask in ("recurrence", None) else wanted.recurrence
        calls.note_request(world, replace(wanted, recurrence=stored), record.call)
    elif is_valid or (is_live and mask in OWN_DATA):
        assert mask not in OWN_DATA, "the description and the labels need no room"
        assert old, "a pending call needs no room"
        assert world.is_priced or not change.fits_in_place(), "it fits where it is"
        names_each = len(sent.alternatives) > 1 and any("alternatives." in p for p in paths or ())
        assert world.is_priced or not change.fits_anew(names_each), "it fits elsewhere"


def check_change(world, change, stored, before):
    """Check a change that was made to a call with a reservation, and note what it now asks for."""
    key, old = key_of(stored), change.old
    calls.note_request(world, change.as_stored(stored), stored, has_begun=change.has_begun)
    calls.check_others_unharmed(world, before, but=key)
    change.check(new := world.plans[key], may_move=world.is_priced)
    if not old.is_waiting(world.now):  # else recovery may have given it more since
        placements.check_undrained(world, new, old)
    world.count("changes that give another tag", bool(old.tags) and new.tags != old.tags)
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
