"""Translates calls, reservations and rejections to and from the API's messages.

Every admission passes through here, so the fields of a call and of an alternative are spelled out
for speed. tests/model/test_call_fields.py holds them to the table of fields.
"""

from functools import partial
from operator import attrgetter
from typing import Any

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.call_fields import fields_of
from cac_controller.model.calls import (
    NOW,
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    Movable,
    PathConstraints,
    Recurrence,
    StoredRequest,
)
from cac_controller.model.checks import check_count, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import BOOKED, CallRecord, State
from cac_controller.model.outcomes import Obstacle, Reason, Rejection
from cac_controller.model.reservation import Reservation
from cac_controller.v1 import call_pb2 as pb
from cac_controller.wire.call_parts import CODES, message_fields, read_part
from cac_controller.wire.scalars import (
    NANOS,
    Codes,
    nanoseconds,
    read_labels,
    read_optional,
    read_whole,
)
from cac_controller.wire.unknown_fields import keep_unknown, restore_unknown

STATES = Codes(State, pb.CallState, "CALL_STATE")
REASONS = Codes(Reason, pb.RejectionReason, "REJECTION_REASON")
_MOVABLE = CODES[Movable]
_MATCH_VALUES = attrgetter(*(field.api for field in fields_of(FlowMatch)))  # none needs converting


def read_alternative(message: pb.Alternative) -> Alternative:
    """Read an alternative. A fraction of a second widens its interval."""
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
        (),
        message.ingress_port,
        message.egress_port,
        message.ingress_vlan,
        message.egress_vlan,
    )


def read_constraints(holder: Any, is_answer: bool = False) -> PathConstraints | None:
    """Return the constraints of a call's or a request's message, if it has any."""
    if not holder.HasField("constraints"):
        return None
    try:
        return read_part(PathConstraints, holder.constraints, is_answer)
    except InvalidInput as error:
        raise error.within("constraints") from None


def read_call(message: pb.Call, tenant: str, is_answer: bool = False) -> Call:
    """Read what a client may set. The caller settles whose call it is.

    An answer may come from a newer server, so it is not held to our limits or our known values.
    """
    alternatives, flexible, movable = message.alternatives, message.flexible, message.movable
    if not is_answer:
        check_count(alternatives, "alternatives", limits.ALTERNATIVES_PER_CALL)
        check_count(flexible, "flexible", limits.ALTERNATIVES_PER_CALL)
        _MOVABLE.read(movable, "movable")
    return Call(
        message.id,
        each("alternatives", alternatives, read_alternative),
        tenant,
        message.traffic_class,
        read_constraints(message, is_answer),
        FlowMatch(*_MATCH_VALUES(message.match)) if message.HasField("match") else None,
        each("flexible", flexible, partial(read_part, Flexible, is_answer=is_answer))
        if flexible
        else (),
        _MOVABLE.received(movable) if movable else None,
        read_whole(message, "notice", up=True) or 0,
        read_part(Recurrence, message.recurrence, is_answer)
        if message.HasField("recurrence")
        else None,
        (),
        message.description,
        read_labels(message.labels, is_answer),
    )


def _read_leg(m: pb.Leg) -> Leg:
    paths = tuple(m.path), tuple(m.links), tuple(m.backup_path), tuple(m.backup_links)
    rates, ports = (m.bandwidth_bps, m.reverse_bandwidth_bps), (m.ingress_port, m.egress_port)
    return Leg(m.start.seconds, m.end.seconds, *paths, *rates, *ports)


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
        m.ingress_port,
        m.egress_port,
        m.ingress_vlan if m.HasField("ingress_vlan") else None,
        m.egress_vlan if m.HasField("egress_vlan") else None,
    )


def _read_stored_request(m: pb.StoredRequest) -> StoredRequest:
    return StoredRequest(read_part(Flexible, m.flexible, is_answer=True), tuple(m.alternatives))


def _read_rejection(m: pb.Rejection) -> Rejection:
    obstacles = tuple(
        Obstacle(
            REASONS.received(o.reason),
            o.resource,
            o.start.seconds,
            o.end.seconds,
            o.free_bps,
            read_whole(o, "occurrence"),
            o.no_backup,
            o.vlan,
        )
        for o in m.obstacles
    )
    reason, price = REASONS.received(m.reason), read_optional(m, "estimated_price")
    return Rejection(reason, obstacles, price, "" if reason in REASONS.write else m.message)


def read_record(message: pb.Call) -> CallRecord:
    """Read an answer's call with its state, reservation and rejection."""
    is_placed, is_rejected = message.HasField("reservation"), message.HasField("rejection")
    call = read_call(message, message.tenant, is_answer=True)
    if unknown := keep_unknown(message):
        call = replace(call, unknown_fields=unknown)
    if message.requested:
        call = replace(call, requested=tuple(map(_read_stored_request, message.requested)))
    return CallRecord(
        call,
        STATES.received(message.state),
        batch=message.batch,
        reservation=read_reservation(message.reservation) if is_placed else None,
        rejection=_read_rejection(message.rejection) if is_rejected else None,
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
    if alternative.ingress_port or alternative.ingress_vlan:
        message.ingress_port, message.ingress_vlan = (
            alternative.ingress_port,
            alternative.ingress_vlan,
        )
    if alternative.egress_port or alternative.egress_vlan:
        message.egress_port, message.egress_vlan = alternative.egress_port, alternative.egress_vlan
    if alternative.start != NOW:
        message.start.seconds = alternative.start


def write_constraints(constraints: PathConstraints | None) -> pb.PathConstraints | None:
    return None if constraints is None else pb.PathConstraints(**message_fields(constraints))


def write_call(call: Call, message: pb.Call) -> None:
    """Fill a message with what a client may set. That is much quicker than copying one in."""
    message.id, message.tenant, message.traffic_class = call.id, call.tenant, call.traffic_class
    add = message.alternatives.add
    for alternative in call.alternatives:
        write_alternative(alternative, add())
    if constraints := write_constraints(call.constraints):
        message.constraints.CopyFrom(constraints)
    if call.match:
        message.match.CopyFrom(pb.FlowMatch(**message_fields(call.match)))
    if call.movable:
        message.movable = _MOVABLE.named(call.movable, "movable")
    if call.notice:
        message.notice.seconds = call.notice
    if call.recurrence:
        message.recurrence.CopyFrom(pb.Recurrence(**message_fields(call.recurrence)))
    for request in call.flexible:
        message.flexible.add(**message_fields(request))
    if call.description or call.labels:
        message.description = call.description
        message.labels.update(dict(call.labels))
    if call.unknown_fields:
        restore_unknown(call.unknown_fields, message)


def write_reservation(booked: Reservation, message: pb.Reservation) -> None:
    message.alternative, message.bandwidth_bps = booked.alternative, booked.bandwidth
    message.profit, message.dscp = booked.profit, booked.dscp
    message.start.seconds, message.end.seconds = booked.start, booked.end
    message.path.extend(booked.path)
    if booked.links:
        message.links.extend(booked.links)
    for leg in booked.split or (booked,):
        added = message.legs.add(path=leg.path, links=leg.links, bandwidth_bps=leg.bandwidth)
        added.start.seconds, added.end.seconds = leg.start, leg.end
        if leg.reverse_bandwidth:
            added.reverse_bandwidth_bps = leg.reverse_bandwidth
        if leg.backup_links:
            added.backup_path[:], added.backup_links[:] = leg.backup_path, leg.backup_links
        if leg.ingress_port or leg.egress_port:
            added.ingress_port, added.egress_port = leg.ingress_port, leg.egress_port
    if booked.ingress_port or booked.egress_port:
        message.ingress_port, message.egress_port = booked.ingress_port, booked.egress_port
        if booked.ingress_vlan is not None:
            message.ingress_vlan = booked.ingress_vlan
        if booked.egress_vlan is not None:
            message.egress_vlan = booked.egress_vlan
    if booked.backup_links:
        message.backup_path[:], message.backup_links[:] = booked.backup_path, booked.backup_links
    if booked.reverse_bandwidth:
        message.reverse_bandwidth_bps = booked.reverse_bandwidth
    for span in booked.occurrences:
        occurrence = message.occurrences.add()
        occurrence.start.seconds, occurrence.end.seconds = span


def write_record(record: CallRecord, message: pb.Call) -> None:
    """Fill a message with a call and its state, reservation and rejection."""
    write_call(record.call, message)
    message.state, message.batch = STATES.write[record.state], record.batch
    if record.call.requested:
        for request, stored in zip(record.call.requests, record.call.requested, strict=True):
            message.requested.add(
                flexible=message_fields(request), alternatives=stored.alternatives
            )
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
            if obstacle.no_backup:
                added.no_backup = True
            if obstacle.vlan:
                added.vlan = obstacle.vlan
            if obstacle.occurrence is not None:
                added.occurrence.seconds = obstacle.occurrence
