"""Stacks of interfaces that the test kernel cannot make, written in the form of `ip -json`."""

import pytest

from cac_controller.edge.interfaces import Interface, find_faults


def listed(name, kind="", master="", member_of="", link=None, scope="link", flags=()):
    details = {"info_kind": kind, "info_slave_kind": member_of}
    entry = {
        "ifname": name,
        "link": link,
        "flags": ["BROADCAST", "UP", *flags],
        "master": master,
        "linkinfo": {key: value for key, value in details.items() if value},
        "addr_info": [{"family": "inet6", "scope": scope}],
    }
    return Interface.of({key: value for key, value in entry.items() if value})


ROUTER = {
    each.name: each
    for each in (
        listed("eth0", master="bond0", member_of="bond"),
        listed("bond0", "bond", scope="global"),
        listed("eth1", master="bond1", member_of="bond"),
        listed("bond1", "bond"),
        listed("bond1.7", "vlan", link="bond1", scope="global"),
        listed("bond1.8", "vlan", "br0", "bridge", link="bond1"),
        listed("br0", "bridge", scope="global", flags=["PROMISC"]),
        listed("eth2", scope="global"),
        listed("eth2.9", "vlan", link="eth2", scope="global"),
        listed("eth3", master="red", member_of="vrf", scope="global"),
        listed("red", "vrf"),
        listed("eth4", master="ovs-system", member_of="openvswitch"),
        listed("ovs-system", "openvswitch"),
        listed("internal", "openvswitch", scope="global"),
        listed("unnumbered"),
        listed("tunnel", "gre", link="unnumbered"),
        listed("eth5", scope="global"),
        listed("vrrp.1", "macvlan", link="eth5", scope="global"),
        listed("trunk"),
        *(listed(f"trunk.{n}", "vlan", link="trunk") for n in range(1, 4001)),
    )
}


@pytest.mark.parametrize(
    ("name", "as_interface", "as_trusted"),
    [
        ("eth0", "belongs to the bond bond0, so nothing is routed by it; use bond0", ...),
        ("eth1", "; use bond1.7 or br0", ...),
        ("bond1", "would miss; use bond1.7 or br0", ...),
        ("eth2", "would miss; use eth2.9", None),
        ("eth3", None, "can only be trusted all together; use red"),
        ("red", "leaves by its members; use eth3", None),
        ("eth4", "internal port that has this router's address, or `cac openflow`", ...),
        ("ovs-system", "only routed traffic can be enforced", ...),
        ("trunk", "trunk.4 or trunk.5, or another like them", ...),
        ("bond2", "is not an interface here; did you mean 'bond1'?", ...),
        *((name, None, None) for name in ("bond0", "bond1.7", "br0", "internal", "eth5")),
        *((name, None, None) for name in ("unnumbered", "tunnel", "vrrp.1")),
    ],
)
def test_an_interface_will_do_or_the_error_ends_in_advice(name, as_interface, as_trusted):
    endings = {
        "--interface": as_interface,
        "--trust": as_interface if as_trusted is ... else as_trusted,
    }
    found = {error.field: error.cause for error in find_faults(name, [name], ROUTER)}
    assert found.keys() == {flag for flag, ending in endings.items() if ending}
    for flag, cause in found.items():
        assert cause.startswith(name) and cause.endswith(endings[flag])
