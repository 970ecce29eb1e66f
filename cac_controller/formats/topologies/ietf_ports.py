"""Reads the customer ports of an RFC 8345 topology, with their capacities and VLAN tags.

RFC 8345 does not say which termination points face customers. OpenROADM and the Ethernet extension
of RFC 8795 (ietf-eth-te-topology) do, and so does an access link that is restricted to VLAN tags.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from cac_controller.formats.fields import parse_flag, parse_whole
from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies import yang
from cac_controller.formats.topologies.ports import tags_between, tags_listed
from cac_controller.formats.topologies.validating import amount
from cac_controller.formats.topologies.yang import TE, anywhere, at, entries
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Port
from cac_controller.model.units import parse_rate
from cac_controller.model.vlans import ANY_TAG, UNTAGGED, TagSet, format_vlans, tags_in

ETH_BANDWIDTH_UNIT = 1000
"""ietf-eth-tran-types: the eth-bandwidth is in Kbps."""

READ = ("eth-svc", "max-lsp-bandwidth")
"""What is used of a customer's termination point."""

_RESTRICTIONS = (*TE, "label-restrictions", "label-restriction")
_ETHERNET_INTERFACE = re.compile(r"\bif-(\d+GE)\b")


def faces_customers(point: Any, access_links: Sequence[Any]) -> bool:
    """Whether a termination point without a link to another node is a customer's port."""
    if (service := at(point, "eth-svc")) is not None:
        return parse_flag(says) if (says := at(service, "client-facing")) is not None else True
    return at(point, "tp-type") == "XPONDER-CLIENT" or any(map(_vlan_restrictions, access_links))


def port_of(
    node: str, name: str, point: Any, access_links: Sequence[Any], reading: Reading
) -> Port:
    """Make a port of a termination point and of the links that have only that end."""
    tag_sets = [
        _allowed_tags(found, reading) for found in map(_vlan_restrictions, access_links) if found
    ]
    classification = at(point, "eth-svc", "supported-classification", "vlan-classification")
    if (ranges := at(classification, "outer-tag", "vlan-range")) is not None:
        tag_sets.append(tags_listed(ranges, reading))
    offered = ANY_TAG | 1 << UNTAGGED
    for tags in tag_sets:
        offered &= tags
    return Port(
        node,
        name,
        min(_rates(point, access_links), default=UNKNOWN),
        format_vlans(offered) if tag_sets else "",
        down=any(map(yang.is_down, (point, *access_links))),
    )


def _rates(point: Any, access_links: Sequence[Any]) -> Iterator[int]:
    """Yield each limit on a port's capacity."""
    yield from (rate for rate in map(yang.link_capacity, access_links) if rate != UNKNOWN)
    limits = [at(link, *TE, kind) for link in access_links for kind in yang.TE_BANDWIDTHS]
    largest_paths = list(anywhere(point, "max-lsp-bandwidth"))
    for kilobits in anywhere(limits + largest_paths, "eth-bandwidth"):
        yield int(amount(kilobits, "eth-bandwidth") * ETH_BANDWIDTH_UNIT)
    for octets in anywhere(largest_paths, "generic"):
        yield yang.te_rate(octets, "max-lsp-bandwidth")
    for kind in anywhere(point, "if-cap-type"):
        if ethernet := _ETHERNET_INTERFACE.search(str(kind)):
            yield parse_rate(ethernet[1])


def _vlan_restrictions(link: Any) -> list[Any]:
    """Return a link's label restrictions that are about VLAN tags, and not MPLS or wavelengths."""
    return [each for each in entries(link, *_RESTRICTIONS) if _tag(each, "label-start") is not None]


def _tag(restriction: Any, end: str) -> Any:
    return at(restriction, end, "te-label", "vlanid")


def _allowed_tags(restrictions: Sequence[Any], reading: Reading) -> TagSet:
    """Return the tags that are included, or all if none is, less those that are excluded."""
    included, excluded, includes_some = 0, 0, False
    for restriction in restrictions:
        if at(restriction, "restriction") == "exclusive":
            excluded |= _named_tags(restriction, reading)
        else:
            included, includes_some = included | _named_tags(restriction, reading), True
    return (included if includes_some else ANY_TAG) & ~excluded


def _named_tags(restriction: Any, reading: Reading) -> TagSet:
    """Return the tags of one label restriction of RFC 8776: a range with a step and a bitmap."""
    first, last = parse_whole(_tag(restriction, "label-start")), _tag(restriction, "label-end")
    step = parse_whole(at(restriction, "label-step", "eth-step") or 1)
    if step < 1:
        raise InvalidInput(f"must be above zero, not {shown(step)}", "eth-step")
    positions = -1  # every bit is set
    if (bitmap := at(restriction, "range-bitmap")) is not None:
        if not re.fullmatch(r"(?i)(?:0x)?[0-9a-f]+", digits := str(bitmap).replace(":", "")):
            raise InvalidInput(f"{shown(bitmap)} is not hexadecimal", "range-bitmap")
        positions = int(digits, 16)
    if last is None:
        last = first + step * max(positions.bit_length() - 1, 0)
    tags = tags_between(first, last, reading)
    if (step, positions) == (1, -1):
        return tags
    steps = ((tag, *divmod(tag - first, step)) for tag in tags_in(tags))
    return sum(1 << tag for tag, position, off in steps if not off and positions >> position & 1)
