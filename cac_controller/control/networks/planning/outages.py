"""The edits that take capacity away for a time: failures, and maintenance windows."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.control.networks.planning.edits import (
    CurrentNetwork,
    NetworkEdit,
    merged_entries,
)
from cac_controller.model import limits
from cac_controller.model.checks import check_known, each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import (
    Link,
    Maintenance,
    Network,
)
from cac_controller.model.network_rules import (
    check_window,
    check_window_target,
)
from cac_controller.model.resources import FOREVER, ResourceMap

LEAD_SECONDS, LEAD_SHARE = 2, 10
"""An outage is extended this long before it runs out, so that the repair is done by then.

The lead is a tenth of the outage's length if that is less.
"""


class LinkState(NamedTuple):
    """A report that some links, and all links of some nodes, are up or `down`.

    `seconds` is how long a failure is expected to last, if that is known. Such a failure is called
    a short outage.
    """

    links: Sequence[str]
    nodes: Sequence[str]
    down: bool
    seconds: int | None = None

    def named(self, resources: ResourceMap) -> set[str]:
        """Return the ids of the links that the report covers, after checking its names."""
        if not self.links and not self.nodes:
            raise InvalidInput("must name at least one link, unless nodes are named", "links")
        each("links", self.links, lambda id: check_known(id, resources.links, "link", ""))
        linked = {end for link in resources.links.values() for end in (link.a, link.b)}

        def check(node: str) -> None:
            check_known(node, resources.nodes, "node", "")
            if node not in linked:
                raise InvalidInput(f"{shown(node)} has no links; use maintenance on its hose")

        each("nodes", self.nodes, check)
        nodes = set(self.nodes)
        return {k.id for k in resources.links.values() if k.a in nodes or k.b in nodes}.union(
            self.links
        )

    def until(self, now: int) -> int:
        """Return when the links are expected back, which is FOREVER if that is not known."""
        return FOREVER if self.seconds is None else min(now + self.seconds, limits.LAST_SECOND)


def with_link_state(state: LinkState, *, may_shorten: bool = True) -> NetworkEdit:
    """Return the edit that marks links as down or up.

    Unless it `may_shorten`, a link that is already down for longer stays so.
    """

    def edit(old: CurrentNetwork) -> Network:
        named, until = state.named(old.resources), state.until(old.now)

        def revised(link: Link) -> Link:
            before = old.resources.down.get(link.id, 0)
            if not state.down:
                return link.in_state_of(None)
            if before == until or (before > until and not may_shorten):
                return link
            return replace(
                link,
                down=True,
                down_until=0 if until == FOREVER else until,
                down_since=old.now,
                down_revision=link.down_revision if link.down else old.revision,
            )

        links = (revised(link) if link.id in named else link for link in old.network.links)
        return replace(old.network, links=tuple(links))

    return edit


def extension_time(link: Link) -> int:
    """Return when a short outage is to be extended, unless the link is back by then."""
    if not 0 < link.down_until < limits.LAST_SECOND:
        return FOREVER
    return link.down_until - min(LEAD_SECONDS, (link.down_until - link.down_since) // LEAD_SHARE)


def with_outages_extended(old: CurrentNetwork) -> Network:
    """Return the network with each outage that is running out doubled, as often as it takes."""

    def extended(link: Link) -> Link:
        while extension_time(link) <= old.now:
            until = min(2 * link.down_until - link.down_since, limits.LAST_SECOND)
            link = replace(link, down_until=until)
        return link

    return replace(old.network, links=tuple(map(extended, old.network.links)))


def with_maintenance(windows: Sequence[Maintenance], removed: Sequence[str]) -> NetworkEdit:
    """Return the edit that adds or replaces some maintenance windows, and removes others by id."""

    def edit(old: CurrentNetwork) -> Network:
        def check(window: Maintenance) -> None:
            check_window(window)
            check_window_target(window, old.resources)
            if window.end <= old.now:
                raise InvalidInput("lies in the past", "end")

        each("windows", windows, check)
        merged = merged_entries(
            old.network.maintenance, windows, "windows", "id", removed, "remove_ids"
        )
        return replace(old.network, maintenance=merged)

    return edit
