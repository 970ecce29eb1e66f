"""Translates events and a call's history to and from the API's messages."""

from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import Event, History, Revision
from cac_controller.v1 import event_pb2
from cac_controller.v1.admission_service_pb2 import GetCallHistoryResponse, WatchEventsResponse
from cac_controller.wire.batches import read_batch, write_batch
from cac_controller.wire.calls import read_record, write_record
from cac_controller.wire.networks import read_settings, write_settings
from cac_controller.wire.scalars import Codes

_KINDS = Codes(Kind, event_pb2.EventKind, "EVENT_KIND")


def write_revision(network: str, revision: Revision) -> WatchEventsResponse:
    response = WatchEventsResponse(revision=revision.number)
    for event in revision.events:
        message = response.events.add(kind=_KINDS.write[event.kind], actor=revision.actor)
        message.time.seconds = revision.time
        if event.record is not None:
            write_record(event.record, message.call)
        elif event.batch is not None:
            message.batch.CopyFrom(write_batch(event.batch))
        elif event.settings is not None:
            message.network.CopyFrom(write_settings(network, revision.number, event.settings))
    return response


def read_revision(response: WatchEventsResponse) -> Revision:
    events = [
        Event(
            _KINDS.received(message.kind),
            read_record(message.call) if message.HasField("call") else None,
            read_batch(message.batch) if message.HasField("batch") else None,
            read_settings(message.network) if message.HasField("network") else None,
        )
        for message in response.events
    ]
    first = response.events[0] if response.events else event_pb2.Event()
    return Revision(response.revision, first.time.seconds, first.actor, events)


def write_history(network: str, revision: int, history: History) -> GetCallHistoryResponse:
    events = (event for each in history.revisions for event in write_revision(network, each).events)
    return GetCallHistoryResponse(revision=revision, events=events, truncated=history.truncated)


def read_history(response: GetCallHistoryResponse) -> History:
    """Return a call's history with one revision for each event. These have no numbers."""
    revisions = [read_revision(WatchEventsResponse(events=[event])) for event in response.events]
    return History(revisions, response.truncated)
