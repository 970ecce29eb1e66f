"""Splits a call into streams, each one direction on one path, and gives a stream's flows."""

import ipaddress
from collections.abc import Collection, Iterator
from typing import NamedTuple

from cac_controller.model.calls import FlowMatch
from cac_controller.model.enforcing import end_of, mirrored
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.openflow.endpoints import UNTAGGED, Endpoint, Endpoints, NotInstallable
from cac_controller.openflow.entries import DROP, Fields, Meter, Priority, Rule, vlan_vid
from cac_controller.openflow.labels import Crossing
from cac_controller.openflow.wiring import Wiring

IP_BURST_SECONDS, CIRCUIT_BURST_SECONDS = 0.1, 0.25
"""A meter's depth. A circuit's outlasts TCP's shortest timeout, 0.2 s, so TCP reaches its rate."""

_TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}
_VLAN_ETHERTYPES = 0x8100, 0x88A8
_ALL_FRAMES: list[Fields] = [()]


def match_fields(match: FlowMatch) -> Iterator[Fields]:
    """Yield the OpenFlow match for each IP version that a flow match covers."""
    prefixes = {
        side: ipaddress.ip_network(prefix)
        for side, prefix in (("src", match.source_prefix), ("dst", match.destination_prefix))
        if prefix
    }
    for version in sorted({prefix.version for prefix in prefixes.values()}) or (4, 6):
        fields: dict[str, int | str] = {"eth_type": 0x0800 if version == 4 else 0x86DD}
        fields |= {
            f"ipv{version}_{side}": str(prefix)
            for side, prefix in prefixes.items()
            if prefix.prefixlen
        }
        if match.protocol:
            fields["ip_proto"] = match.protocol
        for side, port in (("src", match.source_port), ("dst", match.destination_port)):
            if port:
                fields[f"{_TRANSPORTS[match.protocol]}_{side}"] = port
        yield tuple(fields.items())


class Hop(NamedTuple):
    """A switch of a path, with the port and the link on each side. An end has None for both."""

    switch: int
    in_port: int | None
    behind: Crossing | None
    out_port: int | None
    ahead: Crossing | None

    @property
    def turned(self) -> "Hop":
        return Hop(self.switch, self.out_port, self.ahead, self.in_port, self.behind)


class Stream(NamedTuple):
    """One direction of a call on one path. A backup has no `meter`, and lacks its first hop.

    matches: the alternatives for the fields of its packets.
    entry, exit: the endpoints at which it begins and ends. With either, it is a circuit.
    """

    call: CallKey
    hops: list[Hop]
    matches: list[Fields]
    entry: Endpoint | None
    exit: Endpoint | None
    meter: Meter | None
    dscp: int
    end: int

    @property
    def is_circuit(self) -> bool:
        return self.entry is not None or self.exit is not None

    def ip_rules(self, hop: Hop, edge_ports: Collection[int], tag: Fields) -> list[Rule]:
        """Return the flows on one switch of a call that every switch knows by its match."""
        ports, meter = ([hop.in_port], None) if hop.in_port else (edge_ports, self.meter)
        matches = ((("in_port", port), *tag, *each) for port in ports for each in self.matches)
        return [Rule(self.call, each, hop.out_port, meter, self.dscp, self.end) for each in matches]

    def circuit_rules(
        self, hop: Hop, edge_ports: Collection[int], in_label: int, out_label: int
    ) -> list[Rule]:
        """Return a circuit's flows on one switch, given its labels on the links beside that."""
        ports: Collection[int]
        if hop.in_port:
            ports, in_tag = [hop.in_port], in_label
        elif self.entry:
            ports, in_tag = [self.entry.port[1]], self.entry.tag
        else:
            ports, in_tag = edge_ports, UNTAGGED
        if hop.out_port:
            out_port, out_tag = hop.out_port, out_label
        elif self.exit:
            out_port, out_tag = self.exit.port[1], self.exit.tag
        else:
            out_port, out_tag = None, UNTAGGED
        matches, meter = (_ALL_FRAMES, None) if hop.in_port else (self.matches, self.meter)
        action = out_port, meter, self.dscp, self.end, Priority.CIRCUIT, (in_tag, out_tag)
        return [
            Rule(self.call, (("in_port", port), ("vlan_vid", vlan_vid(in_tag)), *each), *action)
            for port in ports
            for each in matches
        ]

    def inner_tag_filters(self, last: Rule) -> list[Rule]:
        """Return the flows that keep frames with an inner tag from a circuit's `last` rule.

        At an untagged exit that tag would be the outer one, which may be another customer's.
        """
        is_exposed = self.entry and self.entry.tag and not (self.exit and self.exit.tag)
        if not is_exposed or self.matches != _ALL_FRAMES:  # a match lets in nothing but IP
            return []
        drop = DROP, None, 0, self.end, Priority.INNER_TAGS
        return [Rule(self.call, (*last.fields, ("eth_type", t)), *drop) for t in _VLAN_ETHERTYPES]


def streams_of(
    record: CallRecord, leg: Leg, ends: Endpoints, wiring: Wiring, problems: dict[CallKey, str]
) -> Iterator[Stream]:
    """Yield each direction of a call, on its path and then on its backup.

    A backup's flows wait on its switches, so only the ingress changes when it takes over. A path
    that is not on known switch ports is left out, and noted in `problems`.
    """
    assert record.reservation is not None
    call, match = record.key, record.call.match
    common = record.reservation.dscp, end_of(record.reservation)
    burst = CIRCUIT_BURST_SECONDS if any(ends) else IP_BURST_SECONDS
    for way in (leg, leg.backup) if leg.backup_path else (leg,):
        try:
            hops = _hops(call, way, ends, wiring)
        except NotInstallable as error:
            problems[call] = str(error)
            continue
        for is_back, rate in ((False, leg.bandwidth), (True, leg.reverse_bandwidth)):
            if is_back and not rate:
                continue
            route = [hop.turned for hop in reversed(hops)] if is_back else hops
            packets = mirrored(match) if match and is_back else match
            matches = list(match_fields(packets)) if packets else _ALL_FRAMES
            entry, exit = ends[::-1] if is_back else ends
            meter = Meter(call, -(-rate // 1000), burst, is_back) if way is leg else None
            yield Stream(call, route if meter else route[1:], matches, entry, exit, meter, *common)


def _hops(call: CallKey, leg: Leg, ends: Endpoints, wiring: Wiring) -> list[Hop]:
    """Return the hops of a leg's path, from the call's source to its destination."""
    hops: list[Hop] = []
    behind = None
    for id, tail, head in zip(leg.links, leg.path, leg.path[1:], strict=False):
        ports = wiring.ends.get(id, {})
        if tail not in ports or head not in ports:
            raise NotInstallable(f"the link {id} joins no known switch ports")
        ahead = Crossing(call, ports[tail], ports[head])
        hops.append(Hop(ahead.tail[0], behind and behind.head[1], behind, ahead.tail[1], ahead))
        behind = ahead
    if behind:
        return [*hops, Hop(behind.head[0], behind.head[1], behind, None, None)]
    if ends[0] and ends[1] and ends[0].port[0] == ends[1].port[0]:
        return [Hop(ends[0].port[0], None, None, None, None)]
    raise NotInstallable("its path has no links")
