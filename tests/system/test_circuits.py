"""Circuits from port to port on real Open vSwitch.

h1 (VLAN 10) - c1 - 10 s1 ------- s3 10 - c3 - h2 (VLAN 20)
h3 (VLAN 30) -/         \\- s2 -/

c1 and c3 are the customers' own switches. Raw sockets send and listen at the ports 11 and 12.
"""

import json
import re
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.service import CAC, eventually
from tests.system.lab import Lab, stop

SERVE, ENFORCE = [*CAC, "serve"], [*CAC, "openflow", "lab", "--capacity", "100M"]
PORTS = [("s1", 10), ("s1", 11), ("s1", 12), ("s3", 10), ("s3", 11)]
CONTROL = """
import sys
from cac_controller import *
from msgspec.structs import replace

def admit(id, one, other, **fields):
    (source, *near), (destination, *far) = one.split(":"), other.split(":")
    ends = dict(zip(("ingress_port", "ingress_vlan"), near))
    ends |= dict(zip(("egress_port", "egress_vlan"), far))
    asked = Alternative.of(source, destination, "10M", None, "1h")
    call = Call(id, (replace(asked, reverse_bandwidth=10**7, **ends),), **fields)
    assert client.admit_call("lab", call).reservation

client = Client()
for line in sys.stdin:
    print(repr(eval(line)), flush=True)
"""

pytestmark = pytest.mark.alone


class Site(Lab):
    """The lab with customers' ports. The far end of port 11 of s1 is the interface p1-11."""

    def build(self):
        self.build_switches()
        self.start(SERVE)
        self.application = self.start(ENFORCE)
        for switch, number in PORTS:
            near, far = f"{switch}-{number}", f"p{switch[1]}-{number}"
            self.run(f"ip link add {near} type veth peer name {far}")
            self.run(f"ip link set {far} up")
            self.plug(switch, near, f"-- set interface {near} ofport_request={number}")
        for n in "13":
            self.run(f"ovs-vsctl add-br c{n} -- set bridge c{n} datapath_type=netdev")
            self.plug(f"c{n}", f"p{n}-10")
        for n, switch, tag in (("1", "c1", 10), ("2", "c3", 20), ("3", "c1", 30)):
            self.add_host(n, switch, f"tag={tag}")
        eventually(lambda: len(self.links()) == 3, 180)
        self.control = self.stack.enter_context(self.open([sys.executable, "-c", CONTROL]))
        self.ask(f"client.set_ports('lab', [Port.of(s, str(n), '100M') for s, n in {PORTS}])")

    def ask(self, expression):
        """Evaluate an expression beside a client in the lab's namespace, and return its repr."""
        print(expression, file=self.control.stdin, flush=True)
        answer = self.control.stdout.readline().strip()
        assert answer, f"{expression} failed"
        return answer

    def customer(self, task, *arguments, space="core"):
        script = Path(__file__).with_name("customers.py")
        return json.loads(self.run([sys.executable, script, task, json.dumps(arguments)], space))

    def flows(self, switch):
        listing = self.run(f"ovs-ofctl -O OpenFlow13 --no-stats dump-flows {switch}")
        lines = (line for line in listing.splitlines() if "cookie=0xcac0" in line)
        return sorted(re.sub(r"hard_timeout=\d+|meter:\d+", "", line) for line in lines)

    def meters(self):
        dumps = (self.run(f"ovs-ofctl -O OpenFlow13 dump-flows s{n}") for n in "13")
        return sum(dump.count("meter:") for dump in dumps)

    def delivers(self, expected):
        """Check that each frame, sent as (interface, *tags), arrives as given, or nowhere."""
        (socket,) = self.folder.glob("ovs-vswitchd.*.ctl")
        self.run(f"ovs-appctl -t {socket} revalidator/wait")  # its cache lags behind its tables
        interfaces = [f"p{switch[1]}-{number}" for switch, number in PORTS]
        sent = [(interface, tags) for interface, *tags in expected]
        arrived = self.customer("frames", interfaces, sent, sum(map(bool, expected.values())))
        found = [[(interface, *tags) for interface, tags in each] for each in arrived]
        assert dict(zip(expected, found, strict=True)) == {
            frame: [there] if there else [] for frame, there in expected.items()
        }


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:
        site = Site(tmp_path, stack)
        stack.callback(lambda: print((tmp_path / "log").read_text()[-4000:]))
        site.build()
        yield site


def test_hosts_on_two_vlans_talk_at_the_booked_rate_across_a_failure_and_nobody_else_does(site):
    site.ask("admit('hosts', 's1:10:10', 's3:10:20')")
    site.ask("admit('twin', 's1:11:10', 's3:11:20')")
    eventually(lambda: site.meters() == 4)
    apart = {
        ("p1-10", 10): ("p3-10", 20),
        ("p3-10", 20): ("p1-10", 10),
        ("p1-11", 10): ("p3-11", 20),
        ("p3-11", 20): ("p1-11", 10),
        ("p1-10", 30): None,
    }
    site.delivers(apart)
    assert site.customer("arp", ["192.0.2.2"], 10, space="h1") == ["192.0.2.2"]
    assert site.customer("arp", ["192.0.2.1", "192.0.2.2"], 1.2, space="h3") == []

    hosts = site.prefix + "h1", site.prefix + "h2"
    rates = site.customer("tcp", *hosts, "192.0.2.2", 4, "ip link set s1-s3 down")
    print("TCP before and after the cut, in Mbit/s:", rates)
    assert rates == [pytest.approx(10, rel=0.15)] * 2
    assert site.ask("client.get_call('lab', 'hosts').reservation.path") == "('s1', 's2', 's3')"
    eventually(lambda: len(site.flows("s2")) == 5 and len(site.flows("s3")) == 5)
    site.delivers(apart)

    # A switch loses its flows while the application is down. It gets the same labels again.
    before = [site.flows(switch) for switch in ("s1", "s2", "s3")]
    stop(site.application)
    site.run("ovs-ofctl -O OpenFlow13 del-flows s2")
    site.start(ENFORCE)
    eventually(lambda: [site.flows(switch) for switch in ("s1", "s2", "s3")] == before)
    site.delivers(apart)

    site.run("ip link set p3-11 down")
    eventually(lambda: "displaced" in site.ask("client.get_call('lab', 'twin').state"))
    down = "[port.id for port in client.get_network('lab').network.ports if port.down]"
    assert site.ask(down) == "['s3:11']"
    site.run("ip link set p3-11 up")
    eventually(lambda: site.ask(down) == "[]" and site.meters() == 4)


def test_every_kind_of_end_is_carried_and_no_tag_leads_into_another_call(site):
    for call in (
        "'tagged', 's1:11:10', 's3:11:20'",
        "'stripped', 's1:11:11', 's3:11:untagged'",
        "'local', 's1:11:12', 's1:12:13'",
        "'narrow', 's1:11:14', 's3:11:15', match=FlowMatch(protocol=17, source_port=9)",
        "'other', 's1:11:16', 's3:11:17', match=FlowMatch(protocol=6)",
        "'bare', 's1:12', 's3:10'",
        "'ip', 's1', 's3', match=FlowMatch('', '192.0.2.9/32')",
    ):
        site.ask(f"admit({call})")
    # Two flows with meters for each circuit, or four with a match. The IP call has them at the
    # ports whose untagged frames no circuit has, which are two of s1.
    eventually(lambda: site.meters() == 4 * 2 + 2 * 4 + 2)
    site.run("ovs-ofctl -O OpenFlow13 add-flow s1 priority=1,in_port=11,actions=output:s1-s3")
    site.run("ovs-ofctl -O OpenFlow13 add-flow s3 priority=1,in_port=s3-s1,actions=output:11")
    labels = {int(each) for each in re.findall(r"dl_vlan=(\d+)", str(site.flows("s3")))}
    labels -= {15, 17, 20}
    assert len(labels) == 5
    site.delivers(
        {
            ("p1-11", 10, 77): ("p3-11", 20, 77),
            ("p3-11", 20, 77, 78): ("p1-11", 10, 77, 78),
            ("p1-11", 11): ("p3-11",),
            ("p3-11",): ("p1-11", 11),
            ("p1-11", 11, 20): None,  # it would come out with the tag of another circuit
            ("p1-11", 12): ("p1-12", 13),
            ("p1-12", 13, 77): ("p1-11", 12, 77),
            ("p1-11", 14): ("p3-11", 15),
            ("p1-11", 16): None,
            ("p1-12",): ("p3-10",),
            ("p1-12", 10): None,
        }
        | {(port, label): None for port in ("p1-11", "p1-12", "p3-11") for label in labels}
    )

    moved = "replace(c := client.get_call('lab', 'tagged').call, alternatives=({},))"
    moved = moved.format("replace(c.alternatives[0], egress_vlan='21')")
    site.ask(f"client.modify_call('lab', {moved})")
    eventually(lambda: "dl_vlan=21" in (flows := str(site.flows("s3"))) and "vlan=20" not in flows)
    site.delivers({("p1-11", 10): ("p3-11", 21), ("p3-11", 21): ("p1-11", 10), ("p3-11", 20): None})
