"""Turns decisions, calls and batches into JSON, for scripts. Sentences give times in UTC."""

from collections.abc import Sequence
from typing import Any

import msgspec

from cac_controller.model.call_fields import Kind, fields_of
from cac_controller.model.calls import Call, Value
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.network import Link, Port
from cac_controller.model.outcomes import Decision, Rejection, Summary
from cac_controller.model.records import Batch, Event, Settings
from cac_controller.model.reservation import Reservation
from cac_controller.model.times import times_in

Json = dict[str, Any]
fields = msgspec.structs.asdict
_CIRCUIT_FIELDS = ("reverse_bandwidth", "backup_path", "backup_links", "occurrences")
_PORT_FIELDS = ("ingress_port", "egress_port", "ingress_vlan", "egress_vlan")


def summary_json(summary: Summary) -> Json:
    counts = {
        "accepted_calls": summary.accepted,
        "rejected_calls": summary.rejected,
        "gap": summary.gap,
    }
    return {
        key: value for key, value in fields(summary).items() if key not in ("accepted", "rejected")
    } | counts


def rejection_json(rejection: Rejection) -> Json:
    return {
        "reason": str(rejection),
        "code": rejection.reason,
        "estimated_price": rejection.price,
        "obstacles": [fields(obstacle) for obstacle in rejection.obstacles],
    }


def placement_json(booked: Reservation) -> Json:
    """Return a reservation without its legs, since one from a batch has only one.

    The fields that only circuits have are left out where they are empty.
    """
    listed = fields(booked)
    del listed["split"]
    for name in _CIRCUIT_FIELDS:
        if not listed[name]:
            del listed[name]
    if not (booked.ingress_port or booked.egress_port):
        for name in _PORT_FIELDS:
            del listed[name]
    return listed


def reservation_json(booked: Reservation) -> Json:
    """Return a reservation with all its fields and legs."""
    return (
        placement_json(booked)
        | {name: getattr(booked, name) for name in _CIRCUIT_FIELDS + _PORT_FIELDS}
        | {"legs": [fields(leg) for leg in booked.legs]}
    )


def decision_json(calls: Sequence[Call], decision: Decision) -> Json:
    accepted, rejected = [], []
    with times_in(None):
        for call, outcome in zip(calls, decision.outcomes, strict=True):
            named: Json = {"call": call.id}
            if call.tenant or call.description or call.labels:
                own = {
                    "tenant": call.tenant,
                    "description": call.description,
                    "labels": dict(call.labels),
                }
                named |= {name: value for name, value in own.items() if value}
            if isinstance(outcome, Reservation):
                accepted.append(named | placement_json(outcome))
            else:
                rejected.append(named | rejection_json(outcome))
    return summary_json(decision.summary) | {"accepted": accepted, "rejected": rejected}


def _fields_json(part: Value) -> Json:
    """Return the fields of a call, or of a part of one, under the names of their attributes."""
    listed = {}
    for field in fields_of(type(part)):
        value = getattr(part, field.attribute)
        if field.kind is Kind.REQUESTS:
            value = list(map(_fields_json, value))
        elif field.kind is Kind.PART:
            value = value and _fields_json(value)
        elif field.kind is Kind.MAP:
            value = dict(value)
        listed[field.attribute] = value
    return listed


def record_json(record: CallRecord) -> Json:
    call = _fields_json(record.call)
    del call["flexible"]  # a stored call has them under "requested"
    call["requested"] = [
        {"flexible": _fields_json(request), "alternatives": stored.alternatives}
        for request, stored in zip(record.call.requests, record.call.requested, strict=True)
    ]
    with times_in(None):
        rejection = record.rejection and rejection_json(record.rejection)
    return {
        "id": call.pop("id"),
        "tenant": call.pop("tenant"),
        "state": record.state,
        "batch": record.batch or None,
        "traffic_class": call.pop("traffic_class"),
        **call,
        "unprotected": record.unprotected,
        "reservation": record.reservation and reservation_json(record.reservation),
        "rejection": rejection,
        "hold_until": record.hold_until or None,
    }


def batch_json(batch: Batch) -> Json:
    return {"id": batch.id, "state": batch.state, "time": batch.time or None} | summary_json(
        batch.summary
    )


def _link_json(link: Link) -> Json:
    named = {name: getattr(link, name) for name in ("a", "b", "capacity", "shared", "id", "down")}
    ports = {name: port for name in ("port_a", "port_b") if (port := getattr(link, name))}
    groups = {"risk_groups": link.risk_groups} if link.risk_groups else {}
    own = {"metric": link.metric, "drained": link.drained, "labels": dict(link.labels)}
    stated = {name: value for name, value in own.items() if value}
    return named | {"latency": f"{link.latency_us}us"} | ports | groups | stated


def _port_json(port: Port) -> Json:
    named = {name: getattr(port, name) for name in ("node", "name", "capacity", "vlans", "tenants")}
    return named | {"labels": dict(port.labels)}


def settings_json(settings: Settings) -> Json:
    """Return a network with its settings. The part under "network" is a valid network file."""
    network, links = fields(settings.network), settings.network.links
    del network["renamed"], network["dormant"], network["failures"]
    ports = list(map(_port_json, settings.network.ports))
    return {
        "network": network | {"links": list(map(_link_json, links)), "ports": ports},
        "policy": settings.policy,
        "price_batches": settings.price_batches,
        "schedule": fields(settings.schedule),
        "recovery": settings.recovery,
        "rules": [fields(rules) for rules in settings.rules.values()],
        "failures": [fields(failure) for failure in settings.network.failures],
        "down_until": {link.id: link.down_until for link in links if link.down_until},
    }


def event_json(event: Event) -> Json:
    if event.record:
        return {"kind": event.kind, "call": record_json(event.record)}
    if event.batch:
        return {"kind": event.kind, "batch": batch_json(event.batch)}
    return {"kind": event.kind} | (settings_json(event.settings) if event.settings else {})
