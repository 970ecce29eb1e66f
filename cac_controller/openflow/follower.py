"""Keeps a network's links and active reservations up to date: a list, and then its events."""

import logging
import time
from collections.abc import Callable

from cac_controller.client import CacError, Client, NotFound
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.network import Link

log = logging.getLogger(__name__)


class Follower:
    """`view` is None until the controller has answered once. In an outage the last one stands."""

    def __init__(self, client: Client, network: str, changed: Callable[[], None]) -> None:
        self._client, self._network, self._changed = client, network, changed
        self.view: tuple[tuple[Link, ...], dict[CallKey, CallRecord]] | None = None

    def run(self) -> None:
        while True:
            try:
                self._follow()
            except NotFound:
                self._publish((), {})
            except CacError as error:
                log.warning("cannot follow the controller", extra={"cause": str(error)})
            time.sleep(0.5)

    def _publish(self, links: tuple[Link, ...], active: dict[CallKey, CallRecord]) -> None:
        self.view = links, active
        self._changed()

    def _follow(self) -> None:
        listing = self._client.list_calls(self._network, state=State.ACTIVE)
        active = {record.key: record for record in listing}
        links = self._client.get_network(self._network).network.links
        self._publish(links, active)
        for revision in self._client.watch_events(self._network, listing.revision):
            before = links, active
            for event in revision.events:
                record = event.record
                if event.settings:
                    links = event.settings.network.links
                elif record and (record.state is State.ACTIVE or record.key in active):
                    active = (
                        dict(active) if active is before[1] else active
                    )  # others read the old one
                    if record.state is State.ACTIVE:
                        active[record.key] = record
                    else:
                        del active[record.key]
            if links is not before[0] or active is not before[1]:
                self._publish(links, active)
