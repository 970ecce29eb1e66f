"""Commands that set a network's time back, after a wrong clock has taken it ahead."""

from collections.abc import Sequence

from msgspec.structs import replace

from cac_controller.control.networks.commands.topology import owe_repair
from cac_controller.control.repair.checkpoints import WayBack
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import SLICE_WEIGHT
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.times import redate_revisions
from cac_controller.ledger.values import Cause, ChangeAnswer, Head
from cac_controller.model.failures import with_failures_redated
from cac_controller.model.lifecycle import CallKey, Kind
from cac_controller.model.records import Damage, Event


def unfinished_set_back(head: Head) -> int | None:
    """Return the number of a network's last set-back, unless that is finished."""
    return head.set_backs if head.set_backs > head.set_backs_finished else None


def set_back(now: int) -> Command[ChangeAnswer]:
    """Return the command that stores `now` as a network's time.

    The state in memory keeps its later time, since its calendar has dropped all before that. The
    writer of each replica sees the difference, and loads the network again.

    Nothing has been checked against the time that returns, so a repair is owed: a running call may
    have had a link then that has since failed or shrunk.
    """

    def run(edit: Edit) -> ChangeAnswer:
        state, head = edit.state, edit.state.head
        head.time, head.waiting_since = min(head.time, now), min(head.waiting_since, now)
        head.retry_at, head.set_backs = min(head.retry_at, now), head.set_backs + 1
        network = with_failures_redated(state.settings.network, now)
        # The checkpoints' plans fitted only at the later time.
        settings = replace(state.settings, network=network, checkpoints=())
        edit.emit(Event(Kind.NETWORK_CHANGED, settings=settings))  # which tells followers the time
        if state.live:
            owe_repair(edit, Cause.CHANGE, WayBack())
        return ChangeAnswer(Damage(), owed=bool(state.live))

    return Command(run, ChangeAnswer, alone=True)


def retime_calls(keys: Sequence[CallKey]) -> Command[None]:
    """Return the command that gives some calls the state and the leg that they have at present."""

    def run(edit: Edit) -> None:
        for key in keys:
            record = edit.state.live.get(key)
            plan = record and record.reservation
            if record and plan and (new := edit.placed(record, plan)) != record:
                edit.step(record, new)

    return Command(run, weight=SLICE_WEIGHT)


def redate_events(revisions: range, time: int) -> Command[None]:
    """Return the command that dates some revisions no later than a time.

    The log is swept in order, so an event from the future would keep all those behind it.
    """
    return Command(
        lambda edit: redate_revisions(edit.transaction, edit.network, revisions, time), alone=True
    )


def finish_set_back(number: int) -> Command[None]:
    """Return the command that ends a set-back, unless another has begun."""

    def run(edit: Edit) -> None:
        if unfinished_set_back(edit.state.head) == number:
            edit.state.head.set_backs_finished = number

    return Command(run)
