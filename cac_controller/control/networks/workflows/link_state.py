"""Records that links, nodes and ports fail or come back, and extends outages that run out."""

import asyncio
from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.planning.outages import (
    LinkState,
    with_link_state,
    with_outages_extended,
)
from cac_controller.control.networks.workflows.change import ChangeOptions, change_network
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.threads import shielded
from cac_controller.control.state.snapshots import Status
from cac_controller.ledger.values import ChangeAnswer
from cac_controller.model import limits
from cac_controller.model.callers import Caller, Role
from cac_controller.model.checks import check_count
from cac_controller.model.errors import InvalidInput
from cac_controller.model.failures import end_of, extension_time
from cac_controller.model.resources import FOREVER

OUTAGE = Caller("outage", Role.ADMIN)

_NEXT_EXTENSION: WeakKeyDictionary[Topology, int] = WeakKeyDictionary()
"""When each topology's first short outage runs out. It is asked for after every write."""


class Report(NamedTuple):
    """A report of links' state, and the network that it is about."""

    network: str
    state: LinkState

    def contradicts(self, other: "Report") -> bool:
        """Whether two reports say different things about what may be the same link or port."""
        mine, theirs = self.state, other.state
        opposed = (mine.down, mine.seconds) != (theirs.down, theirs.seconds)
        may_meet = mine.nodes or theirs.nodes or not set(mine.targets).isdisjoint(theirs.targets)
        return self.network == other.network and opposed and bool(may_meet)


class LinkReports:
    """Applies reports of link failures and returns, in their order of arrival for each link.

    A failure is recorded at once, but a link comes back only when no repair is owed, so one report
    could overtake another. Each therefore waits for the earlier ones that it contradicts.
    """

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._under_way: dict[asyncio.Event, Report] = {}

    def _shortens(self, network: str, state: LinkState) -> bool:
        """Whether a report expects a failure to end sooner than the last did.

        That makes room, so it is treated like a link that comes back.
        """
        if state.seconds is None or (status := self._runtime.status(network)) is None:
            return False
        until = state.until(max(status.head.time, int(self._runtime.clock())))
        longer = {each.target for each in status.topology.network.failures if end_of(each) > until}
        return bool(longer) and not longer.isdisjoint(state.targets)

    async def report(
        self, request: Request, state: LinkState, *, dry_run: bool, preview_token: bytes = b""
    ) -> ChangeAnswer:
        """Record that links, nodes and ports are down or up, and return the damage once repaired.

        With a `preview_token` the repair is planned first, so such a failure waits its turn.
        """
        check_count(state.links, "links", limits.LINKS_OR_HOSES)
        check_count(state.nodes, "nodes", 2 * limits.LINKS_OR_HOSES)
        check_count(state.ports, "ports", limits.PORTS)
        if state.seconds is not None and not (state.down and state.seconds):
            raise InvalidInput("must be above zero, and is for a failure", "expected_duration")
        runtime, down = self._runtime, state.down
        if dry_run:
            options = ChangeOptions(force=True, dry_run=True)
            return await change_network(runtime, request, with_link_state(state), options)
        report, done = Report(request.network, state), asyncio.Event()
        earlier = [end for end, other in self._under_way.items() if report.contradicts(other)]
        self._under_way[done] = report

        async def in_its_turn() -> ChangeAnswer:
            try:
                for end in earlier:
                    await end.wait()
                urgent = down and not preview_token and not self._shortens(request.network, state)
                edit_network = with_link_state(state, may_shorten=not urgent)
                options = ChangeOptions(force=True, urgent=urgent, preview_token=preview_token)
                return await change_network(runtime, request, edit_network, options)
            finally:
                del self._under_way[done]
                done.set()

        answer = await shielded(in_its_turn())
        if down and not answer.damage.calls:  # a repeated report is answered after the repair too
            await runtime.until(request.network, lambda status: not status.head.repairs)
        return answer


def outage_to_extend(status: Status, now: int) -> Hashable | None:
    """Return the topology if one of its short outages is due to be extended."""
    topology = status.topology
    if topology not in _NEXT_EXTENSION:
        times = map(extension_time, topology.network.failures)
        _NEXT_EXTENSION[topology] = min(times, default=FOREVER)
    return topology if _NEXT_EXTENSION[topology] <= now else None


async def extend_outages(runtime: Runtime, network: str, _: Status) -> None:
    """Extend a network's short outages that are running out, and repair the calls they hit."""
    options = ChangeOptions(force=True, urgent=True)
    await change_network(runtime, Request(network, OUTAGE), with_outages_extended, options)
