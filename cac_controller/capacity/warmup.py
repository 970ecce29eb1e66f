"""Loads the kernels that answer single calls."""

from cac_controller.capacity.availability import Outlook
from cac_controller.capacity.placing import Placer
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.loading import loader
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.network import Link, Network

TINY_NETWORK = Network(links=(Link("a", "b", 10, id="a-b"),))
TINY_CALLS = [Call(str(size), (Alternative("a", "b", size, 0, 1, size),)) for size in (4, 7, 8)]


@loader
def warm_up() -> None:
    topology, call = Topology(TINY_NETWORK), TINY_CALLS[0]
    calendar = topology.unbooked.copy()
    calendar.book([0], 0, 1, calendar.least_free([0], 0, 1), 0)
    Placer(topology).place(calendar, call, 0, 0)
    Outlook(topology, calendar, call).widest()
    Outlook(topology, calendar, call).earliest(1)
