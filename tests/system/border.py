"""A customer, a border router and the core, each in a namespace made here.

near - (in) router (out) - far
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.service import CAC, eventually
from tests.system.lab import stop

NEAR, FAR = (
    {4: f"{net}.2", 6: f"2001:db8:{n}::2"} for n, net in ((1, "192.0.2"), (2, "198.51.100"))
)
FLOWS = Path(__file__).with_name("flows.py")


def tcp(port, control="cubic", version=4, back=False):
    """A flow that sends all it can, from near to far or `back`."""
    return _ends("tcp", port, version) | {"control": control, "back": back}


def udp(port, megabits, size=1428, version=4, back=False, **more):
    """A steady stream of IP packets of a size, at `megabits` without their frames."""
    return _ends("udp", port, version, back) | {"megabits": megabits, "size": size} | more


def marks(port, version, source="near"):
    """One packet with each TOS byte."""
    return _ends("marks", port, version) | {"source": source}


def ping(version, tos):
    """An echo request from far to the router, whose reply leaves towards the core."""
    router = FAR[version][:-1] + "1"
    return {"kind": "ping", "source": "far", "sink": "router", "address": router, "tos": tos}


def _ends(kind, port, version, back=False):
    source, sink, addresses = ("far", "near", NEAR) if back else ("near", "far", FAR)
    return {
        "kind": kind,
        "port": port,
        "source": source,
        "sink": sink,
        "address": addresses[version],
    }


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
        self.run(["sysctl", "net.ipv4.ping_group_range=0 0"], "far")
        for space, interface, addresses in (("near", "in0", NEAR), ("far", "out0", FAR)):
            self.run(f"ip link add {interface} type veth peer name eth0 netns {self.prefix}{space}")
            self.run(f"ip link set {interface} up")
            self.run("ip link set eth0 up", space)
            self.run(f"ethtool --offload {interface} tso on gso on gro on")
            self.run("ethtool --offload eth0 tso on gso on gro on", space)
            for own, length in ((addresses[4], 24), (addresses[6], 64)):
                self.run(f"ip address add {own[:-1]}1/{length} dev {interface}")
                self.run(f"ip address add {own}/{length} dev eth0", space)
                self.run(f"ip route add default via {own[:-1]}1", space)
        return self

    def serve(self, rate, **classes):
        """Start a controller whose network `net` has hoses at a and b, and classes by DSCP."""
        self.controller = self.start([*CAC, "serve"])
        network = {
            "hoses": [{"node": node, "ingress": rate, "egress": rate} for node in "ab"],
            "classes": [{"name": name, "dscp": dscp} for name, dscp in classes.items()],
        }
        (file := self.folder / "net.json").write_text(json.dumps(network))
        eventually(lambda: '"ready"' in (self.folder / "log").read_text(), 180)
        self.cac(f"network register net {file}")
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

    def measure(self, *flows, seconds=2, warm_up=0.3):
        """Send `tcp` and `udp` flows at once, and return what flows.py finds for each."""
        flows = [
            each | {end: self.prefix + each[end] for end in ("source", "sink")} for each in flows
        ]
        return json.loads(
            self.run([sys.executable, "-I", FLOWS, json.dumps([seconds, warm_up, flows])])
        )

    def traffic(self, *flows, **times):
        """Send UDP flows of (IP version, port, DSCP, Mbit/s) at once. Return what arrives of each,
        as Mbit/s of frames by DSCP."""
        streams = (
            udp(port, megabits * 1428 / 1442, version=version, tos=dscp << 2)
            for version, port, dscp, megabits in flows
        )
        results = self.measure(*streams, **times)
        return [{tos >> 2: rate for tos, rate in each["megabits"]} for each in results]
