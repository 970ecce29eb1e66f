"""The OpenFlow application on real Open vSwitch. Everything runs in namespaces made here.

h1 - s1 ------- s3 - h2
       \\- s2 -/
"""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.service import CAC, eventually

SEND = """
import socket, time
out, began = socket.socket(type=socket.SOCK_DGRAM), time.monotonic()
for count in range(2600 * 4):  # 30 Mbit/s for four seconds
    time.sleep(max(0, began + count / 2600 - time.monotonic()))
    out.sendto(bytes(1400), ("192.0.2.2", 5001))
"""
RECEIVE = """
import json, socket, time
inlet, times, marks = socket.socket(type=socket.SOCK_DGRAM), [], set()
inlet.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
inlet.bind(("192.0.2.2", 5001))
inlet.settimeout(1.5)
print(flush=True)
try:
    while True:
        marks.add(inlet.recvmsg(2000, 100)[1][0][2][0] >> 2)
        times.append(time.monotonic())
except TimeoutError:
    steady = [each for each in times if each > times[0] + 0.5]  # after the meter's burst
    rate = steady and len(steady) * 1442 * 8e-6 / (steady[-1] - steady[0])
    print(json.dumps([rate, list(marks)]))
"""


class Lab:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.prefix = folder, stack, f"cac{os.getpid()}"
        self.environment = os.environ | {
            f"OVS_{kind}DIR": str(folder) for kind in ("RUN", "LOG", "DB")
        }

    def command(self, space, words):
        return [
            "ip",
            "netns",
            "exec",
            self.prefix + space,
            *(words.split() if isinstance(words, str) else words),
        ]

    def run(self, words, space="core", check=True):
        result = subprocess.run(
            self.command(space, words),
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert not check or result.returncode == 0, result.stderr
        return result.stdout

    def start(self, words):
        log = self.stack.enter_context((self.folder / "log").open("a"))
        process = subprocess.Popen(
            self.command("core", words),
            env=self.environment,
            cwd=self.folder,
            stdout=log,
            stderr=log,
        )
        self.stack.callback(stop, process)
        return process

    def cac(self, words):
        return json.loads(self.run([*CAC, *words.split(), "--json"], check=False) or "null")

    def build(self):
        for space in ("core", "h1", "h2"):
            subprocess.run(["ip", "netns", "add", self.prefix + space], check=True)
            self.stack.callback(subprocess.run, ["ip", "netns", "delete", self.prefix + space])
            self.run("ip link set lo up", space)
        self.run("ovsdb-tool create")
        self.start(f"ovsdb-server --remote=punix:{self.folder}/db.sock")
        self.run("ovs-vsctl --retry --no-wait init")
        self.start("ovs-vswitchd --disable-system")
        for n in "123":
            bridge = (
                "datapath_type=netdev protocols=OpenFlow13 fail_mode=secure "
                f"other-config:datapath-id={n:0>16} other-config:disable-in-band=true"
            )
            self.run(
                f"ovs-vsctl add-br s{n} -- set bridge s{n} {bridge} -- set-controller s{n} "
                f"tcp:127.0.0.1:6653 -- set controller s{n} max_backoff=1000"
            )
        for a, b in ("12", "23", "13"):
            self.run(f"ip link add s{a}-s{b} type veth peer name s{b}-s{a}")
            self.plug(f"s{a}", f"s{a}-s{b}"), self.plug(f"s{b}", f"s{b}-s{a}")
        for n, other, switch in (("1", "2", "s1"), ("2", "1", "s3")):
            self.run(
                f"ip link add {switch}-h type veth peer name eth0 address 02:00:00:00:00:0{n} "
                f"netns {self.prefix}h{n}"
            )
            self.plug(switch, f"{switch}-h")
            for words in (
                f"ip address add 192.0.2.{n}/24 dev eth0",
                "ip link set eth0 up",
                "ethtool -K eth0 tx off",
            ):
                self.run(words, f"h{n}")
            self.run(
                f"ip neighbour add 192.0.2.{other} lladdr 02:00:00:00:00:0{other} dev eth0", f"h{n}"
            )

    def plug(self, switch, port):
        self.run(f"ip link set {port} up")
        self.run(f"ovs-vsctl add-port {switch} {port}")

    def programmed(self):
        """Return the switches that have our flows, and those that have meters."""
        return tuple(
            [
                s
                for s in ("s1", "s2", "s3")
                if sign in self.run(f"ovs-ofctl -O OpenFlow13 dump-{what} {s}")
            ]
            for what, sign in (("flows", "cookie=0xcac0"), ("meters", "meter="))
        )

    def traffic(self):
        with subprocess.Popen(
            self.command("h2", [sys.executable, "-c", RECEIVE]), stdout=subprocess.PIPE
        ) as receiver:
            receiver.stdout.readline()
            self.run([sys.executable, "-c", SEND], "h1")
            return json.loads(receiver.stdout.read())


def stop(process):
    process.kill()
    process.wait()


@pytest.fixture
def lab(tmp_path):
    with ExitStack() as stack:
        lab = Lab(tmp_path, stack)
        lab.build()
        yield lab
        print((tmp_path / "log").read_text()[-4000:])


def test_a_reservation_is_policed_marked_rerouted_and_removed(lab, tmp_path):
    serve, enforce = [*CAC, "serve"], [*CAC, "openflow", "lab", "--capacity", "100M"]
    controller, plugin = lab.start(serve), lab.start(enforce)
    eventually(
        lambda: len((lab.cac("network show lab") or {}).get("network", {}).get("links", [])) == 3,
        180,
    )
    network = lab.cac("network show lab")["network"] | {"classes": [{"name": "voice", "dscp": 46}]}
    (tmp_path / "lab.json").write_text(json.dumps(network))
    assert lab.cac(f"network register lab {tmp_path}/lab.json")
    request = (
        "--bandwidth 10M --traffic-class voice --destination-prefix 192.0.2.2/32 --protocol udp "
        "--destination-port 5001"
    )
    assert lab.cac(f"calls admit lab flow s1 s3 {request} --duration 1h")["reservation"][
        "path"
    ] == ["s1", "s3"]
    eventually(lambda: lab.programmed() == (["s1", "s3"], ["s1"]))
    assert lab.traffic() == [pytest.approx(10, rel=0.1), [46]]

    lab.run("ip link set s1-s3 down")
    eventually(lambda: lab.programmed() == (["s1", "s2", "s3"], ["s1"]))
    assert lab.cac("calls show lab flow")["reservation"]["path"] == ["s1", "s2", "s3"]
    assert lab.traffic() == [pytest.approx(10, rel=0.1), [46]]

    # While the application is down, one call ends and another starts.
    stop(plugin)
    lab.cac("calls cancel lab flow")
    lab.cac(f"calls admit lab back s3 s2 {request} --duration 1h")
    lab.start(enforce)
    eventually(lambda: lab.programmed() == (["s2", "s3"], ["s3"]))

    # While the controller is down, the switches keep their flows, and a wiped one gets them back.
    stop(controller)
    lab.run("ovs-ofctl -O OpenFlow13 del-meters s3")
    eventually(lambda: lab.programmed() == (["s2", "s3"], ["s3"]))
    lab.start(serve)
    eventually(lambda: lab.cac("calls cancel lab back"))
    lab.cac(f"calls admit lab brief s1 s3 {request} --duration 5s")
    eventually(lambda: lab.programmed() == (["s1", "s2", "s3"], ["s1"]))
    eventually(lambda: lab.programmed() == ([], []))
    assert lab.cac("calls show lab brief")["state"] == "completed"
