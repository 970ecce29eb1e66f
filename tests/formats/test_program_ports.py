"""Ports, metrics and risk groups in other programs' topologies, as their schemas have them."""

import copy
import itertools

import pytest

from cac_controller import InvalidInput
from cac_controller.model.network import Port
from tests.formats.test_programs import KYTOS, OUT_OF_SERVICE, ROADM, places_of, sdx, te

G = 10**9


def oscars():
    def port(urn, *capabilities, vlans=((2, 4095),), **rates):
        ranges = [{"floor": floor, "ceiling": ceiling} for floor, ceiling in vlans]
        given = {"urn": urn, "capabilities": list(capabilities), "reservableVlans": ranges}
        return given | {"reservableBw": 100_000} | rates

    def adjacency(n, metrics):
        ends = {"a": {"device": "x", "port": f"x:{n}"}, "z": {"device": "y", "port": f"y:{n}"}}
        return ends | {"metrics": metrics}

    at_x = [
        port("x:1/1/c1", "EDGE", vlans=[(4011, 4095), (2, 4009)], reservableEgressBw=10_000),
        port("x:bare", "EDGE", vlans=[(0, 0)]),
        port("x:full", "EDGE", vlans=[]),
        port("x:spare", "ETHERNET"),
    ]
    return {
        "devices": [
            {"urn": "x", "ports": [*at_x, port("x:1", "MPLS"), port("x:2", "MPLS")]},
            {"urn": "y", "ports": [port("y:1", "MPLS"), port("y:2", "MPLS")]},
        ],
        "adjcies": [
            adjacency(1, {"INTERNAL": 1, "MPLS": 15_000_000}),
            adjacency(2, {"ETHERNET": 7}),
        ],
    }


def test_oscars_gives_edge_ports_and_metrics(files):
    network = files.network(oscars())
    assert network.ports == (
        Port("x", "1/1/c1", 10 * G, "2-4009,4011-4094"),
        Port("x", "bare", 100 * G, "untagged"),
        Port("x", "full", 100 * G, "none"),
    )
    assert [(link.port_a, link.metric) for link in network.links] == [("1", 15_000_000), ("2", 7)]
    assert files.notes == "skipped 1 ports of neither the edge nor a link: x:spare"


def test_an_edge_port_that_carries_a_link_is_reported(files):
    (topology := oscars())["devices"][1]["ports"][0]["capabilities"].append("EDGE")
    assert files.network(topology).ports[-1].id == "y:1"
    assert "1 customer ports also carry a link (y:1)" in files.notes


def test_oscars_without_edge_marks_offers_the_ports_outside_the_core(files):
    topology = oscars()
    for port in topology["devices"][0]["ports"]:
        port["capabilities"] = ["ETHERNET"]
    topology["devices"][0]["reservableVlans"] = [{"floor": 5, "ceiling": 9}]
    found = {port.name: port.vlans for port in files.network(topology).ports}
    assert list(found) == ["1/1/c1", "bare", "full", "spare"] and found["full"] == "5-9"
    assert "one pool of VLAN tags" in files.notes


def sdx_with(**port):
    topology = sdx("2.0.0", bandwidth=10)
    topology["nodes"][0]["ports"].append({"id": "urn:sdx:port:here:x:50", "type": "100GE"} | port)
    return topology


@pytest.mark.parametrize(
    ("port", "vlans", "note"),
    [
        ({"services": {"l2vpn-ptp": {"vlan_range": [[1, 4095]]}}}, "1-4094", ""),
        ({"services": {"l2vpn_ptp": {"vlan_range": ["7-9", 12, [20, 21]]}}}, "7-9,12,20-21", ""),
        ({"services": {"l2vpn-ptmp": {"vlan_range": [[1, 9]]}}}, "none", ""),
        ({"label_range": ["100-200", "10001"]}, "100-200", "tags above 4094"),
        ({}, "", "offer every tag: x:50"),
    ],
)
def test_sdx_gives_the_tags_of_each_version(files, port, vlans, note):
    assert files.network(sdx_with(**port)).ports == (Port("x", "50", 100 * G, vlans),)
    assert note in files.notes and "ignored '" not in files.notes


@pytest.mark.parametrize(
    ("port", "note"),
    [
        ({"label_range": ["9-5"]}, "x:50: 9 to 5 is not a range"),
        ({"type": "Other"}, "without a capacity (x:50); --default-capacity"),
        ({"nni": "urn:sdx:link:here:disabled"}, "whose link the file does not list"),
    ],
)
def test_a_port_that_cannot_be_used_is_skipped_with_a_notice(files, port, note):
    assert not files.network(sdx_with(**port)).ports and note in files.notes


def test_a_port_to_another_domain_has_its_link_s_capacity_and_state(files):
    topology = sdx_with()
    topology["links"][1] |= {"status": "down"}
    topology["links"][1]["ports"][0] = "urn:sdx:port:here:x:50"
    assert files.network(topology).ports == (Port("x", "50", 10 * G, down=True),)


def kytos():
    topology = copy.deepcopy(KYTOS)
    tags = {"tag_ranges": {"vlan": [[100, 4095]]}, "special_tags": {"vlan": ["untagged", "any"]}}
    interfaces = {
        4: {},  # it carries the link
        5: {"nni": True},
        6: tags | {"available_tags": {"vlan": [[200, 4095]]}},
        7: {"tag_ranges": [[1, 4095]], "metadata": {"sdx_vlan_range": [[5, 9]]}, "enabled": False},
        0xFFFFFFFE: {},
    }
    topology["topology"]["switches"]["00:01"]["interfaces"] = {
        f"00:01:{n}": {"port_number": n, "speed": 125_000_000} | more
        for n, more in interfaces.items()
    }
    topology["topology"]["links"]["4b7b"]["metadata"] |= {"priority": 20, "srlg": [4, "duct"]}
    return topology


def test_kytos_gives_user_interfaces_and_priorities(files):
    network = files.network(kytos())
    assert network.ports == (
        Port("x", "6", G, "100-4094,untagged"),
        Port("x", "7", G, "5-9", down=True),
    )
    assert [(link.metric, link.risk_groups) for link in network.links] == [(20, ("4", "duct"))]
    assert "ignored 'available_tags' of 1 ports" in files.notes


def test_a_switch_without_links_keeps_its_ports_and_takes_them_down_with_it(files):
    topology = kytos()["topology"] | {"links": {}}
    topology["switches"]["00:01"]["active"] = False
    ports = files.network(topology).ports
    assert [(port.id, port.down) for port in ports] == [(f"x:{n}", True) for n in (4, 6, 7)]


def half(source, destination, *extensions, **fields):
    """Return an RFC 8345 link between ends such as "x:1". Either may be empty."""
    link = {"link-id": f"{source}>{destination}"}
    for key, short, end in (("source", "source", source), ("destination", "dest", destination)):
        if end:
            link[key] = dict(zip((f"{short}-node", f"{short}-tp"), end.split(":"), strict=True))
    for extension in extensions:
        link |= extension
    return link | {name.replace("_", "-"): value for name, value in fields.items()}


def layers(*links, points=(), below=()):
    nodes = [{"node-id": "x", "ietf-network-topology:termination-point": list(points)}]
    top = {"network-id": "n", "node": [*nodes, {"node-id": "y"}], "link": list(links)}
    return {"networks": {"network": [top, {"network-id": "fibre", "link": list(below)}]}}


def span(*ids):
    return {"span": {"link-concatenation": [{"SRLG-Id": id, "SRLG-length": 9} for id in ids]}}


OMS = "org-openroadm-network-topology:OMS-attributes"
AMPLIFIED = {"amplified-link": {"amplified-link": [{"section-element": span(n)} for n in (1, 2)]}}


@pytest.mark.parametrize(
    ("extension", "metric", "groups"),
    [
        (te(te_default_metric=30, te_igp_metric=5, te_srlgs={"value": [7, 0]}), 30, ("7", "0")),
        (te(te_igp_metric=5), 5, ()),
        ({"ietf-l3-unicast-topology:l3-link-attributes": {"metric1": "100"}}, 100, ()),
        ({OMS: span(11, 12) | {"TE-metric": 10}}, 10, ("11", "12")),
        ({OMS: AMPLIFIED}, 0, ("1", "2")),
        ({"org-openroadm-common-network:link-concatenation": [{"SRLG-Id": 3}]}, 0, ("3",)),
    ],
)
def test_rfc_8345_gives_metrics_and_risk_groups(files, extension, metric, groups):
    topology = layers(half("x:1", "y:1", ROADM, extension))
    assert files.links(topology, "metric", "risk_groups") == [(metric, groups)]
    assert "ignored" not in files.notes


def test_two_directions_have_the_higher_metric_and_the_risks_of_both(files):
    halves = [
        half(*ends, te(te_default_metric=metric, te_srlgs={"value": [metric]}))
        for n in "12"
        for ends, metric in (((f"x:{n}", f"y:{n}"), 10), ((f"y:{n}", f"x:{n}"), 20))
    ]
    assert files.links(layers(*halves), "metric", "risk_groups") == [(20, ("10", "20"))] * 2
    assert files.notes.count("differ in metric") == 1 and "of 2 links" in files.notes


def test_links_share_the_risks_of_what_carries_them(files):
    def on(id):
        return {"supporting-link": [{"network-ref": "fibre", "link-ref": id}]}

    below = [{"link-id": "lambda"} | on("oms"), {"link-id": "oms", OMS: span(5)} | on("lambda")]
    links = [half(f"x:{n}", f"y:{n}", ROADM, on("lambda")) for n in "12"]
    links += [half(f"x:{n}", f"y:{n}", ROADM) for n in "345"]
    points = [{"tp-id": n, "org-openroadm-common-network:eqpt-srg-id": 9} for n in "34"]
    found = files.links(layers(*links, points=points, below=below), "risk_groups")
    assert [set(groups) for (groups,) in found] == [{"fibre/lambda", "5"}] * 2 + [{"x/9"}] * 2 + [
        set()
    ]


def test_a_fibre_with_many_spans_keeps_the_groups_that_it_shares(files):
    spans = [range(100), [40, 41, 200], [99]]
    links = [half(f"x:{n}", f"y:{n}", ROADM, {OMS: span(*ids)}) for n, ids in enumerate(spans)]
    assert files.links(layers(*links), "risk_groups") == [
        (("40", "99"),),
        (("40", "200"),),
        (("99",),),
    ]
    assert "left out 98 risk groups" in files.notes


def test_halves_that_name_their_opposite_are_one_link_in_any_order(files):
    halves = []
    for n, m in ("14", "23"):
        forth, back = (f"x:s{n}", f"y:r{n}"), (f"y:s{m}", f"x:r{m}")
        opposite = {"org-openroadm-common-network:opposite-link": ">".join(back)}
        halves += [half(*forth, ROADM, opposite), half(*back, ROADM, {OMS: span(int(n))})]
    for order in itertools.permutations(halves):
        assert files.links(layers(*order), "id", "port_a", "port_b", "capacity", "risk_groups") == [
            ("x-y", "s1", "r1", 100 * G, ("1",)),
            ("x-y#2", "s2", "r2", 100 * G, ("2",)),
        ]
        assert "one direction only" not in files.notes


def test_halves_on_ports_that_only_send_are_one_link(files):
    topology = layers(half("y:DEG2-TX", "x:DEG1-RX", ROADM), half("x:DEG1-TX", "y:DEG2-RX", ROADM))
    assert files.links(topology, "port_a") == [("DEG1-TX",)] and "count once" in files.notes
    assert len(files.links(topology, parallel_links=True)) == 2
    assert len(files.links(layers(half("y:1", "x:1", ROADM), half("x:2", "y:2", ROADM)))) == 2


@pytest.mark.parametrize(
    "link",
    [
        half("x:9", ""),
        half("", "x:9"),
        half("", ""),
        half("x:9", "elsewhere:1"),
        half("x:9", "", {"destination": {"dest-tp": "1"}}),
        half("x:9", "", {"destination": None}),
    ],
)
def test_a_link_with_a_missing_end_is_skipped(files, link):
    network = files.network(layers(link | ROADM, half("x:1", "y:1", ROADM)))
    assert [each.port_a for each in network.links] == ["1"] and not network.ports
    assert f"or a destination in the network: {link['link-id']}" in files.notes


def restriction(first, last=None, **more):
    ends = {"label-start": first, "label-end": last}
    given = {k: {"te-label": {"ietf-eth-te-topology:vlanid": v}} for k, v in ends.items() if v}
    return given | {name.replace("_", "-"): value for name, value in more.items()}


def restricted(*restrictions):
    return te(label_restrictions={"label-restriction": list(restrictions)})


@pytest.mark.parametrize(
    ("restrictions", "vlans"),
    [
        (
            [restriction(10, 20), restriction(30), restriction(15, restriction="exclusive")],
            "10-14,16-20,30",
        ),
        ([restriction(1, 99, restriction="exclusive")], "100-4094"),
        ([restriction(10, 15, label_step={"eth-step": 2})], "10,12,14"),
        ([restriction(1000, 1099, range_bitmap="01:00:00:01")], "1000,1024"),  # RFC 8776's example
    ],
)
def test_an_access_link_s_label_restrictions_are_its_port_s_tags(files, restrictions, vlans):
    topology = layers(half("x:9", "", restricted(*restrictions)), half("x:1", "y:1", ROADM))
    assert files.network(topology).ports == (Port("x", "9", G, vlans),)


def client_points():
    tags = {"vlan-classification": {"outer-tag": {"vlan-range": "2-9,40"}}}
    largest = [{"priority": 0, "te-bandwidth": {"ietf-eth-te-topology:eth-bandwidth": "10000000"}}]
    ethernet = {
        "ietf-eth-te-topology:eth-svc": {"client-facing": True, "supported-classification": tags},
        "ietf-te-topology:te": {"interface-switching-capability": [{"max-lsp-bandwidth": largest}]},
    }
    kinds = [{"if-cap-type": f"org-openroadm-port-types:if-{k}"} for k in ("100GE-ODU4", "OTU4")]
    client = {
        "org-openroadm-common-network:tp-type": "XPONDER-CLIENT",
        "tp-supported-interfaces": {"supported-interface-capability": kinds},
    }
    return [
        {"tp-id": "1"} | ethernet,  # it carries the link
        {"tp-id": "client"} | client | OUT_OF_SERVICE,
        {"tp-id": "eth"} | ethernet,
        {"tp-id": "inner", "eth-svc": {"client-facing": False}},
        {"tp-id": "line", "tp-type": "XPONDER-NETWORK"},
    ]


def test_only_termination_points_that_face_customers_are_ports(files):
    link = half("x:1", "y:1", restricted(restriction(5, 9)))
    assert files.network(layers(link, points=client_points())).ports == (
        Port("x", "client", 100 * G, down=True),
        Port("x", "eth", 10 * G, "2-9,40"),
    )
    assert "ignored 'label-restrictions' of 1 links" in files.notes


def graph(*attributes, directed=False):
    links = [{"source": "x", "target": "y", "capacity": G} | each for each in attributes]
    return {"directed": directed, "nodes": [{"id": "x"}, {"id": "y"}], "links": links}


@pytest.mark.parametrize(
    ("attributes", "metric", "note"),
    [
        ({"IGP Weight": 10.0}, 10, ""),
        ({"ospfCost": "7"}, 7, ""),
        ({"igp_metric": 3, "te_metric": 4}, 4, "ignored 'igp_metric'"),
        ({"metric": 2.7}, 3, "took the metric 2.7 as 3"),
        ({"metric": "km"}, 0, "ignored the metric 'km'"),
        (
            {"weight": 5},
            0,
            "ignored 'weight' of 1 links; if paths should follow it, name it metric",
        ),
    ],
)
def test_a_graph_s_metric_is_only_what_is_called_so(files, attributes, metric, note):
    assert files.links(graph(attributes), "metric") == [(metric,)]
    assert note in files.notes if note else not files.notes


@pytest.mark.parametrize(
    "content",
    [
        graph({"metric": 5, "srlgs": [4, 7], "drained": True}),
        "graph [ node [ id 0 ] node [ id 1 ]\n"
        "edge [ source 0 target 1 capacity 1e9 igpMetric 5 srlg 4 srlg 7 drained 1 ] ]",
        '<graphml><graph edgedefault="undirected"><node id="x"/><node id="y"/>'
        '<edge source="x" target="y"><data key="capacity">1G</data><data key="metric">5.0</data>'
        '<data key="SRLG">[4, 7]</data><data key="drained">True</data></edge></graph></graphml>',
    ],
    ids=["node-link", "gml", "graphml"],
)
def test_graphs_give_metrics_risk_groups_and_draining(files, content):
    assert files.links(content, "metric", "risk_groups", "drained") == [(5, ("4", "7"), True)]
    assert not files.notes


def test_parallel_directions_find_the_opposite_with_their_metric(files):
    back = {"source": "y", "target": "x"}
    halves = [{"metric": 10}, {"metric": 20}, back | {"metric": 20}, back | {"metric": 10}]
    assert files.links(graph(*halves, directed=True), "metric") == [(10,), (20,)]
    assert not files.notes


def test_links_without_a_metric_among_others_are_reported(files):
    files.network(graph({"metric": 10}, {}))
    assert "1 of 2 links have no metric" in files.notes


def test_onos_gives_the_metric_of_its_annotations(files):
    link = {"src": {"device": "x"}, "dst": {"device": "y"}, "annotations": {"metric": "40"}}
    assert files.links({"links": [link]}, "metric", default_capacity=G) == [(40,)]
    assert "ignored" not in files.notes


IETF = layers(
    half("x:9", "", restricted(restriction(5, 9, range_bitmap="03", label_step={"eth-step": 2}))),
    half("x:1", "y:1", te(te_default_metric=3, te_srlgs={"value": [7]}), opposite_link="y:2>x:2"),
    half("y:2", "x:2", ROADM, {OMS: span(1)}, supporting_link=[{"link-ref": "a"}]),
    points=client_points()[1:3],
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "document",
    [oscars(), sdx_with(services={"l2vpn-ptp": {"vlan_range": [[1, 9], "12"]}}), kytos(), IETF],
    ids=["oscars", "sdx", "kytos", "ietf"],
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
