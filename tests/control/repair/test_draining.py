"""A repair uses a drained link only where a call would otherwise lose time."""

import pytest
from msgspec.structs import replace

from cac_controller import Call, Maintenance, PathConstraints, Protection
from tests.control.steps import faults, legs
from tests.support.builders import NET, T0, alternative, call, links

LINKS = {link.id: link for link in links("ab", "ac", "bc", "ad", "de", "be")}
"""From a to b there are the paths ab, acb and adeb."""


@pytest.fixture(autouse=True)
def three_paths(client):
    client.register_topology(NET, LINKS.values())


def drain(client, id, drained=True):
    client.set_links(NET, [replace(LINKS[id], drained=drained)], only=["drained"])


def test_a_longer_path_comes_before_a_drained_one(client):
    client.admit_call(NET, call("x", 10, 0, 100))
    drain(client, "a-c")
    client.set_link_state(NET, ["a-b"], down=True)
    assert legs(client, "x") == [(0, 100, "adeb")]


def test_a_drained_link_is_used_for_just_the_time_that_has_no_other_path(service, client):
    client.admit_call(NET, call("x", 10, 0, 100))
    drain(client, "a-c")
    client.set_maintenance(NET, [Maintenance("w", T0 + 20, T0 + 30, link="d-e")])
    client.set_link_state(NET, ["a-b"], down=True)
    assert legs(client, "x") == [(0, 20, "adeb"), (20, 30, "acb"), (30, 100, "adeb")]
    assert not faults(service)


def test_another_alternative_comes_before_a_drained_link(client):
    client.admit_call(NET, Call("x", (alternative(10, profit=2), alternative(10, ends="ad"))))
    drain(client, "a-c")
    client.set_link_state(NET, ["a-b", "d-e"], down=True)
    assert legs(client, "x") == [(0, 10, "ad")]


def test_recovery_takes_a_drained_link_only_if_no_other_has_returned(client):
    client.admit_call(NET, call("x", 10))
    client.set_link_state(NET, ["a-b", "a-c", "d-e"], down=True)
    drain(client, "a-b")
    client.set_link_state(NET, ["a-b", "a-c", "d-e"], down=False)
    assert legs(client, "x") == [(0, 10, "acb")]
    client.set_link_state(NET, ["a-b", "a-c", "d-e"], down=True)
    client.set_link_state(NET, ["a-b"], down=False)
    assert legs(client, "x") == [(0, 10, "ab")]


def test_a_link_that_is_drained_while_down_gets_no_backup_until_it_is_undrained(client):
    client.set_link_state(NET, ["d-e"], down=True)
    client.admit_call(NET, call("x", 10, constraints=PathConstraints(protection=Protection.LINK)))
    client.set_link_state(NET, ["a-c"], down=True)
    drain(client, "a-c")
    client.set_link_state(NET, ["a-c"], down=False)
    assert client.get_call(NET, "x").unprotected
    drain(client, "a-c", False)
    assert not client.get_call(NET, "x").unprotected


def test_a_flap_gives_back_a_backup_that_was_on_a_drained_link(client):
    client.set_link_state(NET, ["d-e"], down=True)
    client.admit_call(NET, call("x", 10, constraints=PathConstraints(protection=Protection.LINK)))
    drain(client, "a-c")
    client.set_link_state(NET, ["a-c"], down=True)
    client.set_link_state(NET, ["a-c"], down=False)
    assert client.get_call(NET, "x").reservation.backup_path == ("a", "c", "b")
