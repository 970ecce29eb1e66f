"""The edge's Prometheus series. Counters go on through changes of the rules."""

from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge

from cac_controller.edge import marking
from cac_controller.edge.kernel import Count, Queued
from cac_controller.edge.port import (
    BEST_EFFORT,
    CONTROL,
    ETHERNET_BYTES,
    TRANSIT,
    TRANSIT_VOICE,
    USUAL_MTU,
    Port,
)
from cac_controller.edge.streams import Due

COUNTERS = {
    "cac_edge_passed_bytes_total": "Bytes of the frames that were sent.",
    "cac_edge_dropped_bytes_total": "Bytes dropped. Of a queue, its drops times the mean size.",
    "cac_edge_remarked_bytes_total": "Bytes re-marked to 0: excess, or forged best effort.",
}
GAUGES = {
    "cac_edge_reservations": "Active calls that are enforced.",
    "cac_edge_unenforced_calls": "Active calls that are not, as for lack of a match.",
    "cac_edge_reserved_ratio": "The enforced rates, as a share of the interface's.",
    "cac_edge_in_sync": "1 while it follows the controller and the kernel is in step, else 0.",
}
PLACE = ("network", "node", "interface")
TRAFFIC = (*PLACE, "traffic", "class")


class Traffic:
    """Turns the kernel's counts, which come and go with the streams, into totals by class."""

    def __init__(self, registry: CollectorRegistry, place: tuple[str, str, str]) -> None:
        self._place = place
        self._passed, self._dropped, self._remarked = (
            Counter(name, help, TRAFFIC, registry=registry) for name, help in COUNTERS.items()
        )
        self._labels: dict[int, tuple[str, ...]] = {}
        self._largest: Mapping[int, int] = {}
        self._counts: Mapping[str, Count] = {}
        self._classes: Mapping[int, Queued] = {}

    def follow(self, streams: Mapping[int, str], largest: Mapping[int, int]) -> None:
        """Set the traffic class of each stream's queue, by its number, and forget other queues.

        `largest` has the size above which each queue splits a packet, before it drops any of it.
        """
        self._largest = largest
        kinds = {
            CONTROL: ("control", ""),
            BEST_EFFORT: ("best_effort", ""),
            TRANSIT: ("transit", ""),
            TRANSIT_VOICE: ("transit", ""),
        }
        kinds |= {number: ("reserved", name) for number, name in streams.items()}
        self._labels = {number: (*self._place, *kind) for number, kind in kinds.items()}
        for labels in set(self._labels.values()):
            for counter in (self._passed, self._dropped, self._remarked):
                counter.labels(*labels)  # so that a rate has a zero to start from
        self._classes = {n: queued for n, queued in self._classes.items() if n in kinds}
        kept = {name for number in kinds for name in _counters_of(number)}
        self._counts = {name: count for name, count in self._counts.items() if name in kept}

    def note(self, counts: Mapping[str, Count], classes: Mapping[int, Queued]) -> None:
        """Add to the totals what the kernel has counted since the last reading."""

        def counted(name: str) -> Count:
            return Count(*_since(counts.get(name, Count()), self._counts.get(name, Count())))

        for number, labels in self._labels.items():
            offered, remarked, policed = map(counted, _counters_of(number))
            sent, dropped = _since(
                classes.get(number, Queued()), self._classes.get(number, Queued())
            )
            mean = offered.bytes / offered.packets if offered.packets else USUAL_MTU
            size = min(mean + ETHERNET_BYTES, self._largest.get(number, 0))
            lost = round(dropped * size) + policed.bytes + policed.packets * ETHERNET_BYTES
            amounts = sent, lost, remarked.bytes
            for counter, amount in zip(
                (self._passed, self._dropped, self._remarked), amounts, strict=True
            ):
                if amount:
                    counter.labels(*labels).inc(amount)
        self._counts, self._classes = counts, classes


def _counters_of(number: int) -> tuple[str, str, str]:
    """Return the names of what was offered to a class, re-marked for it, and dropped before it."""
    dropped = marking.dropped_counter(number)
    if number == BEST_EFFORT:
        return marking.UNRESERVED, marking.FORGED, dropped
    return marking.offered_counter(number), marking.excess_counter(number), dropped


def _since(now: tuple[int, int], before: tuple[int, int]) -> tuple[int, int]:
    """Return how much two counts have grown. If one fell, the kernel began them again at zero."""
    first, second = now[0] - before[0], now[1] - before[1]
    return (first, second) if min(first, second) >= 0 else now


class Gauges:
    """The gauges that show how many calls are enforced, and whether the edge is in sync."""

    def __init__(self, registry: CollectorRegistry, place: tuple[str, str, str]) -> None:
        self._enforced, self._unenforced, self._reserved, self.in_sync = (
            Gauge(name, help, PLACE, registry=registry).labels(*place)
            for name, help in GAUGES.items()
        )

    def show(self, port: Port, due: Due) -> None:
        self._enforced.set(due.enforced)
        self._unenforced.set(due.unenforced)
        self._reserved.set(sum(stream.rate for stream in due.streams) / port.rate)
