"""Tells the controller of new links, and of the links and ports that have failed or come back."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from cac_controller.client import CacError, Client
from cac_controller.openflow.wiring import Cable, Port, Wiring, link_id
from cac_controller.supervising import start_task

log = logging.getLogger(__name__)

REPEAT_SECONDS = 2.0
"""A report is not repeated sooner, since the view of the network lags behind it."""

Subject = TypeVar("Subject", Cable, Port)


class Reporter:
    """Sends reports in the background, one at a time for each link or port.

    The controller answers a report only after its repair. Those about others do not wait for
    that.
    """

    def __init__(self, client: Client, network: str, expected_outage: int) -> None:
        self._client, self._network, self._expected_outage = client, network, expected_outage
        self._under_way: dict[Cable | Port, asyncio.Task[None]] = {}
        self._last: dict[Cable | Port, tuple[str, float]] = {}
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
                self._send_in_background(cables, what, partial(send, network, ids), _links(cables))
        unknown = (cable for cable, up in is_up.items() if up and cable not in known)
        trunks = (cable for cable in unknown if wiring.ports.keys().isdisjoint(cable))
        new = [cable for cable in trunks if self._has_capacity(capacity, cable)]
        if cables := self._to_report(new, what := "registered links"):
            links = [wiring.new_link(cable, capacity(cable)) for cable in cables]
            add = partial(client.set_links, network, links, expected_revision=revision)
            self._send_in_background(cables, what, add, _links(cables))

    def report_ports(self, is_up: Mapping[Port, bool], wiring: Wiring) -> None:
        """Report the customers' ports whose state differs from that in the `wiring`."""
        for down, what in ((True, "ports are down"), (False, "ports are up")):
            wrong = [at for at, up in is_up.items() if up != down != wiring.ports[at].down]
            if found := self._to_report(wrong, what):
                ports = [wiring.ports[at] for at in found]
                send = partial(
                    self._client.set_link_state,
                    self._network,
                    ports=[port.key for port in ports],
                    down=down,
                    expected_duration=self._expected_outage if down else None,
                )
                self._send_in_background(found, what, send, {"ports": [p.id for p in ports]})

    def _has_capacity(self, capacity: Callable[[Cable], int], cable: Cable) -> bool:
        """Return whether a link's capacity is known, and warn once if it is not."""
        if not (size := capacity(cable)) and cable not in self._without_speed:
            self._without_speed.add(cable)
            text = "a link reports no speed, so it is left out; pass --capacity"
            log.warning(text, extra={"link": link_id(cable)})
        return size > 0

    def _to_report(self, subjects: list[Subject], what: str) -> list[Subject]:
        """Return the links or ports that have no report under way, and did not just get this."""

        def is_recent(subject: Subject) -> bool:
            said, when = self._last.get(subject, ("", 0))
            return said == what and time.monotonic() - when < REPEAT_SECONDS

        return sorted(s for s in subjects if s not in self._under_way and not is_recent(s))

    def _send_in_background(
        self,
        subjects: list[Subject],
        what: str,
        send: Callable[[], object],
        context: Mapping[str, object],
    ) -> None:
        """Start sending a report about some links or ports on a thread, and log it once sent."""

        async def deliver() -> None:
            try:
                await asyncio.to_thread(send)
                log.info(what, extra=context)
            except CacError as error:
                log.warning("cannot report the topology", extra={"cause": str(error)})
            finally:
                for subject in subjects:
                    del self._under_way[subject]
                    self._last[subject] = what, time.monotonic()

        self._under_way.update(dict.fromkeys(subjects, start_task("reporting", deliver())))


def _links(cables: list[Cable]) -> dict[str, list[str]]:
    return {"links": list(map(link_id, cables))}
