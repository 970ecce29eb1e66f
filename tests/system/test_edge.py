"""`cac edge` on a real kernel, with real packets."""

import json
import re
import signal
import sys
import time
from contextlib import ExitStack

import pytest

from tests.support.service import CAC, eventually
from tests.system.border import Border
from tests.system.dashboard import filled, queries

SERVE = [*CAC, "serve"]
EDGE = [*CAC, "edge", "net", "--node", "a", "--interface", "out0", "--rate", "30M"]
VOICE = "a b --bandwidth 10M --traffic-class voice --protocol udp"
EF, AF11 = 46, 10


def about(megabits):
    return pytest.approx(megabits, rel=0.1)


@pytest.fixture
def border(tmp_path):
    with ExitStack() as stack:
        border = Border(tmp_path, stack).build()
        border.run("nft add table inet theirs")
        border.bare = border.kernel()
        yield border.serve("30M", voice=EF)


def enforced(border):
    return border.kernel().count("counter offered_")


@pytest.mark.alone
def test_a_reservation_is_held_marked_and_protected_and_leaves_nothing_behind(border, tmp_path):
    scraping = {"job_name": "edge", "static_configs": [{"targets": ["127.0.0.1:9465"]}]}
    config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [scraping]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    border.start("prometheus --config.file prometheus.yml --storage.tsdb.path data")
    edge = border.start(EDGE)
    idle = eventually(lambda: "dscp" in (found := border.kernel()) and found)
    border.cac(f"calls admit net x {VOICE} --destination-port 5001 --duration 1h")
    eventually(lambda: enforced(border) == 1)
    for version in (4, 6):
        reserved, forged, other = border.traffic(
            (version, 5001, 0, 25), (version, 5002, EF, 1), (version, 5003, AF11, 1)
        )
        assert (reserved, list(forged), list(other)) == ({EF: about(10)}, [0], [AF11])
    reserved, flood = border.traffic((4, 5001, 0, 10), (4, 5002, EF, 80), seconds=4, warm_up=0.8)
    print(f"under a flood: {reserved[EF]:.2f} Mbit/s reserved, and {flood[0]:.2f} best effort")
    assert reserved[EF] >= 9.5 and flood == {0: about(20)}
    assert border.traffic((4, 5002, 0, 50)) == [{0: about(30)}]

    def has_counted():
        found = border.metrics()
        passed, dropped = (
            found[f"cac_edge_{what}_bytes_total", "voice"] for what in ("passed", "dropped")
        )
        return (passed * 8e-6, dropped * 8e-6) == (about(80), about(60))

    eventually(has_counted, 20)
    assert border.metrics()["cac_edge_remarked_bytes_total", "best_effort"] > 0
    for query in queries(of_edges=True):
        ask = ["promtool", "query", "instant", "http://127.0.0.1:9090", filled(query)]
        eventually(lambda ask=ask: "=>" in border.run(ask), 20)
    border.cac("calls cancel net x")
    eventually(lambda: border.kernel() == idle)
    edge.terminate()
    assert (edge.wait(20), border.kernel()) == (0, border.bare)


@pytest.mark.alone
def test_excess_can_go_on_as_best_effort(border):
    border.cac(f"calls admit net x {VOICE} --destination-prefix 2001:db8:2::/48 --open-ended")
    border.start([*EDGE, "--excess", "remark"])
    eventually(lambda: enforced(border) == 1)
    assert border.traffic((6, 5001, EF, 25), seconds=4, warm_up=1.5) == [
        {EF: about(10), 0: about(15)}
    ]


@pytest.mark.alone
def test_marks_from_the_core_stand_and_go_ahead_and_so_does_neighbour_discovery(border):
    border.start([*EDGE, "--trust", "in0"])
    eventually(lambda: "iifname" in border.kernel())
    marked, flood = border.traffic((6, 5001, EF, 20), (6, 5002, 0, 60))
    assert (marked, flood) == ({EF: about(20)}, {0: about(10)})
    eventually(lambda: border.metrics()["cac_edge_passed_bytes_total", "control"] >= 86, 10)


def test_it_reconciles_after_either_side_restarts_and_calls_end_without_both(border):
    edge = border.start([*EDGE, "--keep-rules"])
    for port in (5001, 5002):
        border.cac(f"calls admit net {port} {VOICE} --destination-port {port} --duration 1h")
    eventually(lambda: enforced(border) == 2)
    edge.terminate()
    assert (edge.wait(20), enforced(border)) == (0, 2)
    border.cac("calls cancel net 5002")
    edge = border.start(EDGE)
    kept = eventually(lambda: enforced(border) == 1 and border.run("nft --stateless list ruleset"))
    assert "5002" not in kept and "another `cac edge`" in border.attempt(EDGE).stderr
    border.run("nft delete table inet cac_edge_out0"), border.run("tc qdisc delete dev out0 root")
    eventually(lambda: enforced(border) == 1 and border.kernel().count("qdisc tbf") == 3)

    border.controller.kill()
    eventually(lambda: border.metrics()["cac_edge_in_sync", None] == 0)
    border.controller = border.start(SERVE)
    admit = [*CAC, *f"calls admit net brief {VOICE} --destination-port 5003 --duration 5s".split()]
    eventually(lambda: border.attempt(admit).returncode == 0)
    eventually(lambda: enforced(border) == 2)
    border.controller.kill()
    edge.send_signal(signal.SIGSTOP)
    eventually(lambda: list(border.traffic((4, 5003, EF, 1), seconds=1)[0]) == [0])
    assert enforced(border) == 2
    edge.send_signal(signal.SIGCONT)
    eventually(lambda: enforced(border) == 1)


def test_it_replaces_the_rules_and_queues_that_the_last_release_left(border, request):
    def state():
        text = border.kernel() + border.run("tc class show dev out0")
        return sorted(re.sub(r"\b[89a-f]\w{3}:", "", text).splitlines())  # the kernel's handles

    border.cac(f"calls admit net x {VOICE} --destination-port 5001 --open-ended")
    edge = border.start(EDGE)
    eventually(lambda: enforced(border) == 1)
    fresh = state()
    edge.terminate(), edge.wait(20)
    left = request.config.rootpath / "tests/fixtures/edge-9a0b882"  # with --trust, and remark
    border.run(f"tc -batch {left}.tc"), border.run(f"nft --file {left}.nft")
    assert "pfifo" in border.kernel()
    border.start(EDGE)
    eventually(lambda: state() == fresh)


def test_a_thousand_calls_go_in_at_once_and_anothers_queue_is_left_alone(border, tmp_path):
    script = """
from concurrent.futures import ThreadPoolExecutor
from cac_controller import *
def admit(n):
    wanted = Alternative.of("a", "b", "20k", None, "1h")
    match = FlowMatch(protocol=17, destination_port=6000 + n)
    client.admit_call("net", Call(str(n), (wanted,), traffic_class="voice", match=match))
with Client() as client, ThreadPoolExecutor(16) as threads:
    list(threads.map(admit, range(1000)))
"""
    border.run([sys.executable, "-c", script])
    without_rights = ["setpriv", "--bounding-set", "-all", *EDGE]
    assert border.run([*without_rights, "--dry-run"]).count("add counter") == 2002
    assert "needs root" in border.attempt(without_rights).stderr
    border.run("tc qdisc add dev out0 root handle 1: tbf rate 1mbit burst 5k limit 5k")
    theirs, refusal = border.kernel(), border.attempt(EDGE)
    assert refusal.returncode == 1 and "did not make, tbf 1:" in refusal.stderr
    assert border.kernel() == theirs
    border.run("tc qdisc delete dev out0 root")
    began = time.monotonic()
    border.start(EDGE)
    assert eventually(lambda: enforced(border)) == 1000
    print(f"1,000 calls were in force {time.monotonic() - began:.1f} s after the start")
    assert list(border.traffic((4, 6999, 0, 1), seconds=1)[0]) == [EF]
    assert (tmp_path / "log").read_text().count('"enforcing"') == 1
