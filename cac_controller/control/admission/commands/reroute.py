"""The command that moves a call to another path at an operator's request."""

from collections.abc import Sequence

from msgspec.structs import replace

from cac_controller.capacity.placing import PlacementRequest
from cac_controller.capacity.tagging import asking_for
from cac_controller.control.admission.commands.placement import (
    must_wait_for_recovery,
    planned_or_quick_outcome,
    taken_out,
    with_past_legs,
)
from cac_controller.control.admission.deferral import (
    Deferred,
    NeedsRecovery,
    NeedsSearch,
    Prepared,
)
from cac_controller.control.runtime.command import Command
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import CallAnswer
from cac_controller.model import limits
from cac_controller.model.calls import PathConstraints
from cac_controller.model.changes import Standing
from cac_controller.model.checks import check_count, check_known, each
from cac_controller.model.errors import FailedPrecondition
from cac_controller.model.lifecycle import CallKey, Kind
from cac_controller.model.outcomes import Rejection


def reroute_call(
    key: CallKey, avoided: Sequence[str], prepared: Prepared | None
) -> Command[CallAnswer | Deferred]:
    """Return the command that moves a call to the path with the least metric that has no `avoided`
    or drained link.

    The path must have room for the rest of the call's time. The call keeps its tags.
    """

    def run(edit: Edit) -> CallAnswer | Deferred:
        record, links = edit.get(key), edit.state.topology.resources.links
        check_count(avoided, "avoid_links", limits.EXCLUSIONS_PER_CALL)
        each("avoid_links", avoided, lambda id: check_known(id, links, "link", ""))
        record.after(Kind.MOVED)
        call, old = record.call, record.reservation
        assert old is not None
        rules = call.constraints or PathConstraints()
        rules = replace(rules, excluded_links=(*rules.excluded_links, *avoided))
        left = replace(
            asking_for(call.alternatives[old.alternative], old.tags), occurrences=old.occurrences
        )
        only = replace(call, alternatives=(left,), constraints=rules)
        placement = PlacementRequest(only, edit.now, old.start, in_legs=True)
        with taken_out(edit, record):
            if (found := planned_or_quick_outcome(edit, placement, prepared)) is None:
                return NeedsSearch.placing(Prepared(call, old.start), placement, edit.state.room)
        if isinstance(found, Rejection):
            raise FailedPrecondition(
                f"no such path has room, so the call stays where it is; {found}"
            )
        new = with_past_legs(
            replace(found, alternative=old.alternative),
            Standing(call, old, record.is_held),
            edit.now,
        )
        if new.is_booked_like(old):
            return CallAnswer(record)
        if must_wait_for_recovery(edit, call, new):
            return NeedsRecovery(Prepared(call, old.start))
        moved = edit.step(record, edit.placed(replace(record, previous_plans=()), new))
        edit.release(record)
        return CallAnswer(moved)

    return Command(run, CallAnswer, (key,))
