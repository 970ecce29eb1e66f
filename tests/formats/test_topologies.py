import json

import pytest

from cac_controller import Hose, InvalidInput
from cac_controller.formats.files import read_network
from cac_controller.formats.reading import Reading

EDGES = [("x", "y", 1000), ("x", "y", 1000), ("y", "z", 2500)]  # in Mbit/s, with a parallel link
HALVES = [(*ends, size, n) for n, (a, b, size) in enumerate(EDGES) for ends in ((a, b), (b, a))]


def joined(template, items=EDGES):
    return "".join(template.format(*item, n=n) for n, item in enumerate(items))


FORMS = {
    "own.yaml": "links:\n" + joined("- {{a: {0}, b: {1}, capacity: {2}M}}\n"),
    "own.json": {
        "network": {"links": [{"a": a, "b": b, "capacity": size * 10**6} for a, b, size in EDGES]}
    },
    "links.csv": "Source;Target;Capacity (Mbit/s)\n" + joined("{0};{1};{2}\n"),
    "zoo.gml": "graph [\n"
    + joined('node [ id "{0}" label "{0}" ]\n', "xyz")
    + joined('edge [ source "{0}" target "{1}" LinkSpeedRaw {2}e6 ]\n')
    + "]",
    "zoo.graphml": (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="d" for="edge" '
        'attr.name="LinkSpeedRaw"/><graph edgedefault="undirected">'
    )
    + joined('<node id="{0}"/>', "xyz")
    + joined('<edge source="{0}" target="{1}"><data key="d">{2}000000.0</data></edge>')
    + "</graph></graphml>",
    "sndlib.txt": "?SNDlib native format\nNODES (\n x ( 0 0 )\n y\n z\n)\nLINKS (\n"
    + joined(" L{n} ( {0} {1} ) {2}.00 0 0 0 ( )\n")
    + ")\n",
    "sndlib.xml": "<network><networkStructure><nodes>"
    + joined('<node id="{0}"/>', "xyz")
    + "</nodes><links>"
    + joined(
        '<link id="L{n}"><source>{0}</source><target>{1}</target><preInstalledModule>'
        "<capacity>{2}</capacity></preInstalledModule></link>"
    )
    + "</links></networkStructure></network>",
    "node-link.json": {
        "directed": True,
        "nodes": [{"id": node} for node in "xyz"],
        "edges": [{"source": a, "target": b, "capacity": f"{size}M"} for a, b, size, _ in HALVES],
    },
    "oscars.json": {
        "devices": [
            {
                "urn": node,
                "ports": [
                    {"urn": f"{a}:{n}", "reservableBw": size}
                    for a, _, size, n in HALVES
                    if a == node
                ],
            }
            for node in "xyz"
        ],
        "adjcies": [
            {"a": {"device": a, "port": f"{a}:{n}"}, "z": {"device": b, "port": f"{b}:{n}"}}
            for n, (a, b, _) in enumerate(EDGES)
        ],
    },
    "rfc8345.json": {
        "ietf-network:networks": {
            "network": [
                {
                    "network-id": "l2",
                    "ietf-network-topology:link": [
                        {
                            "source": {"source-node": a},
                            "destination": {"dest-node": b},
                            "ietf-l2-topology:l2-link-attributes": {"rate": str(size * 1000)},
                        }
                        for a, b, size, _ in HALVES
                    ],
                }
            ]
        }
    },
}
WITHOUT_CAPACITY = {
    "onos.json": {
        "links": [
            {"src": {"device": a, "port": str(n)}, "dst": {"device": b, "port": str(n)}}
            for a, b, _, n in HALVES
        ]
    },
    "ryu.json": [
        {"src": {"dpid": a, "port_no": str(n)}, "dst": {"dpid": b, "port_no": str(n)}}
        for a, b, _, n in HALVES
    ],
    "links.csv": "a,b\n" + joined("{0},{1}\n"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, reading=None, name="network", encoding="utf-8"):
        (tmp_path / name).write_text(
            content if isinstance(content, str) else json.dumps(content), encoding
        )
        return read_network(tmp_path / name, reading or Reading())

    return read


@pytest.mark.parametrize("name", FORMS)
def test_every_format_is_recognised_by_its_content(read, name):
    network = read(FORMS[name], reading := Reading())
    assert [(link.a, link.b, link.capacity // 10**6) for link in network.links] == EDGES
    assert read(FORMS[name], name=name, encoding="utf-16") == network
    repeated = "some links are repeated (x-y), and count as parallel links"
    assert list(reading.notes) == ([repeated] if name == "links.csv" else [])


@pytest.mark.parametrize("name", FORMS)
def test_a_file_cut_short_is_never_a_crash(read, name):
    text = FORMS[name] if isinstance(FORMS[name], str) else json.dumps(FORMS[name])
    for length in range(0, len(text), 7):
        try:
            assert read(text[:length], name=name).links
        except InvalidInput as error:
            assert name in str(error)


@pytest.mark.parametrize("name", WITHOUT_CAPACITY)
def test_a_missing_capacity_is_never_guessed(read, name):
    with pytest.raises(InvalidInput, match=r"x-y, x-y#2, y-z.* --default-capacity"):
        read(WITHOUT_CAPACITY[name])
    assert [
        link.capacity for link in read(WITHOUT_CAPACITY[name], Reading(default_capacity=5)).links
    ] == [5] * 3


def test_whatever_is_skipped_or_renamed_is_reported(read):
    nodes = joined('node [ id {n} label "{0}" ]\n', [["Split"], ["Split"], ["Island"]])
    edges = joined(
        'edge [ source {0} target {1} LinkSpeed "2.5" LinkSpeedUnits "G" ]\n', ["01", "11"]
    )
    (link,) = read(f"graph [\n{nodes}{edges}]", reading := Reading()).links
    assert (link.a, link.b, link.capacity) == ("Split#0", "Split#1", 2_500_000_000)
    assert [note.split()[0] for note in reading.notes] == ["renamed", "skipped", "skipped"]


def test_modules_for_sale_are_reported_and_not_counted(read):
    network = read(FORMS["sndlib.txt"].replace("( )", "( 40 1 )"), reading := Reading())
    assert network == read(FORMS["sndlib.txt"]) and "for sale" in next(iter(reading.notes))


def test_a_table_of_hoses(read):
    assert read("Node,Ingress,Egress\nzrh,10G,1.25 GB/s\n").hoses == (Hose("zrh", 10**10, 10**10),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '<!DOCTYPE graphml [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
            "entities",
        ),
        ("<graphml>" + "<a>" * 100_000, "nested too deeply"),
        ("graph [\n" + "a [ " * 100_000, "nested too deeply"),
        ("a,b,capacity\nx,y,1G\nx,x,1G\n", "row 3, b"),
    ],
    ids=lambda value: value[:12],
)
def test_a_hostile_or_faulty_file_is_refused(read, text, message):
    with pytest.raises(InvalidInput, match=message):
        read(text)
