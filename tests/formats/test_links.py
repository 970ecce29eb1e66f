"""What a file says about a link is used or reported: its directions, rate, latency and state."""

import pytest

from cac_controller import InvalidInput, Place

G = 10**9


def sndlib(*links, unit=""):
    meta = f"META (\n unit = {unit}\n)\n" if unit else ""
    lines = "".join(f" L{n} ( {a} {b} ) {size} 0 0 0 ( )\n" for n, (a, b, size) in enumerate(links))
    return f"?SNDlib\n{meta}NODES (\n zrh ( 8.5 47.4 )\n gva ( 6.1 46.2 )\n)\nLINKS (\n{lines})\n"


def gml(*edges, header=""):
    nodes = "".join(f'node [ id "{node}" ]\n' for node in ("zrh", "gva", "bsl"))
    lines = "".join(f'edge [ source "{a}" target "{b}" {more} ]\n' for a, b, more in edges)
    return f"graph [\n{header}\n{nodes}{lines}]"


def node_link(*links, **top):
    ends = {"source": "zrh", "target": "gva"}
    return {"nodes": [{"id": "zrh"}, {"id": "gva"}], "links": [ends | k for k in links]} | top


BACK = {"source": "gva", "target": "zrh"}
BOTH_WAYS = {
    "csv": "a,b,capacity\nzrh,gva,10G\ngva,zrh,10G\n",
    "sndlib": sndlib(("zrh", "gva", 10_000), ("gva", "zrh", 10_000)),
    "gml": gml(("zrh", "gva", 'capacity "10G"'), ("gva", "zrh", 'capacity "10G"')),
    "node-link": node_link({"capacity": "10G"}, BACK | {"capacity": "10G"}),
}


@pytest.mark.parametrize("name", BOTH_WAYS)
def test_both_directions_are_one_link_unless_told_otherwise(files, name):
    assert files.links(BOTH_WAYS[name], "capacity") == [(10 * G,)]
    assert "both directions" in files.notes and "--parallel-links" in files.notes
    assert files.links(BOTH_WAYS[name], "capacity", parallel_links=True) == [(10 * G,)] * 2
    assert "both directions" not in files.notes


def test_a_link_is_as_bad_as_its_worse_direction(files):
    text = "a,b,capacity,latency,status\nzrh,gva,10G,1ms,up\ngva,zrh,1G,2ms,down\n"
    assert files.links(text, "capacity", "latency_us", "down") == [(G, 2000, True)]
    assert "the worse counts" in files.notes


def test_parallel_links_in_both_directions_pair_by_capacity_and_ports(files):
    text = "a,b,capacity\nx,y,1G\nx,y,10G\ny,x,10G\ny,x,1G\n"
    assert files.links(text, "capacity") == [(G,), (10 * G,)]
    text = "a,b,capacity,port_a,port_b\nx,y,1G,1,2\ny,x,1G,3,4\ny,x,1G,2,1\n"
    assert files.links(text, "port_a") == [("1",), ("3",)]


def test_a_format_that_defines_links_as_two_way_keeps_both_and_says_so(files):
    own = {"links": [{"a": a, "b": b, "capacity": "1G"} for a, b in ("xy", "yx")]}
    edges = [(*ends, 'capacity "1G"') for ends in (("zrh", "gva"), ("gva", "zrh"), ("zrh", "bsl"))]
    for content, count in ((own, 2), (gml(*edges), 3)):
        assert len(files.network(content).links) == count
        assert "count as parallel links" in files.notes


def test_a_directed_gml_file_lists_halves(files):
    edges = [(*ends, 'capacity "1G"') for ends in (("zrh", "gva"), ("gva", "zrh"), ("zrh", "bsl"))]
    assert len(files.network(gml(*edges, header="directed 1")).links) == 2
    assert "one direction only" in files.notes


@pytest.mark.parametrize(
    ("written", "rate"),
    [
        ("10GE", 10 * G),
        ("100GbE", 100 * G),
        ("2.5 GigE", 2_500_000_000),
        ("10GBASE-LR", 10 * G),
        ("OC-192", 9_953_280_000),
        ("OC3c", 155_520_000),
        ("STM-16", 2_488_320_000),
        ("45 Mbps DS-3", 45_000_000),
        ("OC-192 (10 Gbps)", 10 * G),
        ("T1", 1_544_000),
    ],
)
def test_lines_are_read_by_their_names(files, written, rate):
    assert files.links(f"a,b,speed\nx,y,{written}\n", "capacity") == [(rate,)]
    assert files.links(gml(("zrh", "gva", f'LinkLabel "{written}"')), "capacity") == [(rate,)]


@pytest.mark.parametrize(
    "written", ["2x10GE", "2 x 10GE", "1 Gbps OC-192", "OC-12/OC-48", "Ethernet"]
)
def test_a_name_that_is_not_one_rate_is_never_guessed(files, written):
    with pytest.raises(InvalidInput, match="row 2, capacity"):
        files.network(f"a,b,speed\nx,y,{written}\n")
    with pytest.raises(InvalidInput, match="no capacity"):
        files.network(gml(("zrh", "gva", f'LinkLabel "{written}"')))


@pytest.mark.parametrize(
    ("unit", "rate"), [("BITSPERSEC", 2 * 10**6), ("KBITPERSEC", 2 * G), ("", 2000 * G)]
)
def test_sndlib_units(files, unit, rate):
    network = files.network(sndlib(("zrh", "gva", "2000000.00"), unit=unit))
    assert network.links[0].capacity == rate
    assert network.places == (Place("gva", 46.2, 6.1), Place("zrh", 47.4, 8.5))


def test_sndlib_as_json_in_lists_or_by_id(files):
    listed = node_link({"pre_installed_capacity": 9920.0, "routing_cost": 1})
    by_id = {"nodes": {"zrh": {}, "gva": {}}, "links": {"L1": listed["links"][0]}}
    for content in (listed, by_id):
        assert files.links(content, "capacity") == [(9_920_000_000,)] and not files.notes


@pytest.mark.parametrize(
    ("attributes", "latency_us", "down"),
    [
        ({"latency": "5ms", "down": True}, 5000, True),
        ({"delay_ms": 1.5, "status": "Up"}, 1500, False),
        ({"Latency (us)": 70, "enabled": False}, 70, True),
        ({"LinkStatus": "Under Construction"}, 0, True),
        ({"LinkNote": "Planned for next year"}, 0, True),
    ],
)
def test_a_graph_gives_latency_and_state(files, attributes, latency_us, down):
    content = node_link({"capacity_gbps": 10} | attributes)
    assert files.links(content, "capacity", "latency_us", "down") == [(10 * G, latency_us, down)]
    assert "ignored" not in files.notes and ("are down" in files.notes) == down


@pytest.mark.parametrize("field", ["latency", "status", "reserved_mbps", "valid_until", "speed"])
def test_what_a_graph_says_and_cannot_be_used_is_reported(files, field):
    content = node_link({"capacity": "1G", field: 7})
    assert files.links(content, "capacity", "latency_us", "down") == [(G, 0, False)]
    assert f"ignored '{field}' of 1 links" in files.notes


def test_a_node_that_is_down_takes_its_links_with_it(files):
    nodes = [{"id": "zrh", "status": "down", "throughput": 5}, {"id": "gva", "lat": 46, "lon": 6}]
    network = files.network(node_link({"capacity": "1G"}, nodes=nodes))
    assert network.links[0].down and network.places == (Place("gva", 46, 6),)
    assert "ignored 'throughput' of 1 nodes" in files.notes


def test_a_drawing_is_not_taken_for_a_map(files):
    network = files.network(sndlib(("zrh", "gva", 100)).replace("8.5 47.4", "640 480"))
    assert not network.places and "not on the globe" in files.notes


def test_a_table_of_links_carries_every_field(files):
    text = (
        "ID,From,To,Speed (Gbit/s),Delay (ms),Status,Shared,Source port,Destination port\n"
        "l1,zrh,gva,10,2.5,planned,yes,xe-0,xe-1\nl2,zrh,bsl,1,,In service,,,\n"
    )
    fields = "id", "capacity", "latency_us", "down", "shared", "port_a", "port_b"
    assert files.links(text, *fields) == [
        ("l1", 10 * G, 2500, True, True, "xe-0", "xe-1"),
        ("l2", G, 0, False, False, "", ""),
    ]
    with pytest.raises(InvalidInput, match="row 2, status: 'amber' is not a status"):
        files.network(text.replace("planned", "amber"))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a,b,speed\nx,y,10000\n", "x-y: 10 kbit/s); a bare number counts bits"),
        ("node,ingress,egress\nx,10,10G\n", "x: 10 bit/s"),
        ("a,b,speed (Gbit/s)\nx,y,1000000\n", "100 Tbit/s or more"),
        ("a,b,speed,latency (s)\nx,y,1G,5\n", "more than a second"),
        ("a,b,speed\nzrh,gva,1G\nZRH,bsl,1G\n", "zrh and ZRH look alike"),
    ],
)
def test_what_is_possible_but_implausible_gets_a_notice(files, text, note):
    files.network(text)
    assert note in files.notes


def test_a_total_is_no_node(files):
    network = files.network("node,ingress,egress,lat,lon\nzrh,1G,1G,47.4,8.5\nTotal,1G,1G,,\n")
    assert network.nodes == ["zrh"] and "skipped row 3, 'Total'" in files.notes
    assert network.places == (Place("zrh", 47.4, 8.5),)
    assert files.network("a,b,capacity\nTotal,gva,1G\nSum:,,1G\n").nodes == ["Total", "gva"]


def test_odd_spaces_are_no_part_of_a_name(files):
    own = {"links": [{"a": "New\u00a0York\u00a0", "b": "\u200bgva", "capacity": "1G"}]}
    for content in (own, "a,b,capacity\nNew\u00a0York\u00a0,\u200bgva,1G\n"):
        assert files.network(content).nodes == ["New York", "gva"]


@pytest.mark.parametrize(
    "content",
    [
        {"links": [{"src-switch": "1", "dst-switch": "2"}]},
        [{"src-switch": "1", "dst-switch": "2"}],
        {"elements": {"edges": []}},
        "<gexf><graph/></gexf>",
        "digraph {\n x -> y;\n}\n",
    ],
    ids=["links", "list", "other", "xml", "dot"],
)
def test_an_unknown_format_lists_the_known_ones(files, content):
    with pytest.raises(InvalidInput, match=r"no known format.*GraphML.*Kytos and containerlab"):
        files.network(content)


@pytest.mark.parametrize(
    ("rows", "count", "notice"),
    [
        ("zrh,gva,10G,Et1,\ngva,zrh,10G,Et2,", 1, "count once"),
        ("zrh,gva,10G,Et1,Et2\ngva,zrh,10G,,", 1, "count once"),
        ("zrh,gva,10G,Et1,Et2\ngva,zrh,10G,Ethernet2,Et1", 2, "ports that differ"),
        ("zrh,gva,10G,,\nzrh,gva,10G,,", 2, "repeated"),
    ],
)
def test_no_link_counts_twice_without_a_word(files, rows, count, notice):
    assert len(files.links(f"a,b,capacity,port_a,port_b\n{rows}\n")) == count
    assert notice in files.notes


@pytest.mark.parametrize(
    "text",
    [
        "node,ingress,egress\nzrh,1G,1G\ngva,1G,1G\nTotal (all sites),2G,2G\n",
        "node,ingress,egress\nzrh,1G,1G\ngva,1G,1G\nTotal capacity,2G,2G\n",
        "a,b,capacity\nzrh,gva,10G\nTotal,1 link,10G\n",
    ],
)
def test_a_total_may_say_of_what(files, text):
    assert set(files.network(text).nodes) == {"zrh", "gva"} and "skipped row" in files.notes


@pytest.mark.parametrize(
    ("said", "down"),
    [
        ({"status": "lowerLayerDown"}, True),
        ({"status": "admin-down"}, True),
        ({"label": "planned"}, True),
        ({"label": "upgrade planned"}, False),
    ],
)
def test_a_state_is_read_in_the_words_of_routers_and_maps(files, said, down):
    assert files.links(node_link({"capacity": "10G"} | said), "down") == [(down,)]


def test_a_unit_for_the_whole_graph_is_reported(files):
    files.network(node_link({"capacity": 10**7}, graph={"capacity_unit": "kbps", "name": "x"}))
    assert files.notes == "ignored 'capacity_unit' of the graph"


@pytest.mark.parametrize(
    ("part", "notice"),
    [
        ("quotas: [{tenant: acme, bandwidth: 20}]", "acme: 20 bit/s"),
        ("classes: [{name: gold, limit: 5}]", "gold: 5 bit/s"),
        ("maintenance: [{id: w, link: x-y, start: 20350101, end: 20350102}]", "Unix seconds"),
    ],
)
def test_any_odd_rate_or_time_of_a_network_gets_a_notice(files, part, notice):
    files.network(f"links: [{{a: x, b: y, capacity: 1G}}]\n{part}\n", name="n.yaml")
    assert notice in files.notes
