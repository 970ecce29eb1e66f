"""What the edge would install, from a live controller. tests/system/test_edge.py installs it."""

import pytest
from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from cac_controller import FlowMatch, InvalidInput, Network, TrafficClass
from cac_controller.client.following import view_of
from cac_controller.edge.kernel import Count, Queued
from cac_controller.edge.metrics import COUNTERS, GAUGES, Traffic
from cac_controller.edge.port import Excess, Port, check_interface
from cac_controller.edge.reconciling import numbered, scripts
from cac_controller.edge.shaping import meter_of, shapes
from cac_controller.edge.streams import Due, Stream, due_at
from tests.support.builders import NET, T0, call, hoses

PORT = Port("eth0", 10**8, Excess.DROP)
WEB = FlowMatch("192.0.2.0/24", "198.51.100.0/24", 6, 0, 443)


@pytest.fixture
def due(service, client):
    classes = TrafficClass("voice", 46), TrafficClass("; flush ruleset", 10)
    client.apply_network(NET, Network(hoses=hoses("abc", 10**9), classes=classes))
    service.at(0)
    return lambda node, time=0: due_at(view_of(client, NET, node), node, T0 + time)


def test_a_node_enforces_what_enters_there_until_it_ends_by_its_own_clock(client, due):
    forth = call("both", 5000, 0, 20, match=WEB, traffic_class="voice")
    both = replace(forth, alternatives=(replace(forth.alternatives[0], reverse_bandwidth=70),))
    client.admit_call(NET, both)
    client.admit_call(NET, call("wide", 9, match=FlowMatch("192.0.0.0/8")))
    client.admit_call(NET, call("no match", 1))
    client.admit_call(NET, call("later", 1, 15, match=WEB, end=30))
    assert [(each.rate, each.dscp) for each in due("a").streams] == [(5000, 46), (9, 0)]
    assert (due("a").unenforced, due("a").dscps) == (1, {10, 46})
    (back,) = due("b").streams
    assert (back.rate, back.match) == (70, FlowMatch("198.51.100.0/24", "192.0.2.0/24", 6, 443, 0))
    assert [len(due(*each).streams) for each in (("c", 0), ("a", 10), ("a", 20))] == [0, 1, 0]


def test_calls_with_one_match_add_up_unless_their_marks_differ(client, due):
    client.admit_call(NET, call("first", 10, match=FlowMatch("2001:db8::/32")))
    client.admit_call(NET, call("more", 50, 0, 20, match=FlowMatch("2001:DB8:0::/32")))
    client.admit_call(
        NET, call("other", 5, match=FlowMatch("2001:db8::/32"), traffic_class="voice")
    )
    assert [(each.rate, each.end) for each in due("a").streams] == [(60, T0 + 20)]
    assert (due("a").enforced, due("a").unenforced, due("a", 10).streams[0].rate) == (2, 1, 50)


def test_no_users_text_reaches_a_command(client, due):
    text, match = "; flush ruleset", FlowMatch(destination_prefix="2001:DB8:0::/32")
    client.admit_call(NET, call(text, 10**7, match=match, tenant=text, traffic_class=text))
    queues, rules = scripts(PORT, due("a"))
    assert "ruleset" not in queues + rules
    assert f"meta nfproto ipv6 ip6 daddr 2001:db8::/32 meta time < {T0 + 10} " in rules
    assert "cac:10 htb rate 10000000bit ceil 10000000bit" in queues
    for name in ('eth0" drop', "a b", "-force", "", "x" * 16):
        with pytest.raises(InvalidInput, match="--interface"):
            check_interface(name)


def test_a_stream_keeps_its_class_and_a_new_one_takes_none_that_a_rule_leads_to(client, due):
    for id, prefix in (("narrow", "10.0.0.0/24"), ("wide", "10.0.0.0/8")):
        client.admit_call(NET, call(id, 1, match=FlowMatch(prefix)))
    narrow, wide = (each.key for each in due("a").streams)
    numbers = numbered(due("a"), [f"{wide} 16 0f", "gone 17 0f", "0f"])
    assert numbers == {wide: 16, narrow: 18}


@pytest.mark.parametrize("mtu", [1500, 9000])
@pytest.mark.parametrize("excess", Excess)
@pytest.mark.parametrize(("dscp", "seconds"), [(10, 0.025), (44, 0.01), (46, 0.01)])
def test_every_queue_takes_a_frame_and_empties_in_its_time(mtu, excess, dscp, seconds):
    for rate in (80_000, *(10**power for power in range(6, 12))):
        port = Port("eth0", max(rate, 10**8), excess, ("eth1",), mtu)
        stream = Stream("key", WEB, rate, dscp, 0, "")
        found = shapes(port, Due((stream,)), {"key": 16})
        for shape in found.values():
            assert mtu + 14 <= shape.largest_packet <= shape.queue_bytes
            assert shape.queue_bytes * 8 / shape.ceil < 0.0251
        own = found[16]
        assert 0.39 < own.queue_bytes * 8 / own.ceil / seconds < 1.001
        meter = meter_of(port, stream)
        assert own.rate >= rate == (meter.rate * 8 if meter else own.ceil)


def test_a_slow_streams_queue_shrinks_when_others_leave_nothing_to_borrow():
    def queue_beside(rate):
        streams = Stream("slow", WEB, 4 * 10**6, 10, 0, ""), Stream("other", WEB, rate, 10, 0, "")
        return shapes(PORT, Due(streams), {"slow": 16, "other": 17})[16].queue_bytes

    assert queue_beside(10**7) > 2**16
    assert queue_beside(96 * 10**6) == pytest.approx(4 * 10**6 / 8 * 0.025, rel=0.1)


def test_totals_go_on_when_a_class_is_used_again_or_the_kernel_forgets():
    traffic = Traffic(registry := CollectorRegistry(), ("n", "a", "eth0"))
    traffic.follow({16: "voice"}, {16: 1522})
    traffic.note({"offered_16": Count(10 * 986, 10)}, {16: Queued(6000, 4)})
    traffic.note({}, {16: Queued(500, 0)})
    traffic.follow({}, {})
    traffic.follow({16: "voice"}, {16: 1000})
    offloaded = {"offered_16": Count(65_000, 1), "dropped_16": Count(3 * 86, 3)}
    traffic.note(offloaded, {16: Queued(700, 2)})
    labels = {
        "network": "n",
        "node": "a",
        "interface": "eth0",
        "traffic": "reserved",
        "class": "voice",
    }
    assert [registry.get_sample_value(name, labels) for name in COUNTERS] == [
        7200,
        4000 + 2000 + 300,
        0,
    ]


def test_the_manual_lists_every_metric(request):
    manual = (request.config.rootpath / "docs/metrics.md").read_text()
    assert all(f"| `{name}` | {help} |" in manual for name, help in (COUNTERS | GAUGES).items())
