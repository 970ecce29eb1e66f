"""Commands that add checked calls to the open batch: a few at once, or many in parts.

The parts of a large submission are stored first, and mean nothing until it is accepted. From then
on its ids are taken and its calls are sure to be added, so it is all or nothing although it takes
many transactions.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from cac_controller.control.admission.commands.intake import (
    accepted_submissions,
    add_call,
    check_limits,
    id_taken,
    refuse_duplicate,
    start_batch_timer,
    totals_of,
)
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import SLICE_WEIGHT, weight_of
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import BatchAnswer, Manifest, OwedSubmission, decode_calls
from cac_controller.model.calls import Call
from cac_controller.model.errors import Aborted
from cac_controller.model.lifecycle import CallKey, Kind


def submit_few(calls: Sequence[Call], manifest: Manifest) -> Command[BatchAnswer]:
    """Return the command that adds calls to the open batch, for as many as fit in one slice."""

    def run(edit: Edit) -> BatchAnswer:
        for index, call in enumerate(calls):
            refuse_duplicate(edit, call, f"calls[{index}].id")
        check_limits(edit, totals_of(manifest), "calls")
        start_batch_timer(edit)
        for call in calls:
            add_call(edit, call, Kind.SUBMITTED, edit.state.head.open_batch)
        return BatchAnswer(edit.state.head.open_batch)

    keys = tuple((call.tenant, call.id) for call in calls)
    return Command(run, BatchAnswer, keys, weight=sum(map(weight_of, calls)))


def add_parts(submission: str, parts: Sequence[tuple[int, bytes]]) -> Command[None]:
    """Return the command that stores numbered parts of a submission that is not yet accepted."""

    def run(edit: Edit) -> None:
        edit.transaction.add_parts(edit.network, submission, parts, edit.now)

    return Command(run, weight=SLICE_WEIGHT)


def refuse_taken(keys: Sequence[CallKey], taken: set[CallKey] | frozenset[CallKey]) -> None:
    """Raise AlreadyExists for the first of `keys` that is taken, if any is."""
    if not taken.isdisjoint(keys):
        index = next(index for index, key in enumerate(keys) if key in taken)
        raise id_taken(keys[index], f"calls[{index}].id")


def accept_submission(
    submission: str | None, keys: Sequence[CallKey], manifest: Manifest, checked: int
) -> Command[BatchAnswer]:
    """Return the command that accepts a submission whose parts are stored, and takes its ids.

    With no `submission`, it only checks that this could be done. The caller has made sure that no
    call up to the sequence number `checked` has one of the keys.
    """

    def run(edit: Edit) -> BatchAnswer:
        head, transaction, parts = edit.state.head, edit.transaction, len(manifest.loads)
        refuse_taken(
            keys, transaction.keys_after(edit.network, checked) | edit.changes.calls.keys()
        )
        for other in accepted_submissions(edit):
            refuse_taken(keys, other.manifest.keys)
        check_limits(edit, totals_of(manifest), "calls")
        if submission is None:
            return BatchAnswer(head.open_batch)
        if transaction.count_parts(edit.network, submission) != parts + 1:
            raise Aborted("the network was deleted while the calls were being stored")
        start_batch_timer(edit)
        head.submissions += (
            OwedSubmission(edit.key, edit.actor, submission, head.open_batch, parts),
        )
        return BatchAnswer(head.open_batch, owed=True)

    return Command(run, BatchAnswer, weight=SLICE_WEIGHT, dry_run=submission is None)


def enter_next_part() -> Command[None]:
    """Return the command that adds the calls of one stored part to their batch.

    Accepted submissions take turns. The last part also completes the submission's answer.
    """

    def run(edit: Edit) -> None:
        head, transaction = edit.state.head, edit.transaction
        if not head.submissions:
            return
        owed, *others = head.submissions
        owed, edit.actor = replace(owed, entered=owed.entered + 1), owed.actor
        for call in decode_calls(transaction.part(edit.network, owed.id, owed.entered)):
            add_call(edit, call, Kind.SUBMITTED, owed.batch)
        if owed.entered < owed.parts:
            head.submissions = (*others, owed)
        else:
            head.submissions = tuple(others)
            edit.rewritten_answers[owed.request] = BatchAnswer(
                edit.owed_answer(owed.request, BatchAnswer).batch
            )
            transaction.drop_part(edit.network, owed.id, 0)
        transaction.drop_part(edit.network, owed.id, owed.entered)

    return Command(run, weight=SLICE_WEIGHT)
