"""Reads the event log: one call's history, or all that follows a revision."""

import itertools

from cac_controller.control.records.queries import (
    PAGE_BYTES,
    existing_network,
)
from cac_controller.ledger.call_codec import RecordEncoder
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.reading import Reader
from cac_controller.model.errors import HistoryGone, NotFound, shown
from cac_controller.model.lifecycle import CallKey
from cac_controller.model.records import History, Revision

EVENT_BYTES = 2**16
"""How much of the log a watcher reads in one turn."""

HISTORY_EVENTS = 100
"""A call's history is cut off after about this many of its latest events."""


def get_history(ledger: Ledger, name: str, key: CallKey) -> tuple[int, History]:
    """Return the revision, and a call's latest events, oldest first.

    Each record names the revision of the one before it, so the log need not be searched.
    """
    with ledger.read() as reader:
        row = existing_network(reader, name)
        if (record := reader.call(row.id, key)) is None:
            raise NotFound(f"there is no call {shown(key[1])}", "id")
        found: list[Revision] = []
        number, bytes_left, encoder = record.revision, PAGE_BYTES, RecordEncoder()
        while number and len(found) < HISTORY_EVENTS:
            if not (write := _events_in_write(reader, row.id, number, key)):
                break
            for revision in reversed(write):
                bytes_left -= sum(encoder.encode(e.record)[1] for e in revision.events if e.record)
                if found and bytes_left < 0:
                    return row.head.revision, History(found, truncated=True)
                found.insert(0, revision)
            earliest = write[0].events[0].record
            number = earliest.previous if earliest else 0
        return row.head.revision, History(found, truncated=bool(number) or not found)


def _events_in_write(reader: Reader, network: int, first: int, key: CallKey) -> list[Revision]:
    """Return a call's events in one write, as a revision each.

    A large write spans several revisions, and its records all name the `first`.
    """
    found: list[Revision] = []
    for number in itertools.count(first):
        if (revision := reader.revision(network, number)) is None:
            break
        ours = [
            (e, bare.key) for e in revision.events if (bare := e.bare) and bare.revision == first
        ]
        if not ours:
            break
        found += [revision._replace(events=[e]).unpacked() for e, whose in ours if whose == key]
    return found


def read_events(ledger: Ledger, name: str, after: int) -> tuple[int, list[Revision]]:
    """Return the latest revision's number, and some of the revisions that follow `after`.

    Zero stands for the network's beginning. Raises HistoryGone if those are not retained.
    """
    with ledger.read() as reader:
        row = existing_network(reader, name)
        head, after = row.head, after or row.head.born
        if not head.oldest <= after <= head.revision:
            cause = (
                f"revision {after} is outside the retained history, {head.oldest} to "
                f"{head.revision}"
            )
            raise HistoryGone(
                f"{cause}; list again, and watch from that revision", "after_revision"
            )
        later = reader.revisions(row.id, after, EVENT_BYTES) if after < head.revision else []
        return head.revision, later
