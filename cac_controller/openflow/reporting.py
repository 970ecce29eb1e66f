"""Tells the controller of new links, and of those that have failed or come back."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from functools import partial

from cac_controller.client import CacError, Client
from cac_controller.openflow.wiring import Cable, Wiring, link_id
from cac_controller.supervising import start_task

log = logging.getLogger(__name__)

REPEAT_SECONDS = 2.0
"""A report is not repeated sooner, since the view of the network lags behind it."""


class Reporter:
    """Sends reports in the background, one at a time for each link.

    The controller answers a report only after its repair. Those about other links do not wait for
    that.
    """

    def __init__(self, client: Client, network: str, expected_outage: int) -> None:
        self._client, self._network, self._expected_outage = client, network, expected_outage
        self._under_way: dict[Cable, asyncio.Task[None]] = {}
        self._last: dict[Cable, tuple[str, float]] = {}
        self._without_speed: set[Cable] = set()

    def report(
        self,
        is_up: Mapping[Cable, bool],
        wiring: Wiring,
        revision: int,
        capacity: Callable[[Cable], int],
    ) -> None:
        """Report what differs from the `wiring` that the controller had at a revision."""
        client, network, known = self._client, self._network, wiring.links
        for down, what in ((True, "links are down"), (False, "links are up")):
            found = (cable for cable, up in is_up.items() if up != down and cable in known)
            wrong = [cable for cable in found if known[cable].down != down]
            if cables := self._to_report(wrong, what):
                ids = [known[cable].id for cable in cables]
                seconds = self._expected_outage if down else None
                send = partial(client.set_link_state, down=down, expected_duration=seconds)
                self._send_in_background(cables, what, partial(send, network, ids))
        new = [
            c
            for c, up in is_up.items()
            if up and c not in known and self._has_capacity(capacity, c)
        ]
        if cables := self._to_report(new, what := "registered links"):
            links = [wiring.new_link(cable, capacity(cable)) for cable in cables]
            add = partial(client.set_links, network, links, expected_revision=revision)
            self._send_in_background(cables, what, add)

    def _has_capacity(self, capacity: Callable[[Cable], int], cable: Cable) -> bool:
        """Return whether a link's capacity is known, and warn once if it is not."""
        if not (size := capacity(cable)) and cable not in self._without_speed:
            self._without_speed.add(cable)
            text = "a link reports no speed, so it is left out; pass --capacity"
            log.warning(text, extra={"link": link_id(cable)})
        return size > 0

    def _to_report(self, cables: list[Cable], what: str) -> list[Cable]:
        """Return the links that have no report under way, and did not just get this one."""

        def is_recent(cable: Cable) -> bool:
            said, when = self._last.get(cable, ("", 0))
            return said == what and time.monotonic() - when < REPEAT_SECONDS

        return sorted(c for c in cables if c not in self._under_way and not is_recent(c))

    def _send_in_background(
        self, cables: list[Cable], what: str, send: Callable[[], object]
    ) -> None:
        """Start sending a report about some links on a thread."""

        async def deliver() -> None:
            try:
                await asyncio.to_thread(send)
                log.info(what, extra={"links": list(map(link_id, cables))})
            except CacError as error:
                log.warning("cannot report the topology", extra={"cause": str(error)})
            finally:
                for cable in cables:
                    del self._under_way[cable]
                    self._last[cable] = what, time.monotonic()

        self._under_way |= dict.fromkeys(cables, start_task("reporting", deliver()))
