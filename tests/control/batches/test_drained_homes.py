"""Commits on a real server, with movable calls on a link that has been drained."""

from msgspec.structs import replace

from cac_controller import Movable
from tests.support.builders import NET, call, links


def test_a_call_stays_until_an_empty_commit_finds_room_elsewhere(client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("old", 60, movable=Movable.PATH))
    client.set_links(NET, [replace(links("ab")[0], drained=True)], only=["drained"])
    client.submit_calls(NET, [call("rich", 70, profit=9), call("small", 40)])
    summary = client.commit_batch(NET).summary
    assert (summary.accepted, summary.moved, summary.optimal) == (1, 0, True)
    assert client.commit_batch(NET).summary.moved == 0
    client.cancel_call(NET, "rich")
    assert client.commit_batch(NET).summary.moved == 1
    assert client.get_call(NET, "old").reservation.path == ("a", "c", "b")


def test_an_admission_that_only_draining_stops_is_told_the_link(client):
    client.register_topology(NET, links("ab", "bc"))
    client.set_links(NET, [replace(links("bc")[0], drained=True)], only=["drained"])
    why = client.admit_call(NET, call("x", 1, ends="ac")).rejection
    assert str(why) == "no path: link b-c is drained"
