"""Calls on the wire."""

from typing import Any

from cac_controller.model import limits
from cac_controller.model.calls import (
    NOW,
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    Movable,
    PathConstraints,
    Protection,
    Recurrence,
)
from cac_controller.model.checks import check_count, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import BOOKED, CallRecord, State
from cac_controller.model.outcomes import Obstacle, Reason, Rejection, Reservation
from cac_controller.v1 import call_pb2 as pb
from cac_controller.wire.scalars import (
    NANOS,
    Codes,
    duration,
    nanoseconds,
    read_microseconds,
    read_whole,
    timestamp,
)

STATES = Codes(State, pb.CallState, "CALL_STATE")
MOVABLES = Codes(Movable, pb.Movable, "MOVABLE")
PROTECTIONS = Codes(Protection, pb.Protection, "PROTECTION")
REASONS = Codes(Reason, pb.RejectionReason, "REJECTION_REASON")


def read_alternative(message: pb.Alternative) -> Alternative:
    begins, lasts = message.start, message.duration
    start, length = begins.seconds, lasts.seconds
    if begins.nanos or lasts.nanos:
        first, span = nanoseconds(begins, "start"), nanoseconds(lasts, "duration")
        start = first // NANOS
        length = -(-(first + span) // NANOS) - start if span > 0 else span // NANOS
    if not start and not message.HasField("start"):
        start = NOW
    profit = message.profit or (0.0 if message.HasField("profit") else 1.0)
    return Alternative(
        message.source,
        message.destination,
        message.bandwidth_bps,
        start,
        length,
        profit,
        message.reverse_bandwidth_bps,
        message.open_ended,
    )


def _read_flexible(message: pb.FlexibleRequest) -> Flexible:
    earliest = read_whole(message, "earliest_start", up=True)
    return Flexible(
        message.source,
        message.destination,
        NOW if earliest is None else earliest,
        read_whole(message, "latest_start") or 0,
        read_whole(message, "deadline") or 0,
        message.bandwidth_bps,
        read_whole(message, "duration", up=True) or 0,
        8 * message.volume_bytes,
        message.min_bandwidth_bps,
        message.max_bandwidth_bps,
        read_whole(message, "step", up=True) or 0,
        message.profit if message.HasField("profit") else 1.0,
        message.reverse_bandwidth_bps,
    )


def read_constraints(holder: Any) -> PathConstraints | None:
    if not holder.HasField("constraints"):
        return None
    message = holder.constraints
    try:
        latency = read_microseconds(message, "max_latency")
        protection = PROTECTIONS.read(message.protection, "protection")
    except InvalidInput as error:
        raise error.within("constraints") from None
    return PathConstraints(
        tuple(message.excluded_nodes),
        tuple(message.excluded_links),
        message.max_hops,
        latency,
        protection,
        tuple(message.via_nodes),
        tuple(message.pinned_links),
    )


def _read_recurrence(message: pb.Recurrence) -> Recurrence:
    return Recurrence(message.rule, message.time_zone, tuple(message.cancelled))


def read_call(message: pb.Call, tenant: str) -> Call:
    """Read what a client may set. The caller settles whose call it is."""
    alternatives, flexible, match = message.alternatives, message.flexible, None
    check_count(alternatives, "alternatives", limits.ALTERNATIVES_PER_CALL)
    check_count(flexible, "flexible", limits.ALTERNATIVES_PER_CALL)
    if message.HasField("match"):
        m = message.match
        match = FlowMatch(
            m.source_prefix, m.destination_prefix, m.protocol, m.source_port, m.destination_port
        )
    return Call(
        message.id,
        each("alternatives", alternatives, read_alternative),
        tenant,
        message.traffic_class,
        read_constraints(message),
        match,
        each("flexible", flexible, _read_flexible) if flexible else (),
        MOVABLES.read(message.movable, "movable") if message.movable else None,
        read_whole(message, "notice", up=True) or 0,
        _read_recurrence(message.recurrence) if message.HasField("recurrence") else None,
    )


def _read_leg(m: pb.Leg) -> Leg:
    routes = m.path, m.links, m.backup_path, m.backup_links
    return Leg(m.start.seconds, m.end.seconds, *map(tuple, routes))


def read_reservation(m: pb.Reservation) -> Reservation:
    is_split = len(m.legs) > 1 or (m.legs and not m.legs[0].path)
    return Reservation(
        m.alternative,
        tuple(m.path),
        tuple(m.links),
        m.bandwidth_bps,
        m.start.seconds,
        m.end.seconds,
        m.profit,
        m.dscp,
        tuple(map(_read_leg, m.legs)) if is_split else (),
        m.reverse_bandwidth_bps,
        tuple(m.backup_path),
        tuple(m.backup_links),
        tuple([(one.start.seconds, one.end.seconds) for one in m.occurrences]),
    )


def read_record(message: pb.Call) -> CallRecord:
    rejection, is_placed = None, message.HasField("reservation")
    if message.HasField("rejection"):
        why = message.rejection
        obstacles = tuple(
            Obstacle(
                REASONS.members[o.reason],
                o.resource,
                o.start.seconds,
                o.end.seconds,
                o.free_bps,
                read_whole(o, "occurrence"),
            )
            for o in why.obstacles
        )
        price = why.estimated_price if why.HasField("estimated_price") else None
        rejection = Rejection(REASONS.members[why.reason], obstacles, price)
    return CallRecord(
        read_call(message, message.tenant),
        STATES.members[message.state],
        batch=message.batch,
        reservation=read_reservation(message.reservation) if is_placed else None,
        rejection=rejection,
        hold_until=message.hold_until.seconds,
        unprotected=message.unprotected,
    )


def write_alternative(alternative: Alternative, message: pb.Alternative) -> None:
    message.source, message.destination = alternative.source, alternative.destination
    message.bandwidth_bps, message.profit = alternative.bandwidth, alternative.profit
    if alternative.duration or not alternative.open_ended:
        message.duration.seconds = alternative.duration
    if alternative.reverse_bandwidth or alternative.open_ended:
        message.reverse_bandwidth_bps = alternative.reverse_bandwidth
        message.open_ended = alternative.open_ended
    if alternative.start != NOW:
        message.start.seconds = alternative.start


def write_constraints(constraints: PathConstraints | None) -> pb.PathConstraints | None:
    if constraints is None:
        return None
    kind = constraints.protection
    return pb.PathConstraints(
        excluded_nodes=constraints.excluded_nodes,
        excluded_links=constraints.excluded_links,
        max_hops=constraints.max_hops,
        max_latency=duration(constraints.max_latency_us / 1e6 or None),
        protection=PROTECTIONS.named(kind, "protection") if kind else pb.PROTECTION_UNSPECIFIED,
        via_nodes=constraints.via_nodes,
        pinned_links=constraints.pinned_links,
    )


def write_call(call: Call, message: pb.Call) -> None:
    """Fill a message in place, which is much quicker than building one and copying it."""
    message.id, message.tenant, message.traffic_class = call.id, call.tenant, call.traffic_class
    add = message.alternatives.add
    for alternative in call.alternatives:
        write_alternative(alternative, add())
    if constraints := write_constraints(call.constraints):
        message.constraints.CopyFrom(constraints)
    if match := call.match:
        message.match.CopyFrom(
            pb.FlowMatch(**{name: getattr(match, name) for name in match.__struct_fields__})
        )
    if call.movable:
        message.movable = MOVABLES.named(call.movable, "movable")
    if call.notice:
        message.notice.seconds = call.notice
    if again := call.recurrence:
        message.recurrence.CopyFrom(
            pb.Recurrence(rule=again.rule, time_zone=again.time_zone, cancelled=again.cancelled)
        )
    for request in call.flexible:
        earliest = None if request.earliest_start == NOW else request.earliest_start
        message.flexible.add(
            source=request.source,
            destination=request.destination,
            earliest_start=timestamp(earliest),
            latest_start=timestamp(request.latest_start or None),
            deadline=timestamp(request.deadline or None),
            bandwidth_bps=request.bandwidth,
            duration=duration(request.duration or None),
            volume_bytes=-(-request.volume // 8),
            min_bandwidth_bps=request.min_bandwidth,
            max_bandwidth_bps=request.max_bandwidth,
            step=duration(request.step or None),
            profit=request.profit,
            reverse_bandwidth_bps=request.reverse_bandwidth,
        )


def write_reservation(booked: Reservation, message: pb.Reservation) -> None:
    message.alternative, message.bandwidth_bps = booked.alternative, booked.bandwidth
    message.profit, message.dscp = booked.profit, booked.dscp
    message.start.seconds, message.end.seconds = booked.start, booked.end
    message.path.extend(booked.path)
    if booked.links:
        message.links.extend(booked.links)
    for leg in booked.split or (booked,):
        added = message.legs.add(path=leg.path, links=leg.links)
        added.start.seconds, added.end.seconds = leg.start, leg.end
        if leg.backup_links:
            added.backup_path[:], added.backup_links[:] = leg.backup_path, leg.backup_links
    if booked.backup_links:
        message.backup_path[:], message.backup_links[:] = booked.backup_path, booked.backup_links
    if booked.reverse_bandwidth:
        message.reverse_bandwidth_bps = booked.reverse_bandwidth
    for span in booked.occurrences:
        occurrence = message.occurrences.add()
        occurrence.start.seconds, occurrence.end.seconds = span


def write_record(record: CallRecord, message: pb.Call) -> None:
    write_call(record.call, message)
    message.state, message.batch = STATES.write[record.state], record.batch
    if record.reservation:
        write_reservation(record.reservation, message.reservation)
    if record.unprotected:
        message.unprotected = True
    if record.hold_until:
        message.hold_until.seconds = record.hold_ends
    if (rejection := record.rejection) and record.state not in BOOKED:  # else it is for a gap ahead
        why = message.rejection
        why.reason, why.message = REASONS.write[rejection.reason], str(rejection)
        if rejection.price is not None:
            why.estimated_price = rejection.price
        for obstacle in rejection.obstacles:
            added = why.obstacles.add()
            added.reason, added.resource, added.free_bps = (
                REASONS.write[obstacle.reason],
                obstacle.resource,
                obstacle.free,
            )
            added.start.seconds, added.end.seconds = obstacle.start, obstacle.end
            if obstacle.occurrence is not None:
                added.occurrence.seconds = obstacle.occurrence
