"""A change is judged on what it adds. The rest keeps its place and its gaps, and the past stays."""

import pytest
from msgspec.structs import replace

from cac_controller import Call, FlowMatch, Maintenance, PathConstraints, State, TenantRules
from cac_controller.client import FailedPrecondition, PermissionDenied
from cac_controller.control.admission import replanning
from cac_controller.control.verify.reservations import is_as_asked
from tests.control.steps import faults, legs
from tests.support.builders import NET, T0, alternative, call, links

DAY = 86_400
PROTECTED = PathConstraints(protection="link")
THREE_EQUAL_WAYS = links("ax", "xb", "ay", "yb", "az", "zb")
RATE = ["alternatives.bandwidth_bps"]


@pytest.fixture(autouse=True, params=["in the writer", "on a thread"])
def where_it_is_planned(request, monkeypatch):
    if request.param == "on a thread":
        monkeypatch.setattr(replanning, "QUICK_PIECES", -1)


def block(client, ends, start, end, bandwidth=100):
    direct = PathConstraints(max_hops=1)
    other = call(f"{ends}{start}", bandwidth, start, end, ends=ends, constraints=direct)
    assert client.admit_call(NET, other).reservation


def rates(record):
    return [(leg.start - T0, "".join(leg.path), leg.bandwidth) for leg in record.reservation.legs]


@pytest.mark.parametrize("middle", "xyz")
def test_a_running_call_stays_where_it_is_and_gains_a_backup(service, client, middle):
    client.register_topology(NET, THREE_EQUAL_WAYS)
    client.admit_call(NET, call("x", 10, constraints=PathConstraints(via_nodes=(middle,))))
    service.at(4)
    past, ahead = client.modify_call(NET, call("x", 10, constraints=PROTECTED)).reservation.legs
    assert past.path == ahead.path == ("a", middle, "b")
    assert (past.end, past.backup_path) == (T0 + 4, ())
    assert ahead.backup_path not in ((), ahead.path) and faults(service) == []


def test_a_path_that_leaves_no_backup_gives_way_to_a_pair(service, client):
    client.register_topology(NET, links("ax", "xy", "yb", "ap", "pq", "qy", "xr", "rs", "sb"))
    assert client.admit_call(NET, call("x", 10)).reservation.path == tuple("axyb")
    booked = client.modify_call(NET, call("x", 10, constraints=PathConstraints(protection="node")))
    ways = {"".join(booked.reservation.path), "".join(booked.reservation.backup_path)}
    assert (ways, faults(service)) == ({"apqyb", "axrsb"}, [])


def test_only_the_backup_moves_if_only_it_lacks_room(service, client):
    client.register_topology(NET, THREE_EQUAL_WAYS)
    before = client.admit_call(NET, call("x", 10, constraints=PROTECTED)).reservation
    block(client, before.backup_path[:2], 0, 10, 90)
    after = client.modify_call(NET, call("x", 20), only=RATE).reservation
    assert after.path == before.path and after.backup_path not in ((), before.backup_path)


@pytest.fixture
def with_a_gap(client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 10, 0, 30 * DAY))
    window = Maintenance("work", T0 + DAY, T0 + DAY + 600, 5, "a-b")
    client.set_maintenance(NET, [window], force=True)
    return client


@pytest.mark.parametrize(("rate", "days"), [(10, 40), (50, 30), (50, 40), (10, 2)])
def test_a_call_keeps_its_gap_through_a_change(service, with_a_gap, rate, days):
    with_a_gap.modify_call(NET, call("x", rate, 0, days * DAY))
    around = [(0, DAY, "ab"), (DAY, DAY + 600, ""), (DAY + 600, days * DAY, "ab")]
    assert (legs(with_a_gap, "x"), faults(service)) == (around, [])
    with_a_gap.set_maintenance(NET, remove=["work"])
    assert rates(with_a_gap.get_call(NET, "x")) == [(0, "ab", rate)]


def test_a_refusal_cites_the_added_time_and_not_the_gap(with_a_gap):
    block(with_a_gap, "ab", 31 * DAY, 32 * DAY)
    with pytest.raises(
        FailedPrecondition, match=r"booked out: link a-b from a has 0 .* 2035-02-01"
    ):
        with_a_gap.modify_call(NET, call("x", 10, 0, 40 * DAY))


def test_a_lower_rate_fills_the_gap_that_it_fits(with_a_gap):
    assert rates(with_a_gap.modify_call(NET, call("x", 5), only=RATE)) == [(0, "ab", 5)]


def test_a_looser_constraint_gets_the_part_of_a_gap_that_it_fits(client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 10, 0, 40, constraints=PathConstraints(("c",))))
    client.set_maintenance(NET, [Maintenance("w", T0 + 10, T0 + 30, link="a-b")], force=True)
    block(client, "ac", 20, 30)
    client.modify_call(NET, call("x", 10, 0, 40))
    assert legs(client, "x") == [(0, 10, "ab"), (10, 20, "acb"), (20, 30, ""), (30, 40, "ab")]


def test_without_recovery_no_time_is_added_behind_a_gap(with_a_gap):
    with_a_gap.set_recovery(NET, enabled=False)
    with pytest.raises(FailedPrecondition, match="booked out"):
        with_a_gap.modify_call(NET, call("x", 10, 0, 40 * DAY))


def test_a_call_without_any_path_cannot_raise_its_claim(client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 10))
    client.set_link_state(NET, "a-b", down=True)
    with pytest.raises(FailedPrecondition):
        client.modify_call(NET, call("x", 11))
    assert client.modify_call(NET, call("x", 9)).state is State.DISPLACED


def test_a_call_that_has_lost_its_backup_may_grow_but_added_time_needs_one(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 10, constraints=PROTECTED))
    client.set_maintenance(NET, [Maintenance("w", T0, T0 + 20, link="a-c")], force=True)
    assert client.modify_call(NET, call("x", 20), only=RATE).unprotected
    with pytest.raises(FailedPrecondition, match="no backup: booked out"):
        client.modify_call(NET, call("x", 20, 0, 15, constraints=PROTECTED))


def test_only_the_added_time_takes_another_path(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 10, 10, 20))
    block(client, "ab", 20, 30), block(client, "ac", 0, 20)
    client.modify_call(NET, call("x", 10, 0, 30))
    assert (legs(client, "x"), faults(service)) == ([(0, 20, "ab"), (20, 30, "acb")], [])


def test_a_call_that_is_shifted_to_another_path_goes_there_whole(client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 10))
    block(client, "ab", 10, 20)
    client.modify_call(NET, call("x", 10, 5, 15))
    assert legs(client, "x") == [(5, 15, "acb")]


def test_legs_that_are_over_keep_their_paths_rates_and_ends(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 10, 0, 100))
    block(client, "ab", 0, 100, 70)
    for time, rate, ends in ((10, 30, "ab"), (20, 40, "ab"), (30, 40, "ac")):
        service.at(time)
        changed = client.modify_call(NET, call("x", rate, 0, 100, ends=ends))
        assert (changed.reservation.bandwidth, changed.state) == (rate, State.ACTIVE)
    client = service.restart()
    record = client.get_call(NET, "x")
    assert rates(record) == [(0, "ab", 10), (10, "ab", 30), (20, "acb", 40), (30, "ac", 40)]
    assert not is_as_asked(record.call, record.reservation, T0 + 29)
    service.at(40)
    client.set_link_state(NET, "a-c", down=True), client.set_link_state(NET, "a-c", down=False)
    assert rates(client.get_call(NET, "x")) == rates(record) and faults(service) == []
    service.at(50)
    client.cancel_call(NET, "ab0")
    moved = client.reroute_call(NET, "x", avoid_links=["a-c"])
    assert rates(moved) == [*rates(record), (50, "abc", 40)]


def test_a_running_call_keeps_its_start_and_takes_the_end_that_is_asked(service, client):
    client.register_topology(NET, links("ab"))
    client.set_tenant_rules(NET, [TenantRules("red", max_duration=120)])
    client.admit_call(NET, call("x", 10, 0, 100, tenant="red"))
    service.at(50)
    for start, cause in ((-10, "already started"), (51, "cannot be put off")):
        with pytest.raises(FailedPrecondition, match=cause):
            client.modify_call(NET, call("x", 10, start, 100, tenant="red"))
    with pytest.raises(PermissionDenied, match="at most 2m"):
        client.modify_call(NET, call("x", 10, 50, 121, tenant="red"))
    changed = client.modify_call(NET, call("x", 20, 50, 120, tenant="red"))
    assert changed.call == call("x", 20, 0, 120, tenant="red")
    assert (rates(changed), faults(service)) == ([(0, "ab", 10), (50, "ab", 20)], [])


def test_an_edit_of_the_booked_alternative_does_not_rebook_the_call_on_another(client):
    client.register_topology(NET, links("ab", "cd"))
    first, other = alternative(10, profit=2), alternative(5, 50, 60, ends="cd")
    before = client.admit_call(NET, Call("x", (first, other)))
    too_much = Call("x", (replace(first, bandwidth=101), other))
    with pytest.raises(FailedPrecondition, match="too large"):
        client.modify_call(NET, too_much, only=RATE)
    assert client.get_call(NET, "x") == before
    assert client.modify_call(NET, too_much).reservation.path == ("c", "d")


def test_a_call_leaves_its_alternative_only_for_a_richer_one_that_the_change_adds(client):
    client.register_topology(NET, links("ab"))
    block(client, "ab", 20, 30)
    poor, rich, new = (
        alternative(10, t, t + 10, profit) for t, profit in ((0, 1), (20, 9), (40, 5))
    )
    client.admit_call(NET, Call("x", (poor, rich)))
    client.cancel_call(NET, "ab20")
    assert client.modify_call(NET, call("x", 20), only=RATE).reservation.start == T0
    assert client.modify_call(NET, Call("x", (rich, poor))).reservation.start == T0
    assert client.modify_call(NET, Call("x", (rich, poor, new))).reservation.start == T0 + 40


def test_a_call_with_hundreds_of_legs_keeps_them_all(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 10, 0, 3000))
    windows = [Maintenance(f"w{n}", T0 + n, T0 + n + 5, link="a-b") for n in range(5, 2000, 10)]
    client.set_maintenance(NET, windows, force=True)
    *before, (last, _, _) = legs(client, "x")
    client.modify_call(NET, call("x", 20, 0, 4000, match=FlowMatch(protocol=6)))
    assert len(before) == 400 and legs(client, "x") == [*before, (last, 4000, "ab")]
    assert faults(service) == []


def test_a_displaced_call_that_is_put_off_has_its_earlier_legs_in_its_history(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 10, 0, 100))
    service.at(30)
    client.set_maintenance(NET, [Maintenance("w", T0 + 30, T0 + 200, link="a-b")], force=True)
    assert client.modify_call(NET, call("x", 10, 200, 270)).state is State.RESERVED
    told = [rates(each.events[0].record) for each in client.get_call_history(NET, "x").revisions]
    assert [(0, "ab", 10), (30, "", 0)] in told and told[-1] == [(200, "ab", 10)]
