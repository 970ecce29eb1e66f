"""A change with `allow_moves` or a preview's token does only the harm that it accepts."""

import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import grpc
import pytest
from msgspec.structs import replace

from cac_controller import Call, Client, Maintenance, Network, PathConstraints, State, TrafficClass
from cac_controller.client import Aborted, CacError, FailedPrecondition, InvalidInput
from cac_controller.control.networks.workflows import change
from cac_controller.control.repair import damage
from cac_controller.model.records import Damage
from cac_controller.model.tokens import token_text
from tests.control.steps import faults, head, legs, repair_now, states, stop_owed_work, unanswered
from tests.support.builders import NET, T0, alternative, call, links

DAY = 86_400
WORK = Maintenance("work", T0 + 100, T0 + 200, link="a-b")
PROTECTED = PathConstraints(protection="link")


@pytest.fixture(autouse=True)
def triangle(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    service.at(0)


def maintain(client, window=WORK, **options):
    return client.set_maintenance(NET, [window], **options)


def token_for(client, window=WORK):
    return maintain(client, window, validate_only=True).preview_token


def after_each_plan(monkeypatch, actions):
    """Do one of the actions each time that a change is planned and not yet stored."""
    plan = change._plan_change

    async def plan_then_act(runtime, *arguments, **options):
        planned = await plan(runtime, *arguments, **options)
        if actions:
            await runtime.in_thread(actions.pop(0))
        return planned

    monkeypatch.setattr(change, "_plan_change", plan_then_act)


CHANGES = {
    "window": maintain,
    "registration": lambda c, **how: c.register_topology(NET, links("ac", "cb"), **how),
    "capacity": lambda c, **how: c.set_links(NET, links(ab=1), **how),
    "down": lambda c, **how: c.set_links(NET, [replace(links("ab")[0], down=True)], **how),
    "file": lambda c, **how: c.apply_network(NET, Network(maintenance=(WORK,)), **how),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_a_change_that_only_moves_a_call_says_so_and_needs_no_force(service, client, kind):
    client.admit_call(NET, call("x", 60, 0, 300))
    with pytest.raises(FailedPrecondition, match=r"^1 reservation would move.*--allow-moves") as no:
        CHANGES[kind](client)
    assert no.value.subjects == ("x",)
    done = CHANGES[kind](client, allow_moves=True)
    assert (done.moved, done.seconds_lost, faults(service), head(service).freed) == (1, 0, [], ())


@pytest.mark.parametrize("kind", CHANGES)
@pytest.mark.parametrize(
    ("others", "fate"),
    [
        (call("other", 60, 0, 300, ends="cb"), "left without room"),
        (call("other", 40, 0, 300, ends="ac", constraints=PROTECTED), "lose a backup"),
    ],
)
def test_allow_moves_takes_neither_time_nor_a_backup(client, kind, others, fate):
    client.admit_call(NET, call("x", 60, 0, 300))
    client.admit_call(NET, others)
    revision = client.revision(NET)
    for how in ({}, {"allow_moves": True}, {"allow_moves": True, "force": True}):
        with pytest.raises(FailedPrecondition, match=fate) as no:
            CHANGES[kind](client, **how)
        assert "allow" not in no.value.cause
    assert client.revision(NET) == revision


def test_a_call_that_has_no_backup_already_may_be_moved(client):
    client.admit_call(NET, call("x", 60, 0, 300, constraints=PROTECTED))
    client.set_link_state(NET, "a-c", down=True)
    assert client.get_call(NET, "x").unprotected
    client.register_topology(NET, links("ad", "db"), allow_moves=True)
    assert legs(client, "x") == [(0, 300, "adb")]


@pytest.mark.parametrize(("detour", "path"), [(100, tuple("acb")), (1, ())])
def test_the_new_path_is_the_one_during_the_window(client, detour, path):
    client.set_links(NET, links(ac=detour)), client.admit_call(NET, call("x", 60, 0, 9 * DAY))
    later = replace(WORK, start=T0 + 2 * DAY, end=T0 + 3 * DAY)
    preview = maintain(client, later, validate_only=True)
    assert [(each.path, each.alternative) for each in preview.calls] == [(path, 0)]
    done = maintain(client, later, force=True)
    assert done == preview and hash(done) == hash(preview) and preview != Damage()


def test_a_token_accepts_the_loss_that_was_shown_even_after_a_restart(service, client):
    client.set_links(NET, links(ac=1)), client.admit_call(NET, call("x", 60, 0, 300))
    token = token_for(client)
    assert maintain(service.restart(), preview_token=token).seconds_lost == 100


@pytest.mark.parametrize("force", [False, True])
def test_a_token_does_not_cover_a_call_that_replaced_the_one_shown(client, force):
    client.set_links(NET, links(ac=1)), client.admit_call(NET, call("shown", 60, 0, 300))
    token = token_for(client)
    client.cancel_call(NET, "shown"), client.admit_call(NET, call("new", 60, 0, 300))
    with pytest.raises(FailedPrecondition, match="preview_token") as no:
        maintain(client, preview_token=token, force=force)
    assert no.value.subjects == ("new",) and not client.get_network(NET).network.maintenance


WORSE = {
    "a move becomes a loss": lambda c: c.admit_call(NET, call("y", 60, 100, 150, ends="cb")),
    "a loss grows": lambda c: c.modify_call(NET, call("blocker", 60, 150, 170, ends="cb")),
}


@pytest.mark.parametrize("how", WORSE)
def test_a_token_does_not_cover_worse_harm_to_a_call_that_was_shown(client, how):
    client.admit_call(NET, call("x", 60, 0, 300))
    if how == "a loss grows":
        client.admit_call(NET, call("blocker", 60, 150, 160, ends="cb"))
    token = token_for(client)
    WORSE[how](client)
    with pytest.raises(FailedPrecondition, match="more than the dry run showed"):
        maintain(client, preview_token=token)


def test_a_token_does_not_cover_a_poorer_alternative_or_a_lost_class(client):
    client.set_links(NET, links(ac=1)), client.set_traffic_classes(NET, [TrafficClass("voice", 46)])
    token = token_for(client)
    either = alternative(60, 100, 200, profit=2), alternative(60, 300, 400)
    client.admit_call(NET, Call("x", either, traffic_class="voice"))
    with pytest.raises(FailedPrecondition, match="preview_token"):
        maintain(client, preview_token=token)
    with pytest.raises(FailedPrecondition, match="preview_token"):
        client.set_traffic_classes(NET, [], preview_token=token)


@pytest.mark.slow
def test_a_token_covers_the_calls_that_are_not_listed(client):
    client.set_links(NET, links(ab=10**6, ac=1))
    many = damage.LISTED + 1
    client.submit_calls(NET, [call(str(n), 2, 100, 200) for n in range(many)])
    client.commit_batch(NET)
    assert maintain(client, preview_token=token_for(client)).displaced == many


def test_a_failure_s_token_holds_although_the_outage_moves_with_the_clock(service, client):
    client.set_links(NET, links(ac=1)), client.admit_call(NET, call("x", 60, 50, 300))
    report = {"down": True, "expected_duration": 100}
    preview = client.set_link_state(NET, "a-b", **report, validate_only=True)
    service.at(5)
    done = client.set_link_state(NET, "a-b", **report, preview_token=preview.preview_token)
    assert (preview.seconds_lost, done.seconds_lost) == (50, 55)


@pytest.mark.parametrize(("later", "is_made"), [(0, False), (79, False), (80, True)])
def test_a_token_allows_only_as_much_more_as_a_window_has_moved(service, client, later, is_made):
    client.set_links(NET, links(ac=1)), client.admit_call(NET, call("x", 60, 100, 200))
    token = token_for(client, window := replace(WORK, end=T0 + 1000))
    service.at(90)
    client.modify_call(NET, call("x", 60, 100, 280))
    with nullcontext() if is_made else pytest.raises(FailedPrecondition, match="harmed more"):
        maintain(client, replace(window, end=window.end + later), preview_token=token)
    assert bool(client.get_network(NET).network.maintenance) == is_made


def test_a_token_is_of_no_use_on_another_network_even_of_the_same_name(client):
    def book():
        client.register_topology(NET, links("ab")), client.admit_call(NET, call("x", 1, 0, 300))

    book()
    token = token_for(client)
    with pytest.raises(InvalidInput, match="another network"):
        client.register_topology("other", links("ab"), preview_token=token)
    client.delete_network(NET, force=True), book()
    with pytest.raises(FailedPrecondition, match="preview_token"):
        maintain(client, preview_token=token)


def test_what_is_not_a_token_is_refused(client):
    too_large, other = (token_text(zlib.compress(each)) for each in (bytes(2**26), b"\x01"))
    for token in ("é", "abcd", token_for(client)[:-4], too_large, other):
        with pytest.raises(InvalidInput, match="preview_token: is not one"):
            maintain(client, preview_token=token)


@pytest.mark.parametrize("guard", ["allow_moves", "preview_token"])
def test_a_call_that_takes_the_detour_while_the_change_is_planned_stops_it(
    client, monkeypatch, guard
):
    client.admit_call(NET, call("x", 60, 0, 300))
    how = {guard: guard == "allow_moves" or token_for(client)}
    after_each_plan(monkeypatch, [lambda: client.admit_call(NET, call("y", 60, 0, 300, ends="cb"))])
    with pytest.raises(FailedPrecondition, match="x"):
        maintain(client, **how)
    assert legs(client, "x") == [(0, 300, "ab")]


def arrivals(client, start):
    calls = (call(f"new{n}", 1, start, start + 10) for n in range(change.GUARDED_ATTEMPTS))
    return [lambda each=each: client.admit_call(NET, each) for each in calls]


def test_calls_that_keep_arriving_elsewhere_do_not_hold_a_change_up(client, monkeypatch):
    client.admit_call(NET, call("x", 60, 0, 300))
    after_each_plan(monkeypatch, waiting := arrivals(client, 250))
    assert maintain(client, allow_moves=True).moved == 1
    assert len(waiting) == change.GUARDED_ATTEMPTS - 1


def test_a_change_gives_up_if_every_plan_is_outdated(client, monkeypatch):
    client.admit_call(NET, call("x", 60, 0, 300))
    after_each_plan(monkeypatch, arrivals(client, 100))
    with pytest.raises(Aborted, match="kept arriving"):
        maintain(client, allow_moves=True)


def test_no_newcomer_takes_the_detour_before_the_repair_is_done(service, client):
    client.set_links(NET, links("de")), client.admit_call(NET, call("x", 60, 0, 300))
    stop_owed_work(service)
    thief = call("thief", 60, 100, 200, ends="cb")
    with (
        unanswered(
            lambda: maintain(client, allow_moves=True), lambda: head(service).repairs
        ) as done,
        unanswered(lambda: client.admit_call(NET, thief), lambda: True) as waiting,
    ):
        assert client.admit_call(NET, call("apart", 60, 100, 200, ends="de")).reservation
        repair_now(service)
        assert (done.result().seconds_lost, waiting.result().state) == (0, State.REJECTED)
    assert states(client)["x"] is State.ACTIVE


def test_a_controller_without_apply_network_is_named_as_older():
    server = grpc.server(ThreadPoolExecutor(1))
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        with Client(f"127.0.0.1:{port}") as client, pytest.raises(CacError, match="is older"):
            client.apply_network(NET, Network(links("ab")))
    finally:
        server.stop(None)
