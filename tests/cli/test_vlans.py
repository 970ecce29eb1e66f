"""The manual's page on ports runs as written, and flags change a circuit's ports and tags."""

from pathlib import Path

from tests.support.builders import NET
from tests.support.ports import admitted, triangle

PAGE = (Path(__file__).parents[2] / "docs/ports.md").read_text()


def test_a_call_that_becomes_flexible_keeps_one_port_and_leaves_the_other(run, client):
    admitted(triangle(client), "x", "6", "9")
    run(f'calls modify {NET} x --latest-start +2h --egress-port ""')
    booked = client.get_call(NET, "x").reservation
    assert (booked.ingress_port, booked.egress_port, booked.tags) == ("p", "", (6, None))
