"""A planned change of a network's topology, as planning hands it to the writer."""

from typing import NamedTuple

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.part_revisions import PartRevisions
from cac_controller.control.repair.checkpoints import Transition
from cac_controller.control.state.snapshots import Draft, Journal
from cac_controller.model.elements import Element
from cac_controller.model.resources import ResourceMap

NAMED_IN_ERROR = 20
"""How many calls an error message lists by id."""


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
    """Whether all that it does is to take links down, or keep them down for longer."""
    grown: frozenset[Element] | None = frozenset()
    """The elements that may have more room. None stands for all."""


def longer_down(old: ResourceMap, new: ResourceMap) -> frozenset[str]:
    """Return the links that are down for longer in the new network than in the old."""
    both = new.down.keys() & new.links.keys() & old.links.keys()
    return frozenset(id for id in both if new.down[id] > old.down.get(id, 0))


def apply_journal(room: Room, journal: Journal, now: int) -> bool:
    """Book in a new room what has changed since its draft. Return whether all of that fits."""
    fits = True
    for old, new in journal.drained():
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
