"""Makes customer ports from what another program's file says of its interfaces."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from cac_controller.formats.fields import parse_name, parse_whole
from cac_controller.formats.networks import UNKNOWN, ports_with_capacities
from cac_controller.formats.reading import Reading, some
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link, Port
from cac_controller.model.vlans import ANY_TAG, LAST_TAG, UNTAGGED, TagSet, tag_range

RESERVED_TAG = LAST_TAG + 1
"""IEEE 802.1Q reserves this tag, but many programs end their ranges with it."""


def tags_between(first: Any, last: Any, reading: Reading) -> TagSet:
    """Return the tags of a range that can be booked. The range from 0 to 0 is untagged."""
    low, high = parse_whole(first), parse_whole(last)
    if not 0 <= low <= high:
        raise InvalidInput(f"{shown(low)} to {shown(high)} is not a range of VLAN tags")
    if high > RESERVED_TAG:
        reading.note(f"ignored the VLAN tags above {LAST_TAG}, which do not exist")
    if high == UNTAGGED:
        return 1 << UNTAGGED
    return tag_range(min(low, RESERVED_TAG), min(high, RESERVED_TAG)) & ANY_TAG


def tags_listed(ranges: Any, reading: Reading) -> TagSet:
    """Return the tags in "5-9,12", or in a list of entries such as [5, 9], "5-9" and 12."""
    tags = 0
    for entry in ranges if isinstance(ranges, list) else parse_name(ranges).split(","):
        ends = entry if isinstance(entry, list) else parse_name(entry).split("-")
        if ends == ["untagged"]:
            ends = [UNTAGGED]
        if len(ends) not in (1, 2):
            raise InvalidInput(f"{shown(entry)} is not a range of VLAN tags")
        tags |= tags_between(ends[0], ends[-1], reading)
    return tags


def note_unreadable(name: str, error: InvalidInput, reading: Reading) -> None:
    """Report a port that is left out because of a fault, so that the rest can still be used."""
    reading.note(f"skipped the port {name}: {error}")


def usable_ports(
    ports: Iterable[Port], links: Sequence[Link], reading: Reading
) -> tuple[Port, ...]:
    """Return the ports that can carry a call, in order, and note the others."""
    listed = sorted(dict.fromkeys(ports), key=lambda port: port.key)
    uses = Counter(port.id for port in listed)
    if twice := [id for id, times in uses.items() if times > 1]:
        reading.note(f"skipped {len(twice)} ports that are listed twice and differ: {some(twice)}")
    listed = _with_bandwidth([port for port in listed if uses[port.id] == 1], reading)
    kept = _with_a_peer(listed, {end for link in links for end in (link.a, link.b)}, reading)
    if unlimited := [port.id for port in kept if not port.vlans]:
        reading.note(
            f"{len(unlimited)} ports have no VLAN ranges, and offer every tag: {some(unlimited)}"
        )
    if down := [port.id for port in kept if port.down]:
        reading.note(f"{len(down)} ports are down or not yet in service: {some(down)}")
    ends = {end for link in links for end in ((link.a, link.port_a), (link.b, link.port_b))}
    if both := [port.id for port in kept if port.key in ends]:
        reading.note(
            f"{len(both)} customer ports also carry a link ({some(both)}); each is booked apart "
            "from its link, so lower their capacities until the two fit together"
        )
    return ports_with_capacities(kept, reading)


def _with_bandwidth(ports: list[Port], reading: Reading) -> list[Port]:
    """Leave out the ports whose capacity is zero, or is unknown while there is no default."""
    if empty := [port.id for port in ports if port.capacity == 0]:
        reading.note(f"skipped {len(empty)} ports with no bandwidth to give: {some(empty)}")
    if reading.default_capacity is not None:
        return [port for port in ports if port.capacity]
    if unknown := [port.id for port in ports if port.capacity == UNKNOWN]:
        advice = "; --default-capacity would keep them" if reading.has_flags else ""
        reading.note(f"skipped {len(unknown)} ports without a capacity ({some(unknown)}){advice}")
    return [port for port in ports if port.capacity not in (0, UNKNOWN)]


def _with_a_peer(ports: list[Port], linked: Collection[str], reading: Reading) -> list[Port]:
    """Leave out each port that is alone on a node without links, since it reaches nothing."""
    at_node = Counter(port.node for port in ports)
    alone = {node for node, count in at_node.items() if count == 1 and node not in linked}
    if lost := [port.id for port in ports if port.node in alone]:
        reading.note(f"skipped {len(lost)} ports that reach no link or other port: {some(lost)}")
    return [port for port in ports if port.node not in alone]
