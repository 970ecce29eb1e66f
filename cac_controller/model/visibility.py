"""Works out what a broker may see of a network."""

from msgspec.structs import replace

from cac_controller.model.network import Dormant, Failure, Maintenance, Network, Port
from cac_controller.model.records import Settings


def seen_by(tenant: str, settings: Settings) -> Settings:
    """Return a network's settings with only a tenant's own quota and rules, and the ports that it
    may use."""
    rules = {name: one for name, one in settings.rules.items() if name == tenant}
    return replace(settings, network=_network_seen_by(tenant, settings.network), rules=rules)


def _network_seen_by(tenant: str, network: Network) -> Network:
    def without_others(port: Port) -> Port:
        return replace(port, tenants=(tenant,)) if port.tenants else port

    ports = tuple(without_others(port) for port in network.ports if port.is_open_to(tenant))
    network = replace(network, ports=ports)
    keys, nodes = {port.key for port in ports}, set(network.nodes)

    def is_seen(outage: Maintenance | Failure) -> bool:
        if outage.port:
            return (outage.node, outage.port) in keys
        return bool(outage.link) or outage.node in nodes

    def without_hidden(failure: Failure) -> Failure:
        exempt = (name for name in failure.exempt_ports if (failure.node, name) in keys)
        return replace(failure, exempt_ports=tuple(exempt))

    return replace(
        network,
        quotas=tuple(quota for quota in network.quotas if quota.tenant == tenant),
        maintenance=tuple(filter(is_seen, network.maintenance)),
        failures=tuple(map(without_hidden, filter(is_seen, network.failures))),
        places=tuple(place for place in network.places if place.node in nodes),
        dormant=Dormant(),
    )
