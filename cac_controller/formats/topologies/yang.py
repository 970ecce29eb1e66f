"""Reads values from the YANG data of RFC 8345 topologies, whatever modules prefix its keys."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.topologies.validating import amount, any_down
from cac_controller.model.errors import InvalidInput, shown

L2_RATE_UNIT = 1000
"""RFC 8944, ietf-l2-topology: the rate of a link is in Kbps, and its delay in microseconds."""

TE_BANDWIDTH_UNIT = 8
"""RFC 8776, ietf-te-types, as RFC 8795 uses it: the te-bandwidth of packets is in bytes a second.

The te-delay-metric is that of RFC 7471, in microseconds.
"""

OPENROADM_UNIT = 10**6
"""org-openroadm-otn-network-topology: the available-bandwidth is in Mbps."""

TE = ("te", "te-link-attributes")
TE_BANDWIDTHS = ("max-resv-link-bandwidth", "max-link-bandwidth")
STATES = (
    ("operational-state",),
    ("administrative-state",),
    ("te", "oper-status"),
    ("te", "admin-status"),
    (*TE, "admin-status"),
    ("te", "te-node-attributes", "admin-status"),
)


def unprefixed(node: Any) -> Any:
    """Drop the names of YANG modules from an object's keys."""
    if not isinstance(node, dict):
        return node
    return {key.rpartition(":")[2]: value for key, value in node.items()}


def at(node: Any, *path: str) -> Any:
    """Return the value under a path of keys, or None."""
    for key in path:
        node = unprefixed(node).get(key) if isinstance(node, dict) else None
    return node


def entries(node: Any, *path: str) -> list[Any]:
    """Return the list under a path of keys. Some servers write a list of one as its entry."""
    found = at(node, *path)
    return found if isinstance(found, list) else [] if found is None else [found]


def anywhere(node: Any, key: str) -> Iterator[Any]:
    """Yield every value of a key at any depth, the shallowest first."""
    waiting = deque([node])
    while waiting:
        if isinstance(value := waiting.popleft(), list):
            waiting += value
        elif isinstance(value, dict):
            for name, inner in value.items():
                if name.rpartition(":")[2] != key:
                    waiting.append(inner)
                elif inner is not None:
                    yield inner


def is_down(item: Any) -> bool:
    """Whether a link, a node or a termination point is out of service."""
    return any_down(*(at(item, *path) for path in STATES))


def link_capacity(link: Any) -> int:
    """Return the lowest capacity that any YANG module gives a link, or else UNKNOWN."""
    found = []
    if (available := at(link, "available-bandwidth")) is not None:
        found.append(amount(available, "available-bandwidth") * OPENROADM_UNIT)
    if (rate := at(link, "l2-link-attributes", "rate")) is not None:
        found.append(amount(rate, "rate") * L2_RATE_UNIT)
    for kind in TE_BANDWIDTHS:
        if (octets := at(link, *TE, kind, "te-bandwidth", "generic")) is not None:
            found.append(te_rate(octets, kind))
    return int(min(found, default=UNKNOWN))


def te_rate(octets: Any, field: str) -> int:
    """Return a generic te-bandwidth in bits per second. It may be a hexadecimal float."""
    try:
        number = float.fromhex(octets) if str(octets).lower().startswith("0x") else octets
    except (ValueError, OverflowError):
        raise InvalidInput(f"{shown(octets)} is not a bandwidth", field) from None
    return int(amount(number, field) * TE_BANDWIDTH_UNIT)
