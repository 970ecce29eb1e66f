"""Loads the kernels that answer single calls."""

from cac_controller.capacity.availability import Availability
from cac_controller.capacity.calendar import Amounts
from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.loading import loader
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.network import Link, Network
from cac_controller.model.outcomes import Reason

TINY_NETWORK = Network(links=(Link("a", "b", 10, id="a-b"),))
TINY_CALLS = [Call(str(size), (Alternative("a", "b", size, 0, 1, size),)) for size in (4, 7, 8)]


@loader
def warm_up() -> None:
    """Run each of those kernels once on a tiny network, so that no request waits for it to load."""
    topology, call = Topology(TINY_NETWORK), TINY_CALLS[0]
    calendar, placer = topology.unbooked.copy(), Placer(topology)
    calendar.book(Amounts.on(0, 10), 0, 1, 0)
    calendar.fits_until(Amounts.on(0, 10), 0, 1)
    calendar.during(0, 1).free_from(0)
    calendar.clamped().timeline(0, 0, 1)
    placer.place(calendar, PlacementRequest(call, 0, 0))
    placer.explain(calendar, PlacementRequest(call, 0, 0), Reason.OUTBID)
    leg_planner = placer.leg_planner(calendar, call, 0)
    leg_planner.cover(0, 1, None, leg_planner.cover(0, 1, None, ()))
    list(Availability(Room(topology, calendar), call, calendar.moments).widest())
