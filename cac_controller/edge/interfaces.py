"""Finds the interfaces on which our rules would see no traffic, and says which to name instead.

The rules see routed packets, and know each by the interfaces between which it is routed. Those are
the top ones of a stack, such as a VLAN on a bond, and not the ports below.
"""

import json
import os
import shutil
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from cac_controller.edge.kernel import COMMAND_SECONDS
from cac_controller.model.checks import did_you_mean
from cac_controller.model.errors import FailedPrecondition, InvalidInput

MOST_SUGGESTED = 5

_STACKED = frozenset({"vlan", "macvlan", "macvtap", "ipvlan", "ipvtap", "macsec", "dsa"})
"""The kinds that send through their `link`. That of a veth is its peer, and a tunnel's packets are
routed again."""

_SWITCHES = frozenset({"bridge", "openvswitch"})
_DEAD_ENDS = frozenset({"loopback", "dummy", "ifb"})
_USE_A_SWITCH = "use the switch's internal port that has this router's address, or `cac openflow`"


class Interface(NamedTuple):
    """What the kernel says of one interface.

    It is a port or a member of its `master`, and is stacked on its `parent`. `has_address` leaves
    out link-local ones. `is_promiscuous` is the flag that a switch sets, and tcpdump does not.
    """

    name: str
    kind: str
    master: str
    master_kind: str
    parent: str
    other_names: tuple[str, ...]
    has_address: bool
    is_promiscuous: bool

    @classmethod
    def of(cls, listed: Mapping[str, Any]) -> Self:
        """Read an entry of `ip -json -details address show`."""
        details, flags = listed.get("linkinfo", {}), listed.get("flags", ())
        kind = "loopback" if "LOOPBACK" in flags else details.get("info_kind", "")
        return cls(
            listed["ifname"],
            kind,
            listed.get("master", ""),
            details.get("info_slave_kind", "interface"),
            (listed.get("link") or "") if kind in _STACKED else "",
            tuple(listed.get("altnames", ())),
            any(each.get("scope") != "link" for each in listed.get("addr_info", ())),
            "PROMISC" in flags,
        )


Interfaces = Mapping[str, Interface]


class _Fault(NamedTuple):
    """Why an interface will not do, and those that carry its traffic as far as routing goes."""

    cause: str
    instead: tuple[str, ...] = ()


def read_interfaces() -> Interfaces:
    """Return the interfaces of this network namespace, by name."""
    path = shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if path is None:
        raise FailedPrecondition("this needs `ip`; install iproute2")
    try:
        command = [path, "-json", "-details", "address", "show"]
        done = subprocess.run(
            command,
            capture_output=True,
            check=True,
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
        listed = json.loads(done.stdout.decode(errors="replace"), strict=False)
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        raise FailedPrecondition(f"`ip` failed: {error}") from None
    return {each["ifname"]: Interface.of(each) for each in listed if "ifname" in each}


def find_faults(
    outgoing: str, trusted: Iterable[str], interfaces: Interfaces
) -> Iterator[InvalidInput]:
    """Yield an error for each of these interfaces on which the rules would miss the traffic."""
    named = [(outgoing, False), *((name, True) for name in trusted)]
    for name, is_trusted in named:
        if fault := _fault_of(name, interfaces, is_trusted):
            usable = _usable(fault, interfaces, is_trusted, {name})
            advice = f"; use {' or '.join(usable[:MOST_SUGGESTED])}" if usable else ""
            if fault.instead and not usable:
                advice = "; use the interface above it that has this router's address"
            advice += ", or another like them" * (len(usable) > MOST_SUGGESTED)
            flag = "--trust" if is_trusted else "--interface"
            yield InvalidInput(f"{name} {fault.cause}{advice}", flag)


def _usable(fault: _Fault, interfaces: Interfaces, is_trusted: bool, seen: set[str]) -> list[str]:
    """Return the interfaces that will do in place of a faulty one, however far up they are."""
    found = []
    for name in (name for name in fault.instead if name not in seen):
        seen.add(name)
        further = _fault_of(name, interfaces, is_trusted)
        found += _usable(further, interfaces, is_trusted, seen) if further else [name]
    return found


def _fault_of(name: str, interfaces: Interfaces, is_trusted: bool) -> _Fault | None:
    """Return why traffic would not be seen to leave by an interface, or come by a trusted one."""
    if (one := interfaces.get(name)) is None:
        if own := tuple(each.name for each in interfaces.values() if name in each.other_names):
            return _Fault("is only an alternative name, which rules do not match", own)
        return _Fault(f"is not an interface here{did_you_mean(name, interfaces)}")
    if one.kind in _DEAD_ENDS:
        return _Fault("carries no traffic to or from the core; use the interface that does")
    if one.master and one.master_kind != "vrf":
        if one.master_kind == "openvswitch":
            return _Fault(f"is a port of Open vSwitch; {_USE_A_SWITCH}")
        cause = f"belongs to the {one.master_kind} {one.master}, so nothing is routed by it"
        return _Fault(cause, (one.master,))
    return (
        _fault_of_parent(one, interfaces, is_trusted)
        or _fault_in_vrf(one, interfaces, is_trusted)
        or _fault_of_switch(one)
    )


def _fault_of_parent(one: Interface, interfaces: Interfaces, is_trusted: bool) -> _Fault | None:
    """Find fault with an interface that others are stacked on, unless it is routed itself.

    Even then we may not queue on a VLAN's parent: tagged traffic would pass there unchecked.
    """
    above = [each for each in interfaces.values() if each.parent == one.name]
    has_vlans = any(each.kind == "vlan" for each in above)
    if not above or (one.has_address and (is_trusted or not has_vlans)):
        return None
    cause = "is the parent of other interfaces, whose traffic the rules would miss"
    return _Fault(cause, tuple(each.name for each in above))


def _fault_in_vrf(one: Interface, interfaces: Interfaces, is_trusted: bool) -> _Fault | None:
    """Within a VRF, a packet is seen to come from the VRF itself, and to leave by a member."""
    if is_trusted and one.master:
        cause = f"is in the VRF {one.master}, whose members can only be trusted all together"
        return _Fault(cause, (one.master,))
    if not is_trusted and one.kind == "vrf":
        members = tuple(each.name for each in interfaces.values() if each.master == one.name)
        return _Fault("is a VRF, whose traffic leaves by its members", members)
    return None


def _fault_of_switch(one: Interface) -> _Fault | None:
    """Find fault with what only switches frames: a bridge, or the port of a switch in a program."""
    if one.has_address:
        return None
    if one.kind in _SWITCHES:
        return _Fault("is a bridge without an address; only routed traffic can be enforced")
    if one.is_promiscuous:
        return _Fault(f"is promiscuous and has no address, like a switch's port; {_USE_A_SWITCH}")
    return None
