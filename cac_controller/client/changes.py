"""Keeps the calls that run on a network, and says how a revision or a new list changes them."""

from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.model.errors import CacError
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.network import Network
from cac_controller.model.records import Revision


class CallChanges(Struct, frozen=True):
    """What has happened to a network's active calls. No call is in two of the lists.

    ended: calls that run no more, as they were last reported. A call also ends when it is
        cancelled, loses its path, or loses its network, and a series after each occurrence.
    moved: calls whose path, backup, ports, tags, rates, DSCP, class or match changed, as (before,
        after).
    started: calls that run now and did not before.
    updated: calls that changed in nothing that is in force now, such as their end or a later leg.
    network: the links, hoses and the rest, at `revision`.
    time: the controller's time at `revision`, or 0 if the changes come from a list.
    error: why the follower is out of step, if it is. It keeps trying.
    """

    ended: tuple[CallRecord, ...] = ()
    moved: tuple[tuple[CallRecord, CallRecord], ...] = ()
    started: tuple[CallRecord, ...] = ()
    updated: tuple[CallRecord, ...] = ()
    network: Network = Network()
    revision: int = 0
    time: int = 0
    error: CacError | None = None

    @property
    def in_step(self) -> bool:
        """Whether the follower hears of changes to the network."""
        return self.error is None


def is_followed(record: CallRecord, node: str) -> bool:
    """Return whether a call is active and, if a `node` is given, begins or ends there."""
    booked = record.reservation
    is_there = not node or (booked is not None and node in (booked.path[0], booked.path[-1]))
    return record.state is State.ACTIVE and is_there


class ActiveCalls:
    """A network at one revision, with its active calls, or those that begin or end at `node`."""

    def __init__(self, node: str = "") -> None:
        self.node, self.network, self.revision = node, Network(), 0
        self.records: dict[CallKey, CallRecord] = {}

    def apply(self, revision: Revision) -> CallChanges | None:
        """Take in a revision, and return its changes if it has any. Only its events cost time."""
        network, latest = self.network, dict[CallKey, CallRecord | None]()
        for event in revision.events:
            if event.settings:
                self.network = event.settings.network
            elif record := event.record:
                latest[record.key] = record if is_followed(record, self.node) else None
        self.revision = revision.number
        changes = self._put(latest, revision.time)
        has_calls = changes.ended or changes.moved or changes.started or changes.updated
        return changes if has_calls or self.network is not network else None

    def become(self, other: "ActiveCalls") -> CallChanges:
        """Take over another's network and calls, and return the difference."""
        self.network, self.revision = other.network, other.revision
        return self._put(dict.fromkeys(self.records) | other.records, time=0)

    def _put(self, latest: Mapping[CallKey, CallRecord | None], time: int) -> CallChanges:
        """Store some calls, or remove those that are None, and return what that changes."""
        ended, moved, started, updated = [], [], [], []
        for key, after in latest.items():
            before = self.records.get(key)
            if after is None:
                if before is not None:
                    ended.append(self.records.pop(key))
            elif after != before:
                self.records[key] = after
                if before is None:
                    started.append(after)
                elif _in_force(before) != _in_force(after):
                    moved.append((before, after))
                else:
                    updated.append(after)
        lists = tuple(ended), tuple(moved), tuple(started), tuple(updated)
        return CallChanges(*lists, self.network, self.revision, time)


def _in_force(record: CallRecord) -> object:
    """Return what equipment needs in order to carry a call now.

    It names what to leave out, so that a new field of a reservation counts.
    """
    booked = record.reservation and replace(
        record.reservation, alternative=0, start=0, end=0, profit=0.0, split=(), occurrences=()
    )
    return booked, record.call.match, record.call.traffic_class
