"""`--method paper`: run the algorithm for the batch's case, and return its answer unpolished."""

import math
from collections.abc import Iterator

import networkx as nx
import numpy as np

from cac_controller.solver.arrays import ranges
from cac_controller.solver.columns import footprints
from cac_controller.solver.guaranteed import rings, stars, trees
from cac_controller.solver.guaranteed.bins import WHOLE, Bins, Edge, FirstFit, Piece
from cac_controller.solver.guaranteed.cases import Algorithm, Case, recognise
from cac_controller.solver.guaranteed.local_ratio import Intervals, local_ratio
from cac_controller.solver.guaranteed.relaxation import Fractional, solve_flows, solve_paths
from cac_controller.solver.guaranteed.rounding import round_randomly
from cac_controller.solver.job import Job
from cac_controller.solver.knapsack import solve_knapsack
from cac_controller.solver.packing import Packing, pack
from cac_controller.solver.pricing import price
from cac_controller.solver.program import WORKERS


def solve_paper(job: Job) -> None:
    case = recognise(job)
    job.algorithm, job.grain = case.algorithm.value, 0.0  # report the LP's bound as it is
    if case.lapse:
        job.notes.append(f"no guarantee: {case.lapse}")
    if not len(job.eligible) or _run(job, case):
        job.guarantee = case.ratio


def inherit_guarantee(job: Job, case: Case) -> None:
    """Claim the paper's ratio if the job's own bound proves it; else run the paper's algorithm
    too."""
    if case.ratio and not job.guarantee:
        notes = len(job.notes)
        if job.profit * case.ratio >= job.bound or (job.budget.left > 0 and _run(job, case)):
            job.guarantee = case.ratio
        job.bin_weight = None
        del job.notes[notes:]


def _run(job: Job, case: Case) -> bool:
    """Offer the algorithm's answer. Return whether it ran to its end."""
    if case.algorithm not in (Algorithm.FPTAS, Algorithm.LINK, Algorithm.LINE):
        WORKERS.prepare()
    columns, rough = price(
        job, min(job.budget.until(0.3), job.budget.used + 2 + 1e-5 * len(job.wishes))
    )
    if case.algorithm is Algorithm.FPTAS:
        _fptas(job, rough.packing)
    elif case.algorithm in (Algorithm.LINK, Algorithm.LINE):
        _local_ratio(job, case, rough.packing)
    else:
        spare = 3e-5 * float(rough.packing.summed(np.ones(len(rough.y)))[rough.x > 0].sum())
        mark = max(job.budget.until(0.3), job.budget.until(0.9) - spare)
        exact = (
            solve_flows(job, mark)
            if case.algorithm is Algorithm.RINGS
            else solve_paths(job, columns, rough.packing, mark)
        )
        if exact is None:
            job.notes.append(
                "the time limit cut the LP short, so a rough solution of it was used, and no "
                "guarantee is claimed"
            )
        return _decompose(job, case, exact or Fractional(columns, rough.x)) and exact is not None
    if job.budget.interrupted:
        job.notes.append("the time limit cut the algorithm short, so no guarantee is claimed")
    return not job.budget.interrupted


def _fptas(job: Job, packing: Packing) -> None:
    """Each direction of a duplex link is a knapsack of its own."""
    resource, chosen, bound = job.demand.graph.arcs["resource"][job.shortest.arcs], [], 0.0
    for members in (np.flatnonzero(resource == each) for each in np.unique(resource)):
        part = packing.take(members).contested()
        if len(part.capacity):
            taken, most = solve_knapsack(
                part, job.options.epsilon, go_on=lambda _: not job.budget.interrupted
            )
        else:
            taken = part.first_fit(np.argsort(-part.profit, kind="stable"))
            most = math.fsum(part.profit[taken])
        chosen.append(members[taken])
        bound += most
    job.offer(job.shortest.take(np.concatenate(chosen)))
    job.tighten(bound)


def _local_ratio(job: Job, case: Case, packing: Packing) -> None:
    """Lay the directions end to end on one axis. On a line, its links take the place of time."""
    arcs, columns = job.demand.graph.arcs, job.shortest
    wishes, resource = job.wishes[columns.wish], arcs["resource"][columns.arcs[columns.at[:-1]]]
    if case.algorithm is Algorithm.LINK:
        start, end = (wishes[name] + (resource << 40) for name in ("start", "end"))
    else:
        ends = [node for node, degree in case.graph.degree if degree == 1]
        position = np.zeros(len(job.demand.graph.nodes), np.int64)
        order = list(
            nx.dfs_preorder_nodes(
                nx.Graph([(-1, end) for end in ends] + list(case.graph.edges())), -1
            )
        )[1:]
        position[order] = np.arange(len(order))
        source, destination = position[wishes["source"]], position[wishes["destination"]]
        backward = (source > destination) & (not job.topology.arcs[0].link.shared)
        start, end = (
            pick(source, destination) + backward * len(order) for pick in (np.minimum, np.maximum)
        )
    capacity = case.capacity[resource]
    intervals = Intervals(packing.call, start, end, packing.bandwidth / capacity, packing.profit)
    wide = np.flatnonzero(packing.bandwidth > capacity // 2)
    job.offer(
        columns.take(
            local_ratio(intervals, wide, packing.first_fit, lambda: not job.budget.interrupted)
        )
    )


def _decompose(job: Job, case: Case, fractional: Fractional) -> bool:
    support = np.flatnonzero(fractional.x > 1e-9)
    columns, x = fractional.columns.take(support), fractional.x[support].clip(max=1)
    packing = pack(job.demand, job.calendar, columns)
    if case.algorithm is Algorithm.ROUNDING:
        job.offer(
            columns.take(round_randomly(packing, x, job.rng, lambda: not job.budget.interrupted))
        )
        return True
    first_fit = FirstFit(packing.capacity.tolist(), lambda: not job.budget.interrupted)
    families = partition(
        job, case, list(pieces_of(job, case, Fractional(columns, x), packing)), first_fit
    )
    for bins in families:
        job.offer(columns.take(np.array([piece.column for piece in bins.best()], np.int64)))
    job.bin_weight = sum(bins.weight for bins in families)
    if not first_fit.complete:
        job.notes.append("the time limit cut the partitioning short, so no guarantee is claimed")
    return first_fit.complete


def partition(job: Job, case: Case, pieces: list[Piece], first_fit: FirstFit) -> list[Bins]:
    if case.algorithm is Algorithm.STAR_BCA:
        return stars.partition_bca(pieces, first_fit)
    if case.algorithm is Algorithm.STAR_GCA:
        return stars.partition_gca(pieces, first_fit)
    if case.algorithm is Algorithm.TREE:
        return trees.partition(pieces, first_fit, job.demand.graph.nodes["depth"].tolist())
    return rings.partition(pieces, first_fit, case.graph)


def pieces_of(job: Job, case: Case, fractional: Fractional, packing: Packing) -> Iterator[Piece]:
    columns, capacity = fractional.columns, case.capacity.tolist()
    used_at, used = (values.tolist() for values in footprints(job.demand, columns))
    heads, at = job.demand.graph.arcs["head"][columns.arcs].tolist(), columns.at.tolist()
    counts = packing.high - packing.low
    slots, slots_at = (
        ranges(packing.low, counts),
        np.append(0, np.cumsum(counts))[packing.at].tolist(),
    )
    for n, (call, _, source, _, bandwidth, start, _, profit) in enumerate(
        job.wishes[columns.wish].tolist()
    ):
        yield Piece(
            column=n,
            call=call,
            weight=int(fractional.x[n] * WHOLE),
            profit=profit,
            bandwidth=bandwidth,
            start=start,
            nodes=(source, *heads[at[n] : at[n + 1]]),
            edges=tuple(
                Edge(capacity[resource], resource) for resource in used[used_at[n] : used_at[n + 1]]
            ),
            slots=slots[slots_at[n] : slots_at[n + 1]].tolist(),
        )
