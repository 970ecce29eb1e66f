"""What follow_calls says of a change to a circuit."""

import pytest
from msgspec.structs import replace

from cac_controller import Call, Port
from tests.support.builders import NET, alternative, links

ASKED = replace(alternative(10, 0, 100), ingress_port="1", ingress_vlan="5", egress_port="1")


@pytest.mark.parametrize(
    ("ends", "own", "is_move"),
    [
        ({"ingress_port": "2"}, {}, True),
        ({"egress_port": "2"}, {}, True),
        ({"ingress_vlan": "6"}, {}, True),
        ({"egress_vlan": "untagged"}, {}, True),
        ({"ingress_vlan": "2-9"}, {}, False),  # it keeps its tag
        ({}, {"description": "to the lab"}, False),
    ],
)
def test_a_new_port_or_tag_is_a_move(service, client, ends, own, is_move):
    client.register_topology(NET, links("ab"))
    client.set_ports(NET, [Port(node, name, 100) for node in "ab" for name in "12"])
    client.admit_call(NET, Call("x", (ASKED,)))
    service.at(0)
    stream = client.follow_calls(NET)
    assert next(stream).started
    client.modify_call(NET, Call("x", (replace(ASKED, **ends),), **own))
    changes = next(stream)
    assert (len(changes.moved), len(changes.updated)) == (is_move, not is_move)
