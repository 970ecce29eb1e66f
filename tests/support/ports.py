"""Short ways to write ports, and circuits between them. Times are offsets from T0."""

from msgspec.structs import replace

from cac_controller import Call
from cac_controller.model.network import Port
from tests.support.builders import NET, alternative, links

PORTS = (
    Port("a", "p", 100, "5-7,untagged"),
    Port("a", "q", 100),
    Port("b", "p", 100),
    Port("c", "p", 100),
)


def triangle(client, ports=PORTS):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.set_ports(NET, ports)
    return client


def between(near="", far="", start=0, end=10, *, rate=1, profit=1, ends="a:p b:p"):
    """Return an alternative between two ports, which asks for the tags `near` and `far`."""
    (source, ingress), (destination, egress) = (end.split(":") for end in ends.split())
    one = alternative(rate, start, end, profit, (source, destination))
    return replace(
        one, ingress_port=ingress, egress_port=egress, ingress_vlan=near, egress_vlan=far
    )


def circuit(id, near="", far="", start=0, end=10, *, rate=1, profit=1, ends="a:p b:p", **fields):
    return Call(
        id, (between(near, far, start, end, rate=rate, profit=profit, ends=ends),), **fields
    )


def admitted(client, *arguments, hold=None, **fields):
    """Admit a circuit. Return its tags, or else why it is rejected."""
    record = client.admit_call(NET, circuit(*arguments, **fields), hold=hold)
    return record.reservation.tags if record.reservation else str(record.rejection)


def drain(client, id, drained=True):
    (link,) = (each for each in client.get_network(NET).network.links if each.id == id)
    client.set_links(NET, [replace(link, drained=drained)], only=["drained"])
