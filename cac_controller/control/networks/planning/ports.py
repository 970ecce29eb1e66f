"""The edits of a network's ports: a registration of all, and an operator's change of some."""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from cac_controller.control.networks.planning.dormant import (
    without_departed_nodes,
    without_dormant_ports,
    without_ports,
)
from cac_controller.control.networks.planning.edits import CurrentNetwork, NetworkEdit
from cac_controller.control.networks.planning.operator_settings import kept_settings, with_marks
from cac_controller.model import limits
from cac_controller.model.checks import check_count, check_known, check_unique, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Network, Port, PortKey
from cac_controller.model.network_rules import check_known_port, check_port

SETTINGS = ("vlans", "tenants", "labels")
"""The fields that a registration may be silent about, by leaving them empty."""

PORT_MASK = {"capacity_bps": "capacity"} | {name: name for name in SETTINGS}
"""The attribute for each path that an update mask may have."""


def with_ports_registered(old: Network, ports: Sequence[Port], *, reset: bool = False) -> Network:
    """Return a network with new ports, each with an operator's settings that it does not state.

    Those that are left out become dormant. With `reset` they do not, and no setting is kept that
    the ports do not state.
    """
    old = without_dormant_ports(old) if reset else old
    left = {port.key: port.as_up() for port in old.dormant.ports + old.ports}
    new = tuple(_as_registered(port, left.pop(port.key, None), reset=reset) for port in ports)
    network = replace(old, ports=new, dormant=replace(old.dormant, ports=tuple(left.values())))
    return without_dormant_ports(network) if reset else network


def with_some_ports(
    ports: Sequence[Port], removed: Sequence[PortKey], mask: Collection[str] = ()
) -> NetworkEdit:
    """Return the edit that adds or replaces some ports, and removes others by node and name.

    With a `mask`, only those fields of the ports are set.
    """

    def edit(old: CurrentNetwork) -> Network:
        if not ports and not removed:
            raise InvalidInput("give ports or remove_ports", "ports")
        known = {port.key for port in old.network.ports + old.network.dormant.ports}
        each("remove_ports", removed, lambda key: check_known_port(key, known, old.resources.nodes))
        check_unique("ports", "name", [port.id for port in ports])
        kept = without_ports(old.network, set(removed))
        if mask:
            network = _with_fields_set(kept, ports, mask, old.resources.nodes)
        else:
            each("ports", ports, check_port)
            check_on_known_nodes(ports, old.resources.nodes)
            network = _with_ports_set(kept, ports)
        check_count(network.ports, "ports", limits.PORTS)
        return without_departed_nodes(old.network, network)

    return edit


def check_on_known_nodes(ports: Sequence[Port], nodes: Collection[str]) -> None:
    """Refuse a port on a node that a network lacks, unless the network is yet to be created."""

    def check(port: Port) -> None:
        try:
            check_known(port.node, nodes, "node", "node")
        except InvalidInput as error:
            hint = "a new node needs a link or a hose before it gets a port"
            raise InvalidInput(f"{error.cause} ({hint})", "node") from None

    each("ports", ports if nodes else (), check)


def _with_fields_set(
    old: Network, ports: Sequence[Port], mask: Collection[str], nodes: Collection[str]
) -> Network:
    """Return a network with the masked fields of some ports set."""
    present = {port.key: port for port in old.ports}

    def masked(port: Port) -> Port:
        check_known_port(port.key, present, nodes)
        before = present[port.key]
        check_port(new := replace(before, **{name: getattr(port, name) for name in mask}))
        return with_marks(new, SETTINGS, {*before.set_by_operator, *mask})

    changed = {port.key: port for port in each("ports", ports, masked)}
    return replace(old, ports=tuple((present | changed).values()))


def _with_ports_set(old: Network, ports: Sequence[Port]) -> Network:
    """Return a network with some ports added or replaced. The fields that differ become settings.

    A dormant port returns with the settings that it had, too.
    """
    present = {port.key: port for port in old.ports}
    dormant = {port.key: port for port in old.dormant.ports}
    for port in ports:
        if before := present.get(port.key):
            differing = (name for name in SETTINGS if getattr(port, name) != getattr(before, name))
            present[port.key] = with_marks(port, SETTINGS, {*before.set_by_operator, *differing})
        else:
            added = _as_registered(port, dormant.pop(port.key, None))
            present[port.key] = with_marks(added, SETTINGS, SETTINGS)
    away = replace(old.dormant, ports=tuple(dormant.values()))
    return replace(old, ports=tuple(present.values()), dormant=away)


def _as_registered(port: Port, before: Port | None, *, reset: bool = False) -> Port:
    kept = kept_settings(port, before, reset=reset) if before else {}
    return replace(port, set_by_operator=tuple(kept), **kept) if kept else port
