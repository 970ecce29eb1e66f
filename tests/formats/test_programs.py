"""Other programs' topologies. Each expected figure follows from its format's unit."""

import copy

import pytest

from cac_controller import InvalidInput, Place

G = 10**9
TRAITS = "capacity", "latency_us", "down"


def ietf(extension, node=None):
    ends = {
        "source": {"source-node": "x", "source-tp": "1"},
        "destination": {"dest-node": "y", "dest-tp": "2"},
    }
    nodes = [{"node-id": "x"} | (node or {}), {"node-id": "y"}]
    layer = {"network-id": "n", "node": nodes, "ietf-network-topology:link": [ends | extension]}
    return {"ietf-network:networks": {"network": [layer]}}


def te(status="up", **attributes):
    bandwidth = {"max-link-bandwidth": {"te-bandwidth": {"generic": "0x1.dcd65p+26"}}}
    named = {name.replace("_", "-"): value for name, value in attributes.items()}
    return {"ietf-te-topology:te": {"oper-status": status, "te-link-attributes": bandwidth | named}}


L2 = {"ietf-l2-topology:l2-link-attributes": {"rate": "1000000", "delay": 250}}
ROADM = {"org-openroadm-otn-network-topology:available-bandwidth": "100000"}
OUT_OF_SERVICE = {"org-openroadm-common-network:operational-state": "outOfService"}


@pytest.mark.parametrize(
    ("content", "traits"),
    [
        (ietf(L2), (G, 250, False)),
        (ietf(te(te_delay_metric=900)), (G, 900, False)),
        (ietf(te("down")), (G, 0, True)),
        (ietf(te(admin_status="maintenance")), (G, 0, True)),
        (ietf(ROADM), (100 * G, 0, False)),
        (ietf(ROADM | OUT_OF_SERVICE), (100 * G, 0, True)),
        (ietf(ROADM, OUT_OF_SERVICE), (100 * G, 0, True)),
        (ietf(L2, {"termination-point": [{"tp-id": "1"} | OUT_OF_SERVICE]}), (G, 250, True)),
    ],
)
def test_rfc_8345_and_its_extensions(files, content, traits):
    assert files.links(content, *TRAITS) == [traits] and "ignored" not in files.notes


def test_what_a_program_says_and_is_not_used_is_reported(files):
    files.network(ietf(te(unreserved_bandwidth=[{"priority": 0}])))
    assert "ignored 'unreserved-bandwidth' of 1 links" in files.notes
    half = {"src": {"device": "x"}, "dst": {"device": "y"}, "annotations": {"latency": "9"}}
    files.network({"links": [half]}, default_capacity=G)
    assert "ignored 'latency' of 1 links" in files.notes


def sdx(version, **link):
    def port(node, domain="here"):
        return {"id": f"urn:sdx:port:{domain}:{node}:7", "node": f"urn:sdx:node:{domain}:{node}"}

    def ends(*ports):
        return list(ports) if version == "1.0.0" else [each["id"] for each in ports]

    where = {"latitude": 25.5, "longitude": -80.25}
    return {
        "model_version": version,
        "nodes": [
            {"id": f"urn:sdx:node:here:{n}", "name": n, "ports": [port(n)], "location": where}
            for n in "xy"
        ],
        "links": [
            {"id": "inner", "ports": ends(port("x"), port("y"))} | link,
            {"id": "outer", "ports": ends(port("x"), port("y", "there"))} | link,
        ],
    }


@pytest.mark.parametrize(
    ("content", "traits", "note"),
    [
        (sdx("1.0.0", bandwidth=100_000, latency=5), (100 * G, 5000, False), "all are in Mbit/s"),
        (sdx("1.0.0", bandwidth=100), (100 * G, 0, False), "read as Gbit/s"),
        (sdx("2.0.0", bandwidth=10, status="up", state="enabled"), (10 * G, 0, False), ""),
        (sdx("2.0.0", bandwidth=1200, state="maintenance"), (1200 * G, 0, True), "are down"),
        (sdx("2.0.0", bandwidth=10, residual_bandwidth=40), (10 * G, 0, False), "residual"),
    ],
)
def test_atlanticwave_sdx(files, content, traits, note):
    assert files.links(content, "id", "port_a", *TRAITS) == [("x-y", "7", *traits)]
    assert note in files.notes and "skipped 1 links that leave the domain: outer" in files.notes
    assert files.network(content).places[0] == Place("x", 25.5, -80.25)


KYTOS = {
    "topology": {
        "switches": {
            "00:01": {"data_path": "x", "metadata": {"lat": "30.25", "lng": "-81.5"}},
            "00:02": {"data_path": "None", "metadata": {"node_name": "y"}, "status": "UP"},
        },
        "links": {
            "4b7b": {
                "endpoint_a": {"switch": "00:02", "port_number": 3, "speed": 1_250_000_000},
                "endpoint_b": {"switch": "00:01", "port_number": 4, "speed": 12_500_000_000},
                "active": True,
                "metadata": {"last_status_is_active": True},
            }
        },
    }
}


def test_kytos(files):
    fields = "a", "b", "port_a", "port_b", *TRAITS
    assert files.links(KYTOS, *fields) == [("x", "y", "4", "3", 10 * G, 0, False)]
    assert files.network(KYTOS).places == (Place("x", 30.25, -81.5),) and not files.notes
    changed = copy.deepcopy(KYTOS)
    link = changed["topology"]["links"]["4b7b"]
    link["endpoint_a"]["enabled"], link["metadata"]["delay"] = False, 4
    assert files.links(changed, "down") == [(True,)] and "ignored 'delay'" in files.notes


LAB = """name: lab
topology:
  nodes:
    leaf:
    spine: {kind: linux, labels: {graph-geoCoordinateLat: 47, graph-geoCoordinateLng: 8}}
  links:
    - endpoints: ["leaf:e1-1", "spine:e1-1"]
    - type: veth
      endpoints: [{node: spine, interface: e1-2}, {node: leaf, interface: e1-2}]
      vars: {bandwidth: 25G, delay: 2ms}
    - endpoints: ["leaf:e1-9", "host:tap"]
"""


def test_containerlab(files):
    with pytest.raises(InvalidInput, match=r"1 of 2 links have no capacity .* --default-capacity"):
        files.network(LAB)
    found = files.links(LAB, "port_a", *TRAITS, default_capacity=G)
    assert found == [("e1-1", G, 0, False), ("e1-2", 25 * G, 2000, False)]
    assert "skipped 1 links that leave the lab" in files.notes
    assert files.network(LAB, default_capacity=G).places == (Place("spine", 47, 8),)


def places_of(document, path=()):
    yield path
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            yield from places_of(document[key], (*path, key))


LAB_AS_JSON = {
    "topology": {"nodes": {"x": {"labels": {}}, "y": {}}, "links": [{"endpoints": ["x:1", "y:1"]}]}
}
GRAPH = {"nodes": [{"id": "x", "lat": 1}, {"id": "y"}], "links": [{"source": "x", "target": "y"}]}
WHOLE = {
    "whole": True,
    "policy": "first-come",
    "schedule": {"every": 5},
    "down_until": {"x-y": 5},
    "network": {"links": [{"a": "x", "b": "y", "status": "up"}]},
}


@pytest.mark.parametrize(
    "document",
    [ietf(te() | L2), sdx("1.0.0", bandwidth=10), KYTOS, LAB_AS_JSON, GRAPH, WHOLE],
    ids=["ietf", "sdx", "kytos", "containerlab", "graph", "export"],
)
def test_a_value_of_the_wrong_kind_anywhere_is_never_a_crash(files, document):
    refused = 0
    for *path, last in list(places_of(document))[1:]:
        for wrong in (None, -1, 1e308, "?", [], [[]], {"x": {}}):
            owner = changed = copy.deepcopy(document)
            for key in path:
                owner = owner[key]
            owner[last] = wrong
            try:
                files.network(changed, default_capacity=G)
            except InvalidInput:
                refused += 1
    assert refused
