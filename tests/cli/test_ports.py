"""The commands for ports, and for a link's metric, labels and draining."""

import pytest

from cac_controller import CacError, Link, Network, Port
from tests.support.builders import NET, links

WHEN = "--start 2035-01-01T00:01Z --end 2035-01-01T00:02Z"


@pytest.fixture(autouse=True)
def triangle(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    service.at(0)


def network(client):
    return client.get_network(NET).network


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_a_port_is_added_changed_field_by_field_and_removed(run, client):
    port = f"network port {NET} a:xe-0/0/1:2"
    run(f"{port} --capacity 10G --vlans '7, 2-6' --tenant red --label x=1 --label y=[b]a=b")
    run(f"{port} --remove-label x --label z=")
    labels = ("y", "[b]a=b"), ("z", "")
    assert network(client).ports == (Port("a", "xe-0/0/1:2", 10**10, "2-7", ("red",), labels),)
    assert "a:xe-0/0/1:2 10 Gbit/s 2-7 red y=[b]a=b, z=" in rows(run(f"network show {NET}"))
    run(f"{port} --vlans '' --tenant ''")
    assert network(client).ports == (Port("a", "xe-0/0/1:2", 10**10, labels=labels),)
    run(f"{port} --remove")
    assert network(client).ports == ()


def test_a_node_with_colons_in_its_name_has_ports(run, client):
    client.set_links(NET, [Link("a", "a:b:c", 100)])
    run(f"network port {NET} a:b:c:1 --capacity 1G")
    assert [port.key for port in network(client).ports] == [("a:b:c", "1")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("port net a:e1", "give --capacity"),
        ("port net e1 --capacity 1G", "is not NODE:PORT"),
        ("port net a:e1 --capacity 1G --vlans 9-2", "--vlans.*backwards"),
        ("link net a-b --label x", "--label.*KEY=VALUE"),
        ("link net a-b --remove-label x", "no label"),
        ("fail net --node a --port e1", "is not NODE:PORT"),
        ("drain net", "at least one link"),
        ("drain net a-z", "no link"),
    ],
)
def test_mistakes_are_named(run, line, cause):
    with pytest.raises(CacError, match=cause):
        run(f"network {line}")


def test_ports_fail_return_and_are_maintained(run, client):
    client.set_ports(NET, [Port("a", "e1", 100), Port("b", "e1", 100), Port("b", "e2", 100)])
    run(f"network fail {NET} --port a:e1 --node b"), run(f"network restore {NET} --port b:e2")
    run(f"network maintain {NET} w --port b:e2 {WHEN}")
    run(f"network maintain {NET} v --node b --port e1 {WHEN}")
    shown = " ".join(rows(run(f"network show {NET}")))
    for words in ("port a:e1 2035", "except b:e2", "w port b:e2", "v port b:e1"):
        assert words in shown
    listed = run(f"network ports {NET} --down --json")["ports"]
    assert [(port["node"], port["name"]) for port in listed] == [("a", "e1"), ("b", "e1")]


def test_links_get_metrics_and_labels_and_are_drained(run, client):
    run(f"network link {NET} a-b --metric 30 --label circuit=X1")
    run(f"network drain {NET} --node a"), run(f"network undrain {NET} a-c")
    assert [link.drained for link in network(client).links] == [True, False, False]
    assert "a-b a b 100 bit/s 30 drained; circuit=X1" in rows(run(f"network show {NET}"))
    run(f"network link {NET} a-b --metric 0 --remove-label circuit")
    run(f"network undrain {NET} a-b")
    assert network(client).links == links("ab", "ac", "cb")


def test_many_ports_are_summed_up_by_node_and_can_be_filtered(run, client):
    ports = [
        Port.of("ab"[n % 2], f"e{n}", "1G", tenants=f"t{n % 7}", labels={"n": str(n % 5)})
        for n in range(700)
    ]
    client.apply_network(NET, Network(ports=tuple(ports)))
    run(f"network fail {NET} --port b:e1")
    shown = rows(run(f"network show {NET}"))
    assert len(shown) < 20 and {"b 350 350 Gbit/s 1", "a 350 350 Gbit/s"} <= set(shown)
    listed = rows(run(f"network ports {NET} --node a --tenant t0 --label n=0"))
    assert [row.split()[0] for row in listed[1:]] == [f"a:e{n}" for n in range(0, 700, 70)]


@pytest.mark.parametrize("name", ["n.yaml", "n.json"])
def test_ports_and_their_outages_survive_an_export(run, invoke, client, tmp_path, name):
    client.set_ports(
        NET, [Port("a", "e1", 100, "7", ("red",)), Port("b", "1", 100), Port("b", "2", 100)]
    )
    run(f"network link {NET} a-c --metric 30 --label x=1"), run(f"network drain {NET} a-c")
    run(f"network fail {NET} --port a:e1 --node b"), run(f"network restore {NET} --port b:2")
    run(f"network maintain {NET} w --port b:2 {WHEN}")
    run(f"network export {NET} {tmp_path / name}"), run(f"network register copy {tmp_path / name}")
    assert client.get_network("copy").network == network(client)
    run("network fail copy --port b:2")
    assert "b:2 stay down" in invoke(f"network register copy {tmp_path / name}").output
