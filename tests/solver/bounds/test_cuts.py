import itertools

import numpy as np
from hypothesis import given

from benchmarks.workload import generate
from cac_controller import Network
from cac_controller.solver.bounds.cuts import Cutter
from tests.solver.jobs import matrix, priced_job, tiny_calls
from tests.support import oracle
from tests.support.builders import hoses, links, values_of


@given(tiny_calls(["ab", "ac", "cb"]))
def test_no_cut_excludes_a_feasible_solution(calls):
    job, priced = priced_job(Network(hoses=hoses("abc", 10)), calls)
    cutter, packing = Cutter(job, priced), priced.relaxation.packing
    cutter.tighten(100, 3)
    cuts, dense = cutter.relaxation.cuts, matrix(packing)
    for choice in itertools.product(
        *([-1, *range(*ends)] for ends in itertools.pairwise(packing.first))
    ):
        x = np.isin(np.arange(len(packing.call)), choice)
        if (dense @ x <= packing.capacity).all():
            assert packing.profit @ x <= job.bound
            for cut, (first, stop) in enumerate(itertools.pairwise(cuts.at)):
                assert cuts.weight[first:stop] @ x[cuts.column[first:stop]] <= cuts.limit[cut]


def test_cuts_tighten_the_bound():
    job, priced = priced_job(*values_of(generate("hose 300")))
    loose = job.bound
    Cutter(job, priced).tighten(100, 10)
    assert job.bound < 0.98 * loose


@given(tiny_calls(["ab", "ac", "cb"]))
def test_cuts_on_a_mesh_hold_for_every_path(calls):
    network = Network(links("ab", "ac", "cb", "ad", "db", capacity=9, shared=True))
    job, priced = priced_job(network, calls := calls[:5])
    Cutter(job, priced).tighten(100, 5)
    assert oracle.optimum(network, calls) <= job.bound


def test_cuts_tighten_the_bound_on_rings():
    job, priced = priced_job(*values_of(generate("rings 150")))
    loose = job.bound
    Cutter(job, priced).tighten(100, 10)
    assert job.bound < 0.99 * loose
