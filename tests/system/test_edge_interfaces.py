"""`cac edge` on interfaces that are stacked, missing, or changed under it, on a real kernel."""

import json
from contextlib import ExitStack

import pytest

from tests.support.service import CAC, eventually
from tests.system.border import FAR, Border
from tests.system.dying import dying, last_words

EF = 46


def edge(interface, *flags, cac=CAC):
    return [*cac, "edge", "net", "--node", "a", "--interface", interface, "--rate", "30M", *flags]


@pytest.fixture
def bare(tmp_path):
    with ExitStack() as stack:
        yield Border(tmp_path, stack).build()


@pytest.fixture
def border(bare, tmp_path):
    """With a controller, and an active call that gives UDP to port 5001 the mark EF."""
    bare.start([*CAC, "serve"])
    hoses = [{"node": node, "ingress": "30M", "egress": "30M"} for node in "ab"]
    network = {"hoses": hoses, "classes": [{"name": "voice", "dscp": EF}]}
    (tmp_path / "net.json").write_text(json.dumps(network))
    eventually(lambda: '"ready"' in (tmp_path / "log").read_text(), 180)
    bare.cac(f"network register net {tmp_path}/net.json")
    match = "--protocol udp --destination-port 5001"
    bare.cac(f"calls admit net x a b --bandwidth 10M --duration 1h --traffic-class voice {match}")
    return bare


def run_all(border, *commands):
    for command in commands:
        border.run(command)


def becomes(border, in_sync):
    eventually(lambda: border.metrics().get(("cac_edge_in_sync", None)) == in_sync, 30)


def marks(border):
    return list(border.traffic((4, 5001, 0, 1), seconds=1)[0])


def bridge(border):
    """Put a bridge over out0, and route by that."""
    run_all(
        border,
        "ip link add br0 up type bridge",
        "ip address flush dev out0",
        "ip link set out0 master br0",
        f"ip address add {FAR[4][:-1]}1/24 dev br0",
    )
    border.run("ip neighbour flush all", "far")


def test_an_interface_that_would_see_nothing_is_refused_and_nothing_is_installed(bare):
    bridge(bare)
    run_all(
        bare,
        "ip link add low0 type veth peer name low1",
        "ip link add link low0 name top0 type macvlan",
        "ip link set low1 promisc on",
        "ip link add br1 type bridge",
        "ip link property add dev in0 altname customer",
    )
    before = bare.kernel()
    for words, expected in (
        (edge("out0"), "--interface: out0 belongs to the bridge br0, so nothing is routed by it"),
        (edge("br0", "--trust", "out0"), "routed by it; use br0"),
        (edge("br0", "--trust", "in1"), "--trust: in1 is not an interface here"),
        (edge("low0"), "whose traffic the rules would miss; use top0"),
        (edge("low1"), "like a switch's port"),
        (edge("br1"), "a bridge without an address"),
        (edge("customer"), "rules do not match; use in0"),
        (edge("lo"), "carries no traffic"),
    ):
        refusal = bare.attempt(words)
        assert refusal.returncode == 2 and expected in refusal.stderr, refusal.stderr
    assert bare.kernel() == before


def test_it_is_out_of_step_while_its_interface_is_a_port_and_the_bridge_works(border, tmp_path):
    first = border.start(edge("out0"))
    becomes(border, 1)
    bridge(border)
    becomes(border, 0)
    assert "; use br0" in (tmp_path / "log").read_text() and marks(border) == [0]
    preview = border.attempt(edge("out0", "--dry-run"))
    assert "note: --interface" in preview.stderr and "add table" in preview.stdout
    first.terminate()
    assert first.wait(20) == 0
    border.start(edge("br0"))
    becomes(border, 1)
    assert marks(border) == [EF]


def test_it_recovers_when_its_interfaces_are_made_again(border):
    border.run(trusted := "ip link add core0 type veth peer name core1")
    border.start(edge("out0", "--trust", "core0"))
    becomes(border, 1)
    border.run("ip link delete core0")
    becomes(border, 0)
    assert marks(border) == [EF]
    border.run(trusted)
    becomes(border, 1)
    border.run("ip link delete out0")
    becomes(border, 0)
    border.run(f"ip link add out0 up type veth peer name eth0 netns {border.prefix}far")
    border.run(f"ip address add {FAR[4][:-1]}1/24 dev out0")
    border.run(f"ip address add {FAR[4]}/24 dev eth0", "far")
    border.run("ip link set eth0 up", "far")
    becomes(border, 1)
    assert marks(border) == [EF] and "htb cac:" in border.kernel()


@pytest.mark.parametrize(
    ("function", "part"),
    [("client.following.View.after", "follower"), ("edge.app.due_at", "main loop")],
)
def test_when_a_thread_dies_it_exits_and_its_rules_stay_in_force(border, tmp_path, function, part):
    process = border.start(edge("out0", cac=dying(function, trigger := tmp_path / "die")))
    becomes(border, 1)
    trigger.touch()
    border.cac("calls admit net y a b --bandwidth 1M --duration 1h")
    assert process.wait(20) == 1
    assert last_words(tmp_path / "log") == (part, "KeyError: 'a bug'")
    assert marks(border) == [EF]
