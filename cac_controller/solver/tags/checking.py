"""Checks the tags of a decision's reservations, with none of the code that chose them."""

from collections.abc import Iterable
from itertools import pairwise

from cac_controller.capacity.calendar import HeldTags
from cac_controller.model.calls import Call
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import ResourceMap
from cac_controller.model.usage import tags_held
from cac_controller.model.vlans import parse_vlans


def tags_are_valid(
    resources: ResourceMap, held: HeldTags, winners: Iterable[tuple[Call, Reservation]], now: int
) -> bool:
    """Whether each winner has tags that it asked for and its ports offer, and shares none with
    another winner or with a call that has `held` it."""
    holds = []
    for call, booked in winners:
        one = call.alternatives[booked.alternative]
        for asked, tag in zip((one.ingress_vlan, one.egress_vlan), booked.tags, strict=True):
            if bool(asked) if tag is None else not (asked and parse_vlans(asked) >> tag & 1):
                return False
        if booked.has_tags and not resources.ports_allow(call, booked):
            return False
        for port, tag, start, end in tags_held(resources, call, booked) if booked.has_tags else ():
            if held.taken(port, max(start, now), end, call) >> tag & 1:
                return False
            holds.append((port, tag, max(start, now), end))
    return all(a[:2] != b[:2] or a[3] <= b[2] for a, b in pairwise(sorted(holds)))
