"""Questions about ports: which tags are free, how much bandwidth, and from when."""

import random

import pytest
from msgspec.structs import replace

from cac_controller import Client, Recurrence
from cac_controller.client import InvalidInput, PermissionDenied
from cac_controller.model.callers import Role
from cac_controller.model.network import Port
from cac_controller.server.callers import grant
from cac_controller.v1.admission_service_pb2 import GetAvailabilityRequest
from tests.support.builders import NET, T0, hoses
from tests.support.ports import PORTS, admitted, between, triangle
from tests.support.service import Service


def test_a_tag_is_free_if_nobody_holds_it_in_the_window(client):
    admitted(triangle(client), "x", "6", "300", 5, 10)
    admitted(client, "y", "untagged", "1", 10, 20)
    windows = (0, 5), (0, 6), (9, 11), (20, 30)
    found = [client.get_free_vlans(NET, "a", "p", T0 + a, T0 + b) for a, b in windows]
    assert found == ["5-7,untagged", "5,7,untagged", "5,7", "5-7,untagged"]
    assert client.get_free_vlans(NET, "b", "p") == "2-299,301-4094,untagged"
    for node, port, start, field in (
        ("z", "p", 0, "node"),
        ("a", "z", 0, "port"),
        ("a", "p", 9, "end"),
    ):
        with pytest.raises(InvalidInput, match=f"^{field}: "):
            client.get_free_vlans(NET, node, port, T0 + start, T0 + 9)


def test_a_broker_asks_only_about_its_ports(database, tmp_path):
    file = tmp_path / "access.json"
    root, red = grant(file, "root", Role.ADMIN, "", ""), grant(file, "r", Role.BROKER, "red", "")
    own = [Port("a", f"{name}-1", 9, "7", (name,)) for name in ("red", "blue")]
    with (
        Service(database, access_file=file) as service,
        Client(service.address, token=root) as admin,
        Client(service.address, token=red) as broker,
    ):
        triangle(admin, own)
        assert admin.get_free_vlans(NET, "a", "blue-1") == "7"
        assert broker.get_free_vlans(NET, "a", "red-1") == "7"
        for client, tenant in ((broker, ""), (broker, "blue"), (admin, "red")):
            with pytest.raises(PermissionDenied):
                client.get_free_vlans(NET, "a", "blue-1", tenant=tenant)
        with pytest.raises(PermissionDenied, match=r"^alternative\.ingress_port"):
            broker.find_earliest_start(NET, between(ends="a:blue-1 b:"))
        with pytest.raises(InvalidInput) as refusal:
            broker.get_free_vlans(NET, "a", "blue-2")
        assert "blue-1" not in str(refusal.value)


@pytest.mark.parametrize(("node", "port"), [("b", ""), ("a", "q")])
def test_availability_counts_the_ports(service, node, port):
    admitted(triangle(service.client), "x", "", "", 5, 10, rate=30, ends="a:p c:p")
    ends = {"source": "a", "ingress_port": "p", "destination": node, "egress_port": port}
    request = GetAvailabilityRequest(network=NET, start={"seconds": T0}, **ends)
    steps = service.admission.GetAvailability(request).steps
    assert [(s.start.seconds - T0, s.free_bps) for s in steps] == [(0, 100), (5, 70), (10, 100)]


@pytest.mark.parametrize("has_links", [True, False])
def test_the_earliest_start_is_the_first_second_with_room_and_tags(client, has_links):
    if has_links:
        triangle(client)
    else:
        client.set_hose_limits(NET, hoses("abc"))
        client.set_ports(NET, PORTS)
    rng, held = random.Random(1), []
    for number in range(25):
        start, rate = rng.randrange(60), rng.choice((1, 60))
        end = start + rng.randint(1, 15)
        tags = admitted(client, f"c{number}", "any", str(rng.randint(5, 6)), start, end, rate=rate)
        if isinstance(tags, tuple):
            held.append((start, end, rate, tags))

    def tags_at(start, end, rate, asked):
        during = [each for each in held if each[0] < end and start < each[1]]
        loads = (sum(r for a, b, r, _ in during if a <= t < b) for t in range(start, end))
        free = [set(asked[n]) - {each[3][n] for each in during} for n in (0, 1)]
        if max(loads) + rate <= 100 and all(free):
            return tuple(min(free[0] & free[1] or each) for each in free)
        return None

    for _ in range(40):
        first, length, rate = rng.randrange(50), rng.randint(1, 12), rng.choice((1, 50))
        asked = [rng.sample((5, 6, 7), rng.randint(1, 3)), rng.sample((5, 6), rng.randint(1, 2))]
        start = next(t for t in range(first, 99) if tags_at(t, t + length, rate, asked))
        texts = (",".join(map(str, each)) for each in asked)
        found = client.find_earliest_start(NET, between(*texts, first, first + length, rate=rate))
        assert (found.start - T0, found.tags) == (
            start,
            tags_at(start, start + length, rate, asked),
        )


def test_the_earliest_start_waits_for_a_series_and_never_comes_for_a_tag_that_is_not_offered(
    client,
):
    admitted(
        triangle(client), "query", "5", "", 50, 60, recurrence=Recurrence("FREQ=HOURLY;COUNT=2")
    )
    assert client.find_earliest_start(NET, between("5", "", 100, 110)).start == T0 + 3660
    endless = replace(between("5"), duration=0, open_ended=True)
    assert client.find_earliest_start(NET, endless).start == T0 + 3660
    assert client.find_earliest_start(NET, endless, latest_start=T0 + 3659) is None
    assert client.find_earliest_start(NET, between("8")) is None
