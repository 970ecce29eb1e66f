"""Holds random changes of random calls to the naive oracle, and their prices to the router's."""

import pytest
from msgspec.structs import replace

from cac_controller import Reservation
from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.control.admission.change import Change
from cac_controller.control.admission.congestion import congestion_cost
from cac_controller.control.admission.replanning import replan_in_steps
from cac_controller.kernels.stepwise import finished
from cac_controller.model.changes import Standing
from cac_controller.model.outcomes import Reason
from cac_controller.model.usage import usage_of
from tests.capacity.rooms import RandomRoom, with_occurrences
from tests.support import circuits
from tests.support.randomness import seeds


def changed(random_room, call, index):
    """Return the call with one alternative, and with some of another call's fields."""
    rng, other = random_room.rng, random_room.call()
    names = rng.choice(
        [["bandwidth"], ["start"], ["reverse_bandwidth"], ["duration", "open_ended"]]
    )
    one = replace(call.alternatives[index], **{n: getattr(other.alternatives[0], n) for n in names})
    new = replace(call, alternatives=(replace(one, occurrences=()),))
    if rng.random() < 0.4 and not (call.constraints.via_nodes or call.constraints.pinned_links):
        protection = rng.choice([None, "link", "node", "risk"])
        new = replace(new, constraints=replace(call.constraints, protection=protection))
    return with_occurrences(replace(new, recurrence=None) if one.open_ended else new)


@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(40))
def test_a_change_fits_stays_put_if_it_can_and_is_refused_only_if_a_new_call_would_be(seed):
    at = RandomRoom(seed, calls=8, windows=2)
    for _ in range(len(at.booked)):
        call, old = at.booked.pop(0)
        at.room.book(call, old, 0, -1)
        new = changed(at, call, old.alternative)
        (one,) = new.alternatives
        change = Change(Standing(call, old), new, [{0: one}], 0, 0, 0.0, True, True)
        found, places = finished(replan_in_steps(at.room, change)), at.places(new)
        if isinstance(found, Reservation):
            assert at.fits(new, found) and list(found.spans) == circuits.spans(new, one)
            allowed = set(circuits.paths(at.network, new, one))
            for leg in found.legs:
                primary, backup = (leg.path, leg.links), (leg.backup_path, leg.backup_links)
                assert primary in allowed and (backup in allowed) == bool(new.protection)
                assert not new.protection or circuits.are_apart(at.network, new, primary, backup)
            if any(old.links in (place.links, place.backup_links) for place in places):
                assert {leg.links for leg in found.legs} == {old.links}
        else:
            assert not places
        at.room.book(call, old, 0)
        at.booked.append((call, old))


@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(20))
def test_a_usage_costs_what_the_router_charges_for_its_route(seed):
    at = RandomRoom(seed)
    (topology, calendar), placer = at.room, Placer(at.room.topology)
    for call in (at.call() for _ in range(10)):
        rich, poor = (
            replace(call, alternatives=(replace(call.alternatives[0], profit=profit),))
            for profit in (1e12, 0.0)
        )
        if found := placer.find(calendar, PlacementRequest(rich, 0, 0, 1.0)):
            why = placer.explain(calendar, PlacementRequest(poor, 0, 0, 1.0), Reason.PRICED_OUT)
            usage = usage_of(topology.resources, rich, found)
            assert congestion_cost(calendar, usage, found.spans) == pytest.approx(why.price)
