"""The nftables script that classifies and marks. No I/O.

It is made of numbers, hashes and prefixes that were parsed and written anew.
"""

import hashlib
import ipaddress
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from cac_controller.edge.codepoints import NETWORK_CONTROL, VOICE, guarded
from cac_controller.edge.port import (
    BEST_EFFORT,
    CONTROL,
    TRANSIT,
    TRANSIT_VOICE,
    Excess,
    Port,
    class_id,
)
from cac_controller.edge.shaping import meter_of
from cac_controller.edge.streams import Due, Stream
from cac_controller.model.calls import FlowMatch

CHAIN = "enforce"
PRIORITY = 90
"""After the router's own marking and filtering, and before source NAT changes the addresses."""

FORGED, UNRESERVED = "forged", "unreserved"

LAST_TIME = 2**33
"""The kernel's clock has 64 bits of nanoseconds, so a later end is taken as none."""

_FAMILIES = {4: "ip", 6: "ip6"}


class Ruleset(NamedTuple):
    """The nftables rules, by the comment that identifies each, and the objects that they use.

    `objects` are counters and meters, by kind and name. They outlive a change of the rules, and so
    keep their counts.
    """

    rules: dict[str, str]
    objects: dict[tuple[str, str], str]


def offered_counter(number: int) -> str:
    return f"offered_{number}"


def excess_counter(number: int) -> str:
    return f"excess_{number}"


def dropped_counter(number: int) -> str:
    return f"dropped_{number}"


def ruleset(port: Port, due: Due, numbers: Mapping[str, int]) -> Ruleset:
    """Return the rules that enforce what is due.

    `numbers` gives each stream's class. A stream's comments begin with its key and number.
    """
    made = Ruleset({}, {("counter", FORGED): "", ("counter", UNRESERVED): ""})

    def add(rule: str, owner: str = "") -> None:
        digest = hashlib.blake2b(rule.encode(), digest_size=6).hexdigest()
        made.rules[f"{owner} {digest}".strip()] = rule

    add(f'oifname != "{port.interface}" accept')
    for rule in (*_control_rules(), *_transit_rules(port, due.dscps)):
        add(rule)
    for stream in due.streams:
        number = numbers[stream.key]
        for rule in _stream_rules(port, stream, number, made.objects):
            add(rule, f"{stream.key} {number}")
    forged = _set_of(guarded(due.dscps))
    for family in _FAMILIES.values():
        add(f'{family} dscp {forged} counter name "{FORGED}" {family} dscp set 0')
    add(f'counter name "{UNRESERVED}" meta priority set {class_id(BEST_EFFORT)}')
    return made


def _control_rules() -> Iterator[str]:
    """Yield rules that let the router's own neighbour discovery and routing through a flood.

    Its answer to a ping is not among them: that copies the DSCP which the sender chose.
    """
    to_control = f"meta priority set {class_id(CONTROL)} accept"
    yield f"ip6 hoplimit 255 icmpv6 type 133-137 {to_control}"  # so it was not forwarded
    for family, icmp in zip(_FAMILIES.values(), ("icmp", "icmpv6"), strict=True):
        own = f"meta iif 0 {family} dscp {_set_of(NETWORK_CONTROL)}"
        yield f"{own} {icmp} type echo-reply {family} dscp set 0"
        yield f"{own} {to_control}"


def _transit_rules(port: Port, reserved: frozenset[int]) -> Iterator[str]:
    """Yield rules that keep the marks of traffic from the core, which another edge has checked."""
    queues = {
        TRANSIT_VOICE: reserved & VOICE,
        TRANSIT: reserved - VOICE,
        CONTROL: NETWORK_CONTROL - reserved,
    }
    for interface in port.trusted:
        for number, dscps in queues.items():
            for family in _FAMILIES.values() if dscps else ():
                yield (
                    f'iifname "{interface}" {family} dscp {_set_of(dscps)} '
                    f"meta priority set {class_id(number)} accept"
                )
        yield (
            f'iifname "{interface}" counter name "{UNRESERVED}" '
            f"meta priority set {class_id(BEST_EFFORT)} accept"
        )


def _set_of(dscps: Collection[int]) -> str:
    return f"{{ {', '.join(map(str, sorted(dscps)))} }}"


def _stream_rules(
    port: Port, stream: Stream, number: int, objects: dict[tuple[str, str], str]
) -> Iterator[str]:
    """Yield the rules that count, mark and classify a stream, and add what they use to `objects`.

    The end is in the rule too, so a reservation ends even if this process has.
    """
    in_time = f" meta time < {stream.end}" if stream.end < LAST_TIME else ""
    objects["counter", offered_counter(number)] = ""
    remarks = port.excess is Excess.REMARK
    excess = excess_counter(number) if remarks else dropped_counter(number)
    if meter := meter_of(port, stream):
        name = f"meter_{number}_{meter.rate}_{meter.burst}"
        objects["limit", name] = (
            f" {{ rate over {meter.rate} bytes/second burst {meter.burst} bytes; }}"
        )
        objects["counter", excess] = ""
    for family, packets in _packets(stream.match):
        if meter:
            fate = _as_best_effort(family) if remarks else "drop"
            yield f'{packets}{in_time} limit name "{name}" counter name "{excess}" {fate}'
        yield (
            f'{packets}{in_time} counter name "{offered_counter(number)}" '
            f"{family} dscp set {stream.dscp:d} meta priority set {class_id(number)} accept"
        )


def _as_best_effort(family: str) -> str:
    return (
        f'counter name "{UNRESERVED}" {family} dscp set 0 '
        f"meta priority set {class_id(BEST_EFFORT)} accept"
    )


def _packets(match: FlowMatch) -> Iterator[tuple[str, str]]:
    """Yield the family and the expression for each IP version that a match covers."""
    sides = ("saddr", match.source_prefix), ("daddr", match.destination_prefix)
    prefixes = {side: ipaddress.ip_network(prefix) for side, prefix in sides if prefix}
    for version in sorted({prefix.version for prefix in prefixes.values()}) or (4, 6):
        family, parts = _FAMILIES[version], [f"meta nfproto ipv{version}"]
        for side, prefix in prefixes.items():
            address = type(prefix.network_address)(prefix.network_address.packed)  # with no zone
            parts += [f"{family} {side} {address}/{prefix.prefixlen}"] * (prefix.prefixlen > 0)
        if match.protocol:
            parts.append(f"meta l4proto {match.protocol:d}")
        ports = ("sport", match.source_port), ("dport", match.destination_port)
        parts += (f"th {side} {number:d}" for side, number in ports if number)
        yield family, " ".join(parts)


def script(port: Port, wanted: Ruleset, present: Collection[tuple[str, str]] = ()) -> str:
    """Return one transaction that leads to a ruleset, given the objects that are `present`."""
    table = port.table
    hook = f"type filter hook postrouting priority {PRIORITY}; policy accept;"
    lines = [
        f"add table {table}",
        f"add chain {table} {CHAIN} {{ {hook} }}",
        f"flush chain {table} {CHAIN}",
    ]
    lines += (
        f"delete {kind} {table} {name}"
        for kind, name in present
        if (kind, name) not in wanted.objects
    )
    lines += (
        f"add {kind} {table} {name}{body}"
        for (kind, name), body in wanted.objects.items()
        if (kind, name) not in present
    )
    lines += (
        f'add rule {table} {CHAIN} {rule} comment "{comment}"'
        for comment, rule in wanted.rules.items()
    )
    return "".join(f"{line}\n" for line in lines)
