"""Keeps a network's links and active reservations up to date: a list, and then its events."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from cac_controller.client import CacError, Client, NotFound
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.network import Link
from cac_controller.model.records import Revision

log = logging.getLogger(__name__)

RETRY_SECONDS = 0.5


class View(NamedTuple):
    """A network as of some revision, and the controller's `time` then, if that is known."""

    links: tuple[Link, ...] = ()
    active: dict[CallKey, CallRecord] = {}  # noqa: RUF012 (a view is never changed)
    revision: int = 0
    time: int = 0

    def after(self, revision: Revision) -> "View":
        """Return the next view, or this one if nothing in it changes."""
        links, active = self.links, self.active
        for event in revision.events:
            record = event.record
            if event.settings:
                links = event.settings.network.links
            elif record and (record.state is State.ACTIVE or record.key in active):
                active = dict(active) if active is self.active else active
                active[record.key] = record
                if record.state is not State.ACTIVE:
                    del active[record.key]
        if links is self.links and active is self.active:
            return self
        return View(links, active, revision.number, revision.time)


class Follower:
    """`view` is None until the controller has answered once. In an outage the last one stands."""

    def __init__(self, client: Client, network: str, changed: Callable[[], object]) -> None:
        self._client, self._network, self._changed = client, network, changed
        self.view: View | None = None

    def run(self) -> None:
        while True:
            try:
                self._follow()
            except NotFound:
                self._publish(View())
            except CacError as error:
                log.warning("cannot follow the controller", extra={"cause": str(error)})
            time.sleep(RETRY_SECONDS)

    def _publish(self, view: View) -> View:
        if view is not self.view:
            self.view = view
            self._changed()
        return view

    def _follow(self) -> None:
        listing = self._client.list_calls(self._network, state=State.ACTIVE)
        active = {record.key: record for record in listing}
        links = self._client.get_network(self._network).network.links
        view = self._publish(View(links, active, listing.revision))
        for revision in self._client.watch_events(self._network, listing.revision):
            view = self._publish(view.after(revision))
