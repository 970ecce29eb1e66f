"""Lists a network's calls.

The database filters what it can, and the rest is decoded and matched.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from cac_controller.control.records.queries import PAGE_BYTES, existing_network
from cac_controller.control.runtime.threads import IsCancelled
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.reading import Selection
from cac_controller.model import limits
from cac_controller.model.calls import Ends
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.intervals import Interval, within
from cac_controller.model.labels import Labels
from cac_controller.model.legs import Leg, clipped
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.records import Settings
from cac_controller.model.resources import ResourceMap, Route, ports_of
from cac_controller.model.usage import usage_of
from cac_controller.model.visibility import seen_by

SCANNED_BYTES = 2**25
"""A page ends once calls of this size in all have been decoded for it: about 200,000 plain ones."""

SEARCHED_PER_QUERY = 50_000
"""How many rows one query searches for a text, since it cannot be stopped midway."""


class CallFilter(NamedTuple):
    """Which calls to list, and in which order. An empty field matches every call.

    A filter that `is_brokers` can name only the resources that its tenant may know of.
    """

    state: State | None = None
    batch: int = 0
    tenant: str = ""
    node: str = ""
    start: int = 0
    end: int = limits.LAST_SECOND + 1
    link: str = ""
    id_contains: str = ""
    resource: str = ""
    newest_first: bool = False
    labels: Labels = ()
    port: str = ""
    is_brokers: bool = False

    def matches(self, record: CallRecord) -> bool:
        """Whether a call has the wanted labels, and one of its legs the node, port, link and time.

        A call without a reservation is matched by its alternatives. The other fields are not
        checked here.
        """
        if self.labels and not set(self.labels) <= set(record.call.labels):
            return False
        if not (booked := record.reservation):
            return any(
                self._covers(_between_ends(one.start, one.end, one.ends), one.occurrences)
                for one in record.call.alternatives
            )
        if booked.start >= self.end or booked.end <= self.start:
            return False
        if not booked.split:
            return self._covers(booked, booked.occurrences)
        ends, during = booked.shown_leg.ends, clipped(booked.split, self.start, self.end)
        legs = (leg if leg.path else _between_ends(leg.start, leg.end, ends) for leg in during)
        return any(self._covers(leg, booked.occurrences) for leg in legs)

    def _covers(self, route: Route, occurrences: Sequence[Interval]) -> bool:
        """Whether a route or its backup has the wanted node, port and link, at the wanted time."""
        if self.port and (self.node, self.port) not in ports_of(route):
            return False
        if self.node and self.node not in route.path + route.backup_path:
            return False
        if self.link and self.link not in route.links + route.backup_links:
            return False
        if occurrences:
            return bool(within(occurrences, max(route.start, self.start), min(route.end, self.end)))
        return route.start < self.end and route.end > self.start


def _between_ends(start: int, end: int, ends: Ends) -> Leg:
    """Return a leg that stands for a call while it has no path."""
    source, destination, ingress_port, egress_port = ends
    return Leg(
        start, end, (source, destination), ingress_port=ingress_port, egress_port=egress_port
    )


def _resource_test(
    settings: Settings, wanted: CallFilter
) -> tuple[str, Callable[[CallRecord], bool]]:
    """Return a name that every call on the wanted resource holds, and a test of whether a call
    uses it at the wanted time."""
    start, end, resources = wanted.start, wanted.end, ResourceMap(settings.network)
    known = (
        ResourceMap(seen_by(wanted.tenant, settings).network) if wanted.is_brokers else resources
    )
    names = [each.name for each in known.resources]
    name = DisplayNames(known.network).find(wanted.resource, names)
    resource = next(each for each in resources.resources if each.name == name)

    def holds(record: CallRecord) -> bool:
        booked = record.reservation if record.is_live else None
        return any(
            resource in usage_of(resources, record.call, piece)
            for piece in (booked.routes(start) if booked else ())
            if within(piece.spans, start, end)
        )

    ports = (
        key[1] for key, inward in resources.inward.items() if 0 <= resource.number - inward < 2
    )
    return next(ports, resource.subject), holds


def list_calls(
    ledger: Ledger, name: str, wanted: CallFilter, after: int, limit: int, is_cancelled: IsCancelled
) -> tuple[int, list[CallRecord], int | None]:
    """Return the revision, a page, and the sequence number to go on after, if there is more."""
    with ledger.read() as reader:
        row, subject, holds = existing_network(reader, name), "", None
        if wanted.resource:
            subject, holds = _resource_test(reader.settings(row.id), wanted)
        names = tuple(
            filter(None, (wanted.node, wanted.port, wanted.link, subject, *chain(*wanted.labels)))
        )
        selection = Selection(wanted.state, wanted.batch, wanted.tenant, wanted.id_contains, names)
        last = row.head.sequence
        sequences = range(after + 1, last + 1)
        if wanted.newest_first:
            sequences = range(after - 1 if after else last, 0, -1)
        page: list[CallRecord] = []
        bytes_left, scanned, chunk = PAGE_BYTES, 0, min(max(limit + 1, 500), 2000)
        for part in _parts(sequences) if names or wanted.id_contains else [sequences]:
            for record, size in reader.calls(row.id, selection, part, chunk):
                if wanted.matches(record) and (holds is None or holds(record)):
                    if len(page) == limit or (page and size > bytes_left):
                        return row.head.revision, page, after
                    page.append(record)
                    bytes_left -= size
                after, scanned = record.sequence, scanned + size
                if scanned > SCANNED_BYTES or is_cancelled():
                    return row.head.revision, page, after
            if is_cancelled():
                return row.head.revision, page, after
        return row.head.revision, page, None


def _parts(sequences: range) -> Iterator[range]:
    """Cut a range of sequence numbers into those that one query searches."""
    for first in range(0, len(sequences), SEARCHED_PER_QUERY):
        yield sequences[first : first + SEARCHED_PER_QUERY]
