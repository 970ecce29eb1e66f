"""Reports that links have failed or come back."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from cac_controller.control.desk import Desk
from cac_controller.control.edit import Request
from cac_controller.control.planning.changes import Mode, change
from cac_controller.control.planning.revisions import with_link_state
from cac_controller.control.turns import carried_through
from cac_controller.ledger.values import ChangeAnswer
from cac_controller.model import limits
from cac_controller.model.checks import check_count


class Report(NamedTuple):
    network: str
    links: frozenset[str]
    down: bool

    def contradicts(self, other: "Report") -> bool:
        opposed = self.network == other.network and self.down != other.down
        return opposed and not self.links.isdisjoint(other.links)


class LinkReports:
    """A failure is recorded at once, and a link comes back only when no repair is owed.

    Reports about one link must still take effect in order. So each waits for the earlier ones
    that it contradicts.
    """

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._under_way: dict[asyncio.Event, Report] = {}

    async def report(
        self, request: Request, ids: Sequence[str], *, down: bool, dry_run: bool
    ) -> ChangeAnswer:
        check_count(ids, "links", limits.LINKS_OR_HOSES)
        desk, revise = self._desk, with_link_state(ids, down=down)
        if dry_run:
            return await change(desk, request, revise, Mode(force=True, dry_run=True))
        report, done = Report(request.network, frozenset(ids), down), asyncio.Event()
        earlier = [end for end, other in self._under_way.items() if report.contradicts(other)]
        self._under_way[done] = report

        async def in_its_turn() -> ChangeAnswer:
            try:
                for end in earlier:
                    await end.wait()
                return await change(desk, request, revise, Mode(force=True, urgent=down))
            finally:
                del self._under_way[done]
                done.set()

        answer = await carried_through(in_its_turn())
        if down and not answer.damage.calls:  # a repeated report is answered after the repair too
            await desk.until(request.network, lambda status: not status.head.repairs)
        return answer
