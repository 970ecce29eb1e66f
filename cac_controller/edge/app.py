"""Follows the controller and the clock, and keeps the kernel in step with both."""

import errno
import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import prometheus_client

from cac_controller.client import CacError, Client
from cac_controller.client.following import Follower, View
from cac_controller.edge import kernel
from cac_controller.edge.interfaces import find_faults, read_interfaces
from cac_controller.edge.metrics import Gauges, Traffic
from cac_controller.edge.port import Port
from cac_controller.edge.reconciling import Reconciler
from cac_controller.edge.streams import Due, due_at
from cac_controller.listening import on_stop_signal, serving_metrics
from cac_controller.model.enforcing import next_change
from cac_controller.model.errors import FailedPrecondition
from cac_controller.supervising import start_thread, supervised

log = logging.getLogger(__name__)

CHECK_SECONDS = 3.0
"""How often the counters are read, and what others have removed is put back."""

RESTING_FACTOR = 10
"""The pause between checks is at least this multiple of the last one's time, for many rules."""

SETTLE_SECONDS = 0.05
"""Wait for this long a silence, since calls that start together come in several revisions."""

MOST_SETTLES = 20


class Options(NamedTuple):
    """What `cac edge` was told to enforce, and where.

    With `keeps_rules`, a stop leaves everything in force for the next start.
    """

    client: Client
    network: str
    node: str
    port: Port
    metrics_listen: str
    keeps_rules: bool


class Edge:
    """Enforces the active calls at one node until it is stopped.

    Until the controller has answered once, whatever is in the kernel stays.
    """

    def __init__(self, options: Options, registry: prometheus_client.CollectorRegistry) -> None:
        self._node, self._port = options.node, options.port
        place = options.network, options.node, options.port.interface
        self._gauges = Gauges(registry, place)
        self._reconciler = Reconciler(options.port, Traffic(registry, place))
        self._woken, self._is_stopping = threading.Event(), False
        self._follower = Follower(options.client, options.network, self._woken.set, options.node)
        self._due: Due | None = None
        self._next_check, self._warnings = 0.0, set[str]()
        self._is_enforcing = False
        self._gauges.in_sync.set_function(
            lambda: self._is_enforcing and self._follower.is_following
        )

    def stop(self) -> None:
        self._is_stopping = True
        self._woken.set()

    def run(self) -> None:
        """Enforce after each change, at each start or end of a call, and at each periodic check."""
        start_thread("follower", self._follower.run)
        while not self._is_stopping:
            pause = CHECK_SECONDS
            if (view := self._follower.view) is not None:
                now = max(int(time.time()), view.time)
                self._enforce(view, now)
                until_change = next_change(view.active.values(), now) - max(time.time(), now)
                pause = min(until_change, self._next_check - time.monotonic())
            self._wait(pause)

    def _wait(self, seconds: float) -> None:
        """Sleep for some seconds, or until a burst of changes has come and settled."""
        for _ in range(MOST_SETTLES):
            if not self._woken.wait(max(seconds, 0)):
                return
            self._woken.clear()
            seconds = SETTLE_SECONDS

    def _enforce(self, view: View, now: int) -> None:
        """Bring the kernel in line with the view, if that has changed or a check is due."""
        due, began = due_at(view, self._node, now), time.monotonic()
        if self._due and not view.network.nodes:  # it was deleted, but its marks may still count
            due = due._replace(dscps=self._due.dscps)
        if due == self._due and began < self._next_check:
            return
        warnings = set(self._find_warnings(view, due))
        try:
            faults = list(find_faults(self._port.interface, self._port.trusted, read_interfaces()))
            warnings.update(map(str, faults))
            if self._reconciler.reconcile(due):
                log.info("enforcing", extra={"reservations": due.enforced})
            self._gauges.show(self._port, due)
            self._is_enforcing = not faults and self._node in view.network.nodes
        except CacError as error:
            warnings.add(f"cannot enforce: {error}")
            self._is_enforcing = False
        for warning in warnings - self._warnings:
            log.warning(warning)
        ended = time.monotonic()
        self._due, self._warnings = due, warnings
        self._next_check = ended + max(CHECK_SECONDS, RESTING_FACTOR * (ended - began))

    def _find_warnings(self, view: View, due: Due) -> Iterator[str]:
        """Yield a warning for each thing that the operator should put right."""
        if self._node not in view.network.nodes:
            yield "the network, or the node in it, does not exist; was it renamed?"
        if due.unenforced:
            yield "some active calls are not enforced; each needs a match of its own"
        if sum(stream.rate for stream in due.streams) > self._port.rate:
            yield "more is reserved than the interface carries; lower the node's hose"


@contextmanager
def _locking(interface: str) -> Iterator[None]:
    """Hold a lock on an interface, and refuse to start if another `cac edge` has it.

    The lock is an abstract socket, whose name belongs to one network namespace and is freed when
    its process ends.
    """
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(f"\0cac-edge-{interface}")
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise FailedPrecondition(f"another `cac edge` is running on {interface}") from None
        yield


def run(options: Options) -> None:
    """Enforce until SIGTERM or Ctrl-C. If a thread dies, exit with 1 and leave the rules."""
    with _locking(options.port.interface):
        kernel.has_our_queue(options.port)
        kernel.read_table(options.port)  # which fails at once without the right to change it
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        registry = prometheus_client.CollectorRegistry()
        with serving_metrics(options.metrics_listen, registry), supervised():
            edge = Edge(options, registry)
            on_stop_signal(edge.stop)
            edge.run()
        if not options.keeps_rules:
            kernel.remove_all(options.port)
