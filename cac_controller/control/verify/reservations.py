"""Checks one reservation against what its call asked for."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from cac_controller.control.verify.loads import Loads
from cac_controller.model.calls import Call, PathConstraints, Protection
from cac_controller.model.intervals import Interval
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.reservation import Reservation

_PORTS_AND_RATES = attrgetter("ingress_port", "egress_port", "bandwidth", "reverse_bandwidth")


def is_as_asked(call: Call, booked: Reservation, now: int) -> bool:
    """Whether a reservation has the ends, ports, rates and remaining times of its alternative.

    Legs that are over may have those that the call asked for at their time.
    """
    if not 0 <= booked.alternative < len(call.alternatives):
        return False
    one = call.alternatives[booked.alternative]
    left = one.spans[-len(booked.spans) :]
    is_timed = booked.spans == left and (booked.start, booked.end) == (left[0][0], left[-1][1])
    ahead = (leg for leg in booked.legs if leg.end > now)
    ways = [booked.shown_leg, *(way for leg in ahead for way in (leg, leg.backup))]
    given = {(w.path[0], w.path[-1], _PORTS_AND_RATES(w)) for w in ways if w.path}
    return is_timed and given == {(one.source, one.destination, _PORTS_AND_RATES(one))}


def is_tiled(booked: Reservation) -> bool:
    """Whether the legs follow each other from the reservation's start to its end."""
    edges = [booked.start, *(time for leg in booked.legs for time in (leg.start, leg.end))]
    meet = edges[::2] == [*edges[1::2], booked.end]
    return meet and all(leg.start < leg.end for leg in booked.legs)


def faults_of_paths(
    record: CallRecord, leg: Leg, spans: Sequence[Interval], loads: Loads
) -> Iterator[str]:
    """Yield what is wrong with a leg's path and its backup, each as the rest of a sentence."""
    rules = record.call.constraints or PathConstraints()
    ways = [way for way in (leg, leg.backup) if way.path]
    if not all(loads.has_path(way) and _is_up(way, spans, loads) for way in ways):
        yield "is on a path that the network does not have"
        return
    if leg.backup_path and not _is_diverse(rules.protection, leg, loads):
        yield "has a backup that can fail along with its primary"
    elif not all(_obeys(rules, way, loads) for way in ways):
        yield "is on a path that its constraints do not allow"
    if rules.protection and not leg.backup_path and not record.unprotected:
        yield "has no backup, and does not say so"


def _is_up(way: Leg, spans: Sequence[Interval], loads: Loads) -> bool:
    """Whether all of a path's links and ports are up whenever it is still to be used."""
    first, last = max(way.start, loads.now), min(loads.down_until(way), way.end)
    return not any(max(start, first) < min(end, last) for start, end in spans)


def _is_diverse(protection: Protection | None, leg: Leg, loads: Loads) -> bool:
    """Whether a path and its backup share nothing that their kind of protection forbids."""

    def risks(way: Leg) -> set[tuple[str, str]]:
        found = {("link", id) for id in way.links}
        if protection == Protection.NODE:
            found |= {("node", node) for node in way.path[1:-1]}
        if protection == Protection.RISK:
            found |= {("group", name) for id in way.links for name in loads.links[id].risk_groups}
        return found

    return protection is not None and risks(leg).isdisjoint(risks(leg.backup))


def _obeys(rules: PathConstraints, way: Leg, loads: Loads) -> bool:
    """Whether one path keeps to a call's exclusions, limits, waypoints and pinned links."""
    latency = sum(loads.links[id].latency_us for id in way.links)
    return not (
        any(id in rules.excluded_links for id in way.links)
        or (way.links and any(node in rules.excluded_nodes for node in way.path))
        or 0 < rules.max_hops < len(way.links)
        or 0 < rules.max_latency_us < latency
        or (rules.pinned_links and any(id not in rules.pinned_links for id in way.links))
        or tuple(node for node in way.path if node in rules.via_nodes) != rules.via_nodes
    )
