"""A problem to solve offline: a network and its calls, both checked."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from msgspec.structs import replace

from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Call
from cac_controller.model.checks import check_known, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.failures import with_state_from_failures
from cac_controller.model.network import Failure, Network, with_ids
from cac_controller.model.network_rules import check_network, check_window_target
from cac_controller.model.resources import ResourceMap


class Problem(NamedTuple):
    network: Network
    calls: Sequence[Call]

    @classmethod
    def checked(cls, network: Network, calls: Sequence[Call]) -> Self:
        network = checked_network(network)
        return cls(network, CallRules(ResourceMap(network)).checked_all(calls))


def checked_network(network: Network) -> Network:
    """Return a valid network in which every link has an id, and every down port a failure."""
    network = replace(network, links=with_ids(network.links))
    try:
        check_network(network)
        resources = ResourceMap(network)
        each(
            "maintenance",
            network.maintenance,
            lambda window: check_window_target(window, resources),
        )
        each(
            "places",
            network.places,
            lambda at: check_known(at.node, resources.nodes, "node", "node"),
        )
    except InvalidInput as error:
        raise error.within("network") from None
    return _with_port_failures(network)


def _with_port_failures(network: Network) -> Network:
    """Add a failure for each port that is only marked as down, as a controller knows no other."""
    if not any(port.down for port in network.ports):
        return network
    covered = {port.key for port in with_state_from_failures(network).ports if port.down}
    added = (
        Failure(node=port.node, port=port.name, until=port.down_until)
        for port in network.ports
        if port.down and port.key not in covered
    )
    return replace(network, failures=(*network.failures, *added))
