"""Finds where a change of a network adds capacity, which waiting calls may then get."""

from cac_controller.model.network import Network
from cac_controller.model.resources import ResourceMap


def subjects_with_more_room(old: ResourceMap, new: ResourceMap, now: int) -> frozenset[str] | None:
    """Return the subjects on which a change of the network may make room. None stands for all."""
    before, after = old.network, new.network
    if (before.classes, before.pool_model) != (after.classes, after.pool_model):
        return None
    found = _raised_limits(before, after)
    for link in after.links:
        was = old.links.get(link.id)
        if (
            was is None
            or (was.a, was.b, was.shared) != (link.a, link.b, link.shared)
            or was.capacity < link.capacity
            or was.risk_groups != link.risk_groups
            or was.latency_us > link.latency_us
            or old.down.get(link.id, 0) > new.down.get(link.id, 0)
        ):
            found.add(f"link {link.id}")
    lifted = [each for each in set(before.maintenance) - set(after.maintenance) if each.end > now]
    nodes = {window.node for window in lifted if window.whole_node}
    found.update(f"link {link.id}" for link in after.links if nodes & {link.a, link.b})
    for window in lifted:
        sides = [f"ingress {window.node}", f"egress {window.node}"]
        found.update([f"link {window.link}"] if window.link else sides)
    return frozenset(found)


def _raised_limits(before: Network, after: Network) -> set[str]:
    def limits_of(network: Network) -> dict[str, int]:
        return (
            {f"ingress {hose.node}": hose.ingress for hose in network.hoses}
            | {f"egress {hose.node}": hose.egress for hose in network.hoses}
            | {f"quota {quota.tenant}": quota.bandwidth for quota in network.quotas}
        )

    old, new = limits_of(before), limits_of(after)
    return {subject for subject, size in old.items() if subject not in new or new[subject] > size}
