"""Loads the kernels that decide a batch, by running a tiny one through them all."""

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.columns import columns_of
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.capacity.warmup import TINY_CALLS, TINY_NETWORK
from cac_controller.kernels.loading import loader
from cac_controller.model.network import Network, Port
from cac_controller.model.options import Method, SolveOptions
from cac_controller.solver.bounds.cuts import Cutter
from cac_controller.solver.bounds.negotiating import Negotiation
from cac_controller.solver.bounds.pricing import price_and_round
from cac_controller.solver.budget import Budget
from cac_controller.solver.decide import decide, replan
from cac_controller.solver.job import Job
from cac_controller.solver.moving import move_steps
from cac_controller.solver.problem import Asked, posed
from cac_controller.solver.problem.compressing import compressed
from cac_controller.solver.problem.rivals import CONTESTED
from cac_controller.solver.search.annealing import Annealer
from cac_controller.solver.search.beam import Beam
from cac_controller.solver.search.merging import merged
from cac_controller.solver.search.neighbourhoods import restrict
from cac_controller.solver.tags.exchanging import exchanged


@loader
def warm_up() -> None:
    """Compile or load the solver's kernels, so that no solve spends its time limit on that."""
    topology, options = Topology(TINY_NETWORK), SolveOptions(Method.FIRST_COME, time_limit=3600)
    decide(topology, topology.unbooked, TINY_CALLS, options)
    budget = Budget(options)
    job = Job(posed(topology, topology.unbooked, Asked(TINY_CALLS), options, budget), budget)
    priced = price_and_round(job, 1.0)
    Cutter(job, priced).tighten(job.budget.until(1.0), 1)
    packing, prices = priced.relaxation.packing, priced.relaxation.y
    annealed = Annealer(packing, prices).run(2, 0, lambda done, _: done, priced.rounded())
    Beam(packing, prices).run(2, lambda: False)
    restrict(packing, merged(packing, annealed, annealed), annealed)
    _warm_up_meshes()
    _warm_up_series()
    _warm_up_tags()


def _warm_up_tags() -> None:
    """Load the kernels for tags, with calls that all ask for the same one."""
    one = replace(TINY_CALLS[0].alternatives[0], ingress_port="port", ingress_vlan="1")
    topology = Topology(replace(TINY_NETWORK, ports=(Port(one.source, "port", one.bandwidth),)))
    calls = [replace(call, alternatives=(one,)) for call in TINY_CALLS]
    budget = Budget(options := SolveOptions(work=1e-3, time_limit=3600))
    problem = posed(topology, topology.unbooked, Asked(calls), options, budget)
    if tags := problem.tags:
        is_contested = tags.ends.peeled(np.arange(len(calls)), 1) == CONTESTED
        exchanged(problem, problem.start, tags, is_contested, budget)


def _warm_up_series() -> None:
    """Load the kernels that compress time, with a series on a link that is partly booked."""
    topology, call = Topology(TINY_NETWORK), TINY_CALLS[0]
    room, one = Room(topology, topology.unbooked.copy()), call.alternatives[0]
    room.book(call, topology.reservation(call, 0, [0]), 0)
    series = replace(one, occurrences=((one.start, one.end), (one.end + 1, one.end + 2)))
    demand = topology.demand([replace(call, alternatives=(series,))])
    compressed(demand, room.calendar, keep_congestion=False)


def _warm_up_meshes() -> None:
    """Load the kernels for meshes and moves, with a call that moves between two parallel links."""
    (link,), options = TINY_NETWORK.links, SolveOptions(work=1e-3)
    topology = Topology(Network((link, replace(link, id="other", capacity=5))))
    movable, pending = TINY_CALLS[0], TINY_CALLS[1:]
    room = Room(topology, topology.unbooked.copy())
    room.book(movable, place := topology.reservation(movable, 0, [0]), 0)
    for calls in (pending, []):
        replan(*room, Asked(calls, [(movable, place)], [1e-9] * len(calls)), options)
    budget = Budget(options)
    problem = posed(*room, Asked([], [(movable, place)]), options, budget)
    move_steps(problem, columns_of([(0, [1])]))
    budget, crowd = Budget(SolveOptions(work=1)), Asked(TINY_CALLS * 2)  # which needs cuts
    job = Job(posed(topology, topology.unbooked, crowd, options, budget), budget)
    Cutter(job, price_and_round(job, 1.0)).tighten(budget.until(1.0), 1)
    Negotiation(job).run(budget.used + 1e-4)
