"""Commands that record a network's new topology, and that a repair is owed."""

from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.control.networks.changes import (
    Change,
    apply_journal,
    before_failure,
    longer_down,
)
from cac_controller.control.runtime.command import Command
from cac_controller.control.state.edit import Edit
from cac_controller.control.state.snapshots import Draft
from cac_controller.ledger.values import Cause, ChangeAnswer, OwedRepair, Tally
from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import Damage, Event, Settings
from cac_controller.model.resources import FOREVER

_RUN_PARTS = ("policy", "schedule", "recovery", "rules")


def _is_outdated(edit: Edit, draft: Draft | None) -> bool:
    if draft is None:
        return edit.state.head.exists
    return edit.state.topology is not draft.status.topology


def answer_unchanged(draft: Draft) -> Command[ChangeAnswer | None]:
    """Answer a change that changes nothing, or return None if the draft is outdated."""
    return Command(
        lambda edit: None if _is_outdated(edit, draft) else ChangeAnswer(Damage()), ChangeAnswer
    )


def record_change(change: Change, *, force: bool) -> Command[ChangeAnswer | None]:
    """Record a change, and that a repair is owed if it is. Return None if it must be planned again.

    Only failures are recorded while a repair is owed, so a repair never meets new room.
    """
    draft, topology, calendar, part_revisions, harms, failure, grown = change

    def run(edit: Edit) -> ChangeAnswer | None:
        nonlocal harms  # if this is run again, the journal will not show the same harm again
        state, old, new = edit.state, edit.state.topology.resources, topology.resources
        if _is_outdated(edit, draft) or (state.head.repairs and not failure):
            return None
        room = Room(topology, calendar or state.room.calendar)
        if calendar and draft and not apply_journal(room, draft.journal, edit.now):
            harms = True
        if harms and not force:
            return None
        changed = part_revisions.at(state.head.revision + 1) | _revisions_of_settings(
            state.settings
        )
        settings = replace(state.settings, network=topology.network, changed=changed)
        if not state.head.exists:
            state.head.exists, settings = True, replace(settings, recovery=edit.limits.recovery)
        edit.emit(Event(Kind.NETWORK_CHANGED, settings=settings), room)
        cause, renamed = None, new.network.renamed
        if grown != frozenset() and settings.recovery and state.waiting_calls.unsettled:
            cause = Cause.ROOM
            edit.note_freed(edit.now, FOREVER, grown)
        if harms or new.dscp != old.dscp or (renamed and renamed is not old.network.renamed):
            cause = Cause.CHANGE
        if not state.live or not (cause := Cause.FAILURE if failure else cause):
            return ChangeAnswer(Damage())
        owe_repair(edit, cause, before_failure(old, new))
        return ChangeAnswer(Damage(), Tally(longer_down(old, new)), owed=True)

    return Command(run, ChangeAnswer, creates=change.draft is None, alone=True)


def _revisions_of_settings(settings: Settings) -> dict[str, int]:
    """Return the stamps that can change while a change of the topology is planned."""
    return {part: settings.changed[part] for part in _RUN_PARTS if part in settings.changed}


def owe_repair(edit: Edit, cause: Cause, before_failure: int | None = None) -> None:
    head = edit.state.head
    head.repairs += (OwedRepair(edit.key, edit.actor, cause, head.revision + 1, before_failure),)
