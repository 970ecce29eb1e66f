"""The edit that sets several parts of a network at once, as a file describes them."""

from collections.abc import Sequence
from typing import TypeVar

from msgspec.structs import replace

from cac_controller.control.networks.planning.dormant import without_absent_nodes
from cac_controller.control.networks.planning.edits import (
    CurrentNetwork,
    NetworkEdit,
    merged_entries,
)
from cac_controller.control.networks.planning.links import registered, with_marked_links_failed
from cac_controller.control.networks.planning.outages import with_ports_kept
from cac_controller.control.networks.planning.ports import (
    check_on_known_nodes,
    with_ports_registered,
)
from cac_controller.model.checks import check_known, check_unique, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.failures import extended
from cac_controller.model.network import Failure, Maintenance, Network
from cac_controller.model.network_rules import (
    check_failure,
    check_hose,
    check_network,
    check_place,
    check_quota,
    check_window,
    check_window_target,
)
from cac_controller.model.resources import ResourceMap

T = TypeVar("T")


def with_parts(given: Network, *, whole: bool) -> NetworkEdit:
    """Return the edit that sets each part that a network is `given`.

    Links, ports and classes are replaced, and the other parts are added to. With `whole`, all are
    replaced, except that no failure ends.
    """

    def merged(old: tuple[T, ...], new: tuple[T, ...], field: str, key: str) -> tuple[T, ...]:
        kept = () if whole else old
        return merged_entries(kept, new, field, key, (), "") if new else kept

    def edit(old: CurrentNetwork) -> Network:
        each("hoses", given.hoses, check_hose)
        each("quotas", given.quotas, check_quota)
        network = old.network
        network = replace(network, hoses=merged(network.hoses, given.hoses, "hoses", "node"))
        if whole:
            network = without_absent_nodes(network)
        if given.links or whole:
            network = registered(network, given.links, reset=whole)
        elif network.links:
            check_on_known_nodes(given.ports, set(network.nodes))
        if given.ports or whole:
            network = with_ports_registered(network, given.ports, reset=whole)
        if whole:
            network = without_absent_nodes(network)
        if given.classes or whole:
            network = replace(network, classes=given.classes, pool_model=given.pool_model)
        check_network(inventory := Network(network.links, network.hoses, ports=network.ports))
        windows = with_ports_kept(given.maintenance, () if whole else network.maintenance)
        _check_against(ResourceMap(inventory), replace(given, maintenance=windows), old.now)
        windows = tuple(window for window in windows if window.end > old.now)
        network = replace(
            network,
            quotas=merged(network.quotas, given.quotas, "quotas", "tenant"),
            maintenance=merged(network.maintenance, windows, "maintenance", "id"),
            places=merged(network.places, given.places, "places", "node"),
            failures=_with_failures(network.failures, given.failures, old.now),
        )
        return with_marked_links_failed(network, old.now)

    return edit


def _check_against(resources: ResourceMap, given: Network, now: int) -> None:
    """Validate the parts that name links, ports and nodes, against those of the new network."""

    def check_unless_over(window: Maintenance) -> None:
        if window.end > now:
            check_window(window)
            check_window_target(window, resources)

    def check_begun(failure: Failure) -> None:
        check_failure(failure, resources)
        if 0 < failure.until <= now and not failure.since:
            raise InvalidInput("lies in the past", "until")

    each("maintenance", given.maintenance, check_unless_over)
    each("places", given.places, check_place)
    each("places", given.places, lambda at: check_known(at.node, resources.nodes, "node", "node"))
    each("failures", given.failures, check_begun)
    fields = ["port" if one.port else "link" if one.link else "node" for one in given.failures]
    for key in ("link", "node", "port"):
        names = [one.name if fields[n] == key else n for n, one in enumerate(given.failures)]
        check_unique("failures", key, names)


def _with_failures(old: Sequence[Failure], new: Sequence[Failure], now: int) -> tuple[Failure, ...]:
    """Return the old failures, and the new ones of links, ports and nodes that have none."""
    failed = {failure.target for failure in old}
    added = (
        extended(replace(each, since=min(each.since or now, now)), now) if each.until else each
        for each in new
        if each.target not in failed
    )
    return *old, *added
