import asyncio

import pytest
from msgspec.structs import replace

from cac_controller import Link, Port
from cac_controller.openflow.reporting import Reporter
from cac_controller.openflow.wiring import Wiring
from tests.support.builders import NET

OLD, NEW = ((1, 1), (2, 1)), ((2, 2), (3, 1))


@pytest.mark.parametrize("cable", [OLD, NEW], ids=["another link", "the same link"])
def test_what_an_operator_sets_while_a_link_is_registered_stands(client, cable):
    client.register_topology(NET, [Wiring().new_link(OLD, 100)])
    revision, wiring = client.revision(NET), Wiring(client.get_network(NET).network.links)
    edited = replace(wiring.new_link(cable, 7), latency_us=5)
    client.set_links(NET, [edited])

    async def report():
        Reporter(client, NET, 60).report({OLD: True, NEW: True}, wiring, revision, lambda _: 100)
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    asyncio.run(report())
    links = client.get_network(NET).network.links
    assert edited in links and Wiring(links).links.keys() == {OLD, NEW}


def test_a_link_is_known_by_its_id_or_by_its_nodes_and_ports():
    wiring = Wiring(
        [
            Link("zrh", "s1", 1, id="s1:2-sa:3"),
            Link("zrh", "s2", 1, id="east", port_a="4", port_b="5"),
            Link("zrh", "gva", 1, id="west", port_a="6", port_b="xe-0/0/1"),
        ]
    )
    assert wiring.ends == {
        "s1:2-sa:3": {"zrh": (10, 3), "s1": (1, 2)},
        "east": {"zrh": (10, 4), "s2": (2, 5)},
    }
    assert wiring.new_link(((3, 1), (10, 1)), 1).b == "zrh"


def reported(client, report):
    """Make a report on the network as it is now, and return the network after it."""
    network = client.get_network(NET).network

    async def send():
        report(Reporter(client, NET, 60), Wiring(network.links, network.ports))
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    asyncio.run(send())
    return client.get_network(NET).network


def test_discovery_leaves_ports_metrics_and_draining_alone_even_on_a_link_that_returns(client):
    links = [replace(Wiring().new_link(c, 100), metric=7, drained=True) for c in (OLD, NEW)]
    client.set_links(NET, links)
    client.set_ports(NET, [Port.of("s1", "10", "1G", "2-99")])
    ports = client.get_network(NET).network.ports
    client.register_topology(NET, [Wiring().new_link(OLD, 100)])
    heard, revision = {OLD: True, NEW: True, ((1, 10), (3, 10)): True}, client.revision(NET)
    after = reported(client, lambda r, wiring: r.report(heard, wiring, revision, lambda _: 100))
    assert [(link.metric, link.drained) for link in after.links] == [(7, True)] * 2
    assert after.ports == ports


def test_a_customers_port_is_reported_as_down_for_a_while_and_as_up(service, client):
    client.set_ports(NET, [Port.of("s1", "10", "1G"), Port.of("s1", "11", "1G")])
    for is_up, until in ((False, service.now + 60), (True, 0)):
        states = {(1, 10): is_up, (1, 11): True}
        after = reported(client, lambda r, wiring, states=states: r.report_ports(states, wiring))
        assert [(p.down, p.down_until) for p in after.ports] == [(not is_up, until), (False, 0)]
