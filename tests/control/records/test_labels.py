"""An owner's description and labels, and finding calls by label and by port."""

import csv

import pytest
from msgspec.structs import replace

from cac_controller import Call, InvalidInput, Port
from cac_controller.formats.decisions import record_json
from cac_controller.formats.export import write_csv
from tests.support.builders import NET, alternative, call, links


def listed(client, **filters):
    return [record.call.id for record in client.list_calls(NET, **filters)]


@pytest.fixture(autouse=True)
def network(client):
    client.register_topology(NET, links("ab"))
    client.set_ports(NET, [Port(node, name, 100) for node in "ab" for name in "pq"])


def circuit(id, near, far, **fields):
    one = replace(alternative(1), ingress_port=near, egress_port=far, ingress_vlan="7-9")
    return Call(id, (one,), **fields)


@pytest.mark.postgres
def test_calls_are_listed_by_all_the_labels_given(client):
    client.admit_call(NET, call("both", 1, labels=(("site", "zürich"), ("team", ""))))
    client.admit_call(NET, call("crossed", 1, labels=(("site", ""), ("team", "zürich"))))
    client.submit_calls(NET, [call("pending", 1, labels=(("site", "zürich"),)), call("bare", 1)])
    assert listed(client, labels={"site": "zürich"}) == ["both", "pending"]
    assert listed(client, labels={"site": "zürich", "team": ""}) == ["both"]


def test_calls_are_listed_by_port_even_in_a_gap(client):
    client.admit_call(NET, circuit("pq", "p", "q"))
    client.admit_call(NET, circuit("qp", "q", "p"))
    client.submit_calls(NET, [circuit("pending", "p", "p")])
    assert listed(client, resource="port a:p in") == ["pq"]
    client.set_link_state(NET, ["a-b"], down=True)
    assert listed(client, node="a", port="p") == ["pq", "pending"]
    with pytest.raises(InvalidInput, match="port: needs the node"):
        listed(client, port="p")


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"description": "x" * 1025}, "description: is longer than 1024"),
        ({"description": "\x1b[2J"}, "description: .* control character"),
        ({"labels": tuple((f"k{n}", "") for n in range(33))}, "labels: has 33 entries"),
        ({"labels": (("", "v"),)}, "labels: a key must be a text that is not empty"),
        ({"labels": (("a=b", "v"),)}, 'holds a "="'),
        ({"labels": (("k", "v" * 257),)}, r"labels\['k'\]: is longer than 256"),
    ],
)
def test_data_past_a_limit_is_refused(client, fields, error):
    with pytest.raises(InvalidInput, match=error):
        client.admit_call(NET, call("x", 1, **fields))
    assert not listed(client)


def test_the_data_is_in_events_and_exports_and_stays_text(service, client, tmp_path):
    own = {"description": "=1+1\nticket 7", "labels": (("@team", "<b>"),)}
    client.admit_call(NET, circuit("x", "p", "q", **own))
    client = service.restart()
    record = client.get_call_history(NET, "x").revisions[0].events[0].record
    assert (record.call.description, record.call.labels) == tuple(own.values())
    assert record_json(record)["labels"] == {"@team": "<b>"}
    write_csv(path := tmp_path / "calls.csv", [record])
    with path.open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["description"], row["labels"]) == ("'=1+1\nticket 7", "'@team=<b>")
    assert (row["ingress_port"], row["ingress_vlan"], row["egress_vlan"]) == ("p", "7", "")
