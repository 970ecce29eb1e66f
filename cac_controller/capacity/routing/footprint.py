"""Lists, prices and books an alternative's *footprint*: the resources that it uses along a
route."""

from typing import Any

from cac_controller.capacity.calendar import Steps, make_room, take
from cac_controller.capacity.graph import Graph
from cac_controller.capacity.routing.costs import CostModel, claims_cost, resource_cost
from cac_controller.capacity.routing.scratch import Scratch
from cac_controller.capacity.routing.shortest import side_at, sides_of
from cac_controller.kernels.jit import Ints, kernel_inline, kernel_part, signed


@kernel_inline
def _append(footprint: Ints, amounts: Ints, count: int, resource: int, amount: int) -> int:
    """Add a resource to the footprint, unless it is -1 or its amount is zero. Return the new
    count."""
    if resource < 0 or not amount:
        return count
    footprint[count], amounts[count] = resource, amount
    return count + 1


@kernel_inline
def _append_port(
    footprint: Ints, amounts: Ints, count: int, inward: int, entering: int, leaving: int
) -> int:
    """Add a port's two directions to the footprint, as far as they are used. Return the count."""
    count = _append(footprint, amounts, count, inward, entering)
    return _append(footprint, amounts, count, inward + 1, leaving)


@kernel_part
def list_footprint(
    graph: Graph, alternative: Any, route: Ints, footprint: Ints, amounts: Ints
) -> int:
    """Write the resources that an alternative takes along a route, each once, and the bit/s that
    it takes of each. Return how many."""
    profile = graph.profiles[alternative.profile]
    forth = alternative.bandwidth
    back = alternative.reverse
    source, destination = graph.nodes[alternative.source], graph.nodes[alternative.destination]
    hose_forth, hose_back = forth, back
    if alternative.source == alternative.destination:  # both directions use the same two sides
        hose_forth, hose_back = forth + back, 0
    count = _append(footprint, amounts, signed(0), source.ingress, hose_forth)
    for arc in route:
        sides = sides_of(graph, alternative, arc)
        for side in range(sides):
            footprint[count], amounts[count] = side_at(graph, alternative, arc, side, sides)
            count += 1
    count = _append(footprint, amounts, count, destination.egress, hose_forth)
    count = _append(footprint, amounts, count, destination.ingress, hose_back)
    whole = count = _append(footprint, amounts, count, source.egress, hose_back)
    for layer in range(profile.layers + 1, profile.banned):
        for index in range(whole):
            footprint[count], amounts[count] = footprint[index] + graph.lists[layer], amounts[index]
            count += 1
    if alternative.ingress_port >= 0:
        count = _append_port(
            footprint, amounts, count, signed(alternative.ingress_port), forth, back
        )
    if alternative.egress_port >= 0:
        count = _append_port(
            footprint, amounts, count, signed(alternative.egress_port), back, forth
        )
    return _append(footprint, amounts, count, profile.quota, forth + back)


@kernel_part
def route_cost(
    graph: Graph,
    steps: Steps,
    cost_model: CostModel,
    alternative: Any,
    route: Ints,
    scratch: Scratch,
) -> float:
    """Return what an alternative pays along some arcs and for its claims, or infinity if it does
    not fit there."""
    cost, used, amounts = 0.0, scratch.footprint, scratch.amounts
    if alternative.claims < alternative.claims_stop:
        claims = graph.claims[alternative.claims : alternative.claims_stop]
        cost = claims_cost(cost_model, steps, claims, signed(alternative.call))
    for n in range(list_footprint(graph, alternative, route, used, amounts)):
        cost += resource_cost(
            cost_model, steps, graph.times, used[n], alternative, amounts[n], scratch.work_left
        )
    return cost


@kernel_part
def book_route(
    graph: Graph, steps: Steps, one: Any, route: Ints, sign: int, scratch: Scratch
) -> bool:
    """Book an alternative along some arcs, and its claims, or with a sign of -1 take it out.

    Return False, with nothing booked, if `steps` must grow.
    """
    used, amounts, times = scratch.footprint, scratch.amounts, graph.times[one.first : one.stop]
    count = list_footprint(graph, one, route, used, amounts)
    if not make_room(steps, used[:count], len(times) // 2, signed(0)):
        return False
    if one.claims < one.claims_stop and not _book_claims(graph, steps, one, sign):
        return False
    for index in range(count):
        take(steps, used[index], times, one.start, one.end, sign * amounts[index])
    return True


@kernel_part
def _book_claims(graph: Graph, steps: Steps, one: Any, sign: int) -> bool:
    """Do what `book_route` does, for an alternative's claims alone."""
    claims, always = graph.claims[one.claims : one.claims_stop], graph.times[:2]
    if not make_room(steps, claims["resource"], signed(1), signed(0)):
        return False
    for claim in claims:
        take(steps, claim.resource, always, claim.start, claim.end, sign * claim.amount)
    return True
