"""Calls with many occurrences or legs are stored small, and sent in messages of a bounded size."""

import pytest
import sqlalchemy as sa

from cac_controller import Maintenance, State
from cac_controller.control.records import history, listing, workflows
from cac_controller.ledger import tables
from cac_controller.model.calls import Recurrence
from cac_controller.model.lifecycle import Kind
from cac_controller.v1 import admission_service_pb2 as pb
from tests.control.steps import faults, states
from tests.support.builders import NET, T0, call, links
from tests.support.service import Service

DAY = 86_400
pytestmark = pytest.mark.postgres


def series(id, count=1000, **fields):
    return call(id, 1, 0, 600, recurrence=Recurrence(f"FREQ=DAILY;COUNT={count}"), **fields)


def book(client, calls):
    client.register_topology(NET, links("ab", capacity=1000))
    for each in calls:
        client.admit_call(NET, each)


def close_nightly(client, nights):
    """Take the only link away for a hundred seconds of each night."""
    starts = range(T0 + 100, T0 + nights * DAY, DAY)
    windows = [Maintenance(str(start), start, start + 100, link="a-b") for start in starts]
    client.set_maintenance(NET, windows, force=True)


def longest_value(service, table):
    with service.running.controller.ledger.read() as reader:
        return reader.connection.scalar(sa.select(sa.func.max(sa.func.length(table.c.value))))


def test_a_series_is_stored_small_and_read_whole(service, client):
    book(client, [])
    admitted = client.admit_call(NET, series("x"), request_id="once")
    for time in (0, 600, DAY):
        service.at(time)
    for table in (tables.calls, tables.events, tables.requests):
        assert longest_value(service, table) < 600
    client = service.restart()
    service.at(DAY + 600)
    days = tuple((T0 + day * DAY, T0 + day * DAY + 600) for day in range(1000))
    events = [e for revision in service.revisions() for e in revision.events if e.record]
    assert [e.record.reservation.occurrences for e in events] == [
        days[gone:] for gone in (0, 0, 1, 1, 2)
    ]
    assert [r.events[0] for r in client.get_call_history(NET, "x").revisions] == events
    assert client.admit_call(NET, series("x"), request_id="once") == admitted
    assert faults(service) == []


def test_packed_legs_are_found_by_their_links_and_outlast_a_restart(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 1, 0, 40 * DAY))
    noons = range(T0 + DAY // 2, T0 + 30 * DAY, DAY)
    client.set_maintenance(NET, [Maintenance(f"n{t}", t, t + 100, link="a-c") for t in noons])
    close_nightly(client, 30)
    before = client.get_call(NET, "x")
    assert len(before.reservation.legs) > 8
    client = service.restart()
    assert list(client.list_calls(NET, link="b-c")) == [before]
    assert list(client.list_calls(NET, resource="link b-c from c")) == [before]
    assert faults(service) == []


def test_revisions_and_pages_are_cut_by_what_is_sent(service, client):
    book(client, [series(str(number)) for number in range(70)])
    seen = client.revision(NET)
    service.at(0)
    started = 0
    stream = service.admission.WatchEvents(pb.WatchEventsRequest(network=NET, after_revision=seen))
    while started < 70:
        message = next(stream)
        assert message.ByteSize() <= 2**18
        started += len(message.events)
    stream.cancel()
    page = service.admission.ListCalls(pb.ListCallsRequest(network=NET))
    assert 2**19 < page.ByteSize() <= 2**20 and page.next_page_token
    assert list(states(client).values()) == [State.ACTIVE] * 70
    _, first_turn = history.read_events(service.running.controller.ledger, NET, seen)
    assert len(first_turn) == 1


def test_a_call_that_is_larger_than_a_page_goes_alone(service, client, monkeypatch):
    book(client, [call("before", 1), series("large", 100), call("after", 1)])
    service.at(0)
    for module in (listing, history):
        monkeypatch.setattr(module, "PAGE_BYTES", 1000)
    pages, token = [], ""
    while token or not pages:
        page = service.admission.ListCalls(pb.ListCallsRequest(network=NET, page_token=token))
        pages.append([each.id for each in page.calls])
        token = page.next_page_token
    assert pages == [["before"], ["large"], ["after"]]
    told = client.get_call_history(NET, "large")
    assert told.truncated and [each.events[0].kind for each in told.revisions] == [Kind.STARTED]


def test_an_overview_counts_a_call_that_is_too_large_to_name(client, monkeypatch):
    book(client, [series("large", 100), call("small", 1, 0, 600)])
    close_nightly(client, 1)
    monkeypatch.setattr(workflows, "PAGE_BYTES", 1000)
    seen = client.get_overview(NET)
    assert (seen.without_path, [r.call.id for r in seen.calls_without_path]) == (2, ["small"])


def test_a_replica_or_a_successor_carries_a_series_on(service, client, database, on_postgres):
    book(client, [series("x", 30)])
    close_nightly(client, 30)
    if not on_postgres:
        service.__exit__()
    with Service(database) as other:
        first = service if on_postgres else other
        for day in range(4):
            for time in (0, 100, 200, 600):
                (first, other)[day % 2].at(day * DAY + time)
        booked = other.client.get_call(NET, "x").reservation
        assert booked.occurrences == tuple((T0 + d * DAY, T0 + d * DAY + 600) for d in range(4, 30))
        assert booked.gaps(0) == [(T0 + d * DAY + 100, T0 + d * DAY + 200) for d in range(4, 30)]
        assert other.client.admit_call(NET, call("y", 1000, 5 * DAY, 5 * DAY + 9)).rejection
        assert faults(other) == []
