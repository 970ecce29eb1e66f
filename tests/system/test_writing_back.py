"""A released client changes a circuit, and erases nothing that it cannot see."""

import subprocess

import pytest

from tests.support.builders import NET
from tests.support.ports import admitted, circuit, triangle
from tests.support.release import COMMITS, KEPT, Release

pytestmark = pytest.mark.slow

OWN = {"description": "to the lab", "labels": (("ticket", "7"),)}
DOUBLE_THE_RATES = """
import sys
from msgspec.structs import replace
from cac_controller import Client

with Client(sys.argv[1]) as client:
    for record in client.list_calls(sys.argv[2]):
        faster = [replace(one, bandwidth=2 * one.bandwidth) for one in record.call.alternatives]
        client.modify_call(sys.argv[2], replace(record.call, alternatives=tuple(faster)))
"""


@pytest.mark.parametrize("number", COMMITS)
def test_a_released_client_keeps_ports_tags_and_labels(service, client, number):
    ends = {"across": "a:p b:p", "within": "a:p a:q"}
    triangle(client)
    tags = {id: admitted(client, id, "any", "9", ends=ends[id], **OWN) for id in ends}
    python = Release(KEPT, number).install().python
    subprocess.run([*python, "-c", DOUBLE_THE_RATES, service.address, NET], check=True)
    for id in ends:
        record = client.get_call(NET, id)
        assert record.call == circuit(id, "any", "9", rate=2, ends=ends[id], **OWN)
        assert record.reservation.tags == tags[id]
