"""Answers which VLAN tags are free on a port, and when a request could have one."""

from typing import NamedTuple

import numpy as np

from cac_controller.capacity.room import Room
from cac_controller.kernels.jit import Flags, Ints
from cac_controller.model.calls import Alternative
from cac_controller.model.circuits import ends_of
from cac_controller.model.network import Port
from cac_controller.model.resources import FOREVER
from cac_controller.model.vlans import TagSet, parse_vlans, tags_in


def free_tags(room: Room, port: Port, start: int, end: int) -> TagSet:
    """Return the tags that a port offers, and that no call holds at any time in [start, end)."""
    inward = room.topology.resources.inward[port.key]
    return port.offered_tags & ~room.calendar.tags.taken(inward, start, end)


class BlockedStarts(NamedTuple):
    """The starts at which one end of a request cannot have each of its `choices` of tags.

    Each hold rules its tag out from one of the sorted `firsts` until one of the sorted `stops`.
    The intervals of one tag do not overlap.
    """

    choices: int
    firsts: Ints
    stops: Ints

    def has_tag_at(self, starts: Ints) -> Flags:
        blocked = self.firsts.searchsorted(starts, "right") - self.stops.searchsorted(
            starts, "right"
        )
        return blocked < self.choices


def blocked_starts(room: Room, one: Alternative) -> list[BlockedStarts]:
    """Return the blocked starts, from an alternative's own on, for each end that asks for a tag.

    Its ports must exist.
    """
    resources, found = room.topology.resources, []
    for end in filter(lambda end: end.vlan, ends_of(one)):
        port = resources.ports[end.node, end.port]
        wanted = list(tags_in(parse_vlans(end.vlan) & port.offered_tags))
        firsts = stops = np.zeros(0, np.int64)
        if holds := room.calendar.tags.ports.get(resources.inward[port.key]):
            holds = holds.where(np.isin(holds.tag, wanted) & (holds.end > one.start))
            holds = holds.where(np.lexsort((holds.start, holds.tag)))
            firsts, stops = holds.start - (one.duration or FOREVER) + 1, holds.end
            follows = np.flatnonzero(holds.tag[1:] == holds.tag[:-1]) + 1
            firsts[follows] = np.maximum(firsts[follows], stops[follows - 1])
        found.append(BlockedStarts(len(wanted), np.sort(firsts), np.sort(stops)))
    return found
