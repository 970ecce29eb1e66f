"""Validates a call's path constraints."""

from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Call, PathConstraints, Protection
from cac_controller.model.checks import check_count, check_known, check_range
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.resources import ResourceMap

_LISTS = {
    "excluded_nodes": limits.EXCLUSIONS_PER_CALL,
    "excluded_links": limits.EXCLUSIONS_PER_CALL,
    "via_nodes": limits.WAYPOINTS_PER_CALL,
    "pinned_links": limits.PINNED_LINKS,
}
_EXCLUSIVE = ("protection", "via_nodes", "pinned_links")


def check_constraints(call: Call, before: Call, resources: ResourceMap) -> None:
    """Raise InvalidInput for the first fault in a call's path constraints.

    A call that is being changed may go on naming what it named `before`, even if that is gone.
    """
    rules, old = (each.constraints or PathConstraints() for each in (call, before))
    for field, most in _LISTS.items():
        check_count(names := getattr(rules, field), field, most)
        what = "node" if field.endswith("nodes") else "link"
        known = resources.nodes if what == "node" else resources.links
        for index, name in enumerate(names):
            if name not in getattr(old, field):
                check_known(name, known, what, f"{field}[{index}]")
    check_range(rules.max_hops, "max_hops", 0, limits.LINKS_OR_HOSES)
    check_range(rules.max_latency_us, "max_latency", 0, limits.LATENCY_US)
    check_protection(rules)
    given = [field for field in _EXCLUSIVE if getattr(rules, field)]
    if len(given) > 1:
        raise InvalidInput(f"cannot go with {given[0]}", given[1])
    if given and not resources.links:
        raise InvalidInput("needs links, and the network has only hoses", given[0])
    settled = {(one.source, one.destination) for one in before.alternatives}
    for one in call.alternatives if given else ():
        if one.source == one.destination:
            cause = f"needs a path between two nodes, and the call stays within {shown(one.source)}"
            raise InvalidInput(cause, given[0])
        _check_waypoints(rules, one)
        if rules.pinned_links != old.pinned_links or (one.source, one.destination) not in settled:
            _check_pinned(rules.pinned_links, one, resources)


def check_protection(rules: PathConstraints) -> None:
    if rules.protection not in (None, *Protection):
        raise InvalidInput(
            f"must be link, node or risk, not {shown(rules.protection)}", "protection"
        )


def _check_waypoints(rules: PathConstraints, one: Alternative) -> None:
    """Refuse a waypoint that is repeated, excluded, or one of an alternative's ends."""
    for index, node in enumerate(rules.via_nodes):
        if node in (one.source, one.destination, *rules.via_nodes[:index]):
            cause = f"{shown(node)} is an end or an earlier waypoint; a path passes a node once"
            raise InvalidInput(cause, f"via_nodes[{index}]")
        if node in rules.excluded_nodes:
            raise InvalidInput(f"{shown(node)} is excluded too", f"via_nodes[{index}]")


def _check_pinned(ids: tuple[str, ...], one: Alternative, resources: ResourceMap) -> None:
    """Refuse pinned links that are not a path without loops between an alternative's ends."""
    node, passed = one.source, {one.source}
    for index, id in enumerate(ids):
        check_known(id, resources.links, "link", field := f"pinned_links[{index}]")
        link = resources.links[id]
        if node not in (link.a, link.b):
            raise InvalidInput(f"{shown(id)} does not go on from {shown(node)}", field)
        if (node := link.b if node == link.a else link.a) in passed:
            raise InvalidInput(f"{shown(id)} leads back to {shown(node)}", field)
        passed.add(node)
    if ids and node != one.destination:
        cause = f"lead to {shown(node)}, and not to the destination {shown(one.destination)}"
        raise InvalidInput(cause, "pinned_links")
