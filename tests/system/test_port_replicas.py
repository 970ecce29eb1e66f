"""A replica follows another's changes of ports and draining."""

from msgspec.structs import replace

from cac_controller import Call, Network, Port, State
from tests.control.steps import faults
from tests.support.builders import NET, alternative, links
from tests.support.service import Service

LINKS, PORT = links("ab", "ac", "cb"), Port("a", "e1", 100)


def admit(service, id):
    one = replace(alternative(10, 0, 1000), ingress_port="e1", ingress_vlan="any")
    return service.client.admit_call(NET, Call(id, (one,)))


def test_a_replica_follows_a_ports_failure_and_a_links_draining(postgres):
    database = postgres.new_database()
    with Service(database) as one, Service(database) as other:
        one.client.apply_network(NET, Network(LINKS, ports=(PORT,)))
        assert admit(other, "before").reservation.path == ("a", "b")
        one.client.set_link_state(NET, ports=[PORT.key], down=True)
        assert admit(other, "during").state is State.REJECTED
        assert other.client.set_link_state(NET, ports=[PORT.key], down=False).restored == 1
        one.client.set_links(NET, [replace(LINKS[0], drained=True)])
        after = admit(other, "after").reservation
        assert (after.path, after.ingress_vlan) == (("a", "c", "b"), 2)
        assert not faults(one)
