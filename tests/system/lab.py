"""Three real Open vSwitches and two hosts. Everything runs in namespaces made here.

h1 - s1 ------- s3 - h2
       \\- s2 -/
"""

import json
import os
import subprocess
import sys

from tests.support.service import CAC

SEND = """
import socket, sys, time
out, began = socket.socket(type=socket.SOCK_DGRAM), time.monotonic()
rate, seconds = map(int, sys.argv[1:3])
for count in range(rate * seconds):
    time.sleep(max(0, began + count / rate - time.monotonic()))
    out.sendto(bytes(1400), (sys.argv[3], 5001))
"""
RECEIVE = """
import json, socket, time
inlet, times, marks = socket.socket(type=socket.SOCK_DGRAM), [], set()
inlet.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
inlet.bind(("", 5001))
inlet.settimeout(1.5)
print(flush=True)
try:
    while True:
        marks.add(inlet.recvmsg(2000, 100)[1][0][2][0] >> 2)
        times.append(time.monotonic())
except TimeoutError:
    steady = [each for each in times if each > times[0] + 0.5]  # after the meter's burst
    rate = steady and len(steady) * 1442 * 8e-6 / (steady[-1] - steady[0])
    pause = max((b - a for a, b in zip(times, times[1:])), default=None)
    print(json.dumps([rate, list(marks), len(times), pause]))
"""
RELAY = """
import asyncio
async def copy(reader, writer):
    while data := await reader.read(2**16):
        writer.write(data)
    writer.close()
async def relay(reader, writer):
    far = await asyncio.open_connection("127.0.0.1", 6653)
    await asyncio.gather(copy(reader, far[1]), copy(far[0], writer))
async def main():
    await (await asyncio.start_server(relay, "127.0.0.1", 6654)).serve_forever()
asyncio.run(main())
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

    def open(self, words):
        """Start a program that reads lines and answers them. It ends when its input does."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen(self.command("core", words), text=True, **pipes)

    def cac(self, words):
        return json.loads(self.run([*CAC, *words.split(), "--json"], check=False) or "null")

    def build(self):
        self.build_switches()
        for n, other, switch in (("1", "2", "s1"), ("2", "1", "s3")):
            self.add_host(n, switch)
            self.run(
                f"ip neighbour add 192.0.2.{other} lladdr 02:00:00:00:00:0{other} dev eth0", f"h{n}"
            )

    def add_namespace(self, space):
        subprocess.run(["ip", "netns", "add", self.prefix + space], check=True)
        self.stack.callback(subprocess.run, ["ip", "netns", "delete", self.prefix + space])
        self.run("ip link set lo up", space)

    def build_switches(self):
        self.add_namespace("core")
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

    def add_host(self, n, switch, settings=""):
        """Add the host hN, with the address 192.0.2.N, on a port with some settings."""
        self.add_namespace(f"h{n}")
        self.run(
            f"ip link add {switch}-h{n} type veth peer name eth0 address 02:00:00:00:00:0{n} "
            f"netns {self.prefix}h{n}"
        )
        self.plug(switch, f"{switch}-h{n}", settings)
        for words in (
            f"ip address add 192.0.2.{n}/24 dev eth0",
            "ip link set eth0 up",
            "ethtool -K eth0 tx off",
        ):
            self.run(words, f"h{n}")

    def plug(self, switch, port, settings=""):
        self.run(f"ip link set {port} up")
        self.run(f"ovs-vsctl add-port {switch} {port} {settings}")

    def programmed(self):
        """Return the switches that have our flows, and those that have meters."""
        return tuple(
            [
                s
                for s in self.run("ovs-vsctl list-br").split()
                if sign in self.run(f"ovs-ofctl -O OpenFlow13 dump-{what} {s}")
            ]
            for what, sign in (("flows", "cookie=0xcac0"), ("meters", "meter="))
        )

    def relay(self):
        """Start a relay from port 6654 to the application, which a test can take away."""
        return self.start([sys.executable, "-c", RELAY])

    def links(self):
        return (self.cac("network show lab") or {}).get("network", {}).get("links", [])

    def traffic(self, packets_a_second=2600, seconds=4, *, back=False):
        """Send 30 Mbit/s from h1 to h2, or `back`. Return the Mbit/s, the DSCPs and the number of
        packets that arrive, and the longest pause between two."""
        near, far = "21" if back else "12"
        with subprocess.Popen(
            self.command(f"h{far}", [sys.executable, "-c", RECEIVE]), stdout=subprocess.PIPE
        ) as receiver:
            receiver.stdout.readline()
            words = [str(packets_a_second), str(seconds), f"192.0.2.{far}"]
            self.run([sys.executable, "-c", SEND, *words], f"h{near}")
            return json.loads(receiver.stdout.read())


def stop(process):
    process.kill()
    process.wait()
