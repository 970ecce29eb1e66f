"""Ports, metrics, draining and labels in our own form and in tables."""

import json

import pytest

from cac_controller.formats.files import read_network, read_network_file, read_problem
from cac_controller.formats.reading import Reading
from cac_controller.formats.settings import exported
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Failure, Link, Maintenance, Network, Port
from cac_controller.model.records import Settings
from tests.support.builders import T0

G = 10**9


@pytest.fixture
def read(tmp_path):
    def read(text, name="n.yaml", **options):
        (tmp_path / name).write_text(text)
        return read_network(tmp_path / name, Reading(**options))

    return read


@pytest.mark.parametrize("name", ["n.yaml", "n.json"])
def test_an_export_keeps_ports_metrics_and_every_text(tmp_path, name):
    texts = ["007", "no", "null", "~", "", " padded ", "1e3", "12:30", "a: b, c", "é", "=1"]
    labels = tuple(sorted([(f"k{n}", text) for n, text in enumerate(texts)] + [("On", "x")]))
    network = Network(
        (Link("a", "b", G, id="a-b", metric=2**32 - 1, drained=True, labels=labels),),
        maintenance=(Maintenance("w", T0, T0 + 60, G, node="a", port="010"),),
        failures=(Failure(node="a", port="010", until=T0 + 9), Failure(node="c", until=T0 + 5)),
        ports=(
            Port("a", "010", G, "2-99, 300,untagged", ("no", "007"), labels, True, T0 + 9),
            Port("a", "1/1", G + 1, "3001"),
            Port("b", "null", G, "none"),
            Port("c", "1:2", G, down=True, down_until=T0 + 5),
        ),
    )
    (tmp_path / name).write_text(exported(Settings(network=network), as_json="json" in name))
    assert read_network_file(tmp_path / name, reading := Reading()).network == network
    assert not reading.notes


@pytest.mark.parametrize(
    ("written", "vlans"),
    [("3001", "3001"), ("[7, 10-20, untagged]", "7,10-20,untagged"), ("[]", "none"), ("~", "")],
)
def test_tags_may_be_a_number_or_a_list(read, written, vlans):
    (port,) = read(f"ports: [{{node: a, name: 1, capacity: 1G, vlans: {written}}}]").ports
    assert port == Port("a", "1", G, vlans)


def test_numbers_in_json_become_texts(read):
    port = {"node": "a", "name": 1, "capacity": G, "vlans": [5, "7-9"], "labels": {"rack": 12}}
    (found,) = read(json.dumps({"ports": [port]}), "n.json").ports
    assert found == Port("a", "1", G, "5,7-9", labels=(("rack", "12"),))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("capacity: 1G, vlans: 2-99,300", r"ports\[0\].vlans.*before 300.*quotes"),
        ("capacity: 1G, vlans: 4095", r"ports\[0\].vlans.*1 to 4094"),
        ("capacity: 1G, vlans: no", r"ports\[0\].vlans.*not a tag"),
        ("capacity: 1G, vlan: 5", "did you mean 'vlans'"),
        ("capacity: 1G, tenant: acme", "did you mean 'tenants'"),
        ("capacity: 1G, labels: {a: [b]}", r"ports\[0\].labels.*must be a text"),
        ("vlans: 5", r"1 of 1 ports have no capacity \(a:e\)"),
    ],
)
def test_a_faulty_port_is_refused(read, fields, message):
    with pytest.raises(InvalidInput, match=message):
        read(f"ports: [{{node: a, name: e, {fields}}}]")


def test_ports_take_the_default_capacity_and_the_unit_of_bare_numbers(read):
    text = "ports: [{node: a, name: e}, {node: a, name: f, capacity: 500}]"
    ports = read(text, default_capacity=G, rate_unit=10**6).ports
    assert [port.capacity for port in ports] == [G, G // 2]


def test_a_problem_s_window_must_name_a_port_that_it_has(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "network:\n  ports: [{node: a, name: eth1, capacity: 1G}]\n"
        f"  maintenance: [{{id: w, node: a, port: eth2, start: {T0}, end: {T0 + 60}}}]\ncalls: []"
    )
    with pytest.raises(InvalidInput, match=r"maintenance\[0\].port.*did you mean 'eth1'"):
        read_problem(tmp_path / "p.yaml", Reading())


def test_a_table_of_links_has_metrics_draining_and_labels(files):
    table = (
        "Node A,Node Z,Speed,IGP metric,TE metric,SRLG,Drain,Labels\n"
        "x,y,1G,10,,duct;7,yes,circuit=007; leased=no\n"
        "y,z,1G,10,30,,,\n"
        "z,y,1G,40,,,no,owner=z\n"
    )
    assert files.links(table, "metric", "risk_groups", "drained", "labels") == [
        (10, ("duct", "7"), True, (("circuit", "007"), ("leased", "no"))),
        (40, (), False, (("owner", "z"),)),
    ]
    assert "differ in metric (y-z)" in files.notes


def test_a_table_of_ports(files):
    table = (
        "Device,Interface,Speed (Gbit/s),VLAN range,Tenant,Status\n"
        'x,1/1/c1,100,"2–99, 300",acme; no,up\n'
        "x,010,10,3001.0,,down\n"
    )
    assert files.network(table).ports == (
        Port("x", "1/1/c1", 100 * G, "2-99, 300", ("acme", "no")),
        Port("x", "010", 10 * G, "3001", down=True),
    )
    with pytest.raises(InvalidInput, match=r"row 3, vlans.*1 to 4094"):
        files.network(table.replace("3001.0", "5000"))


@pytest.mark.parametrize(
    ("name", "value", "note"),
    [
        ("labels", ["gold"], "ignored 'labels' of the link x-y"),
        ("labels", {"why": "x" * 300}, "ignored 'labels' of the link x-y"),
        ("metric", "high", "ignored the metric 'high'"),
        ("metric", -1, "ignored the metric"),
        ("drained", "soon", "ignored 'drained' of the link x-y"),
        ("metrics", 5, "did you mean 'metric'"),
        ("label", "gold", "did you mean 'labels'"),
    ],
)
def test_a_link_is_read_without_a_metric_or_labels_that_are_not_valid(files, name, value, note):
    plain = (Link("x", "y", G, id="x-y"),)
    assert (
        files.network({"links": [{"a": "x", "b": "y", "capacity": G, name: value}]}).links == plain
    )
    assert note in files.notes
    assert files.network(f"a,b,capacity,{name}\nx,y,1G,{value}\n").links == plain
    assert "ignored" in files.notes


def test_a_table_s_metric_follows_its_decimal_mark(files):
    table = "a;b;capacity;metric\nx;y;2,5G;1.000\n"
    assert files.links(table, "metric", decimal=",") == [(1000,)]
