"""Finds the switch ports and tags at the ends of calls, and keeps two calls off the same one."""

from collections.abc import Iterable
from typing import NamedTuple

from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.network import port_id
from cac_controller.openflow.wiring import Port, Wiring

UNTAGGED = 0


class NotInstallable(Exception):
    """A call cannot be put on the switches. The message says why."""


class Endpoint(NamedTuple):
    """A customer's port on a switch, and a VLAN tag there."""

    port: Port
    tag: int


Endpoints = tuple[Endpoint | None, Endpoint | None]
"""At a call's source and at its destination. An end without a port has none."""


class EndpointTable:
    """Hands each endpoint to the first call that claims it.

    The controller keeps booked tags apart. But an end that books no tag is carried untagged, and
    so may meet another call. Such ends share a port only if each of their calls has a match.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._is_shared: dict[Endpoint, bool] = {}

    def is_reserved(self, endpoint: Endpoint) -> bool:
        """Return whether a call has an endpoint to itself."""
        return not self._is_shared.get(endpoint, True)

    def claim(self, record: CallRecord, leg: Leg) -> Endpoints:
        """Return the endpoints of a call that has a port, or raise NotInstallable."""
        has_match = record.call.match is not None
        if not (has_match or (leg.ingress_port and leg.egress_port)):
            raise NotInstallable("it needs a port at each end, or else a match")
        ends, claims = list[Endpoint | None](), dict[Endpoint, bool]()
        for node, name, tag in _ends_of(record, leg):
            ends.append(endpoint := self._find(node, name, tag) if name else None)
            if endpoint is not None:
                claims[endpoint] = shares = has_match and tag is None
                if endpoint in self._is_shared and not (shares and self._is_shared[endpoint]):
                    frames = f"the tag {tag}" if tag else "the untagged frames"
                    raise NotInstallable(f"another call has {frames} of {port_id(node, name)}")
        self._is_shared |= claims
        return ends[0], ends[1]

    def _find(self, node: str, name: str, tag: int | None) -> Endpoint:
        wiring, id = self._wiring, port_id(node, name)
        if (port := wiring.port_at(node, name)) is None:
            raise NotInstallable(f"{id} does not name a switch and the number of one of its ports")
        if (offer := wiring.ports.get(port)) is None or offer.key != (node, name):
            raise NotInstallable(f"{id} is on the same switch port as a link or another port")
        if tag is None and not offer.offered_tags >> UNTAGGED & 1:
            raise NotInstallable(f"it books no tag, and {id} takes no untagged frames")
        return Endpoint(port, tag or UNTAGGED)


def _ends_of(record: CallRecord, leg: Leg) -> list[tuple[str, str, int | None]]:
    """Return the node, the port's name and the booked tag at each end of a call."""
    first, last = record.reservation.tags if record.reservation else (None, None)
    return [(leg.path[0], leg.ingress_port, first), (leg.path[-1], leg.egress_port, last)]


def claim_endpoints(
    table: EndpointTable, running: Iterable[tuple[CallRecord, Leg]], problems: dict[CallKey, str]
) -> dict[CallKey, Endpoints]:
    """Return the endpoints of the calls that have ports, and note in `problems` why some get none.

    An endpoint goes to the call that booked its tag, or else to the one that arrived first.
    """

    def precedence(each: tuple[CallRecord, Leg]) -> tuple[bool, int]:
        ends = _ends_of(*each)
        is_holder = any(tag == UNTAGGED for *_, tag in ends)
        return not is_holder, each[0].sequence

    claimed = {}
    with_ports = (each for each in running if each[1].ingress_port or each[1].egress_port)
    for record, leg in sorted(with_ports, key=precedence):
        try:
            claimed[record.key] = table.claim(record, leg)
        except NotInstallable as error:
            problems[record.key] = str(error)
    return claimed
