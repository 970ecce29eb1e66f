import pytest

from cac_controller import CacError, Place
from tests.support.builders import T0

FULL = """
links:
  - {a: "NO", b: zürich, capacity: 1234567891, latency: 1500us, port_a: "010", port_b: xe-1}
  - {a: zürich, b: "NO", capacity: 10G, id: "null", shared: true, latency: 3ms}
  - {a: zürich, b: "a: b", capacity: 1G, status: down}
hoses: [{node: "NO", ingress: 1G, egress: 2500M}]
places:
  - {node: zürich, latitude: 47.3769, longitude: 8.5417}
  - {node: "NO", latitude: 0, longitude: 9}
classes: [{name: outer, share: 0.3}, {name: inner, dscp: 46, limit: 5M}]
pool_model: russian-dolls
quotas: [{tenant: acme, bandwidth: 20G}]
maintenance:
  - {id: w, link: "null", start: 2035-02-01T00:00Z, end: 2035-02-01T00:00:07Z, capacity: 1M}
  - {id: all, node: zürich, whole_node: true, start: 2035-03-01T00:00Z, end: 2035-03-02T00:00Z}
"""


@pytest.fixture
def full(run, tmp_path):
    (tmp_path / "full.yaml").write_text(FULL)
    run(f"network register n {tmp_path}/full.yaml")
    run("network policy n congestion-pricing --price-batches"), run("network recovery n off")
    run("network schedule n --every 90m --daily-at 17:00 --timezone Asia/Tokyo --time-limit 2.5")
    run("network fail n null --expected-duration 10m")


@pytest.mark.parametrize("name", ["n.yaml", "n.json"])
def test_an_export_is_read_back_the_same(run, invoke, client, full, tmp_path, name):
    run(f"network export n {tmp_path}/{name}")
    assert not invoke(f"network register twin {tmp_path}/{name}").stderr
    original = client.get_network("n")
    assert client.get_network("twin") == original
    assert original.network.links[1].down_until == T0 - 400 and len(original.network.places) == 2
    assert run("network export twin") == run("network export n")


def test_an_export_undoes_what_was_added_since(run, client, tmp_path):
    (tmp_path / "hoses.csv").write_text("node,ingress,egress\nx,1G,1G\ny,1G,1G\n")
    run(f"network register n {tmp_path}/hoses.csv"), run(f"network export n {tmp_path}/n.yaml")
    before = client.get_network("n")
    (tmp_path / "full.yaml").write_text(FULL)
    run(f"network register n {tmp_path}/full.yaml"), run("network schedule n --every 1h")
    run("calls admit n c NO zürich --bandwidth 1M --duration 1h")
    changed = client.get_network("n")
    with pytest.raises(CacError, match="without room"):
        run(f"network register n {tmp_path}/n.yaml")
    run(f"network register n {tmp_path}/n.yaml --dry-run")
    assert client.get_network("n") == changed
    run(f"network register n {tmp_path}/n.yaml --force")
    assert client.get_network("n") == before


def test_any_other_file_leaves_the_policy_alone_and_says_so(run, invoke, client, full, tmp_path):
    (tmp_path / "shown.json").write_text(invoke("network show n --json").stdout)
    assert "ignored policy" in invoke(f"network register twin {tmp_path}/shown.json").stderr
    assert client.get_network("twin").policy == "first-come"


def test_a_file_may_add_a_link_together_with_its_window(run, client, tmp_path):
    run("network register n examples/network.yaml")
    (tmp_path / "more.yaml").write_text(
        "links: [{a: x, b: y, capacity: 1G}]\n"
        "maintenance: [{id: w, link: x-y, start: 2035-02-01T00:00Z, end: 2035-02-02T00:00Z}]\n"
    )
    run(f"network register n {tmp_path}/more.yaml")
    assert client.get_network("n").network.maintenance[0].link == "x-y"


def test_places_follow_their_nodes_through_a_restart(run, service, full):
    run("network rename-node n zürich zrh"), run("network link n null --remove")
    run("network hose n NO --remove"), run("network link n NO-zürich --remove")
    client = service.restart()
    assert client.get_network("n").network.places == (Place("zrh", 47.3769, 8.5417),)
    for place, message in ((Place("NO", 1, 1), "no node 'NO'"), (Place("zrh", 91, 1), "latitude")):
        with pytest.raises(CacError, match=message):
            client.set_places("n", [place])


def test_an_export_says_what_it_would_undo(run, invoke, tmp_path):
    run("network register n examples/network.yaml"), run(f"network export n {tmp_path}/n.yaml")
    run("network quota n acme 1G"), run("network policy n congestion-pricing")
    said = invoke(f"network register n {tmp_path}/n.yaml --dry-run").stderr
    assert "removes these quotas: acme" in said and "changes these settings: policy" in said


def test_an_export_is_not_given_another_format_s_name(run, tmp_path):
    run("network register n examples/network.yaml")
    with pytest.raises(CacError, match="YAML or JSON"):
        run(f"network export n {tmp_path}/n.csv")
    assert not (tmp_path / "n.csv").exists()


PORTS = """
links: [{a: x, b: y, capacity: 1G, metric: 7, drained: true, labels: {circuit: "007", leased: no}}]
ports:
  - {node: x, name: "010", capacity: 1G, vlans: [5, 7-9], tenants: [no], labels: {"<<": "1e3"}}
  - {node: x, name: off, capacity: 1G, status: disabled}
  - {node: y, name: 1, capacity: 1G, vlans: 3001}
  - {node: y, name: 2, capacity: 1G}
maintenance: [{id: w, node: y, port: 1, start: 2035-02-01T00:00Z, end: 2035-02-02T00:00Z}]
"""


@pytest.mark.parametrize("name", ["n.yaml", "n.json"])
def test_ports_and_their_outages_are_read_back_the_same(run, invoke, client, tmp_path, name):
    (tmp_path / "ports.yaml").write_text(PORTS)
    run(f"network register n {tmp_path}/ports.yaml")
    run("network fail n --node y --expected-duration 10m"), run("network restore n --port y:2")
    original = client.get_network("n")
    assert [port.id for port in original.network.ports if port.down] == ["x:off", "y:1"]
    run(f"network export n {tmp_path}/{name}")
    assert not invoke(f"network register twin {tmp_path}/{name}").stderr
    assert client.get_network("twin").network == original.network
    assert run("network export twin") == run("network export n")
