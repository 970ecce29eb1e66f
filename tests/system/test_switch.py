"""The OpenFlow application on real Open vSwitch."""

import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import trustme

from tests.support.service import CAC, eventually
from tests.system.lab import Lab, stop

SERVE, ENFORCE = [*CAC, "serve"], [*CAC, "openflow", "lab", "--capacity", "100M"]
MATCH = "--destination-prefix 192.0.2.2/32 --protocol udp --destination-port 5001"
TEN_MEGABITS = pytest.approx(10, rel=0.1)

pytestmark = pytest.mark.alone


@pytest.fixture
def lab(tmp_path):
    with ExitStack() as stack:
        lab = Lab(tmp_path, stack)
        lab.build()
        yield lab
        print((tmp_path / "log").read_text()[-4000:])


def test_a_reservation_is_policed_marked_rerouted_and_removed(lab, tmp_path):
    controller, plugin = lab.start(SERVE), lab.start(ENFORCE)
    eventually(lambda: len(lab.links()) == 3, 180)
    network = lab.cac("network show lab")["network"] | {"classes": [{"name": "voice", "dscp": 46}]}
    (tmp_path / "lab.json").write_text(json.dumps(network))
    assert lab.cac(f"network register lab {tmp_path}/lab.json")
    request = f"--bandwidth 10M --traffic-class voice {MATCH}"
    assert lab.cac(f"calls admit lab flow s1 s3 {request} --duration 1h")["reservation"][
        "path"
    ] == ["s1", "s3"]
    eventually(lambda: lab.programmed() == (["s1", "s3"], ["s1"]))
    assert lab.traffic()[:2] == [TEN_MEGABITS, [46]]

    lab.run("ip link set s1-s3 down")
    eventually(lambda: lab.programmed() == (["s1", "s2", "s3"], ["s1"]))
    assert lab.cac("calls show lab flow")["reservation"]["path"] == ["s1", "s2", "s3"]
    assert lab.traffic()[:2] == [TEN_MEGABITS, [46]]

    # While the application is down, one call ends and another starts.
    stop(plugin)
    lab.cac("calls cancel lab flow")
    lab.cac(f"calls admit lab back s3 s2 {request} --duration 1h")
    lab.start(ENFORCE)
    eventually(lambda: lab.programmed() == (["s2", "s3"], ["s3"]))

    # While the controller is down, the switches keep their flows, and a wiped one gets them back.
    stop(controller)
    lab.run("ovs-ofctl -O OpenFlow13 del-meters s3")
    eventually(lambda: lab.programmed() == (["s2", "s3"], ["s3"]))
    lab.start(SERVE)
    eventually(lambda: lab.cac("calls cancel lab back"))
    lab.cac(f"calls admit lab brief s1 s3 {request} --duration 5s")
    eventually(lambda: lab.programmed() == (["s1", "s2", "s3"], ["s1"]))
    eventually(lambda: lab.programmed() == ([], []))
    assert lab.cac("calls show lab brief")["state"] == "completed"


def test_a_flow_outlasts_a_lost_connection_and_returns_when_its_only_link_does(lab):
    lab.run("ovs-vsctl del-br s2 -- set-controller s3 tcp:127.0.0.1:6654")
    lab.run("ovs-vsctl set controller s3 max_backoff=1000")
    lab.start(SERVE), lab.start(ENFORCE)
    relay = lab.relay()
    eventually(lab.links, 180)
    admitted = lab.cac(f"calls admit lab flow s1 s3 --bandwidth 10M --duration 1h {MATCH}")
    eventually(lambda: lab.programmed() == (["s1", "s3"], ["s1"]))

    relay.send_signal(signal.SIGSTOP)  # silent for four seconds, and then refused for four
    steps = [threading.Timer(4, stop, [relay]), threading.Timer(8, lab.relay)]
    for step in steps:
        step.start()
    assert lab.traffic(100, 12)[2] == 1200
    assert lab.cac("calls show lab flow") == admitted

    for cut, mend in (
        ("ip link set s1-s3 down", "ip link set s1-s3 up"),
        ("tc qdisc replace dev s1-s3 root pfifo limit 0", "tc qdisc delete dev s1-s3 root"),
    ):
        lab.run(cut)
        eventually(lambda: lab.programmed() == ([], []), 20)
        assert lab.cac("calls show lab flow")["state"] == "displaced"
        lab.run(mend)
        eventually(lambda: lab.programmed() == (["s1", "s3"], ["s1"]))
    assert lab.traffic()[0] == TEN_MEGABITS


def test_a_protected_two_way_circuit_is_policed_both_ways_and_outlasts_a_cut(lab):
    lab.start(SERVE), lab.start(ENFORCE)
    eventually(lambda: len(lab.links()) == 3, 180)
    circuit = "--bandwidth 10M --reverse-bandwidth 5M --open-ended --protection link"
    hosts = "--source-prefix 192.0.2.1/32 --destination-prefix 192.0.2.2/32"
    lab.cac(f"calls admit lab line s1 s3 {circuit} {hosts}")
    eventually(lambda: lab.programmed() == (["s1", "s2", "s3"], ["s1", "s3"]))

    def both_ways(*amount):
        with ThreadPoolExecutor(2) as threads:
            return list(threads.map(lambda back: lab.traffic(*amount, back=back), (False, True)))

    policed = [TEN_MEGABITS, pytest.approx(5, rel=0.1)]
    assert [rate for rate, *_ in both_ways(1300, 2)] == policed
    threading.Timer(1.5, lab.run, ["ip link set s1-s3 down"]).start()
    arrived = both_ways(400, 4)
    print("interrupted for", [f"{pause * 1000:.0f} ms" for *_, pause in arrived])
    assert all(count > 1200 for _, _, count, _ in arrived)  # of which 600 came before the cut
    shown = lab.cac("calls show lab line")
    assert (shown["reservation"]["path"], shown["unprotected"]) == (["s1", "s2", "s3"], True)
    assert [rate for rate, *_ in both_ways(1300, 2)] == policed


def test_tls_sessions_stay_up_under_load_and_a_stranger_gets_none(lab, tmp_path):
    authority, pems = trustme.CA(), {n: tmp_path / f"{n}.pem" for n in ("ca", "app", "ovs", "odd")}
    authority.cert_pem.write_to_path(pems["ca"])
    for name, issuer in (("app", authority), ("ovs", authority), ("odd", trustme.CA())):
        issuer.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(pems[name])

    def present(name):
        lab.run(f"ovs-vsctl set-ssl {pems[name]} {pems[name]} {pems['ca']}")

    present("odd")
    for switch in ("s1", "s2", "s3"):
        lab.run(f"ovs-vsctl set-controller {switch} ssl:127.0.0.1:6653")
        lab.run(f"ovs-vsctl set controller {switch} max_backoff=1000")
    lab.start(SERVE), lab.start([*ENFORCE, "--switch-tls", pems["app"], pems["app"], pems["ca"]])
    log = (tmp_path / "log").read_text
    eventually(lambda: "CERTIFICATE_VERIFY_FAILED" in log())
    assert "a switch connected" not in log()
    present("ovs")
    eventually(lambda: len(lab.links()) == 3, 180)

    asked = {"source": "s1", "destination": "s3", "bandwidth": "10k", "duration": "1h"}
    asked["start"] = int(time.time()) + 20
    calls = [
        {
            "id": f"c{n}",
            "alternatives": [asked],
            "match": {"source_prefix": f"10.0.{n // 250}.{n % 250}/32"},
        }
        for n in range(2000)
    ]
    (tmp_path / "calls.json").write_text(json.dumps({"calls": calls}))
    lab.run([*CAC, "calls", "submit", "lab", tmp_path / "calls.json"])
    lab.run([*CAC, "batch", "commit", "lab", "--method", "first-come"])

    def flows(switch):
        return lab.run(f"ovs-ofctl -O OpenFlow13 dump-flows {switch}").count("cookie=0xcac0")

    eventually(lambda: flows("s1") == 2000)
    lab.run("ip link set s1-s3 down")
    eventually(lambda: (flows("s1"), flows("s2"), flows("s3")) == (2000,) * 3)
    assert log().count("a switch connected") == 3
