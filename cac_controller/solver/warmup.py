"""Loads the kernels that decide a batch, by running a tiny one through them all."""

from cac_controller.capacity.topology import Topology
from cac_controller.capacity.warmup import TINY_CALLS, TINY_NETWORK
from cac_controller.kernels.loading import loader
from cac_controller.model.options import Method, SolveOptions
from cac_controller.solver.bounds.cuts import Cutter
from cac_controller.solver.bounds.pricing import price_and_round
from cac_controller.solver.budget import Budget
from cac_controller.solver.decide import decide
from cac_controller.solver.job import Job
from cac_controller.solver.problem import Problem
from cac_controller.solver.search.annealing import Annealer
from cac_controller.solver.search.beam import Beam
from cac_controller.solver.search.merging import merged
from cac_controller.solver.search.neighbourhoods import restrict


@loader
def warm_up() -> None:
    topology, options = Topology(TINY_NETWORK), SolveOptions(Method.FIRST_COME, time_limit=3600)
    decide(topology, topology.unbooked, TINY_CALLS, options)
    job = Job(Problem(topology, topology.unbooked, TINY_CALLS, 0, options), Budget(options))
    priced = price_and_round(job, 1.0)
    Cutter(job, priced).tighten(job.budget.until(1.0), 1)
    packing, prices = priced.relaxation.packing, priced.relaxation.y
    annealed = Annealer(packing, prices).run(2, 0, lambda done, _: done)
    Beam(packing, prices).run(2, lambda: False)
    restrict(packing, merged(packing, annealed, annealed), annealed)
