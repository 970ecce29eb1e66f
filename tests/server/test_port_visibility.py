"""A broker sees only the ports that its tenant may use."""

import pytest

from cac_controller import Client, Maintenance, Network, Port, Quota
from cac_controller.client import NotFound
from cac_controller.model.callers import Role
from cac_controller.server.callers import grant
from cac_controller.v1.network_service_pb2 import GetNetworkRequest, ListNetworksRequest
from tests.support.builders import NET, T0, links
from tests.support.ports import circuit
from tests.support.service import Service

PORTS = (
    Port("a", "open", 100),
    Port("a", "both", 100, tenants=("secret", "red")),
    Port("a", "secret-1", 100, tenants=("secret",)),
    Port("b", "secret-2", 100, tenants=("secret",)),
    Port("secret-node", "e1", 100, tenants=("secret",)),
)


def test_a_broker_learns_nothing_of_other_tenants_ports(database, tmp_path):
    access = tmp_path / "access.json"
    admin, red = (
        grant(access, "root", Role.ADMIN, "", ""),
        grant(access, "r", Role.BROKER, "red", ""),
    )
    windows = tuple(Maintenance(p.name, T0, T0 + 9, node=p.node, port=p.name) for p in PORTS)
    with (
        Service(database, access_file=access) as service,
        Client(service.address, token=admin) as root,
    ):
        root.apply_network(NET, Network(links("ab"), maintenance=windows, ports=PORTS))
        failed = [("a", "both"), ("a", "secret-1")]
        root.set_link_state(NET, nodes=["b", "secret-node"], ports=failed, down=True)
        root.set_link_state(NET, ports=[("b", "secret-2")], down=False)
        assert len(root.get_network(NET).network.ports) == len(PORTS)
        as_red = {"metadata": [("authorization", f"Bearer {red}")]}
        seen = service.networks.GetNetwork(GetNetworkRequest(network=NET), **as_red).network
        [summary] = service.networks.ListNetworks(ListNetworksRequest(), **as_red).networks
    assert "secret" not in str(seen)
    assert [(p.name, p.tenants, p.down) for p in seen.ports] == [
        ("open", [], False),
        ("both", ["red"], True),
    ]
    assert [window.id for window in seen.maintenance] == ["open", "both"]
    assert [(each.node, each.port) for each in seen.failures] == [("b", ""), ("a", "both")]
    assert (summary.nodes, summary.ports) == (2, 2)


def test_a_brokers_filter_by_resource_knows_only_its_own_ports_and_quota(database, tmp_path):
    access = tmp_path / "access.json"
    admin = grant(access, "root", Role.ADMIN, "", "")
    broker = grant(access, "r", Role.BROKER, "red", "")
    quotas = Quota("secret", 9), Quota("red", 9)
    with (
        Service(database, access_file=access) as service,
        Client(service.address, token=admin) as root,
        Client(service.address, token=broker) as red,
    ):
        root.apply_network(NET, Network(links("ab"), quotas=quotas, ports=PORTS))
        red.admit_call(NET, circuit("x", ends="a:both b:"))
        for own in ("port a:both in", "quota red", "a -> b"):
            assert [each.call.id for each in red.list_calls(NET, resource=own)] == ["x"]
        for hidden in ("port a:secret-1 in", "quota secret"):
            assert not list(root.list_calls(NET, resource=hidden, tenant="red"))
            for asked in (hidden, hidden.replace("secret", "secre")):
                with pytest.raises(NotFound) as refusal:
                    list(red.list_calls(NET, resource=asked))
                assert "secret" not in str(refusal.value).replace(repr(asked), "")
