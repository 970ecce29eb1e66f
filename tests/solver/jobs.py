"""Jobs in mid-solve, and plain statements to check their kernels against."""

import numpy as np
from hypothesis import strategies as st

from cac_controller import Call
from cac_controller.capacity.topology import Topology
from cac_controller.model.options import SolveOptions
from cac_controller.solver.bounds.pricing import price
from cac_controller.solver.budget import Budget
from cac_controller.solver.job import Job
from cac_controller.solver.problem import Asked, posed
from tests.support.strategies import alternatives


def job_for(network, calls):
    topology, options = Topology(network), SolveOptions(work=100)
    budget = Budget(options)
    return Job(posed(topology, topology.unbooked, Asked(calls), options, budget), budget)


def priced_job(network, calls):
    job = job_for(network, calls)
    return job, price(job, 100)


def matrix(packing):
    dense = np.zeros((len(packing.capacity), len(packing.call)))
    for column in range(len(packing.call)):
        for entry in range(*packing.at[column : column + 2]):
            dense[packing.low[entry] : packing.high[entry], column] = packing.bandwidth[column]
    return dense


def tiny_calls(ends, **options):
    choices = st.lists(alternatives(ends=st.sampled_from(ends), **options), min_size=1, max_size=2)
    return st.lists(choices, min_size=4, max_size=7).map(
        lambda all: [Call(str(n), tuple(w)) for n, w in enumerate(all)]
    )
