"""Rechecks a whole ledger, in plain Python integers and without the solver's calendar."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import msgspec

from cac_controller.ledger.database import Ledger
from cac_controller.ledger.reading import NetworkRow, Reader, Selection
from cac_controller.ledger.values import Cause
from cac_controller.model.calls import Call
from cac_controller.model.errors import shown
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.outcomes import Reservation
from cac_controller.model.resources import ResourceMap, ways_of
from cac_controller.model.times import format_time
from cac_controller.model.units import format_rate


@dataclass
class Verdict:
    networks: int = 0
    calls: int = 0
    reservations: int = 0
    faults: list[str] = field(default_factory=list)


def verify(ledger: Ledger, only: str = "") -> Verdict:
    """Check every call, the event log, and every reservation that still holds capacity:
    in the whole ledger, or `only` in one network.

    Reservations that are over are not checked against capacity, since it may have changed since.
    Nor are those that a repair is still owed to.
    """
    verdict = Verdict()
    with ledger.read() as reader:
        verdict.faults += [] if only else reader.damage()
        for row in reader.networks() if not verdict.faults else []:
            if row.head.exists and only in ("", row.name):
                verdict.networks += 1
                try:
                    verdict.faults.extend(
                        f"{row.name}: {fault}" for fault in _faults(reader, row, verdict)
                    )
                except msgspec.DecodeError as error:
                    verdict.faults.append(f"{row.name}: a stored value is damaged: {error}")
    return verdict


def _faults(reader: Reader, row: NetworkRow, verdict: Verdict) -> Iterator[str]:
    resources, now = ResourceMap(reader.settings(row.id).network), row.head.time
    changes: defaultdict[int, Counter[int]] = defaultdict(Counter)
    for resource, start, end, lost in resources.outages():
        changes[resource].update({start: lost, end: -lost})
    count = 0
    for state in State:
        for record, _ in reader.calls(row.id, Selection(state)):
            count, booked, name = count + 1, record.reservation, f"call {shown(record.call.id)}"
            if record.state is not state:
                yield f"{name} is {record.state} but is filed as {state}"
            if record.state is State.PENDING or not record.is_live:
                continue
            verdict.reservations += 1
            if booked is None or not _is_as_asked(record):
                yield f"{name} is {record.state} without a reservation for one of its alternatives"
                continue
            if not _is_tiled(booked):
                yield f"the legs of {name} do not make up its time"
            for leg in (leg for leg in booked.legs if leg.path and leg.end > now):
                _enter(changes, resources, record.call, booked, leg)
                if not row.head.repairs:
                    yield from (f"{name} {f}" for f in _faults_of(resources, record, leg, now))
    verdict.calls += count
    if count != (expected := row.head.sequence - row.head.purged):
        yield f"{expected:,} calls were acknowledged, but {count:,} are stored"
    for owed in row.head.submissions:
        if reader.count_parts(row.id, owed.id) != 1 + owed.parts - owed.entered:
            yield f"a submission to batch {owed.batch} was accepted, but parts of it are missing"
    if (
        kept := reader.count_revisions(row.id, row.head.oldest)
    ) != row.head.revision - row.head.oldest:
        yield (
            f"the event log has {kept:,} of the revisions {row.head.oldest + 1} to "
            f"{row.head.revision}"
        )
    if all(owed.cause is not Cause.CHANGE for owed in row.head.repairs):  # no other overloads
        yield from _overloads(resources, changes, now)


def _enter(
    changes: dict[int, Counter[int]],
    resources: ResourceMap,
    call: Call,
    booked: Reservation,
    leg: Leg,
) -> None:
    """Both ways add up. A backup shares its hoses and its quota with the primary."""
    amounts: Counter[int] = Counter()
    for way in ways_of(leg):
        back = Leg(leg.start, leg.end, way.path[::-1], way.links[::-1])
        for route, rate in ((way, booked.bandwidth), (back, booked.reverse_bandwidth)):
            for resource in (resources.footprint(call, route) or ()) if rate else ():
                if way is leg or resources.resources[resource].kind == "link":
                    amounts[resource] += rate
    for start, end in booked.spans:
        start, end = max(start, leg.start, resources.up_from(leg)), min(end, leg.end)
        for resource, amount in amounts.items() if start < end else ():
            changes[resource][start] += amount
            changes[resource][end] -= amount


def _faults_of(resources: ResourceMap, record: CallRecord, leg: Leg, now: int) -> Iterator[str]:
    call, booked = record.call, record.reservation
    assert booked is not None
    for way in ways_of(leg):
        outage = max(leg.start, now), min(resources.up_from(way), leg.end)
        if resources.footprint(call, way) is None or booked.spans_in([outage]):
            yield "is on a path that the network does not have"
            return
    if not resources.is_diverse(call, leg):
        yield "has a backup that can fail along with its primary"
    elif not resources.allows(call, leg):
        yield "is on a path that its constraints do not allow"
    if call.protection and not leg.backup_path and not record.unprotected:
        yield "has no backup, and does not say so"


def _is_tiled(booked: Reservation) -> bool:
    edges = [booked.start, *(time for leg in booked.legs for time in (leg.start, leg.end))]
    meet = edges[::2] == [*edges[1::2], booked.end]
    ends = {(way.path[0], way.path[-1]) for leg in booked.legs for way in ways_of(leg) if way.path}
    is_one_pair = ends <= {(booked.path[0], booked.path[-1])}
    return meet and is_one_pair and all(leg.start < leg.end for leg in booked.legs)


def _overloads(resources: ResourceMap, changes: dict[int, Counter[int]], now: int) -> Iterator[str]:
    for resource, steps in changes.items():
        load, (name, _, _, capacity, *_) = 0, resources.resources[resource]
        for time, until in pairwise(sorted(steps)):
            load += steps[time]
            if load > capacity and until > now:
                yield (
                    f"{name} is overbooked by {format_rate(load - capacity)} at "
                    f"{format_time(max(time, now))}"
                )
                break


def _is_as_asked(record: CallRecord) -> bool:
    booked, alternatives = record.reservation, record.call.alternatives
    if booked is None or not 0 <= booked.alternative < len(alternatives):
        return False
    one = alternatives[booked.alternative]
    given = booked.path[0], booked.path[-1], booked.bandwidth, booked.reverse_bandwidth
    left = one.spans[-len(booked.spans) :]
    is_timed = booked.spans == left and (booked.start, booked.end) == (left[0][0], left[-1][1])
    return is_timed and given == (one.source, one.destination, one.bandwidth, one.reverse_bandwidth)
