"""Places one call at a time against a live calendar, without booking it."""

import math

import numpy as np

from cac_controller.capacity.calendar import Calendar, Steps
from cac_controller.capacity.explain import explain
from cac_controller.capacity.routing import Scratch, find_route, scratch_for
from cac_controller.capacity.tolls import CONGESTION, NO_TOLLS, Tolls
from cac_controller.capacity.topology import Alternatives, Graph, Topology
from cac_controller.kernels.jit import kernel_brief
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Reason, Rejection, Reservation

CONGESTION_BASE = 30.0
"""How steeply the congestion price grows: μ in Awerbuch, Azar and Plotkin's cost μ^load − 1."""


class Placer:
    """Holds the scratch space for one topology, so it serves one thread."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._scratch = scratch_for(topology.graph_for(("", "", None)))
        capacities = np.array([each.capacity for each in topology.resources.resources], np.float64)
        self._congestion = NO_TOLLS._replace(
            mode=CONGESTION, scale=capacities, base=CONGESTION_BASE
        )

    def place(
        self, calendar: Calendar, call: Call, now: int, earliest: int, worth: float = 0.0
    ) -> Reservation | Rejection:
        """Return the alternative and path that leave the most profit, or why there is none.

        An alternative that started at `earliest` or later only needs room from `now` on. With a
        `worth` per bit-second on a full resource, the call must also pay for congestion.
        """
        topology, scratch = self.topology, self._scratch
        demand = topology.demand([call])
        tolls = Tolls(*self._congestion[:-1], worth) if worth else NO_TOLLS
        best, hops = _best(
            demand.graph, demand.alternatives, calendar.steps, tolls, now, earliest, scratch
        )
        if best >= 0:
            return topology.reservation(call, best, scratch.route[:hops].tolist() if hops else ())
        count, both = len(demand.alternatives), (calendar, calendar)
        return explain(
            topology,
            demand,
            np.arange(count),
            [count],
            both,
            now,
            tolls,
            scratch,
            Reason.PRICED_OUT,
        )[0]


@kernel_brief
def _best(
    graph: Graph,
    alternatives: Alternatives,
    steps: Steps,
    tolls: Tolls,
    now: int,
    earliest: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """Return the best alternative or -1, and the hops of its route, left in the scratch."""
    best, surplus, routed, hops = -1, -1.0, -1, -1
    for index in range(len(alternatives)):
        alternative = alternatives[index]
        if alternative.start >= earliest and alternative.end > now:
            alternative.start = max(alternative.start, now)
            if alternative.profit > surplus:
                routed = index
                hops, cost = find_route(
                    graph, steps, tolls, alternative, alternative.profit, scratch
                )
                if hops >= 0 and alternative.profit - cost > surplus:
                    best, surplus = index, alternative.profit - cost
    if 0 <= best != routed:
        hops, _ = find_route(graph, steps, tolls, alternatives[best], math.inf, scratch)
    return best, hops
