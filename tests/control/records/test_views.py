"""What a console asks: searches, histories, overviews, and capacity in round steps."""

import random

import pytest

from cac_controller import Alternative, Call, Maintenance, PathConstraints, State
from cac_controller.client import InvalidInput, NotFound
from cac_controller.control.records import listing
from cac_controller.ledger import writing
from cac_controller.v1 import admission_service_pb2 as pb
from tests.support.builders import NET, T0, call, hoses, links
from tests.support.service import Service, eventually

pytestmark = pytest.mark.postgres


def ids(client, **filters):
    return [record.call.id for record in client.list_calls(NET, **filters)]


def kinds(history):
    return [event.kind for revision in history.revisions for event in revision.events]


def test_a_search_takes_its_text_as_it_is(client):
    client.set_hose_limits(NET, hoses())
    for id in ("Backup-1", "backup_2", "100%", "a\\b", "zürich"):
        client.admit_call(NET, call(id, 1))
    assert ids(client, id_contains="BACK") == ["Backup-1", "backup_2"]
    assert ids(client, id_contains="back", newest_first=True) == ["backup_2", "Backup-1"]
    found = [ids(client, id_contains=text) for text in ("_", "%", "\\", "ü", "'")]
    assert found == [["backup_2"], ["100%"], ["a\\b"], ["zürich"], []]
    with pytest.raises(InvalidInput, match="id_contains"):
        ids(client, id_contains="a\0")


@pytest.mark.parametrize("newest_first", [False, True])
def test_pages_of_a_search_miss_and_repeat_nothing(service, client, monkeypatch, newest_first):
    monkeypatch.setattr(listing, "SEARCHED_PER_QUERY", 7)
    client.set_hose_limits(NET, hoses())
    client.submit_calls(NET, [call(str(number), 1) for number in range(60)])
    request = pb.ListCallsRequest(
        network=NET, page_size=4, id_contains="1", newest_first=newest_first
    )
    found = []
    while not found or request.page_token:
        page = service.admission.ListCalls(request)
        found, request.page_token = found + [one.id for one in page.calls], page.next_page_token
    wanted = [str(number) for number in range(60) if "1" in str(number)]
    assert found == (wanted[::-1] if newest_first else wanted)


def test_a_resource_lists_the_calls_that_hold_it_in_that_direction(client):
    client.register_topology(NET, links("ab", "bc"))
    for each in (call("forth", 1, ends="ac"), call("back", 1, ends="ca"), call("late", 1, 10, 20)):
        client.admit_call(NET, each)
    client.admit_call(NET, Call("both", (Alternative("b", "a", 1, T0, 10, 1.0, 1),)))
    client.admit_call(NET, call("too large", 500))
    client.admit_call(NET, call("cancelled", 1))
    client.cancel_call(NET, "cancelled")
    assert ids(client, resource="link a-b from a", start=T0, end=T0 + 10) == ["forth", "both"]
    assert ids(client, resource="b -> a") == ["back", "both"]
    with pytest.raises(NotFound, match="no resource"):
        ids(client, resource="link a-c from a")


def test_batches_can_be_listed_from_the_newest(service, client):
    client.set_hose_limits(NET, hoses())
    for id in "xyz":
        client.submit_calls(NET, [call(id, 1)])
        client.commit_batch(NET, method="first-come")
    request = pb.ListBatchesRequest(network=NET, page_size=2, newest_first=True)
    first = service.admission.ListBatches(request)
    request.page_token = first.next_page_token
    second = service.admission.ListBatches(request)
    assert [batch.id for batch in (*first.batches, *second.batches)] == [3, 2, 1]
    assert not second.next_page_token


def test_a_history_tells_what_a_watcher_saw_and_outlives_a_restart(service, client):
    client.register_topology(NET, links("ab", "bc", "ac"))
    client.admit_call(NET, call("x", 10), hold=60)
    client.admit_call(NET, call("x", 10, tenant="other"))
    client.confirm_call(NET, "x")
    client.set_link_state(NET, "a-b", down=True)
    client = service.restart()
    service.at(0)
    service.at(10)
    history = client.get_call_history(NET, "x")
    assert kinds(history) == ["held", "confirmed", "moved", "started", "ended"]
    assert [each.time - T0 for each in history.revisions] == [-1000, -1000, -1000, 0, 10]
    assert not history.truncated


def test_a_history_is_found_in_a_write_of_many_revisions(client, monkeypatch):
    monkeypatch.setattr(writing, "REVISION_BYTES", 100)
    client.set_hose_limits(NET, hoses())
    client.submit_calls(NET, [call(str(number), 1) for number in range(20)])
    client.commit_batch(NET, method="first-come")
    for id in ("0", "9", "19"):
        assert kinds(client.get_call_history(NET, id)) == ["submitted", "reserved"]


def test_a_history_says_when_its_beginning_is_gone(database):
    with Service(database, retention=100) as service:
        service.client.set_hose_limits(NET, hoses())
        service.client.admit_call(NET, call("x", 1, 0, 5000))
        service.at(0)
        eventually(lambda: service.at(1) or service.client.get_call_history(NET, "x").truncated)
        assert kinds(service.client.get_call_history(NET, "x")) == ["started"]


def test_an_overview_counts_calls_and_names_those_in_trouble(service, client):
    client.register_topology(NET, links("ab", "bc", "ac", "cd"))
    client.admit_call(NET, call("guarded", 1, 5, constraints=PathConstraints(protection="link")))
    client.admit_call(NET, call("later", 1, 7, ends="cd"))
    client.admit_call(NET, call("cut off", 1, ends="cd"))
    client.admit_call(NET, call("running", 1))
    client.admit_call(NET, call("held", 1, 5), hold=5000)
    client.submit_calls(NET, [call("waiting", 1), call("too", 1)])
    service.at(0)
    client.set_link_state(NET, ["c-d", "b-c"], down=True)
    seen = client.get_overview(NET)
    assert (seen.pending, seen.held, seen.reserved, seen.active) == (2, 1, 1, 1)
    assert (seen.without_path, seen.unprotected) == (2, 1)
    assert [(r.call.id, r.state) for r in seen.calls_without_path] == [
        ("cut off", State.DISPLACED),
        ("later", State.DISPLACED),
    ]
    assert [record.call.id for record in seen.unprotected_calls] == ["guarded"]


def test_steps_between_boundaries_are_the_worst_second_in_each(client):
    rng, booked = random.Random(1), [0] * 200
    client.register_topology(NET, links("ab"))
    client.set_maintenance(NET, [Maintenance("work", T0 + 45, T0 + 83, 60, link="a-b")])
    for number in range(60):
        start, rate = rng.randrange(180), rng.randint(1, 30)
        end = start + rng.randint(1, 20)
        if client.admit_call(NET, call(str(number), rate, start, end)).reservation:
            booked[start:end] = [each + rate for each in booked[start:end]]
    free = [(60 if 45 <= second < 83 else 100) - each for second, each in enumerate(booked)]
    for count in (1, 7, 60):
        cuts = sorted(rng.sample(range(1, 200), count))
        spans = list(zip([0, *cuts], [*cuts, 200], strict=True))
        asked = {"start": T0, "end": T0 + 200, "boundaries": [T0 + cut for cut in (-5, *cuts, 300)]}
        (line,) = client.list_resources(NET, names=["link a-b from a", "unknown"], **asked)
        assert line.steps == [(T0 + a, max(booked[a:b]), min(free[a:b])) for a, b in spans]
        widths = client.get_availability(NET, "a", "b", **asked)
        assert widths == [(T0 + a, min(free[a:b])) for a, b in spans]


def test_a_step_of_availability_stays_on_one_path(client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("early", 70, 0, 5))
    client.admit_call(NET, call("late", 60, 5, 10, ends="ac"))
    assert client.get_availability(NET, "a", "b", T0, T0 + 10) == [(T0, 100)]
    assert client.get_availability(NET, "a", "b", T0, T0 + 10, boundaries=[T0]) == [(T0, 40)]
    with pytest.raises(InvalidInput, match="boundaries: must be in order"):
        client.get_availability(NET, "a", "b", boundaries=[T0 + 1, T0])
