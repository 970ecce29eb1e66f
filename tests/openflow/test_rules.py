from cac_controller import FlowMatch, Reservation, State
from cac_controller.model.enforcing import next_change
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord
from cac_controller.openflow.rules import rules_for
from cac_controller.openflow.wiring import Wiring
from tests.support.builders import call

UPPER, LOWER = (Wiring().new_link(((1, n), (2, n)), 1) for n in (2, 3))


def test_legs_are_followed_by_the_clock_without_the_controller():
    path = "s1", "s2"
    legs = Leg(0, 10, path, (UPPER.id,)), Leg(10, 20), Leg(20, 30, path, (LOWER.id,))
    booked = Reservation(0, path, (UPPER.id,), 1, 0, 30, 1.0, split=legs)
    active = [CallRecord(call("x", 1, match=FlowMatch("10.0.0.0/8")), State.ACTIVE, 1, 0, booked)]

    def way_out(now):
        rules = rules_for(active, Wiring([UPPER, LOWER]), {1: [1]}, now)
        return [each.rule.out_port for each in rules.get(1, {}).values()]

    assert [way_out(now) for now in (-1, 9, 10, 20, 30)] == [[2], [2], [], [3], []]
    assert [next_change(active, now) for now in (0, 10, 29)] == [10, 20, 30]


def test_the_way_back_has_its_own_meter_and_a_backup_waits_without_an_ingress():
    path, match = ("s1", "s2"), FlowMatch("10.0.0.0/8", "", 17, 0, 53)
    booked = Reservation(
        *(0, path, (UPPER.id,), 5000, 0, 110, 1.0),
        reverse_bandwidth=2000,
        backup_path=path,
        backup_links=(LOWER.id,),
        occurrences=((0, 10), (100, 110)),
    )
    active = [CallRecord(call("x", 1, match=match), State.ACTIVE, 1, 0, booked)]
    wiring, edges = Wiring([UPPER, LOWER]), {1: [1], 2: [1]}
    back = {"eth_type": 0x0800, "ipv4_dst": "10.0.0.0/8", "ip_proto": 17, "udp_src": 53}
    found = [
        (
            switch,
            fields.pop("in_port"),
            rule.out_port,
            rule.meter and rule.meter.kilobits,
            fields == back,
        )
        for switch, wanted in rules_for(active, wiring, edges, 0).items()
        for rule, _ in wanted.values()
        if (fields := dict(rule.fields)) and rule.end == 10
    ]
    assert set(found) == {
        *((1, 1, 2, 5, False), (2, 2, None, None, False), (2, 3, None, None, False)),
        *((2, 1, 2, 2, True), (1, 2, None, None, True), (1, 3, None, None, True)),
    }
    assert (next_change(active, 0), rules_for(active, wiring, edges, 10)) == (10, {})
