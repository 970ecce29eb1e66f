"""Writes a network with its settings for `cac network export`, and reads that back."""

import json
import math
from typing import Any, NamedTuple

from msgspec.structs import asdict, replace

from cac_controller.formats.fields import Fields, parse_flag, parse_name, parse_whole, plain_key
from cac_controller.formats.networks import PORT, network_from
from cac_controller.formats.reading import Reading
from cac_controller.model.checks import check_unique
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.failures import with_state_from_failures
from cac_controller.model.network import Failure, Link, Network, Port
from cac_controller.model.records import Policy, Settings
from cac_controller.model.schedule import Schedule
from cac_controller.model.tenants import TenantRules, by_tenant
from cac_controller.model.times import format_time, times_in
from cac_controller.model.units import format_duration, parse_duration, parse_number

_SETTINGS = ("policy", "price_batches", "recovery", "schedule", "rules", "down_until", "failures")
_RATES = ("capacity", "ingress", "egress", "limit", "bandwidth")

Document = dict[str, Any]


class NetworkFile(NamedTuple):
    """What a network's file holds. Only an export has the settings by which it is `run`."""

    network: Network
    run: Settings | None = None


def wrapped_network_from(document: Document, reading: Reading) -> NetworkFile:
    """Read a document that has its network under "network": an export, or a problem."""
    fields = Fields(document, ("network", "whole", *_SETTINGS, *map(plain_key, document)), reading)
    if not fields.get("whole", parse_flag, False):
        if given := [name for name in _SETTINGS if fields.has(name)]:
            reading.note(f"ignored {', '.join(given)}; they count in a file with whole: true")
        others = [key for key in document if plain_key(key) not in ("network", "calls", "whole")]
        for key in (key for key in others if plain_key(key) not in _SETTINGS):
            reading.note(f"ignored the unknown field {shown(key)}")
        return NetworkFile(fields.need("network", lambda item: network_from(item, reading)))
    fields = Fields(document, ("network", "whole", *_SETTINGS), reading)
    network = fields.need("network", lambda item: network_from(item, reading))
    returns = fields.get(
        "down_until", lambda item: _expected_returns(item, reading), dict[str, int]()
    )
    links = [replace(k, down_until=returns.get(k.id, 0)) if k.down else k for k in network.links]
    failures = fields.items("failures", lambda item: _failure(item, reading))
    if not fields.has("failures"):  # as in the exports of release 2
        failures = tuple(
            Failure(k.id, until=k.down_until, legacy=True) for k in links if k.down_until
        )
    rules = fields.items("rules", lambda item: rules_from(item, reading))
    check_unique("rules", "tenant", [one.tenant for one in rules])
    run = Settings(
        policy=fields.get("policy", _policy, Policy.FIRST_COME),
        schedule=fields.get("schedule", lambda item: _schedule(item, reading), Schedule()),
        recovery=fields.get("recovery", parse_flag, True),
        price_batches=fields.get("price_batches", parse_flag, False),
        rules=by_tenant(rules),
    )
    if run.price_batches and run.policy is not Policy.CONGESTION_PRICING:
        raise InvalidInput("needs the policy congestion-pricing", "price_batches")
    derived = with_state_from_failures(Network(ports=network.ports, failures=failures)).ports
    ports = tuple(
        failed if failed.down else given
        for given, failed in zip(network.ports, derived, strict=True)
    )
    return NetworkFile(replace(network, links=tuple(links), ports=ports, failures=failures), run)


def _policy(value: Any) -> Policy:
    if value not in list(Policy):
        raise InvalidInput(f"must be {' or '.join(Policy)}, not {shown(value)}")
    return Policy(value)


def _schedule(item: Any, reading: Reading) -> Schedule:
    fields = Fields(item, Schedule.__struct_fields__, reading)
    schedule = Schedule(
        math.ceil(fields.get("every", parse_duration, 0)),
        fields.get("at_pending", parse_whole, 0),
        fields.get("daily_at", parse_name, ""),
        fields.get("time_zone", parse_name, ""),
        fields.get("time_limit", lambda value: float(min(parse_duration(value), 2**62)), None),
    )
    schedule.check()
    return schedule


def _longest(value: object) -> int:
    """Parse a limit on a duration, which must be above zero."""
    if (seconds := math.ceil(parse_duration(value))) == 0:
        raise InvalidInput("must be above zero; leave it out for no limit")
    return seconds


def rules_from(item: Any, reading: Reading) -> TenantRules:
    fields = Fields(item, TenantRules.__struct_fields__, reading)
    rules = TenantRules(
        fields.need("tenant", parse_name),
        fields.items("classes", parse_name) if fields.has("classes") else None,
        fields.get("max_profit", parse_number, None),
        fields.get("max_duration", _longest, 0),
        fields.get("max_hold", _longest, 0),
        fields.get("batches_only", parse_flag, False),
    )
    rules.check()
    return rules


def _expected_returns(item: Any, reading: Reading) -> dict[str, int]:
    """Read the time at which each failed link is expected back, by its id."""
    fields = Fields(item, list(item) if isinstance(item, dict) else (), reading)
    return {id: math.ceil(fields.time(id)) for id in item}


def _failure(item: Any, reading: Reading) -> Failure:
    known = ("link", "node", "port", "until", "since", "exempt_links", "exempt_ports", "legacy")
    fields = Fields(item, known, reading)
    return Failure(
        fields.get("link", parse_name, ""),
        fields.get("node", parse_name, ""),
        math.ceil(fields.time("until")) if fields.has("until") else 0,
        math.floor(fields.time("since")) if fields.has("since") else 0,
        fields.items("exempt_links", parse_name),
        fields.get("legacy", parse_flag, False),
        port=fields.get("port", parse_name, ""),
        exempt_ports=fields.items("exempt_ports", parse_name),
    )


def _exact_rate(bits_per_second: int) -> str | int:
    """Write a rate as "10G" where that loses nothing, and otherwise as a number."""
    for prefix, size in zip("TGMk", (10**12, 10**9, 10**6, 10**3), strict=True):
        if bits_per_second and bits_per_second % size == 0:
            return f"{bits_per_second // size}{prefix}"
    return bits_per_second


def _entry(value: Any) -> Document:
    """Return a Struct's fields that are set, as a person would write them."""
    entry = {name: field for name, field in asdict(value).items() if field not in ("", None)}
    entry = {name: field for name, field in entry.items() if field is not False}
    entry |= {name: _exact_rate(entry[name]) for name in _RATES if name in entry}
    return entry | {name: format_time(entry[name]) for name in ("start", "end") if name in entry}


def _link_entry(link: Link) -> Document:
    entry = {"id": link.id} | _entry(link)
    for name in ("latency_us", "down_until", "down_since", "down_revision", "set_by_operator"):
        del entry[name]
    if groups := entry.pop("risk_groups"):
        entry["risk_groups"] = list(groups)
    if not link.metric:
        del entry["metric"]
    if entry.pop("labels"):
        entry["labels"] = dict(link.labels)
    if link.latency_us:
        milliseconds, rest = divmod(link.latency_us, 1000)
        entry["latency"] = f"{link.latency_us}us" if rest else f"{milliseconds}ms"
    return entry


def _port_entry(port: Port) -> Document:
    entry = _entry(port) | {"tenants": list(port.tenants), "labels": dict(port.labels)}
    return {name: value for name, value in entry.items() if value and name in PORT}


def _failure_entry(failure: Failure) -> Document:
    entry = {name: value for name, value in asdict(failure).items() if value}
    entry |= {name: list(entry[name]) for name in ("exempt_links", "exempt_ports") if name in entry}
    return entry | {name: format_time(entry[name]) for name in ("until", "since") if name in entry}


def _rules_entry(rules: TenantRules) -> Document:
    entry = _entry(rules)
    for name in ("max_duration", "max_hold"):
        if seconds := entry.pop(name):
            entry[name] = format_duration(seconds)
    return entry


def _document(settings: Settings) -> Document:
    network, schedule = settings.network, settings.schedule
    parts = {
        "links": [_link_entry(link) for link in network.links],
        "ports": [_port_entry(port) for port in network.ports],
    } | {
        kind: [_entry(entry) for entry in getattr(network, kind)]
        for kind in ("hoses", "places", "classes", "quotas", "maintenance")
    }
    triggers = {name: value for name, value in asdict(schedule).items() if value}
    if schedule.every:
        triggers["every"] = format_duration(schedule.every)
    document = {
        "whole": True,
        "policy": str(settings.policy),
        "price_batches": settings.price_batches,
        "recovery": settings.recovery,
        "schedule": triggers,
        "network": {kind: entries for kind, entries in parts.items() if entries}
        | {"pool_model": network.pool_model},
    }
    if settings.rules:
        document["rules"] = [_rules_entry(rules) for rules in settings.rules.values()]
    if network.failures:
        document["failures"] = [_failure_entry(failure) for failure in network.failures]
    returns = {link.id: format_time(link.down_until) for link in network.links if link.down_until}
    return document | ({"down_until": returns} if returns else {})


def exported(settings: Settings, *, as_json: bool) -> str:
    """Return the text of a network's export, in YAML or JSON."""
    with times_in(None):
        document = _document(settings)
    if as_json:
        return json.dumps(document, indent=1, ensure_ascii=False) + "\n"
    import yaml

    return yaml.safe_dump(
        document, allow_unicode=True, sort_keys=False, default_flow_style=None, width=1000
    )
