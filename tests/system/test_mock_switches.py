"""`cac openflow` against switches that are slow, silent or refuse things.

host - 1 - 2 ----- 3 - host
            \\- 4 -/
"""

import json
import socket
import subprocess
from contextlib import ExitStack, suppress

import pytest
from msgspec.structs import replace

from cac_controller import Alternative, Call, FlowMatch, Maintenance, Port, State
from cac_controller.client import NotFound
from cac_controller.model.lifecycle import Kind
from tests.support.builders import NET, T0
from tests.support.fabric import METER_CONFIG, METER_MOD, MULTIPART, Fabric
from tests.support.service import CAC, eventually, free_port

CABLES = [((1, 2), (2, 1)), ((2, 2), (3, 2)), ((2, 3), (4, 1)), ((4, 2), (3, 3))]
HOST = 1, 1
DIRECT = "s2:2-s3:2"


class Plant:
    def __init__(self, service, log, stack):
        self.service, self.client, self.log, self.stack = service, service.client, log, stack
        self.fabric = Fabric(("127.0.0.1", free_port()))
        stack.callback(self.fabric.close)
        for cable in CABLES:
            self.fabric.join(*cable)

    def start(self, *flags, ports=4, refuses=(), cac=CAC):
        listen = "{}:{}".format(*self.fabric.address)
        words = [*cac, "openflow", NET, "--server", self.service.address, "--listen", listen]
        log = self.stack.enter_context(self.log.open("w"))
        process = self.stack.enter_context(subprocess.Popen([*words, *flags], stderr=log))
        self.stack.callback(process.kill)
        eventually(self.is_listening)
        for switch in [self.fabric.add(n, ports, refuses if n == 1 else ()) for n in (1, 2, 3, 4)]:
            switch.connect()
        eventually(lambda: len(self.links()) == len(CABLES))
        return process

    def is_listening(self):
        with suppress(OSError), socket.create_connection(self.fabric.address):
            return True

    def links(self):
        with suppress(NotFound):
            return {link.id: link for link in self.client.get_network(NET).network.links}
        return {}

    def down(self):
        return [id for id, link in self.links().items() if link.down]

    def admit(self, id="flow"):
        asked = (Alternative.of("s1", "s3", "10M", None, "1d"),)
        self.client.admit_call(NET, Call(id, asked, match=FlowMatch("", "192.0.2.2/32")))
        eventually(lambda: self.fabric.walk(*HOST) == [1, 2, 3])

    def after_rounds(self, count):
        switch = self.fabric.switches[1]
        last = switch.rounds + count
        eventually(lambda: switch.rounds >= last)

    def logged(self, text):
        lines = [json.loads(line) for line in self.log.read_text().splitlines()]
        return [line for line in lines if text in line.values()]


@pytest.fixture
def plant(service, tmp_path):
    with ExitStack() as stack:
        yield Plant(service, tmp_path / "log", stack)
        print((tmp_path / "log").read_text()[-4000:])


def test_a_silent_cut_among_500_ports_fails_only_that_link_and_it_comes_back(plant):
    plant.start("--expected-outage", "90s", ports=125)
    assert plant.links()[DIRECT].capacity == 100 * 10**6
    seen = plant.client.revision(NET)
    del plant.fabric.cables[2, 2]  # one direction only
    plant.after_rounds(6)
    assert eventually(plant.down) == [DIRECT]
    assert plant.links()[DIRECT].down_until == plant.service.now + 90
    plant.fabric.join((2, 2), (3, 2))
    eventually(lambda: not plant.down())
    assert len(plant.service.revisions(seen)) == 2


@pytest.mark.parametrize("silently", [False, True])
def test_a_switch_that_is_away_keeps_its_links_until_the_grace_is_over(plant, silently):
    plant.start("--grace", "8s")
    plant.admit()
    away, seen = plant.fabric.switches[3], plant.client.revision(NET)
    away.awake.clear() if silently else away.hang_up()
    plant.after_rounds(6)
    assert plant.client.revision(NET) == seen
    eventually(lambda: plant.client.get_call(NET, "flow").state is State.DISPLACED)
    away.awake.set() if silently else away.connect()
    eventually(lambda: not plant.down() and plant.fabric.walk(*HOST))


def test_a_new_path_is_whole_before_packets_take_it_and_the_old_one_goes_last(plant):
    plant.start()
    plant.admit()
    fabric, slow = plant.fabric, plant.fabric.switches[4]
    fabric.history.clear()
    slow.awake.clear()
    plant.client.reroute_call(NET, "flow", avoid_links=[DIRECT])
    plant.after_rounds(3)
    assert fabric.walk(*HOST) == [1, 2, 3]
    slow.awake.set()
    eventually(lambda: fabric.walk(*HOST) == [1, 2, 4, 3] and not fabric.walk(3, 2))
    assert all(fabric.walk(*HOST, tables) for tables in fabric.history)


def test_flows_follow_legs_and_new_names(plant):
    plant.start()
    plant.admit()
    client, fabric = plant.client, plant.fabric
    client.rename_node(NET, "s2", "zrh")
    client.register_topology(
        NET,
        [
            replace(k, id=f"{k.a}-{k.b}".replace("zrh", "z")) if k.id == DIRECT else k
            for k in plant.links().values()
        ],
    )
    windows = [
        Maintenance("x", T0, T0 + 20, 0, "z-s3"),
        Maintenance("y", T0 + 10, T0 + 20, 0, "s2:3-s4:1"),
    ]
    client.set_maintenance(NET, windows, force=True)
    plant.service.at(0)
    eventually(lambda: fabric.walk(*HOST) == [1, 2, 4, 3])
    plant.service.at(10)
    eventually(lambda: not any(fabric.tables().values()) and not fabric.switches[1].meters)
    plant.service.at(20)
    eventually(lambda: fabric.walk(*HOST) == [1, 2, 3])
    assert len(plant.links()) == len(CABLES) and plant.service.story()[-1] == (Kind.MOVED, "flow")


def test_a_switch_without_meters_gets_its_flows_and_the_call_is_reported(plant):
    plant.start(refuses=[(MULTIPART, METER_CONFIG), METER_MOD])
    plant.admit()
    (report,) = eventually(lambda: plant.logged("a call cannot be policed"))
    assert (report["switch"], report["call"]) == ("s1", "flow")
    ingress = plant.fabric.switches[1]
    assert not any(flow.meter for flow in ingress.flows.values())
    ingress.refuses.remove(METER_MOD)
    eventually(lambda: all(flow.meter in ingress.meters for flow in ingress.flows.values()))


def circuit(id, near, far):
    asked = replace(Alternative.of("s1", "s3", "10M", None, "1d"), reverse_bandwidth=10**7)
    ends = {"ingress_port": "1", "ingress_vlan": near, "egress_port": "1", "egress_vlan": far}
    return Call(id, (replace(asked, **ends),))


def test_an_old_tag_is_carried_until_the_new_one_is_or_until_another_call_has_it(plant):
    plant.start("--grace", "10m")
    client, fabric = plant.client, plant.fabric
    client.set_ports(NET, [Port.of(node, "1", "1G") for node in ("s1", "s3")])

    def tags():
        return {flow.tag for flow in fabric.tables()[1] if flow.in_port == 1}

    client.admit_call(NET, circuit("first", "10", "20"))
    eventually(lambda: tags() == {10})
    fabric.switches[3].awake.clear()
    client.modify_call(NET, circuit("first", "11", "21"))
    plant.after_rounds(2)
    assert tags() == {10}
    client.admit_call(NET, circuit("second", "10", "30"))
    eventually(lambda: not tags(), 20)
    fabric.switches[3].awake.set()
    eventually(lambda: tags() == {10, 11})


def test_customers_cannot_make_a_link_of_their_ports_and_a_misnamed_port_is_logged(plant):
    plant.start()
    ports = [Port.of("s1", "1", "1G"), Port.of("s3", "1", "1G"), Port.of("s3", "eth0", "1G")]
    plant.client.set_ports(NET, ports)
    asked = replace(circuit("x", "10", "20").alternatives[0], egress_port="eth0")
    plant.client.admit_call(NET, Call("x", (asked,)))
    eventually(lambda: plant.logged("a call cannot be installed"))
    plant.fabric.join((1, 1), (3, 1))  # each hands the probes that it gets to the other
    plant.client.admit_call(NET, circuit("y", "11", "21"))
    plant.after_rounds(3)
    assert len(plant.links()) == len(CABLES)
    (report,) = plant.logged("a call cannot be installed")
    assert report["call"] == "x" and "s3:eth0" in report["cause"]
