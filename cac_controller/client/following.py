"""Keeps a view of a network and its active calls that other threads may read at any time."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from cac_controller.client.blocking import Client
from cac_controller.client.changes import CallChanges, is_followed
from cac_controller.client.methods.events import PASSING_ERRORS, RELIST_SECONDS
from cac_controller.model.callers import Role
from cac_controller.model.errors import NotFound, PermissionDenied
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.network import Network

log = logging.getLogger(__name__)


class View(NamedTuple):
    """A network and its active calls at one revision, and the controller's `time`, if known."""

    network: Network = Network()
    active: dict[CallKey, CallRecord] = {}  # noqa: RUF012 (a view is never changed)
    revision: int = 0
    time: int = 0

    def after(self, changes: CallChanges) -> "View":
        """Return the view after some changes."""
        active = self.active
        running = [*changes.started, *changes.updated, *(after for _, after in changes.moved)]
        if running or changes.ended:
            active = active | {record.key: record for record in running}
            for record in changes.ended:
                del active[record.key]
        return View(changes.network, active, changes.revision, changes.time)


def check_sees_all_calls(client: Client) -> None:
    if client.get_caller().caller.role is Role.BROKER:
        raise PermissionDenied("a broker sees only its own calls; use a viewer's token")


def view_of(client: Client, network: str, node: str = "") -> View:
    """Fetch a network and its active calls, or only those that begin or end at `node`."""
    if node:
        check_sees_all_calls(client)
    listing = client.list_calls(network, state=State.ACTIVE, node=node)
    active = {record.key: record for record in listing if is_followed(record, node)}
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
        """Follow the controller until the client closes. Raise what waiting cannot mend."""
        try:
            for changes in self._client.follow_calls(self._network, node=self._node):
                self._take(changes)
        finally:
            self.is_following = False

    def _take(self, changes: CallChanges) -> None:
        if changes.in_step and not self.is_following and self._node:
            self._check_role()
        self.is_following = changes.in_step
        if changes.in_step or isinstance(changes.error, NotFound):
            self.view = (self.view or View()).after(changes)
            self._changed()
        else:
            log.warning("cannot follow the controller", extra={"cause": str(changes.error)})

    def _check_role(self) -> None:
        """Refuse a broker's token, which would hide other tenants' calls. Outlast any outage."""
        while True:
            try:
                return check_sees_all_calls(self._client)
            except PASSING_ERRORS:
                time.sleep(RELIST_SECONDS)
