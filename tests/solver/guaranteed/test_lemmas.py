"""The lemmas themselves, on arbitrary feasible fractional points rather than LP vertices."""

import itertools
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cac_controller.capacity.columns import columns_of
from cac_controller.capacity.topology import Topology
from cac_controller.solver.guaranteed import stars
from cac_controller.solver.guaranteed.bins import WHOLE, Edge, FirstFit, Piece
from cac_controller.solver.guaranteed.cases import Algorithm, recognise
from cac_controller.solver.guaranteed.fractional import Fractional
from cac_controller.solver.guaranteed.paper import partition, pieces_of
from cac_controller.solver.packing import pack
from tests.solver.guaranteed.rows import PARTITIONED
from tests.solver.jobs import job_for
from tests.support import oracle
from tests.support.randomness import examples

COPIES = 8


def fractional_point(network, calls, rng):
    """Return (call, reservation, x) for a maximal feasible point, in eighths."""
    options = [
        (c, p)
        for c in calls
        for p in oracle.placements(network, c)
        if oracle.feasible(network, [(c, p)])
    ]
    load, copies = Counter(), Counter()
    for call, place in rng.choices(options, k=6 * len(options)):
        takes = {
            (r, t): (place.bandwidth, most)
            for t in range(place.start, place.end)
            for r, most in oracle.limits(network, call, place, t).items()
        }
        takes[call.id] = 1, 1
        if all(load[key] + amount <= COPIES * most for key, (amount, most) in takes.items()):
            load.update({key: amount for key, (amount, _) in takes.items()})
            copies[call, place] += 1
    return [
        (call, place, copies[call, place] / COPIES)
        for call, place in options
        if copies[call, place]
    ]


def decomposed(row, seed):
    rng = random.Random(seed)
    network, calls = row.problem(rng, 25)
    point, topology = fractional_point(network, calls, rng), Topology(network)
    problem = job_for(network, calls).problem
    arc = {(arc.link.id, arc.tail): number for number, arc in enumerate(topology.arcs)}
    columns = columns_of(
        [
            (
                problem.demand.first[int(c.id)] + p.alternative,
                [arc[hop] for hop in zip(p.links, p.path, strict=False)],
            )
            for c, p, _ in point
        ]
    )
    case, packing = recognise(problem), pack(problem.demand, problem.calendar, columns)
    pieces = list(
        pieces_of(problem, case, Fractional(columns, np.array([x for *_, x in point])), packing)
    )
    return (
        network,
        point,
        case,
        partition(problem, case, pieces, FirstFit(packing.capacity.tolist())),
    )


@pytest.mark.parametrize("name", PARTITIONED)
@settings(max_examples=examples(8))
@given(st.integers(0, 10**6))
def test_bins_are_feasible_cover_the_point_and_weigh_at_most_the_ratio(name, seed):
    network, point, case, families = decomposed(PARTITIONED[name], seed)
    assert case.ratio == pytest.approx(PARTITIONED[name].ratio_on(network))
    covered, profits = Counter(), []
    for bins in families:
        edges = sorted({end for _, taken in bins.placed for stretch in taken for end in stretch})
        for start, end in itertools.pairwise(edges):
            members = [point[piece.column][:2] for piece in bins.at(start)]
            assert oracle.feasible(network, members)
            assert len({call.id for call, _ in members}) == len(members)
            covered.update({piece.column: (end - start) / WHOLE for piece in bins.at(start)})
            profits.append(sum(place.profit for _, place in members))
    assert [covered[column] for column in range(len(point))] == [x for *_, x in point]
    assert sum(bins.weight for bins in families) <= case.ratio
    assert max(sum(piece.profit for piece in bins.best()) for bins in families) == max(profits)
    assert max(profits) * case.ratio >= sum(place.profit * x for _, place, x in point)


@pytest.mark.parametrize("name", PARTITIONED)
@settings(max_examples=examples(4))
@given(st.integers(0, 10**6))
def test_weighted_bins_equal_first_fit_of_whole_copies(name, seed):
    """The discretised form of §2.2 is the oracle."""
    network, point, _, families = decomposed(PARTITIONED[name], seed)
    for bins in families:
        whole = [[] for _ in range(70 * COPIES)]
        for piece, _ in bins.placed:
            call, place, x = point[piece.column]
            room = (
                each
                for each in whole
                if all(c != call for c, _ in each)
                and oracle.feasible(network, [*each, (call, place)])
            )
            for chosen in itertools.islice(room, round(x * COPIES)):
                chosen.append((call, place))
        for index, members in enumerate(whole[: round(bins.weight * COPIES) + 1]):
            assert [
                point[piece.column][:2] for piece in bins.at(index * WHOLE // COPIES)
            ] == members


@pytest.mark.parametrize("name", PARTITIONED)
@settings(max_examples=examples(8))
@given(st.integers(0, 10**6))
def test_the_order_has_the_property_that_its_proof_uses(name, seed):
    network, point, case, families = decomposed(PARTITIONED[name], seed)
    pieces = [[piece for piece, _ in bins.placed] for bins in families]
    if case.algorithm is Algorithm.STAR_GCA:
        assert all(one.start <= other.start for one, other in itertools.pairwise(pieces[0]))
    elif case.algorithm is Algorithm.STAR_BCA:
        large = [2 * piece.bandwidth > piece.edges[0].capacity for piece in pieces[0]]
        assert large == sorted(large, reverse=True)
        for earlier, later in itertools.combinations(pieces[1], 2):
            assert min(later.edges) != max(earlier.edges)  # on a narrow edge, all earlier are large
    else:  # a few links meet every earlier path that meets this one
        paths = [set(point[piece.column][1].links) for piece in pieces[0]]
        few = 2 if case.algorithm is Algorithm.TREE else 4
        for index, path in enumerate(paths):
            met = [earlier for earlier in paths[:index] if earlier & path]
            candidates = itertools.combinations(
                path if few == 2 else [k.id for k in network.links],
                min(few, len(path)) if few == 2 else few,
            )
            assert any(all(earlier & set(chosen) for earlier in met) for chosen in candidates)


def test_group_3_in_the_wrong_order_has_no_constant_ratio():
    """A piece fills its narrow edge. Pieces of every lower level leave crumbs there first, each
    in the bins that its own crumbs pushed it to, so each level needs bins beyond all the last."""
    capacity, pieces = [], []

    def add(level, wide):
        narrow = Edge(1000**level, len(capacity))
        capacity.append(narrow.capacity)
        for lower in range(level):
            add(lower, narrow)
        edges, slots = (narrow, wide), (narrow.resource, wide.resource)
        pieces.append(
            Piece(
                len(pieces), len(pieces), WHOLE * 9 // 10, 1.0, narrow.capacity, 0, (), edges, slots
            )
        )

    capacity.append(1000**8)
    add(7, Edge(capacity[0], 0))
    assert all(stars.group(piece) == 3 for piece in pieces)
    assert FirstFit(capacity)(pieces).weight == pytest.approx(8 * 0.9)
    assert stars.figure_2(pieces, FirstFit(capacity)).weight == pytest.approx(2 * 0.9)
