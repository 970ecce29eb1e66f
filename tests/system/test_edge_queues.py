"""What TCP and voice meet in the queues of `cac edge`, with offloads on.

The router is both ends of the network: node a towards far, and node b towards near.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support.service import CAC, eventually
from tests.system.border import Border, marks, ping, tcp, udp
from tests.system.lab import stop

pytestmark = pytest.mark.alone

EF, VOICE_ADMIT, AF41, CS6, CS7 = 46, 44, 34, 48, 56
TCP = {5001: 1, 5002: 10, 5003: 50}
"""The Mbit/s that are booked each way, by port."""

FLOOD, FLOOD_BACK = udp(6000, 120, batch=20), udp(6000, 120, batch=20, back=True)
BOOK = """
from cac_controller import *
from msgspec.structs import replace
def book(id, protocol, port, kilobits, traffic_class, back=0):
    wanted = Alternative.of("a", "b", f"{kilobits}k", None, "1h")
    wanted = replace(wanted, reverse_bandwidth=back * 1000)
    match = FlowMatch(protocol=protocol, destination_port=port)
    assert client.admit_call("net", Call(id, (wanted,), traffic_class=traffic_class, match=match))
client = Client()
"""


def book(border, *calls):
    border.run([sys.executable, "-c", BOOK + "".join(f"book{call!r}\n" for call in calls)])


def start_edge(border, node, interface, *more):
    metrics = f"127.0.0.1:{9465 + (node == 'b')}"
    place = "--node", node, "--interface", interface, "--metrics-listen", metrics
    return border.start([*CAC, "edge", "net", *place, "--rate", "100M", *more])


@pytest.fixture(scope="module")
def border(tmp_path_factory):
    with ExitStack() as stack:
        border = Border(tmp_path_factory.mktemp("edge"), stack).build()
        border.serve("200M", voice=EF, admitted=VOICE_ADMIT, data=AF41)
        book(
            border,
            *((str(port), 6, port, 1000 * n, "data", 1000 * n) for port, n in TCP.items()),
            *((str(port), 17, port, 80, "voice") for port in (5011, 5012)),
            ("5013", 17, 5013, 80, "admitted"),
            ("5014", 17, 5014, 3000, "voice"),
        )
        border.edge = start_edge(border, "a", "out0")
        start_edge(border, "b", "in0")
        eventually(lambda: border.kernel().count("counter offered_") == 10)
        yield border


def twice(check):
    """Measure again after a miss, since the machine may have stalled. The target stays."""
    try:
        check()
    except AssertionError as miss:
        print("missed once:", miss)
        check()


def assert_filled(flows, results):
    """The idle round trip is under 1 ms, and is not subtracted."""
    found = [
        (TCP[flow["port"]], round(each["megabits"] / TCP[flow["port"]], 3), each["round_trip"])
        for flow, each in zip(flows, results, strict=False)
    ]
    print(f"{flows[0]['control']}, as (Mbit/s, share, ms): {found}")
    assert all(share >= 0.9 and trip <= 60 for _, share, trip in found), found
    return [share for _, share, _ in found]


@pytest.mark.parametrize(
    ("control", "floods"),
    [("bbr", []), ("cubic", [FLOOD, FLOOD_BACK])],
    ids=["idle", "under floods"],
)
def test_tcp_fills_a_two_way_call_with_a_short_round_trip(border, control, floods):
    def check():
        flows = [tcp(port, control, back=back) for back in (False, True) for port in TCP]
        results = border.measure(*flows, *floods, seconds=6, warm_up=1)
        assert max(assert_filled(flows, results)) < 1.15

    twice(check)


def test_voice_is_dropped_rather_than_delayed(border):
    def check():
        *voices, flood = border.measure(
            udp(5011, 0.08, size=200),  # G.711, which is 85.6 kbit/s with its frames
            udp(5012, 2, size=200, version=6),
            udp(5013, 2, size=1500),
            udp(5014, 10, size=200, batch=5),
            FLOOD,
            seconds=2.5,
            warm_up=0.5,
        )
        print(*voices, flood, sep="\n")
        assert max(each["longest_delay"] for each in voices) <= 20
        rates = [sum(rate for _, rate in each["megabits"]) for each in voices]
        assert rates == pytest.approx([0.0856, 0.0856, 0.0807, 3], rel=0.1)
        assert flood["lost"] > 0.1 and flood["median_delay"] <= 30

    twice(check)


@pytest.mark.parametrize("version", [4, 6])
def test_no_sender_marks_its_way_into_a_queue_and_ecn_is_kept(border, version):
    forged, booked, own, reply = border.measure(
        marks(6001, version),
        marks(5014, version),
        marks(6002, version, source="router"),
        ping(version, CS6 << 2),
    )
    expected = [tos if tos >> 2 < 32 else tos & 3 for tos in range(256)]  # AF4, voice and control
    assert forged == expected
    assert booked == [EF << 2 | tos & 3 for tos in range(256)]
    assert own == [tos if tos >> 2 in (CS6, CS7) else expected[tos] for tos in range(256)]
    assert reply == 0


def test_the_routers_own_routing_passes_a_customers_flood_of_the_same_mark(border):
    routing = udp(6003, 0.5, tos=CS6 << 2) | {"source": "router"}
    own, flood = border.measure(routing, FLOOD | {"tos": CS6 << 2}, seconds=1)
    assert (own["lost"], list(dict(own["megabits"]))) == (0, [CS6 << 2])
    assert own["median_delay"] < 5 < flood["median_delay"]
    assert list(dict(flood["megabits"])) == [0]


def test_a_change_of_rate_loses_nothing_and_leaves_no_long_queue(border):
    """Calls with one match add up, so the end of one changes the rate of the same class."""

    def has(rate):
        return eventually(lambda: f"rate {rate}Mbit" in border.run("tc class show dev out0"))

    book(border, ("kept", 17, 5021, 8000, "data"), ("kept too", 17, 5022, 1000, "data"))
    book(border, ("more", 17, 5021, 72_000, "data"), ("more too", 17, 5022, 11_000, "data"))
    has(80), has(12)
    with ThreadPoolExecutor() as threads:
        flows = udp(5021, 100, batch=20), udp(5022, 0.9, size=200)
        sending = threads.submit(border.measure, *flows, seconds=2.5)
        eventually(lambda: "5021" in border.run("ss -uan", "far"))
        ending = "client.cancel_call('net', 'more'); client.cancel_call('net', 'more too')"
        border.run([sys.executable, "-c", BOOK + ending])
        has(8)
        overloaded, within = sending.result()
    print(overloaded, within)
    assert dict(overloaded["megabits"])[AF41 << 2] < 75  # so the rate fell meanwhile
    assert overloaded["longest_delay"] < 60  # the old queue takes 100 ms at the new rate
    assert within["lost"] == 0


def test_jumbo_frames_pass_once_the_mtu_allows_them(border):
    def passes():
        flows = udp(5014, 1, size=9000), udp(6004, 1, size=9000)
        return [each["lost"] for each in border.measure(*flows, seconds=0.4)] == [0, 0]

    ends = ("near", "eth0"), ("router", "in0"), ("router", "out0"), ("far", "eth0")
    with ExitStack() as stack:
        for space, interface in ends:
            border.run(f"ip link set {interface} mtu 9000", space)
            stack.callback(border.run, f"ip link set {interface} mtu 1500", space)
        eventually(lambda: "quantum 9014" in border.run("tc -detail class show dev out0"))
        eventually(passes, 5)


def test_excess_tcp_flows_as_best_effort_and_keeps_its_reservation_under_a_flood(border):
    stop(border.edge)
    start_edge(border, "a", "out0", "--excess", "remark")
    eventually(lambda: "counter excess_" in border.kernel())

    def check_idle():
        (alone,) = border.measure(tcp(5002), seconds=3, warm_up=1.5)
        print(alone)
        assert alone["megabits"] >= 60 and alone["round_trip"] <= 60

    def check_flooded():
        flows = [tcp(port) for port in TCP]
        assert_filled(flows, border.measure(*flows, FLOOD, seconds=4, warm_up=1))

    twice(check_idle), twice(check_flooded)
