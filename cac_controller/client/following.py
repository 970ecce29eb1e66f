"""Keeps a network and its active reservations up to date: a list, and then its events."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from cac_controller.client.admission import Client
from cac_controller.model.callers import Role
from cac_controller.model.errors import CacError, NotFound, PermissionDenied
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.network import Network
from cac_controller.model.records import Revision

log = logging.getLogger(__name__)

RETRY_SECONDS = 0.5


class View(NamedTuple):
    """A network and its active calls at one revision, and the controller's `time`, if known."""

    network: Network = Network()
    active: dict[CallKey, CallRecord] = {}  # noqa: RUF012 (a view is never changed)
    revision: int = 0
    time: int = 0

    def after(self, revision: Revision, node: str = "") -> "View":
        """Return the view after a revision's events, or this one if they change nothing in it."""
        network, active = self.network, self.active
        for event in revision.events:
            record = event.record
            if event.settings:
                network = event.settings.network
            elif record and (_is_followed(record, node) or record.key in active):
                active = dict(active) if active is self.active else active
                active[record.key] = record
                if not _is_followed(record, node):
                    del active[record.key]
        if network is self.network and active is self.active:
            return self
        return View(network, active, revision.number, revision.time)


def _is_followed(record: CallRecord, node: str) -> bool:
    """Return whether a call is active and, if a `node` is given, begins or ends there."""
    booked = record.reservation
    is_there = not node or (booked is not None and node in (booked.path[0], booked.path[-1]))
    return record.state is State.ACTIVE and is_there


def check_sees_all_calls(client: Client) -> None:
    if client.get_caller().caller.role is Role.BROKER:
        raise PermissionDenied("a broker sees only its own calls; use a viewer's token")


def view_of(client: Client, network: str, node: str = "") -> View:
    """Fetch a network and its active calls, or only those that begin or end at `node`."""
    if node:
        check_sees_all_calls(client)
    listing = client.list_calls(network, state=State.ACTIVE, node=node)
    active = {record.key: record for record in listing if _is_followed(record, node)}
    return View(client.get_network(network).network, active, listing.revision)


class Follower:
    """Keeps `view` up to date with the controller, and calls `changed` after each change.

    `view` is None until the controller has answered once, and stays as it was during an outage.
    With a `node`, it holds only the calls that begin or end there.
    """

    def __init__(
        self, client: Client, network: str, changed: Callable[[], object], node: str = ""
    ) -> None:
        self._client, self._network, self._changed, self._node = client, network, changed, node
        self.view: View | None = None
        self.is_following = False

    def run(self) -> None:
        """Follow the controller for ever, and list the calls again after each failure."""
        while True:
            try:
                self._follow()
            except NotFound:
                self._publish(View())
            except CacError as error:
                log.warning("cannot follow the controller", extra={"cause": str(error)})
            self.is_following = False
            time.sleep(RETRY_SECONDS)

    def _publish(self, view: View) -> View:
        if view is not self.view:
            self.view = view
            self._changed()
        return view

    def _follow(self) -> None:
        view, self.is_following = view_of(self._client, self._network, self._node), True
        self._publish(view)
        for revision in self._client.watch_events(self._network, view.revision):
            view = self._publish(view.after(revision, self._node))
