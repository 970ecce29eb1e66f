"""The rules for calls with ports, on the line 1 - 2 - 3 with a second way 1 - 3."""

import pytest
from msgspec.structs import replace

from cac_controller import FlowMatch, Port, Reservation, State
from cac_controller.model.enforcing import next_change
from cac_controller.model.lifecycle import CallRecord
from cac_controller.openflow import flows
from cac_controller.openflow.entries import DROP, Priority, sides_of
from cac_controller.openflow.labels import Labels
from cac_controller.openflow.rules import rules_for
from cac_controller.openflow.wiring import Wiring
from tests.support.builders import call

CABLES = ((1, 1), (2, 1)), ((2, 2), (3, 1)), ((1, 2), (3, 2))
LINKS = WEST, EAST, DIRECT = [Wiring().new_link(cable, 1) for cable in CABLES]
PEERS = dict(CABLES) | {b: a for a, b in CABLES}
PORTS = [Port(node, name, 1) for node in ("s1", "s3") for name in ("10", "11")]
EDGES = {1: [10, 11], 2: [], 3: [10, 11]}
EMPTY = {1: {}, 2: {}, 3: {}}
LONG = {"path": ("s1", "s2", "s3"), "links": (WEST.id, EAST.id)}
SHORT = {"path": ("s1", "s3"), "links": (DIRECT.id,)}
UDP, TCP = FlowMatch(protocol=17), FlowMatch(protocol=6)


def circuit(id, near=("10", 5), far=("10", 6), match=None, sequence=0, **fields):
    ends = dict(zip(("ingress_port", "ingress_vlan"), near, strict=True))
    ends |= dict(zip(("egress_port", "egress_vlan"), far, strict=True))
    booked = Reservation(0, (), (), 5000, 0, 100, 1.0, reverse_bandwidth=5000)
    booked = replace(booked, **LONG | ends | fields)
    return CallRecord(call(id, 1, match=match), State.ACTIVE, sequence, 0, booked)


class Plan:
    """The rules for some calls, given what the switches hold and the labels from before."""

    def __init__(self, *active, found=EMPTY, before=(), ports=PORTS):
        self.labels, self.problems = Labels(found, dict(before)), {}
        self.rules = rules_for(active, Wiring(LINKS, ports), EDGES, 0, self.labels, self.problems)

    def installed(self, switch):
        """Return the rules of a switch that wait for no flow that never comes."""
        return [
            rule
            for rule, after in self.rules.get(switch, {}).values()
            if all(cookie in self.rules.get(id, ()) for id, cookie in after)
        ]

    def found(self):
        """Return what an application that starts afresh would read from the switches."""
        messages = {
            id: [flows.add_flow(rule, None, None) for rule in self.installed(id)] for id in EDGES
        }
        return {
            id: {flow.cookie: sides for flow in added if (sides := flows.sides_found(flow))}
            for id, added in messages.items()
        }

    def walk(self, switch, port, tag, ethertype=0x0806, protocol=None):
        """Return the switch, port and tag at which a frame leaves, or None if it is dropped."""
        while True:
            frame = {"in_port": port, "vlan_vid": tag and tag + 0x1000, "eth_type": ethertype}
            frame["ip_proto"] = protocol
            fitting = [r for r in self.installed(switch) if set(r.fields) <= frame.items()]
            rule = max(fitting, key=lambda rule: rule.priority, default=None)
            if rule is None or rule.out_port == DROP:
                return None
            tag = rule.tags[1] if rule.tags else tag
            if (switch, rule.out_port) not in PEERS:
                return switch, rule.out_port, tag
            switch, port = PEERS[switch, rule.out_port]


@pytest.mark.parametrize("near", [5, 0, None])
@pytest.mark.parametrize("far", [6, 0, None])
def test_each_end_has_its_own_tag_and_an_inner_one_passes_only_under_another(near, far):
    plan = Plan(circuit("x", ("10", near), ("11", far)))
    assert plan.walk(1, 10, near or 0) == (3, 11, far or 0)
    assert plan.walk(3, 11, far or 0) == (1, 10, near or 0)
    assert plan.walk(1, 10, 7) is None and not plan.problems
    if near:
        assert plan.walk(1, 10, near, ethertype=0x8100) == ((3, 11, far) if far else None)


def test_a_one_way_circuit_carries_nothing_back_and_ends_by_the_clock():
    plan = Plan(record := circuit("x", reverse_bandwidth=0))
    assert (plan.walk(1, 10, 5), plan.walk(3, 10, 6)) == ((3, 10, 6), None)
    assert next_change([record], 0) == 100


def test_two_ports_of_one_switch_have_a_meter_each_way():
    plan = Plan(circuit("x", far=("11", 5), path=("s1",), links=()))
    assert (plan.walk(1, 10, 5), plan.walk(1, 11, 5)) == ((1, 11, 5), (1, 10, 5))
    assert len({rule.meter for rule in plan.installed(1) if rule.meter}) == 2


def test_a_match_narrows_a_circuit_and_lets_it_end_at_a_node():
    plan = Plan(circuit("x", match=UDP), circuit("y", ("11", 5), ("", None), TCP))
    assert [plan.walk(1, 10, 5, 0x0800, each) for each in (17, 6)] == [(3, 10, 6), None]
    assert plan.walk(1, 11, 5, 0x0800, 6) == (3, None, 0)
    assert plan.walk(3, 10, 0, 0x0800, 6) == plan.walk(3, 11, 0, 0x0800, 6) == (1, 11, 5)


def test_no_tag_leads_from_a_customer_into_an_ip_call_or_from_there_into_a_circuit():
    ip = circuit("ip", ("", None), ("", None), UDP)
    plan = Plan(ip, circuit("x", ("10", 0), ("10", 6)))
    assert plan.walk(1, 11, 0, 0x0800, 17) == (3, None, 0)
    assert plan.walk(1, 10, 0, 0x0800, 17) == (3, 10, 6)
    for label in plan.labels.given.values():
        assert not any(plan.walk(1, port, label, 0x0800, 17) for port in (10, 11))
    assert all(Priority.STRAY_TAGS in {r.priority for r in plan.installed(id)} for id in EDGES)


def test_without_ports_an_ip_call_takes_tagged_packets_and_nothing_is_dropped():
    plan = Plan(circuit("ip", ("", None), ("", None), UDP), ports=())
    assert plan.walk(1, 10, 7, 0x0800, 17) == (3, None, 7)
    assert {rule.priority for id in EDGES for rule in plan.installed(id)} == {Priority.IP}


def test_untagged_frames_go_to_who_booked_them_or_else_came_first_unless_all_have_a_match():
    def bare(id, far, sequence, match=None):
        return circuit(id, ("10", None), ("10", far), match, sequence)

    holder = circuit("holder", ("10", 0), ("10", 9), sequence=3)
    for active, refused in [
        ([bare("a", 7, 2), bare("b", 8, 1)], ["a"]),
        ([bare("a", 7, 1), bare("b", 8, 2, UDP), holder], ["a", "b"]),
        ([bare("a", 7, 1, TCP), bare("b", 8, 2, UDP)], []),
    ]:
        cause = "another call has the untagged frames of s1:10"
        assert Plan(*active).problems == {("", id): cause for id in refused}


@pytest.mark.parametrize(
    ("name", "tag", "cause"),
    [
        ("", None, "a port at each end"),
        ("eth0", 5, "s3:eth0 does not name"),
        ("0", 5, "s3:0 does not name"),
        (str(0xFFFFFFFD), 5, "does not name"),  # the port CONTROLLER
        ("2", 5, "the same switch port"),  # as a link
        ("010", 5, "the same switch port"),
        ("12", None, "takes no untagged frames"),
    ],
)
def test_a_circuit_that_cannot_be_installed_gets_no_flow_and_a_cause(name, tag, cause):
    plan = Plan(circuit("x", far=(name, tag)), ports=[*PORTS, Port("s3", name, 1, "2-99")])
    assert cause in plan.problems["", "x"]
    assert {rule.priority for id in EDGES for rule in plan.installed(id)} == {Priority.STRAY_TAGS}


def test_a_backup_takes_over_by_a_change_at_the_ingresses_alone():
    first = Plan(circuit("x", backup_path=LONG["path"], backup_links=LONG["links"], **SHORT))
    then = Plan(circuit("x"), found=first.found(), before=first.labels.given)
    new = [rule for id in EDGES for rule in then.installed(id) if rule not in first.installed(id)]
    assert [sides_of(rule)[0] for rule in new] == [(10, 5), (10, 6)]
    assert then.walk(1, 10, 5) == (3, 10, 6)


@pytest.fixture(scope="module")
def crowd():
    """Circuits with the same tags on two ports, so many that their hashes collide."""
    return [circuit(f"{p}.{t}", (p, t), (p, t)) for p in ("10", "11") for t in range(1, 151)]


def test_circuits_with_the_same_tag_stay_apart_on_one_link(crowd):
    plan = Plan(*crowd)
    assert len({(crossing.cable, label) for crossing, label in plan.labels.given.items()}) == 600
    assert all(plan.walk(1, p, t) == (3, p, t) for p in (10, 11) for t in (1, 75, 150))


@pytest.mark.parametrize("left", [(1, 2, 3), (2,), (1, 3)], ids=str)
@pytest.mark.parametrize("others", [EMPTY, {}], ids=["wiped", "away"])
def test_a_restart_finds_every_label_at_either_end_of_its_link(crowd, left, others):
    first = Plan(*crowd)
    found = others | {id: first.found()[id] for id in left}
    assert Plan(*reversed(crowd), found=found).labels.given == first.labels.given


def test_a_new_label_waits_for_both_switches_and_avoids_what_is_left_on_either():
    first = Plan(circuit("x"))
    waiting = Plan(circuit("x"), found={1: {}, 2: {}})
    assert not any(rule.meter for id in EDGES for rule in waiting.installed(id))
    assert not waiting.problems
    for id in EDGES:  # the same flows, but of a call that has gone
        left = {id: dict(enumerate(first.found()[id].values()))}
        given = Plan(circuit("x"), found=EMPTY | left).labels.given
        beside = [each for each in given if id in (each.tail[0], each.head[0])]
        assert all(given[each] != first.labels.given[each] for each in beside)


def test_a_link_has_4093_labels_and_a_freed_one_is_used_once_its_flows_are_gone():
    active = [
        circuit(f"c{t}", ("10", t), ("10", t), reverse_bandwidth=0, **SHORT) for t in range(1, 4095)
    ]
    full = Plan(*active)
    assert full.problems == {("", "c4094"): "the link s1:2-s3:2 has no free label"}
    assert (full.walk(1, 10, 4093), full.walk(1, 10, 4094)) == ((3, 10, 4093), None)
    freed, *kept = full.labels.given.items()
    left = EMPTY | {3: {1: ((2, freed[1]), (10, 1))}}
    assert Plan(active[-1], found=left, before=kept).problems
    assert list(Plan(active[-1], before=kept).labels.given.values()) == [freed[1]]
