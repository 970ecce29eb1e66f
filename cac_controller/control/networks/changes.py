"""A planned change of a network's topology, as planning hands it to the writer."""

from collections.abc import Iterable
from typing import NamedTuple

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.part_revisions import PartRevisions
from cac_controller.control.repair.checkpoints import Transition
from cac_controller.control.state.snapshots import Draft
from cac_controller.ledger.values import Cause
from cac_controller.model.elements import Element, ResourceKind
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.network import port_id
from cac_controller.model.resources import ResourceMap

NAMED_IN_ERROR = 20
"""How many calls an error message lists by id."""


class PlannedRepair(NamedTuple):
    """The repair of a change, planned beforehand, whose harm the request has accepted."""

    calendar: Calendar
    """The calendar once it is done."""
    moved: frozenset[CallKey]
    elements: frozenset[Element]
    """What the moved calls then use, at some time within [start, end)."""
    start: int
    end: int


class Change(NamedTuple):
    """A planned change of a network's topology, ready for the writer to record."""

    draft: Draft | None
    """The state that it was planned on, or None for a new network."""
    topology: Topology
    calendar: Calendar | None
    """The new topology's calendar, or None if the live one still serves."""
    part_revisions: PartRevisions
    transition: Transition = Transition()
    needs_repair: bool = False
    """Whether some of the draft's reservations no longer fit."""
    failure: bool = False
    """Whether all that it does is to take links and ports down, or keep them down for longer."""
    grown: frozenset[Element] | None = frozenset()
    """The elements that may have more room. None stands for all."""
    may_interrupt: bool = False
    """Whether it may be recorded during a repair: it alters only failures, and frees no room."""
    repair: PlannedRepair | None = None
    """If it is to be made only as long as this repair holds."""

    def repair_cause(self, old: ResourceMap) -> Cause | None:
        """Return why the change from `old` needs a repair even without recovery, if it does."""
        if self.failure:
            return Cause.FAILURE
        new = self.topology.resources
        renames = new.network.renamed and new.network.renamed is not old.network.renamed
        return Cause.CHANGE if self.needs_repair or new.dscp != old.dscp or renames else None


def longer_down(old: ResourceMap, new: ResourceMap) -> frozenset[Element]:
    """Return the links and ports that are down for longer in the new network than in the old."""
    return frozenset(
        Element(ResourceKind.LINK, key)
        if isinstance(key, str)
        else Element(ResourceKind.PORT, port_id(*key))
        for key, until in new.down.items()
        if until > old.down.get(key, 0)
        if (key in new.links and key in old.links) or key in old.ports
    )


def caught_up(change: Change, now: int) -> Change | None:
    """Book in a change's calendars what has happened since its draft, and return the change.

    Returns None if its planned repair no longer holds: a call that it moves has changed, or another
    has come that it would have to deal with too.
    """
    if change.draft is None:
        return change
    entries, topology = list(change.draft.journal.drained()), change.topology
    if change.calendar and not _booked(Room(topology, change.calendar), entries, now):
        change = change._replace(needs_repair=True)
    if (repair := change.repair) is None:
        return change
    dscp = topology.resources.dscp
    if any(
        new.key in repair.moved or (new.reservation.dscp and new.call.traffic_class not in dscp)
        for _, new in entries
        if new and new.reservation
    ):
        return None
    others = [(old, new) for old, new in entries if not (old and old.key in repair.moved)]
    return change if _booked(Room(topology, repair.calendar), others, now) else None


def _booked(
    room: Room, entries: Iterable[tuple[CallRecord | None, CallRecord | None]], now: int
) -> bool:
    """Book a journal's entries in a room. Return whether they all fit."""
    fits = True
    for old, new in entries:
        if old:
            room.book(old.call, old.reservation, now, -1)
        if new and (renamed := room.topology.network.renamed):
            new = renamed.of_record(new)
        if new and new.reservation and new.reservation.end > now:
            if not room.fits(new.call, new.reservation, now):
                room.check_sum(new.call, new.reservation, now)
                fits = False
            room.book(new.call, new.reservation, now)
    return fits
