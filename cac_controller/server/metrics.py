"""Prometheus metrics.

Those about a network come from the ledger's state. They survive a restart and read the same on
every replica, so aggregate them with `max`. Those about RPCs are each process's own.
"""

import asyncio
import collections
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from cac_controller.control.controller import Controller
from cac_controller.control.state.snapshots import Snapshot, Status
from cac_controller.model.errors import CacError, Unavailable
from cac_controller.model.lifecycle import BOOKED, Kind, State
from cac_controller.model.outcomes import Reason

CODES = ["OK", "CANCELLED", "INTERNAL", *(kind.code for kind in CacError.__subclasses__())]
BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 120, 600)
WRITER_TIMEOUT_SECONDS = 2
"""How long a scrape waits for the writer: well within the ten seconds that Prometheus allows."""


class Series(NamedTuple):
    """One metric's help text and labels. A metric whose name ends in _total is a counter.

    If its value is simply one of a network's totals, `total` is the key of that.
    """

    help: str
    labels: tuple[str, ...] = ("network",)
    total: str = ""


SERIES = {
    "cac_calls_submitted_total": Series("Calls received, in batches or singly.", total="submitted"),
    "cac_calls_accepted_total": Series("Calls given a reservation or a hold.", total="accepted"),
    "cac_calls_rejected_total": Series(
        f"Calls rejected. reason: {', '.join(Reason)}.", ("network", "reason")
    ),
    "cac_calls_moved_total": Series(
        "Reservations moved by a change of capacity, or by a commit.", total="moved"
    ),
    "cac_calls_displaced_total": Series("Times that a reservation was left without room."),
    "cac_calls_interrupted_total": Series(
        "Times that a reservation lost time without becoming displaced.", total="interrupted"
    ),
    "cac_calls_restored_total": Series("Times that a reservation got time back.", total="restored"),
    "cac_lost_seconds_total": Series("Reserved time that lost its path.", total="seconds_lost"),
    "cac_restored_seconds_total": Series(
        "Reserved time that got a path again.", total="seconds_restored"
    ),
    "cac_profit_offered_total": Series(
        "Profit of each received call's best alternative.", total="profit_offered"
    ),
    "cac_profit_accepted_total": Series(
        "Profit of the accepted alternatives.", total="profit_accepted"
    ),
    "cac_batches_committed_total": Series("Batches decided and stored.", total="batches"),
    "cac_batches_failed_total": Series("Batches whose solver failed.", total="batches_failed"),
    "cac_solve_seconds_total": Series(
        "The solver's time over all committed batches.", total="solve_seconds"
    ),
    "cac_events_total": Series(f"Events logged. kind: {', '.join(Kind)}.", ("network", "kind")),
    "cac_pending_calls": Series("Calls waiting for a commit."),
    "cac_reservations": Series(
        "Calls that hold capacity. state: active, held, reserved.", ("network", "state")
    ),
    "cac_calls_without_path": Series("Displaced calls that are waiting for room."),
    "cac_calls_with_gaps": Series("Calls that have no path for some of their remaining time."),
    "cac_calls_unprotected": Series(
        "Protected calls that have no backup for some of their remaining time."
    ),
    "cac_batches_solving": Series("Batches closed and not yet decided."),
    "cac_repairs_owed": Series("Changes that are recorded, and whose repair is not finished."),
    "cac_repairs_abandoned_total": Series(
        "Repairs that kept failing, and so left their calls with gaps.", total="repairs_abandoned"
    ),
    "cac_last_batch_profit": Series("Profit of the last committed batch."),
    "cac_last_batch_upper_bound": Series("The most that any solver could have earned on it."),
    "cac_last_batch_gap_ratio": Series("One minus its profit over its upper bound."),
    "cac_last_batch_solve_seconds": Series("The solver's time on it."),
    "cac_links_down": Series("Links reported as failed."),
    "cac_ports_down": Series("Ports that have failed, or whose node has."),
    "cac_network_revision": Series("The latest revision that this replica has seen."),
    "cac_network_time_ahead_seconds": Series(
        "How far the network's time is ahead of this replica's clock."
    ),
    "cac_resource_utilisation_ratio": Series(
        "Share of a resource booked or under maintenance now.", ("network", "resource")
    ),
    "cac_resource_peak_utilisation_ratio": Series(
        "The highest such share from now on.", ("network", "resource")
    ),
    "cac_ledger_up": Series("1 while this replica can write to the ledger, else 0.", ()),
    "cac_clock_jump_seconds": Series(
        "A jump of its system clock that this replica does not believe, or 0.", ()
    ),
}

Sample = tuple[str, tuple[str, ...], float]


class Reading(NamedTuple):
    """A copy of what the metrics need from one network's state, which the writer takes."""

    status: Status
    snapshot: Snapshot
    by_state: collections.Counter[State]
    with_gaps: int
    unprotected: int
    ahead: int


def _samples(network: str, reading: Reading, most_resources: int) -> Iterator[Sample]:
    """Yield one network's samples. Only the fullest `most_resources` get a utilisation series."""
    state, snapshot, by_state, with_gaps, unprotected, ahead = reading
    totals, own = state.head.totals, (network,)
    yield from (
        (name, own, totals.get(series.total, 0)) for name, series in SERIES.items() if series.total
    )
    for reason in Reason:
        yield "cac_calls_rejected_total", (*own, reason), totals.get(f"rejected:{reason}", 0)
    for kind in Kind:
        yield "cac_events_total", (*own, kind), totals.get(f"events:{kind}", 0)
    for booked in sorted(BOOKED):
        yield "cac_reservations", (*own, booked), by_state[booked]
    displaced = totals.get(f"events:{Kind.DISPLACED}", 0) - totals.get("displaced_again", 0)
    yield "cac_calls_displaced_total", own, displaced
    yield "cac_calls_without_path", own, by_state[State.DISPLACED]
    yield "cac_calls_with_gaps", own, with_gaps
    yield "cac_calls_unprotected", own, unprotected
    yield "cac_pending_calls", own, by_state[State.PENDING]
    yield "cac_batches_solving", own, len(state.batches.solving)
    yield "cac_repairs_owed", own, len(state.head.repairs)
    yield "cac_links_down", own, sum(link.down for link in state.settings.network.links)
    yield "cac_ports_down", own, sum(port.down for port in state.settings.network.ports)
    yield "cac_network_revision", own, state.head.revision
    yield "cac_network_time_ahead_seconds", own, ahead
    if batch := state.batches.last:
        yield "cac_last_batch_profit", own, batch.summary.profit
        yield "cac_last_batch_upper_bound", own, batch.summary.upper_bound
        yield "cac_last_batch_gap_ratio", own, batch.summary.gap
        yield "cac_last_batch_solve_seconds", own, batch.summary.seconds
    resources = state.topology.resources.resources
    capacity = np.array([resource.capacity for resource in resources], np.float64)
    present, peak = (
        (capacity - free) / np.maximum(capacity, 1)
        for free in snapshot.room.calendar.free_from(snapshot.now)
    )
    fullest = (index for index in np.argsort(-peak, kind="stable") if not resources[index].down)
    for index in islice(fullest, most_resources):
        yield "cac_resource_utilisation_ratio", (*own, resources[index].name), present[index]
        yield "cac_resource_peak_utilisation_ratio", (*own, resources[index].name), peak[index]


class StateCollector(Collector):
    """Collects the metrics of every network for a scrape.

    It takes snapshots between the writer's turns, and reads them on the scrape's own thread. While
    the ledger hangs, or a network is being loaded, it repeats the last reading.
    """

    def __init__(
        self, controller: Controller, most_resources: int, is_up: Callable[[], bool]
    ) -> None:
        self._runtime, self._clock = controller.runtime, controller.clock
        self._most_resources, self._is_up = most_resources, is_up
        self._loop = asyncio.get_running_loop()
        self._last: dict[str, list[Sample]] = {}
        self._pending_readings: Future[dict[str, Reading]] | None = None

    def _readings(self) -> dict[str, Reading]:
        """Return a reading of each network. This must run on the writer's thread."""
        now, states = int(self._runtime.clock()), self._runtime.writer.states
        return {
            name: Reading(
                state.status(),
                state.snapshot(max(now, state.now)),
                state.call_counts.by_state.copy(),
                len(state.waiting_calls.with_gaps),
                len(state.waiting_calls.unprotected),
                max(0, state.head.time - now),
            )
            for name, state in states.items()
        }

    async def _request_readings(self) -> dict[str, Reading]:
        return await self._runtime.between_turns(self._readings)

    def _refresh(self) -> None:
        """Replace each network's samples by new ones. Raises TimeoutError if the writer is slow."""
        if self._pending_readings is None or self._pending_readings.done():
            self._pending_readings = asyncio.run_coroutine_threadsafe(
                self._request_readings(), self._loop
            )
        for name, reading in self._pending_readings.result(WRITER_TIMEOUT_SECONDS).items():
            if reading.status.head.exists:
                self._last[name] = list(_samples(name, reading, self._most_resources))
            else:
                self._last.pop(name, None)

    def collect(self) -> Iterator[Metric]:
        with suppress(TimeoutError, Unavailable):
            self._refresh()
        samples = [sample for each in list(self._last.values()) for sample in each]
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                name, series.help, labels=series.labels
            )
            for name, series in SERIES.items()
        }
        samples.append(("cac_ledger_up", (), float(self._is_up())))
        samples.append(("cac_clock_jump_seconds", (), self._clock.read().jump))
        for name, labels, value in samples:
            families[name].add_metric([str(label) for label in labels], value)
        yield from families.values()


class RpcMetrics:
    """Counts and times this process's RPCs."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._requests = Counter(
            "cac_rpc_requests_total",
            "RPCs finished. code: the gRPC status, such as OK.",
            ["method", "code"],
            registry=registry,
        )
        self._seconds = Histogram(
            "cac_rpc_duration_seconds",
            "Time to answer an RPC, streams aside.",
            ["method"],
            buckets=BUCKETS,
            registry=registry,
        )

    def observer(self, method: str, *, timed: bool) -> Callable[[str, float], None]:
        """Return a function that records the status code and the seconds of one method's RPCs."""
        counters = {code: self._requests.labels(method, code) for code in CODES}
        histogram = self._seconds.labels(method) if timed else None

        def observe(code: str, seconds: float) -> None:
            counters[code].inc()
            if histogram:
                histogram.observe(seconds)

        return observe
