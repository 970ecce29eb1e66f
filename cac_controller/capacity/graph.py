"""The arrays in which kernels read a network and its calls. `topology` builds them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import ALWAYS
from cac_controller.kernels.jit import Ints

NO_LIMIT = 2**62
HOSES, FOREST, MESH = range(3)
UNPROTECTED, BY_LINK, BY_NODE, BY_RISK = range(4)

ALTERNATIVE = np.dtype(
    [(name, np.int32) for name in ("call", "profile", "source", "destination")]
    + [(name, np.int64) for name in ("bandwidth", "start", "end")]
    + [("profit", np.float64), ("reverse", np.int64), ("first", np.int32), ("stop", np.int32)]
    + [(name, np.int32) for name in ("ingress_port", "egress_port", "claims", "claims_stop")]
)
"""An alternative, in numbers. An end that the network no longer has is -1. It runs at the graph's
`times[first:stop]`, as far as those lie within [start, end). A port is the number of its inward
resource, or -1 for none. If the call cannot use one of its ports, its source is -1. On any route it
also takes the graph's `claims[claims:claims_stop]`."""
Alternatives = NDArray[Any]
PORT_FIELDS = ("ingress_port", "egress_port")

CLAIM = np.dtype([(name, np.int64) for name in ("resource", "start", "end", "amount")])
"""An amount of a resource during an interval of its own. A batch states contested tags so."""

NODE = np.dtype(
    [(name, np.int64) for name in ("ingress", "egress", "first", "stop", "depth", "up")]
)
"""A node: the resources of its hose or else -1, its outgoing arcs from `first` to `stop`, and its
`depth` and its arc `up` towards the root in a spanning forest."""
ARC = np.dtype(
    [(name, np.int64) for name in ("tail", "head", "resource", "latency", "reverse")]
    + [(name, np.int64) for name in ("rank", "is_drained")]
)
"""One direction of a link. `reverse` is the arc in the other direction. A route is *shorter* than
another if its arcs have a lower sum of `rank`, which `ranking` defines."""
PROFILE = np.dtype(
    [(name, np.int64) for name in ("quota", "max_hops", "max_latency", "protection", "is_pinned")]
    + [(name, np.int64) for name in ("strict", "layers", "banned", "stop", "via_stop")]
)
"""A call's tenant, class and path constraints, in numbers. Calls that agree in those share one.

`strict` is its own number. If it lets a movable call stay on a drained link, it is the number of
the profile that does not.

The last four fields index the graph's `lists`. `lists[layers:banned]` are 0, for a resource itself,
and then the offsets of its class pools. `lists[banned:stop]` are the arcs that it must avoid, in
order, or if it `is_pinned` the only ones that it may use. `lists[stop:via_stop]` are its waypoints.
"""


class Graph(NamedTuple):
    """A network and the profiles of some calls, as the router reads them.

    A *risk* is something that two paths may be forbidden to share. Nodes are numbered first, then
    links, then risk groups.

    shape: HOSES without links, FOREST where no pair of nodes has two paths, and else MESH.
    nodes, arcs, profiles: arrays of NODE, ARC and PROFILE.
    lists: the lists of numbers that the profiles point into.
    risks: arc a has `risks[risks[a]:risks[a + 1]]`, which are its head, its link and its groups.
    risk_count: how many risks there are.
    hop: what one hop adds to a rank. `rank // hop` leaves out the latency.
    times: ALWAYS, and then the start and the end of each occurrence of each series.
    trees: in a batch, shortest-path trees, each with the rank of every node's route to its root.
    tree_of: the number of the tree whose root is each node, or -1.
    claims: an array of CLAIM.
    shortest_only: whether to search only among the routes with the least metric and hops.
    """

    shape: int
    nodes: NDArray[Any]
    arcs: NDArray[Any]
    profiles: NDArray[Any]
    lists: Ints
    risks: Ints
    risk_count: int
    hop: int
    times: Ints = ALWAYS
    trees: Ints = np.zeros(0, np.int64)
    tree_of: Ints = np.zeros(0, np.int64)
    claims: NDArray[Any] = np.zeros(0, CLAIM)
    shortest_only: bool = False


class Demand(NamedTuple):
    """Some calls as arrays, with their graph.

    Call c has the alternatives from `first[c]` to `first[c + 1]`.
    """

    graph: Graph
    alternatives: Alternatives
    first: Ints
