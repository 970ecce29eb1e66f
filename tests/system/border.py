"""A customer, a border router and the core, each in a namespace made here.

near - (in) router (out) - far
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from prometheus_client.parser import text_string_to_metric_families

from tests.support.service import CAC
from tests.system.lab import stop

NEAR, FAR = (
    {4: f"{net}.2", 6: f"2001:db8:{n}::2"} for n, net in ((1, "192.0.2"), (2, "198.51.100"))
)
PAYLOAD = 1400

SEND = """
import socket, sys, time
address, (port, dscp, rate, seconds, size) = sys.argv[1], map(int, sys.argv[2:])
if ":" in address:
    out = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    out.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)
else:
    out = socket.socket(type=socket.SOCK_DGRAM)
    out.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
began = time.monotonic()
for count in range(rate * seconds):
    if (early := began + count / rate - time.monotonic()) > 0:
        time.sleep(early)
    out.sendto(bytes(size), (address, port))
"""
RECEIVE = """
import collections, json, socket, struct, sys
port, warm_up, frame = int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
inlet, times = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM), collections.defaultdict(list)
inlet.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
inlet.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
inlet.setsockopt(socket.SOL_SOCKET, 33, 2**26)  # SO_RCVBUFFORCE
inlet.setsockopt(socket.SOL_SOCKET, 35, 1)  # SO_TIMESTAMPNS: when it came, not when it was read
inlet.bind(("", port))
inlet.settimeout(10)
print(flush=True)
try:
    while True:
        parts = {level == socket.SOL_SOCKET: data for level, _, data in inlet.recvmsg(2000, 200)[1]}
        seconds, nanos = struct.unpack("qq", parts[True])
        times[parts[False][0] >> 2].append(seconds + nanos / 1e9)
        inlet.settimeout(0.7)
except TimeoutError:
    first, last = min(map(min, times.values())) + warm_up, max(map(max, times.values())) - 0.2
    counts = {dscp: sum(first <= time < last for time in each) for dscp, each in times.items()}
    print(json.dumps([(dscp, n * frame * 8e-6 / (last - first)) for dscp, n in counts.items()]))
"""


class Border:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.prefix = folder, stack, f"edge{os.getpid()}"

    def command(self, space, words):
        words = words.split() if isinstance(words, str) else words
        return ["ip", "netns", "exec", self.prefix + space, *map(str, words)]

    def attempt(self, words, space="router"):
        return subprocess.run(
            self.command(space, words), capture_output=True, text=True, timeout=120
        )

    def run(self, words, space="router"):
        result = self.attempt(words, space)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def start(self, words):
        log = self.stack.enter_context((self.folder / "log").open("a"))
        process = subprocess.Popen(self.command("router", words), cwd=self.folder, stderr=log)
        self.stack.callback(stop, process)
        return process

    def build(self):
        for space in ("near", "router", "far"):
            subprocess.run(["ip", "netns", "add", self.prefix + space], check=True)
            self.stack.callback(subprocess.run, ["ip", "netns", "delete", self.prefix + space])
            self.run("ip link set lo up", space)
        self.run("sysctl net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1")
        for space in ("near", "router", "far"):
            self.run("sysctl net.ipv6.conf.default.accept_dad=0", space)
        for space, interface, addresses in (("near", "in0", NEAR), ("far", "out0", FAR)):
            self.run(f"ip link add {interface} type veth peer name eth0 netns {self.prefix}{space}")
            self.run(f"ip link set {interface} up")
            self.run("ip link set eth0 up", space)
            for own, length in ((addresses[4], 24), (addresses[6], 64)):
                self.run(f"ip address add {own[:-1]}1/{length} dev {interface}")
                self.run(f"ip address add {own}/{length} dev eth0", space)
                self.run(f"ip route add default via {own[:-1]}1", space)
        return self

    def cac(self, words):
        return self.run([*CAC, *words.split()])

    def kernel(self):
        """Return all the router's rules, and its queues."""
        return self.run("nft --stateless list ruleset") + self.run("tc qdisc show")

    def metrics(self):
        script = "from tests.support.service import fetch; print(fetch('http://127.0.0.1:9465'))"
        families = text_string_to_metric_families(
            self.attempt([sys.executable, "-c", script]).stdout
        )
        return {
            (each.name, each.labels.get("class") or each.labels.get("traffic")): each.value
            for family in families
            for each in family.samples
        }

    def traffic(self, *flows, seconds=2, warm_up=0.3):
        """Send flows of (IP version, port, DSCP, Mbit/s) at once. Return what arrives of each, as
        Mbit/s of frames by DSCP."""

        def carry(flow):
            version, port, dscp, megabits = flow
            frame = PAYLOAD + {4: 42, 6: 62}[version]
            receive = self.command("far", [sys.executable, "-c", RECEIVE, port, warm_up, frame])
            with subprocess.Popen(receive, stdout=subprocess.PIPE) as receiver:
                receiver.stdout.readline()
                amounts = port, dscp, round(megabits * 1e6 / 8 / frame), seconds, PAYLOAD
                self.run([sys.executable, "-c", SEND, FAR[version], *amounts], "near")
                return dict(json.loads(receiver.stdout.read()))

        with ThreadPoolExecutor(len(flows)) as threads:
            return list(threads.map(carry, flows))
