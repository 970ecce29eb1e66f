"""Flow entries and meters as plain values, and the cookies by which ours are known."""

import hashlib
from enum import IntEnum
from typing import NamedTuple

from cac_controller.model.lifecycle import CallKey

COOKIE_TAG, COOKIE_MASK = 0xCAC0 << 48, 0xFFFF << 48
"""A cookie's high 16 bits mark a flow as ours. Then come 16 of a hash of its call, and 32 of a
hash of its rule."""

DROP = -1
"""The `out_port` of a rule that discards its packets."""

VLAN_PRESENT = 0x1000
"""The bit that OpenFlow sets in the `vlan_vid` of a tagged frame."""

Fields = tuple[tuple[str, int | str | tuple[int, int]], ...]

Side = tuple[int, int]
"""A port's number, and a VLAN tag on it. Zero is untagged."""

Sides = tuple[Side, ...]
"""Where a circuit's flow takes frames from, and where it sends them if that is a port."""


class Priority(IntEnum):
    """The priority of each kind of flow, all in table 0."""

    STRAY_TAGS = 39_999
    IP = 40_000
    CIRCUIT = 40_001
    INNER_TAGS = 40_002
    PROBES = 0xFFFF


def stable_hash(value: object, size: int) -> int:
    """Return a hash of `size` bytes that is the same in every process."""
    return int.from_bytes(hashlib.blake2b(repr(value).encode(), digest_size=size).digest())


def owner_for(call: CallKey) -> int:
    """Return what all the cookies of a call have in common."""
    return COOKIE_TAG >> 32 | stable_hash(call, 2)


def owner_of(cookie: int) -> int:
    """Return the `owner_for` a cookie's call."""
    return cookie >> 32


def vlan_vid(tag: int) -> int:
    """Return OpenFlow's value for a tag, or for untagged frames if that is zero."""
    return tag and tag | VLAN_PRESENT


class Meter(NamedTuple):
    """The policer of one direction of a call at its ingress: a token bucket, in kbit/s."""

    call: CallKey
    kilobits: int
    burst_seconds: float
    is_back: bool


class Rule(NamedTuple):
    """One flow. Without an `out_port` the packet has arrived. Only an ingress has a `meter`.

    A circuit's flow has `tags`: the outer one with which a frame comes, and with which it leaves.
    """

    call: CallKey
    fields: Fields
    out_port: int | None
    meter: Meter | None
    dscp: int
    end: int
    priority: Priority = Priority.IP
    tags: tuple[int, int] | None = None

    @property
    def cookie(self) -> int:
        return owner_for(self.call) << 32 | stable_hash(self, 4)


class Wanted(NamedTuple):
    """A rule, and the (switch, cookie) of each flow that must be there before it sends packets."""

    rule: Rule
    after: tuple[tuple[int, int], ...]


Rules = dict[int, dict[int, Wanted]]
"""By switch, and then by cookie."""


def sides_of(rule: Rule) -> Sides:
    """Return the ports and tags that a circuit's rule joins, or nothing for another rule."""
    if rule.tags is None:
        return ()
    ports = dict(rule.fields)["in_port"], rule.out_port
    sides = zip(ports, rule.tags, strict=True)
    return tuple((port, tag) for port, tag in sides if isinstance(port, int))
