from cac_controller import FlowMatch, Reservation, State
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord
from cac_controller.openflow.rules import next_change, rules_for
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
