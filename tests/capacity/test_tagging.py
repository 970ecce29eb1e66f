"""Placing single calls between ports, with tags."""

import pickle

import pytest

from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.network import Hose, Link, Maintenance, Network, Port
from cac_controller.model.outcomes import Reason

PORTS = Port("a", "p", 10, "5-7,untagged"), Port("a", "q", 10), Port("b", "p", 10, "6-9")


class Bench:
    def __init__(self, **parts):
        topology = Topology(Network((Link("a", "b", 100, id="ab"),), **{"ports": PORTS} | parts))
        self.room, self.records = Room.of_calls(topology, [], 0), []

    def admit(self, near="", far="", *, rate=1, back=0, start=0, to="b:p", tenant=""):
        node, port = to.split(":")
        one = Alternative("a", node, rate, start, 10, 1.0, back, False, (), "p", port, near, far)
        call = Call(f"c{len(self.records)}", (one,), tenant)
        outcome = Placer(self.room.topology).place(self.room.calendar, PlacementRequest(call, 0, 0))
        if hasattr(outcome, "path"):
            assert self.room.fits(call, outcome, 0)
            self.room.book(call, outcome, 0)
            self.records.append(CallRecord(call, State.RESERVED, reservation=outcome))
        return outcome


def test_both_ends_get_the_same_tag_while_that_is_possible():
    bench = Bench()
    assert [bench.admit("any", "any").tags for _ in range(3)] == [(6, 6), (7, 7), (5, 8)]
    assert "port a:p does not have any VLAN free" in str(bench.admit("any", "any"))
    assert bench.admit("untagged").tags == (0, None)
    assert bench.admit("any", "any", start=10).tags == (6, 6)


def test_a_rejection_names_the_port_and_the_tag():
    bench = Bench()
    bench.admit("5")
    taken, unoffered = bench.admit("5", start=9), bench.admit("6", "5")
    assert (taken.reason, taken.obstacles[0].resource) == (Reason.BOOKED_OUT, "port a:p")
    assert taken.obstacles[0].vlan == "5"
    assert (unoffered.reason, str(unoffered)) == (
        Reason.TOO_LARGE,
        "port b:p does not offer VLAN 5",
    )


def test_a_port_has_its_capacity_each_way():
    bench = Bench()
    assert bench.admit(rate=10, back=4).path == ("a", "b")
    assert bench.admit().obstacles[0].resource == "port a:p in"
    free = dict(
        zip(bench.room.topology.resource_names, bench.room.calendar.free_from(0)[0], strict=False)
    )
    assert [free[f"port {side}"] for side in ("a:p in", "a:p out", "b:p in", "b:p out")] == [
        0,
        6,
        6,
        0,
    ]


def test_a_call_within_a_node_takes_its_hose_both_ways_and_no_link():
    bench = Bench(hoses=(Hose("a", 7, 7),))
    assert bench.admit(rate=5, back=3, to="a:q").reason is Reason.TOO_LARGE
    booked = bench.admit(rate=4, back=3, to="a:q")
    assert (booked.path, booked.links) == (("a",), ())


@pytest.mark.parametrize(
    "window",
    [Maintenance("w", 5, 6, node="a", port="q"), Maintenance("w", 5, 6, node="a", whole_node=True)],
)
def test_a_window_lowers_a_port(window):
    bench = Bench(maintenance=(window,))
    assert bench.admit(to="a:q").reason is Reason.BOOKED_OUT
    assert bench.admit(to="a:q", start=6).path == ("a",)


def test_a_port_is_only_for_its_tenants():
    bench = Bench(ports=(Port("a", "p", 10, tenants=("acme",)), PORTS[2]))
    assert "port a:p is gone, or is not open" in str(bench.admit(tenant="other"))
    assert bench.admit(tenant="acme").path == ("a", "b")


def test_holds_survive_a_rebuild_and_a_pickle_and_a_copy_keeps_its_own():
    bench = Bench()
    bench.admit("5")
    first = bench.records[0]
    rebuilt, copy = Room.of_calls(bench.room.topology, bench.records, 0), bench.room.copy()
    bench.room.book(first.call, first.reservation, 0, -1)
    assert bench.admit("5").tags == (5, None)
    for bench.room in (rebuilt, copy, pickle.loads(pickle.dumps(copy))):
        assert bench.admit("5").reason is Reason.BOOKED_OUT
