"""No two calls hold a tag on a port at once, and a call keeps its tag through its life."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from msgspec.structs import replace

from cac_controller import Call, Flexible, Quota, Recurrence, State, TenantRules, TrafficClass
from cac_controller.capacity import placing
from cac_controller.client import FailedPrecondition, InvalidInput, PermissionDenied
from cac_controller.control.admission import replanning
from cac_controller.control.admission.commands.admit import admit_call
from cac_controller.control.admission.commands.modify import modify_call
from cac_controller.control.admission.deferral import Searched
from cac_controller.kernels.stepwise import finished
from cac_controller.model.masks import mask_of
from cac_controller.model.network import Port
from tests.control.steps import faults, legs, order
from tests.support.builders import NET, T0, hoses
from tests.support.ports import PORTS, admitted, between, circuit, drain, triangle
from tests.support.service import Service

HOUR = 3600
HOURLY = Recurrence("FREQ=HOURLY;COUNT=3")


@pytest.fixture
def client(service):
    yield triangle(service.client)
    assert faults(service) == []


@pytest.fixture
def deferring(monkeypatch):
    """Send every search to a thread."""
    monkeypatch.setattr(placing, "QUICK_WORK", -1)
    monkeypatch.setattr(replanning, "QUICK_PIECES", -1)


def changed(client, *arguments, **fields):
    return client.modify_call(NET, circuit(*arguments, **fields)).reservation


def free(client, start=0, end=10):
    return client.get_free_vlans(NET, "a", "p", T0 + start, T0 + end)


def test_a_tag_is_held_whatever_the_direction_until_the_call_is_cancelled(client):
    assert admitted(client, "x", "5", "9") == (5, 9)
    assert "port a:p does not have VLAN 5 free" in admitted(client, "y", "", "5", ends="c:p a:p")
    assert admitted(client, "later", "5", "9", 10, 20) == (5, 9)
    client.cancel_call(NET, "x")
    assert admitted(client, "z", "", "5", ends="c:p a:p") == (None, 5)


def test_a_hold_has_its_tag_until_it_expires(service, client):
    assert [admitted(client, id, "any", hold=5) for id in "xy"] == [(5, None), (6, None)]
    assert client.confirm_call(NET, "y").reservation.tags == (6, None)
    assert free(client) == "7,untagged"
    service.at(-990)
    assert free(client) == "5,7,untagged"


@pytest.mark.postgres
def test_a_restart_keeps_the_tags(service):
    admitted(triangle(service.client), "x", "any", recurrence=HOURLY)
    assert admitted(service.restart(), "y", "any", "", 100, 200) == (6, None)


@pytest.mark.slow
def test_replicas_know_each_others_tags(postgres):
    database = postgres.new_database()
    with Service(database) as one, Service(database) as other:
        admitted(triangle(one.client), "x", "any")
        assert admitted(other.client, "y", "any") == (6, None)
        assert changed(one.client, "x", "7").tags == (7, None)
        assert admitted(other.client, "z", "any") == (5, None)
        assert "does not have any VLAN free" in admitted(one.client, "w", "any")


def test_a_series_holds_its_tag_between_occurrences(service, client):
    admitted(client, "x", "5", recurrence=HOURLY)
    assert "VLAN 5" in admitted(client, "between", "5", "", 100, 200)
    client.cancel_call(NET, "x", occurrence=T0 + HOUR)
    service.at(20)
    assert free(client, HOUR, HOUR + 10) == "6-7,untagged"
    admitted(client, "after", "5", "", 2 * HOUR + 100, 2 * HOUR + 200)
    longer = Call("x", recurrence=Recurrence("FREQ=HOURLY;COUNT=4"))
    with pytest.raises(FailedPrecondition, match="port a:p does not have VLAN 5"):
        client.modify_call(NET, longer, only=["recurrence.rule"])
    client.cancel_call(NET, "after")
    assert client.modify_call(NET, longer, only=["recurrence.rule"]).reservation.tags == (5, None)
    client.cancel_call(NET, "x", occurrence=T0 + 3 * HOUR)
    assert free(client, 2 * HOUR + 10, 4 * HOUR) == "5-7,untagged"


@pytest.mark.parametrize("is_deferred", [False, True])
def test_a_change_keeps_the_tag_or_is_refused(request, client, is_deferred):
    admitted(client, "first", "any", "any")
    assert admitted(client, "x", "any", "any") == (6, 6)
    client.cancel_call(NET, "first")
    admitted(client, "next", "6", "", 20, 30)
    if is_deferred:
        request.getfixturevalue("deferring")
    assert changed(client, "x", "5-6", "any", 0, 20, rate=9).tags == (6, 6)
    with pytest.raises(FailedPrecondition, match="port a:p does not have VLAN 6 free") as refusal:
        changed(client, "x", "any", "any", 0, 21)
    assert "next" not in str(refusal.value)
    assert changed(client, "x", "5,7", "any", 0, 21).tags == (5, 6)
    assert free(client) == "6-7,untagged"


def test_a_running_call_goes_to_another_port_on_its_path(service, client):
    admitted(client, "x", "7", "any")
    client.reroute_call(NET, "x", avoid_links=["a-b"])
    service.at(4)
    booked = changed(client, "x", "any", "any", ends="a:q b:p")
    assert (booked.tags, booked.ingress_port) == ((7, 7), "q")
    assert [(leg.ingress_port, leg.path) for leg in booked.legs] == [
        (port, ("a", "c", "b")) for port in "pq"
    ]
    assert admitted(client, "y", "7", "", 4, rate=100, ends="a:p b:") == (7, None)


def test_a_tag_can_be_added_and_given_up(client):
    admitted(client, "x")
    assert changed(client, "x", "untagged").tags == (0, None)
    bare = client.modify_call(NET, circuit("x"), only=["alternatives.ingress_vlan"])
    assert (bare.reservation.tags, free(client)) == ((None, None), "5-7,untagged")


def test_a_reroute_keeps_the_tag(client):
    admitted(client, "first", "any")
    admitted(client, "x", "any")
    client.cancel_call(NET, "first")
    booked = client.reroute_call(NET, "x", avoid_links=["a-b"]).reservation
    assert (booked.path, booked.tags) == (("a", "c", "b"), (6, None))


def test_a_call_whose_tag_is_withdrawn_can_shrink_or_name_another(client):
    admitted(client, "x", "any", rate=5)
    client.set_ports(NET, [replace(PORTS[0], vlans="6-7")], force=True)
    assert client.modify_call(NET, circuit("x", "any", end=8)).state is State.DISPLACED
    with pytest.raises(FailedPrecondition, match="port a:p does not offer VLAN 5"):
        changed(client, "x", "any", end=9)
    back = client.modify_call(NET, circuit("x", "7", end=8))
    assert (back.state, back.reservation.tags) == (State.RESERVED, (7, None))


def test_a_call_leaves_a_failed_port_by_a_change(client):
    admitted(client, "x", "5")
    client.set_link_state(NET, ports=[("a", "p")], down=True)
    assert client.modify_call(NET, circuit("x", "5", ends="a:q b:p")).state is State.RESERVED
    assert legs(client, "x") == [(0, 10, "ab")]


def test_a_change_stays_with_the_alternative_on_its_port(client):
    def both(start):
        return [between("", "", at, at + 10, ends=f"a:{port} b:p") for port, at in start.items()]

    client.admit_call(NET, Call("x", tuple(both({"p": 0, "q": 10}))))
    booked = client.modify_call(NET, Call("x", tuple(both({"q": 0, "p": 10})))).reservation
    assert (booked.ingress_port, booked.start) == ("p", T0 + 10)


def test_a_flexible_call_waits_for_its_tag_and_its_request_follows_a_change(client):
    admitted(client, "first", "5", end=15)
    window = {"earliest_start": T0, "latest_start": T0 + 30, "step": 10}
    request = Flexible.of(
        "a", "b", bandwidth=1, duration=10, ingress_port="p", ingress_vlan=5, **window
    )
    assert client.admit_call(NET, Call("x", flexible=(request,))).reservation.start == T0 + 20
    client.modify_call(NET, circuit("x", "6"), only=["alternatives.ingress_vlan"])
    longer = Call("x", flexible=(replace(request, duration=12),))
    booked = client.modify_call(NET, longer, only=["flexible.duration"]).reservation
    assert (booked.start, booked.end, booked.tags) == (T0 + 20, T0 + 32, (6, None))


def test_a_tenant_of_batches_cannot_change_its_tag_or_port(client):
    admitted(client, "x", "5", rate=5, tenant="t")
    client.set_tenant_rules(NET, [TenantRules("t", batches_only=True)])
    for other in (circuit("x", "6", tenant="t"), circuit("x", "5", ends="a:q b:p", tenant="t")):
        with pytest.raises(PermissionDenied, match="only through a batch"):
            client.modify_call(NET, other)
    assert changed(client, "x", "5", rate=4, tenant="t").tags == (5, None)


@pytest.mark.parametrize("rule", [{"batches_only": True}, {"max_profit": 0.5}, {"max_duration": 1}])
def test_a_request_for_tags_can_be_narrowed_under_any_rules_but_not_widened(client, rule):
    admitted(client, "x", "any", "5-9", tenant="t")
    client.set_tenant_rules(NET, [TenantRules("t", **rule)])
    for near, far in (("5-7", "5-9"), ("5,6", "9,5-8"), ("5", "5")):
        assert changed(client, "x", near, far, tenant="t").tags == (5, 5)
    with pytest.raises(PermissionDenied):
        changed(client, "x", "5", "5-6", tenant="t")
    bare = client.modify_call(NET, circuit("x", tenant="t"), only=["alternatives.egress_vlan"])
    assert bare.reservation.tags == (5, None)
    with pytest.raises(PermissionDenied):
        changed(client, "x", "5", "5", tenant="t")


def test_a_tenant_of_batches_cannot_narrow_its_way_to_another_tag(client):
    admitted(client, "x", "5-7", tenant="t")
    client.set_tenant_rules(NET, [TenantRules("t", batches_only=True)])
    with pytest.raises(PermissionDenied, match="only through a batch"):
        changed(client, "x", "6", tenant="t")
    with pytest.raises(InvalidInput, match="ingress_vlan: the range 7-5 runs backwards"):
        changed(client, "x", "7-5", tenant="t")


def test_a_change_cannot_name_another_tenants_port(client):
    client.set_ports(NET, [Port("a", "own", 100, tenants=("other",))])
    admitted(client, "x", tenant="t")
    with pytest.raises(PermissionDenied, match="ingress_port"):
        changed(client, "x", ends="a:own b:p", tenant="t")


@pytest.mark.parametrize("is_change", [False, True])
def test_a_search_whose_tag_has_gone_gets_the_next_without_another(
    service, client, deferring, is_change
):
    command = partial(admit_call, circuit("x", "any"), None)
    if is_change:
        admitted(client, "x")
        command = partial(modify_call, circuit("x", "any"), mask_of([]), 0)
    asked = order(service, command(None))
    found = finished(asked.search)
    assert found.tags == admitted(client, "quicker", "5")
    answer = order(service, command(asked.prepared._replace(searched=Searched(asked.call, found))))
    assert answer.record.reservation.tags == (6, None)


def test_searches_side_by_side_never_share_a_tag(client, deferring):
    with ThreadPoolExecutor(6) as threads:
        found = list(threads.map(lambda id: admitted(client, id, "any"), "uvwxyz"))
    assert sorted(each for each in found if isinstance(each, tuple)) == [
        (n, None) for n in (5, 6, 7)
    ]


@pytest.mark.parametrize("others", ["links", "hoses", "nothing"])
def test_a_call_within_a_node_is_changed_priced_and_limited(service, others):
    client, within = service.client, {"ends": "a:p a:q", "tenant": "t", "traffic_class": "gold"}
    if others == "links":
        triangle(client)
    elif others == "hoses":
        client.set_hose_limits(NET, hoses("abc", 200))
    client.set_ports(NET, PORTS)
    client.set_traffic_classes(NET, [TrafficClass("gold", 46, 0.5)])
    client.set_quotas(NET, [Quota("t", 95)])
    client.set_admission_policy(NET, "congestion-pricing")
    assert admitted(client, "x", "any", "any", rate=80, profit=80, **within) == (5, 5)
    assert "priced out" in admitted(client, "poor", rate=10, profit=0.1, **within)
    service.at(2)
    booked = changed(client, "x", "any", "any", 0, 20, rate=90, profit=500, **within)
    assert (booked.path, booked.tags, booked.dscp) == (("a",), (5, 5), 46)
    with pytest.raises(FailedPrecondition, match="quota t"):
        changed(client, "x", "any", "any", 0, 20, rate=96, profit=900, **within)
    assert client.reroute_call(NET, "x", tenant="t").reservation == booked
    with pytest.raises(InvalidInput, match="needs two ports"):
        changed(client, "x", **within | {"ends": "a:p a:p"})
    assert faults(service) == []


@pytest.mark.parametrize("is_deferred", [False, True])
def test_a_change_takes_no_more_of_a_drained_link(request, client, is_deferred):
    admitted(client, "x", "5", rate=10)
    drain(client, "a-b")
    if is_deferred:
        request.getfixturevalue("deferring")
    changed(client, "x", "6", end=8, rate=9, ends="a:q b:p")
    assert legs(client, "x") == [(0, 8, "ab")]
    changed(client, "x", "6", end=12, rate=9, ends="a:q b:p")
    assert legs(client, "x") == [(0, 8, "ab"), (8, 12, "acb")]
    changed(client, "x", "6", end=12, rate=10, ends="a:q b:p")
    assert legs(client, "x") == [(0, 12, "acb")]


def test_a_reroute_leaves_a_drained_link_if_there_is_another_way(client):
    admitted(client, "x")
    drain(client, "a-b")
    drain(client, "a-c")
    for action in (lambda: client.reroute_call(NET, "x"), lambda: changed(client, "x", end=11)):
        with pytest.raises(FailedPrecondition, match="link a-b"):
            action()
    drain(client, "a-c", drained=False)
    assert client.reroute_call(NET, "x").reservation.path == ("a", "c", "b")


def test_a_reroute_takes_the_least_metric(client):
    admitted(client, "x")
    direct = client.get_network(NET).network.links[0]
    client.set_links(NET, [replace(direct, metric=3)])
    assert client.reroute_call(NET, "x").reservation.path == ("a", "c", "b")


def test_a_call_whose_port_is_gone_can_give_up_its_tag(client):
    assert admitted(client, "x", "5", "9") == (5, 9)
    client.set_ports(NET, remove=[("a", "p")], force=True)
    changed = client.modify_call(NET, circuit("x", "5"), only=["alternatives.egress_vlan"])
    assert (changed.state, changed.reservation.tags) == (State.DISPLACED, (5, None))
    assert admitted(client, "y", "", "9", ends="c:p b:p") == (None, 9)
