"""follow_calls in both forms, and the Follower that the applications use."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from cac_controller import (
    AsyncClient,
    Client,
    FlowMatch,
    Maintenance,
    PathConstraints,
    Place,
    Protection,
    Recurrence,
    TrafficClass,
)
from cac_controller.client import (
    HistoryGone,
    InvalidInput,
    NotFound,
    PermissionDenied,
    Unauthenticated,
    Unavailable,
)
from cac_controller.client.following import Follower, View, view_of
from cac_controller.client.methods import events
from cac_controller.server import admission_service, watching
from cac_controller.server.callers import revoke
from tests.support.builders import NET, T0, call, links
from tests.support.service import Service, eventually, free_port

TRIANGLE = links("ab", "ac", "cb")
DAY = 86_400


@pytest.fixture(autouse=True)
def quick_relisting(monkeypatch):
    monkeypatch.setattr(events, "RELIST_SECONDS", 0.02)


@pytest.fixture(params=["blocking", "asyncio"])
def follow(request):
    """Start to follow, and return a function that gives the next changes."""
    with ExitStack() as stack:

        def blocking(address, token=None, network=NET, **options):
            thread = stack.enter_context(ThreadPoolExecutor(1))
            client = stack.enter_context(Client(address, token=token))
            stream = client.follow_calls(network, **options)
            return lambda: thread.submit(next, stream).result(20)

        def awaiting(address, token=None, network=NET, **options):
            runner, client = (
                stack.enter_context(asyncio.Runner()),
                AsyncClient(address, token=token),
            )
            stack.callback(lambda: runner.run(client.close()))
            stream = client.follow_calls(network, **options)
            return lambda: runner.run(asyncio.wait_for(anext(stream), 20))

        yield blocking if request.param == "blocking" else awaiting


def told(changes):
    """Return changes in short, such as ["start x ab", "move y ab acb"]."""

    def path(record):
        return "".join(record.reservation.path)

    lists = {"end": changes.ended, "start": changes.started, "update": changes.updated}
    lines = [f"{verb} {r.call.id} {path(r)}" for verb, each in lists.items() for r in each]
    return sorted(
        lines + [f"move {new.call.id} {path(old)} {path(new)}" for old, new in changes.moved]
    )


def about_calls(step):
    """Return the next changes that name a call."""
    while not told(changes := step()):
        assert changes.in_step
    return changes


def hear_something(client, step):
    """Have a follower's watch begin, which it does only when more changes are asked for."""
    client.set_places(NET, [Place("a", client.revision(NET), 0)])
    assert step().network.places


def running(service, *calls, client=None):
    client = client or service.client
    client.register_topology(NET, TRIANGLE)
    for each in calls:
        client.admit_call(NET, each)
    service.at(0)


def test_what_runs_comes_first_and_then_starts_moves_and_ends(service, client, follow):
    running(service, call("x", 10, 0, 100), call("later", 10, 50, 60, ends="ac"))
    client.admit_call(NET, call("held", 10, 5, 100), hold=500)
    client.submit_calls(NET, [call("pending", 10, 5, 100)])
    first = (step := follow(service.address))()
    assert told(first) == ["start x ab"] and first.in_step
    assert first.revision == client.revision(NET) and first.network.links == TRIANGLE
    service.at(50)
    assert told(changes := step()) == ["start later ac"] and changes.time == T0 + 50
    client.set_link_state(NET, ["a-b"], down=True)
    assert told(changes := about_calls(step)) == ["move x ab acb"]
    assert [link.id for link in changes.network.links if link.down] == ["a-b"]
    service.at(60)
    assert told(about_calls(step)) == ["end later ac"]
    client.cancel_call(NET, "x")
    assert told(about_calls(step)) == ["end x acb"]


def test_a_change_is_a_move_only_if_equipment_must_follow_it_now(service, client, follow):
    client.register_topology(NET, TRIANGLE)
    client.set_traffic_classes(NET, [TrafficClass("gold", 46)])
    running(service, wanted := call("x", 10, 0, 100, traffic_class="gold"))
    (step := follow(service.address))()
    for expected, fields in [
        ("update x ab", {"alternatives": call("x", 10, 0, 200).alternatives}),
        ("move x ab ab", {"alternatives": call("x", 20, 0, 200).alternatives}),
        ("move x ab ab", {"match": FlowMatch(protocol=17)}),
        ("move x ab ab", {"constraints": PathConstraints(protection=Protection.LINK)}),
    ]:
        client.modify_call(NET, wanted := replace(wanted, **fields))
        assert told(about_calls(step)) == [expected]
    client.set_traffic_classes(NET, [TrafficClass("gold", 34)], force=True)
    [(before, after)] = about_calls(step).moved
    assert (before.reservation.dscp, after.reservation.dscp) == (46, 34)


def test_a_later_leg_moves_a_call_at_its_time_and_a_gap_ends_it(service, client, follow):
    running(service, call("x", 10, 0, 100))
    client.set_recovery(NET, enabled=True)
    (step := follow(service.address))()
    windows = [
        Maintenance("one", T0 + 20, T0 + 60, link="a-b"),
        Maintenance("two", T0 + 40, T0 + 60, link="a-c"),
    ]
    client.set_maintenance(NET, windows, force=True)
    assert told(about_calls(step)) == ["update x ab"]
    for time, expected in [(20, "move x ab acb"), (40, "end x acb"), (60, "start x ab")]:
        service.at(time)
        assert told(about_calls(step)) == [expected]


def test_a_series_starts_and_ends_with_each_occurrence(service, follow):
    running(service, call("x", 10, recurrence=Recurrence("FREQ=DAILY;COUNT=2")))
    assert told((step := follow(service.address))()) == ["start x ab"]
    for time, verb in [(10, "end"), (DAY, "start"), (DAY + 10, "end")]:
        service.at(time)
        assert told(step()) == [f"{verb} x ab"]


def test_a_node_has_the_calls_that_begin_or_end_there(service, client, follow):
    through = PathConstraints(via_nodes=("c",))
    running(service, call("via", 1, constraints=through), call("from", 1, ends="cb"))
    assert told((step := follow(service.address, node="c"))()) == ["start from cb"]
    client.admit_call(NET, call("elsewhere", 1))
    client.admit_call(NET, call("to", 1, ends="ac"))
    assert told(step()) == ["start to ac"]
    client.rename_node(NET, "c", "d")
    assert told(about_calls(step)) == ["end from cb", "end to ac"]


def test_an_outage_is_told_once_and_then_only_the_difference(service, follow):
    ends = {"stays": "ac", "moves": "ab", "goes": "cb"}
    running(service, *(call(id, 10, ends=pair) for id, pair in ends.items()))
    (step := follow(service.address))()
    hear_something(service.client, step)
    client = service.restart()
    client.cancel_call(NET, "goes")
    client.reroute_call(NET, "moves", avoid_links=["a-b"])
    for id in ("new", "brief"):
        client.admit_call(NET, call(id, 10))
    client.cancel_call(NET, "brief")
    lost = step()
    assert isinstance(lost.error, Unavailable) and not lost.in_step and not told(lost)
    assert told(back := step()) == ["end goes cb", "move moves ab acb", "start new ab"]
    assert back.in_step
    hear_something(client, step)
    service.restart()
    assert not step().in_step
    assert (back := step()).in_step and not told(back)


def test_it_waits_for_a_controller_and_then_for_the_network(database, follow):
    service = Service(database)
    step = follow(service.address)
    assert isinstance(step().error, Unavailable)
    with service:
        assert isinstance(step().error, NotFound)
        running(service, call("x", 1))
        assert told(step()) == ["start x ab"]


def test_lost_history_leads_to_a_new_list(database, follow):
    with Service(database, retention=100) as service:
        running(service, call("stays", 1, 0, 1000), call("goes", 1))
        (step := follow(service.address))()  # its watch begins with the next step
        service.at(10)
        service.client.admit_call(NET, call("new", 1, 200, 1000))
        service.at(200)
        service.at(400)
        assert isinstance(step().error, HistoryGone)
        assert told(step()) == ["end goes ab", "start new ab"]


def test_deleting_the_network_ends_every_call(service, client, follow):
    running(service, call("x", 1))
    (step := follow(service.address))()
    client.delete_network(NET, force=True)
    gone = step()
    assert told(gone) == ["end x ab"] and isinstance(gone.error, NotFound)
    assert not gone.network.links
    running(service, call("x", 1, ends="ac"))
    assert told(step()) == ["start x ac"]


def test_changes_during_the_list_are_not_told_twice(service, client, follow, monkeypatch):
    running(service, call("x", 1), call("y", 1))
    list_calls = admission_service.list_calls

    def one_to_a_page(ledger, name, wanted, after, _, is_cancelled):
        if after and client.get_call(NET, "x").state == "active":
            client.cancel_call(NET, "x")
            client.reroute_call(NET, "y", avoid_links=["a-b"])
            client.reroute_call(NET, "y")
        return list_calls(ledger, name, wanted, after, 1, is_cancelled)

    monkeypatch.setattr(admission_service, "list_calls", one_to_a_page)
    assert told((step := follow(service.address))()) == ["start y ab"]
    client.cancel_call(NET, "y")
    assert told(step()) == ["end y ab"]


def test_a_watch_that_breaks_is_outlasted(service, follow, monkeypatch):
    running(service, call("x", 1))
    (step := follow(service.address))()
    with monkeypatch.context() as patch:
        patch.setattr(watching, "read_events", None)
        assert "broke" in str(step().error)
    assert step().in_step


def test_a_broker_follows_its_own_calls_and_equal_ids_stay_apart(secured, follow):
    with Client(secured.address, token=secured.tokens["root"]) as root:
        running(secured, *(call("x", 1, tenant=each) for each in ("red", "blue")), client=root)
        everyone, red = (follow(secured.address, secured.tokens[name]) for name in ("root", "red"))
        assert [record.key for record in everyone().started] == [("red", "x"), ("blue", "x")]
        assert [record.key for record in red().started] == [("red", "x")]
        for tenant in ("blue", "red"):
            root.cancel_call(NET, "x", tenant=tenant)
            assert [record.key for record in everyone().ended] == [(tenant, "x")]
        assert [record.key for record in red().ended] == [("red", "x")]


def test_what_waiting_cannot_mend_is_raised(secured, follow, monkeypatch):
    with pytest.raises(Unauthenticated):
        follow(secured.address, "wrong")()
    with pytest.raises(InvalidInput):
        follow(secured.address, secured.tokens["root"], network="")()
    with Client(secured.address, token=secured.tokens["root"]) as root:
        running(secured, client=root)
    monkeypatch.setattr(events, "read_settings", lambda _: int("a bug"))
    with pytest.raises(ValueError, match="a bug"):
        follow(secured.address, secured.tokens["root"])()


def test_closing_ends_a_follower_that_is_out_of_step():
    with Client(f"127.0.0.1:{free_port()}") as client:
        assert not next(stream := client.follow_calls(NET)).in_step
    assert list(stream) == []


def test_the_applications_view_follows_and_is_never_changed(service):
    running(service, call("x", 1), call("y", 1))
    views = []
    with ThreadPoolExecutor(1) as thread, Client(service.address) as client:
        follower = Follower(client, NET, lambda: views.append(follower.view))
        ran = thread.submit(follower.run)
        eventually(lambda: views)
        service.__exit__()
        eventually(lambda: not follower.is_following)
        assert follower.view is views[0]
        direct = service.__enter__().client
        direct.cancel_call(NET, "x")
        direct.modify_call(NET, call("y", 1, 0, 20))
        eventually(lambda: follower.view[:3] == view_of(direct, NET)[:3] and follower.is_following)
        direct.delete_network(NET, force=True)
        eventually(lambda: follower.view == View() and not follower.is_following)
    assert ran.result() is None and list(views[0].active) == [("", "x"), ("", "y")]


def test_a_follower_that_fails_is_not_following(secured):
    with Client(secured.address, token=secured.tokens["root"]) as root:
        running(secured, call("x", 1), client=root)
        with Client(secured.address, token=secured.tokens["red"]) as red:
            follower = Follower(red, NET, threading.Event().set, "a")
            with pytest.raises(PermissionDenied):
                follower.run()
            assert follower.view is None and not follower.is_following

        def lose_the_token():
            revoke(secured.settings.access_file, "root")
            secured.running.gate.callers.reload()

        follower = Follower(root, NET, lose_the_token)
        with pytest.raises(Unauthenticated):
            follower.run()
        assert follower.view.active and not follower.is_following
