"""Finds the networks whose time is ahead of the clock, and sets them back."""

from cac_controller.control.networks.commands.set_back import (
    finish_set_back,
    redate_events,
    retime_calls,
    set_back,
    unfinished_set_back,
)
from cac_controller.control.records.queries import network_rows
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.slices import sliced, weight_of
from cac_controller.control.state.snapshots import Draft, Status
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.times import revisions_after
from cac_controller.model.callers import Caller, Role
from cac_controller.model.clock import SKEW_SECONDS, NetworkAhead
from cac_controller.model.errors import NotFound
from cac_controller.model.lifecycle import CallKey

CLOCK = Caller("clock", Role.ADMIN)

REVISIONS_PER_SLICE = 32
"""Few, since SQLite rewrites a whole revision to change its time."""


async def networks_ahead(runtime: Runtime) -> list[NetworkAhead]:
    """Return the networks whose time is ahead of the clock, in order of name."""
    rows, now = await runtime.in_thread(network_rows, runtime.ledger), runtime.clock()
    return [
        NetworkAhead(row.name, row.head.time)
        for row in rows
        if row.head.exists and row.head.time > now + SKEW_SECONDS
    ]


async def set_networks_back(runtime: Runtime, caller: Caller) -> list[NetworkAhead]:
    """Set back each network that is ahead, and return those with the damage to them."""
    done = []
    for ahead in await networks_ahead(runtime):
        request = Request(ahead.network, caller).identified()
        try:
            answer = await runtime.execute(request, set_back(int(runtime.clock())))
            answer = await runtime.final_answer(request, answer)
        except NotFound:  # deleted meanwhile
            continue
        await runtime.until(ahead.network, lambda status: not unfinished_set_back(status.head))
        done.append(NetworkAhead(ahead.network, ahead.time, answer.damage))
    return done


def owed_set_back(_: str, status: Status) -> int | None:
    """Return the number of a set-back that is to be finished, once its repair is done."""
    return None if status.head.repairs else unfinished_set_back(status.head)


async def run_set_back(runtime: Runtime, network: str, status: Status) -> None:
    """Bring a network's calls and events in line with the time that it was set back to.

    Above all, a call that the wrong time started is reserved again.
    """
    request = Request(network, CLOCK)
    async with runtime.draft(network) as draft:
        slices = await runtime.in_thread(_mistimed_calls, draft)
    for keys in slices:
        await runtime.execute(request, retime_calls(keys))
    later = await runtime.in_thread(_revisions_ahead, runtime.ledger, draft)
    for first in range(0, len(later), REVISIONS_PER_SLICE):
        some = later[first : first + REVISIONS_PER_SLICE]
        await runtime.execute(request, redate_events(some, draft.now))
    await runtime.execute(request, finish_set_back(unfinished_set_back(status.head) or 0))


def _mistimed_calls(draft: Draft) -> list[list[CallKey]]:
    """Return the calls whose state or leg is not that of the draft's time, in slices."""
    recovery = draft.status.settings.recovery
    found = (
        record
        for record in draft.records
        if (plan := record.reservation)
        if record.placed(plan, draft.now, recovery=recovery) != record
    )
    slices = sliced(found, lambda record: weight_of(record.call))
    return [[record.key for record in records] for records in slices]


def _revisions_ahead(ledger: Ledger, draft: Draft) -> range:
    with ledger.read() as reader:
        return revisions_after(reader, draft.status.id, draft.now + SKEW_SECONDS)
