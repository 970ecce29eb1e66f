"""Translates networks and their settings to and from the API's messages."""

from typing import Any, cast

from msgspec.structs import replace

from cac_controller.model.checks import each
from cac_controller.model.enums import OpenEnum
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import (
    Failure,
    Hose,
    Link,
    Maintenance,
    Network,
    Place,
    PoolModel,
    Port,
    PortKey,
    Quota,
    TrafficClass,
)
from cac_controller.model.records import (
    Policy,
    Settings,
)
from cac_controller.model.schedule import Schedule
from cac_controller.model.tenants import TenantRules, by_tenant
from cac_controller.v1 import network_pb2 as pb
from cac_controller.wire.scalars import (
    Codes,
    duration,
    microseconds,
    read_labels,
    read_optional,
    read_seconds,
    read_whole,
    timestamp,
)

POLICIES = Codes(Policy, pb.AdmissionPolicy, "ADMISSION_POLICY")


class _PoolModel(OpenEnum):
    """The values of `PoolModel`, which a network holds as plain text."""

    MAXIMUM_ALLOCATION = "maximum-allocation"
    RUSSIAN_DOLLS = "russian-dolls"


_POOL_MODELS = Codes(_PoolModel, pb.PoolModel, "POOL_MODEL")


def read_link(m: pb.Link, is_answer: bool = False) -> Link:
    latency, rest = microseconds(m.latency, "latency"), (m.port_a, m.port_b, m.down_until.seconds)
    return Link(
        m.a,
        m.b,
        m.capacity_bps,
        m.shared,
        m.id,
        latency,
        m.down,
        *rest,
        risk_groups=tuple(m.risk_groups),
        metric=m.metric,
        drained=m.drained,
        labels=read_labels(m.labels, is_answer),
    )


def write_link(link: Link) -> pb.Link:
    latency = duration(link.latency_us / 1e6 or None)
    return pb.Link(
        id=link.id,
        a=link.a,
        b=link.b,
        capacity_bps=link.capacity,
        shared=link.shared,
        latency=latency,
        down=link.down,
        port_a=link.port_a,
        port_b=link.port_b,
        down_until=timestamp(link.down_until or None),
        risk_groups=link.risk_groups,
        metric=link.metric,
        drained=link.drained,
        labels=dict(link.labels),
    )


def read_port(m: pb.Port, is_answer: bool = False) -> Port:
    """Read a port. Only in an answer does it say whether it is down."""
    labels = read_labels(m.labels, is_answer)
    state = (m.down, m.down_until.seconds) if is_answer else (False, 0)
    return Port(m.node, m.name, m.capacity_bps, m.vlans, tuple(m.tenants), labels, *state)


def write_port(port: Port) -> pb.Port:
    return pb.Port(
        node=port.node,
        name=port.name,
        capacity_bps=port.capacity,
        vlans=port.vlans,
        tenants=port.tenants,
        labels=dict(port.labels),
        down=port.down,
        down_until=timestamp(port.down_until or None),
    )


def read_port_name(message: pb.PortName) -> PortKey:
    return message.node, message.name


def write_port_name(key: PortKey) -> pb.PortName:
    if isinstance(key, str) or len(key) != 2:
        raise InvalidInput("must be a pair of a node and a port's name")
    return pb.PortName(node=key[0], name=key[1])


def read_hose(message: pb.Hose) -> Hose:
    return Hose(message.node, message.ingress_bps, message.egress_bps)


def write_hose(hose: Hose) -> pb.Hose:
    return pb.Hose(node=hose.node, ingress_bps=hose.ingress, egress_bps=hose.egress)


def read_place(message: pb.Place) -> Place:
    return Place(message.node, message.latitude, message.longitude)


def write_place(place: Place) -> pb.Place:
    return pb.Place(node=place.node, latitude=place.latitude, longitude=place.longitude)


def read_window(m: pb.MaintenanceWindow) -> Maintenance:
    start, end = read_whole(m, "start"), read_whole(m, "end", up=True)
    if start is None or end is None:
        raise InvalidInput("is required", "start" if start is None else "end")
    return Maintenance(m.id, start, end, m.capacity_bps, m.link, m.node, m.whole_node, m.port)


def write_window(w: Maintenance) -> pb.MaintenanceWindow:
    return pb.MaintenanceWindow(
        id=w.id,
        link=w.link,
        node=w.node,
        start=timestamp(w.start),
        end=timestamp(w.end),
        capacity_bps=w.capacity,
        whole_node=w.whole_node,
        port=w.port,
    )


def read_failure(m: pb.Failure) -> Failure:
    until, since = read_whole(m, "until", up=True) or 0, read_whole(m, "since") or 0
    links, ports = tuple(m.exempt_links), tuple(m.exempt_ports)
    return Failure(m.link, m.node, until, since, links, m.legacy, port=m.port, exempt_ports=ports)


def write_failure(failure: Failure) -> pb.Failure:
    return pb.Failure(
        link=failure.link,
        node=failure.node,
        until=timestamp(failure.until or None),
        since=timestamp(failure.since or None),
        exempt_links=failure.exempt_links,
        legacy=failure.legacy,
        port=failure.port,
        exempt_ports=failure.exempt_ports,
    )


def read_class(m: pb.TrafficClass) -> TrafficClass:
    share, limit = (
        m.share if m.HasField("share") else None,
        m.limit_bps if m.HasField("limit_bps") else None,
    )
    return TrafficClass(m.name, m.dscp, share, limit)


def write_class(value: TrafficClass) -> pb.TrafficClass:
    return pb.TrafficClass(
        name=value.name, dscp=value.dscp, share=value.share, limit_bps=value.limit
    )


def read_pool_model(code: int) -> PoolModel:
    """Read a request's pool model, and refuse an unknown one."""
    _POOL_MODELS.read(code, "pool_model")
    return _received_pool_model(code)


def _received_pool_model(code: int) -> PoolModel:
    return cast(PoolModel, str(_POOL_MODELS.received(code or pb.POOL_MODEL_MAXIMUM_ALLOCATION)))


def write_pool_model(model: PoolModel) -> Any:
    return _POOL_MODELS.named(model, "pool_model")


def read_quota(message: pb.Quota) -> Quota:
    return Quota(message.tenant, message.bandwidth_bps)


def write_quota(quota: Quota) -> pb.Quota:
    return pb.Quota(tenant=quota.tenant, bandwidth_bps=quota.bandwidth)


def read_rules(m: pb.TenantRules) -> TenantRules:
    return TenantRules(
        m.tenant,
        tuple(m.classes.names) if m.HasField("classes") else None,
        read_optional(m, "max_profit"),
        read_whole(m, "max_duration", up=True) or 0,
        read_whole(m, "max_hold", up=True) or 0,
        m.batches_only,
    )


def write_rules(rules: TenantRules) -> pb.TenantRules:
    return pb.TenantRules(
        tenant=rules.tenant,
        classes=None if rules.classes is None else pb.ClassNames(names=rules.classes),
        max_profit=rules.max_profit,
        max_duration=duration(rules.max_duration or None),
        max_hold=duration(rules.max_hold or None),
        batches_only=rules.batches_only,
    )


def read_schedule(m: pb.CommitSchedule) -> Schedule:
    return Schedule(
        read_whole(m, "every", up=True) or 0,
        m.at_pending,
        m.daily_at,
        m.time_zone,
        read_seconds(m, "time_limit"),
    )


def write_schedule(schedule: Schedule) -> pb.CommitSchedule:
    return pb.CommitSchedule(
        every=duration(schedule.every or None),
        at_pending=schedule.at_pending,
        daily_at=schedule.daily_at,
        time_zone=schedule.time_zone,
        time_limit=duration(schedule.time_limit),
    )


def read_settings(message: pb.Network) -> Settings:
    network = Network(
        tuple(read_link(link, is_answer=True) for link in message.links),
        each("hoses", message.hoses, read_hose),
        each("maintenance", message.maintenance, read_window),
        each("classes", message.classes, read_class),
        _received_pool_model(message.pool_model),
        each("quotas", message.quotas, read_quota),
        each("places", message.places, read_place),
        failures=each("failures", message.failures, read_failure),
        ports=tuple(read_port(port, is_answer=True) for port in message.ports),
    )
    policy, schedule = POLICIES.received(message.policy), read_schedule(message.schedule)
    rules = by_tenant(map(read_rules, message.rules))
    return Settings(network, policy, schedule, message.recovery, message.price_batches, rules=rules)


def _as_shown(network: Network) -> list[Failure]:
    """Return a network's failures, each exempting only the present links and ports of its node."""
    if not any(failure.exempt_links or failure.exempt_ports for failure in network.failures):
        return list(network.failures)
    ends = {(node, link.id) for link in network.links for node in (link.a, link.b)}
    ports = {port.key for port in network.ports}
    return [
        replace(
            each,
            exempt_links=tuple(id for id in each.exempt_links if (each.node, id) in ends),
            exempt_ports=tuple(name for name in each.exempt_ports if (each.node, name) in ports),
        )
        for each in network.failures
    ]


def write_settings(name: str, revision: int, settings: Settings) -> pb.Network:
    network = settings.network
    return pb.Network(
        name=name,
        revision=revision,
        links=map(write_link, network.links),
        hoses=map(write_hose, network.hoses),
        maintenance=map(write_window, network.maintenance),
        classes=map(write_class, network.classes),
        pool_model=write_pool_model(network.pool_model),
        quotas=map(write_quota, network.quotas),
        places=map(write_place, network.places),
        ports=map(write_port, network.ports),
        failures=map(write_failure, _as_shown(network)),
        policy=POLICIES.write[settings.policy],
        schedule=write_schedule(settings.schedule),
        recovery=settings.recovery,
        price_batches=settings.price_batches,
        rules=map(write_rules, settings.rules.values()),
    )
