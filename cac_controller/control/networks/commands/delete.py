"""The command that deletes a network."""

from itertools import islice

from cac_controller.control.networks.changes import NAMED_IN_ERROR
from cac_controller.control.runtime.command import Command
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import Answer, Head
from cac_controller.model.errors import FailedPrecondition


def delete_network(*, force: bool) -> Command[Answer]:
    """Return the command that deletes a network. One that has live calls needs `force`.

    The name moves to a new id at once. Sweeps then erase the rows under the old one.
    """

    def run(edit: Edit) -> Answer:
        state, old = edit.state, edit.state.head
        if (state.live or old.submissions) and not force:
            ids = [id for _, id in islice(state.live, NAMED_IN_ERROR)]
            cause = f"{len(state.live):,} calls are pending or reserved ({', '.join(ids)})"
            raise FailedPrecondition(
                f"{cause}; cancel them, or force the deletion", subjects=tuple(ids)
            )
        edit.network = edit.transaction.renumber(state.id)
        edit.changes.calls.clear()  # what the timers did just before
        edit.changes.revisions.clear()
        last, erasing = old.revision + 1, (*old.erasing, state.id)
        state.head = Head(revision=last, born=last, oldest=last, time=edit.now, erasing=erasing)
        return Answer()

    return Command(run, Answer, alone=True)
