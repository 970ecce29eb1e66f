"""Deletes what is no longer needed, a slice at a time."""

from cac_controller.control.runtime.command import Command
from cac_controller.control.state.edit import Edit
from cac_controller.ledger import sweeping

ABANDONED_SECONDS = 3600
"""Parts this old belong to a submission whose replica stopped before accepting it."""


def sweep() -> Command[bool]:
    """Return the command that deletes one slice of old rows, and says whether more may be left."""
    return Command(
        lambda edit: _erase_deleted_networks(edit) or _drop_old_log(edit) or _purge_ended(edit),
        creates=True,
        alone=True,
    )


def _erase_deleted_networks(edit: Edit) -> bool:
    """Delete some rows of a deleted network of this name. Return whether there was such a one."""
    head = edit.state.head
    if not head.erasing:
        return False
    if not sweeping.erase(edit.transaction, head.erasing[0]):
        head.erasing = head.erasing[1:]
    return True


def _drop_old_log(edit: Edit) -> bool:
    """Delete some old events, stored answers or abandoned parts.

    Return whether more may be left.
    """
    transaction, network, head = edit.transaction, edit.network, edit.state.head
    before = edit.now - edit.limits.retention
    requests = [id for _, id in head.owed_requests]
    submissions = [owed.id for owed in head.submissions]
    return (
        sweeping.forget_events(transaction, network, head, before)
        or sweeping.forget_requests(transaction, network, before, requests)
        or sweeping.drop_abandoned_parts(
            transaction, network, edit.now - ABANDONED_SECONDS, submissions
        )
    )


def _purge_ended(edit: Edit) -> bool:
    """Delete some calls or batches that ended too long ago. Return whether more may be left."""
    if edit.limits.keep_ended is None:
        return False
    before, last = edit.now - edit.limits.keep_ended, edit.state.batches.last
    if sweeping.purge_calls(edit.transaction, edit.network, edit.state.head, before):
        return True
    return sweeping.purge_batches(edit.transaction, edit.network, before, last.id if last else 0)
