"""Commands that record a network's new topology, and that a repair is owed."""

from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.control.networks.changes import (
    Change,
    PlannedRepair,
    caught_up,
    longer_down,
)
from cac_controller.control.repair.checkpoints import WayBack
from cac_controller.control.runtime.command import Command
from cac_controller.control.state.edit import MOST_ELEMENTS, Edit
from cac_controller.control.state.snapshots import Draft
from cac_controller.ledger.values import Cause, ChangeAnswer, Freed, OwedRepair, Tally
from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import Damage, Event, Settings
from cac_controller.model.resources import FOREVER

_SETTINGS_PARTS = ("policy", "schedule", "recovery", "rules")


def _is_outdated(edit: Edit, draft: Draft | None) -> bool:
    """Whether the topology has changed since a draft, or with None, the network now exists."""
    if draft is None:
        return edit.state.head.exists
    return edit.state.topology is not draft.status.topology


def answer_unchanged(draft: Draft) -> Command[ChangeAnswer | None]:
    """Return the command that answers a change of nothing, or gives None if it is outdated."""
    return Command(
        lambda edit: None if _is_outdated(edit, draft) else ChangeAnswer(Damage()), ChangeAnswer
    )


def record_change(planned: Change, *, force: bool) -> Command[ChangeAnswer | None]:
    """Return the command that stores a new topology, and notes any repair that it needs.

    Its result is None if the change must be planned again. Capacity never grows under a repair, so
    while one is owed, only failures are recorded.
    """
    latest: Change | None = planned

    def run(edit: Edit) -> ChangeAnswer | None:
        nonlocal latest  # if this is run again, the journal will not show the same entries
        state = edit.state
        if _is_outdated(edit, planned.draft) or (state.head.repairs and not planned.may_interrupt):
            return None
        change = latest = latest and caught_up(latest, edit.now)
        if change is None or (change.needs_repair and not force and not change.repair):
            return None
        topology, transition, grown = change.topology, change.transition, change.grown
        old, new = state.topology.resources, topology.resources
        room = Room(topology, change.calendar or state.room.calendar)
        changed = change.part_revisions.at(state.head.revision + 1)
        changed |= _revisions_of_settings(state.settings)
        settings = replace(state.settings, network=topology.network, changed=changed)
        settings = transition.noted(settings, state.head, edit.now)
        if not state.head.exists:
            state.head.exists, settings = True, replace(settings, recovery=edit.limits.recovery)
        edit.emit(Event(Kind.NETWORK_CHANGED, settings=settings), room)
        cause = change.repair_cause(old)
        if grown != frozenset() and settings.recovery and state.waiting_calls.unsettled:
            cause = cause or Cause.ROOM
            edit.note_freed(edit.now, FOREVER, grown)
        if not state.live or not cause:
            return ChangeAnswer(Damage())
        owe_repair(edit, cause, transition.way_back(settings))
        if change.repair:
            _hold_room_for(edit, change.repair)
        failed = frozenset(element.name for element in longer_down(old, new))
        return ChangeAnswer(Damage(), Tally(failed), owed=True)

    return Command(run, ChangeAnswer, creates=planned.draft is None, alone=True)


def _hold_room_for(edit: Edit, repair: PlannedRepair) -> None:
    """Make admissions wait until a repair is done, if they could take room that it counts on."""
    if repair.start < repair.end:
        head, elements = edit.state.head, repair.elements
        named = elements if len(elements) <= MOST_ELEMENTS else None
        head.freed += (Freed(head.revision + 1, repair.start, repair.end, named),)


def _revisions_of_settings(settings: Settings) -> dict[str, int]:
    """Return when each setting last changed, which may be after the change was planned."""
    return {part: settings.changed[part] for part in _SETTINGS_PARTS if part in settings.changed}


def owe_repair(edit: Edit, cause: Cause, way_back: WayBack) -> None:
    """Note in the network's row that the running request needs a repair."""
    head = edit.state.head
    head.repairs += (OwedRepair(edit.key, edit.actor, cause, head.revision + 1, *way_back),)
