"""`--method paper`: run the algorithm for the batch's case, and return its answer unpolished."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from cac_controller.capacity.columns import Columns, cover, within_constraints
from cac_controller.capacity.graph import Alternatives
from cac_controller.kernels.arrays import offsets, ranges
from cac_controller.kernels.jit import Ints
from cac_controller.solver.bounds.pricing import Priced, price_briefly
from cac_controller.solver.budget import Budget
from cac_controller.solver.guaranteed import rings, stars, trees
from cac_controller.solver.guaranteed.bins import WHOLE, Bins, Edge, FirstFit, Piece
from cac_controller.solver.guaranteed.cases import Algorithm, Case, recognise
from cac_controller.solver.guaranteed.fractional import Fractional, solve_flows, solve_paths
from cac_controller.solver.guaranteed.local_ratio import Intervals, local_ratio
from cac_controller.solver.guaranteed.rounding import round_randomly
from cac_controller.solver.job import Findings, Job
from cac_controller.solver.packing import Packing, pack
from cac_controller.solver.parameters import COSTS, PAPER, PRICING
from cac_controller.solver.problem import Problem
from cac_controller.solver.programs.program import WORKERS
from cac_controller.solver.search.knapsack import solve_knapsack


class Run(NamedTuple):
    """How a run of the algorithm went. Each note names a step that the time limit cut short."""

    notes: tuple[str, ...] = ()
    bin_weight: float | None = None

    @property
    def complete(self) -> bool:
        return not self.notes


def solve_paper(problem: Problem, budget: Budget) -> Findings:
    """Run the paper's algorithm that suits the problem, and report the ratio that it guarantees."""
    job, case = Job(problem, budget, plain_bound=True), recognise(problem)
    run = _run(job, case) if len(problem.eligible) else Run()
    notes = [f"no guarantee: {case.failed_hypothesis}"] if case.failed_hypothesis else []
    return job.findings(case.algorithm.value, *notes, *run.notes)._replace(
        guarantee=case.ratio if run.complete else None, bin_weight=run.bin_weight
    )


def earn_guarantee(job: Job, case: Case) -> float | None:
    """Return the paper's ratio if the job's answer can be shown to meet it, or else None.

    The job's own bound may prove it. If not, and time is left, this runs the paper's algorithm too.
    """
    if not case.ratio:
        return None
    if job.profit * case.ratio >= job.bound or (job.budget.left > 0 and _run(job, case).complete):
        return case.ratio
    return None


def _run(job: Job, case: Case) -> Run:
    """Run the case's algorithm, and offer its answer to the job."""
    if case.algorithm not in (Algorithm.FPTAS, Algorithm.LINK, Algorithm.LINE):
        WORKERS.prepare()
        return _round_the_lp(job, case, price_briefly(job, PRICING.for_paper))
    packing = price_briefly(job, PRICING.for_paper).relaxation.packing
    if case.algorithm is Algorithm.FPTAS:
        _fptas(job, packing)
    else:
        _local_ratio(job, case, packing)
    if job.budget.interrupted:
        return Run(("the time limit cut the algorithm short, so no guarantee is claimed",))
    return Run()


def _round_the_lp(job: Job, case: Case, priced: Priced) -> Run:
    """Solve the LP, and turn its solution into a whole one.

    If the LP is not solved in time, the rough solution in `priced` is used, with no guarantee.
    """
    budget, (columns, rough) = job.budget, priced
    entries = float(rough.packing.summed(np.ones(priced.slots))[rough.x > 0].sum())
    latest = budget.until(PAPER.most_lp_share) - COSTS.partition_entry * entries
    deadline = max(budget.until(PAPER.least_lp_share), latest)
    if case.algorithm is Algorithm.RINGS:
        exact = solve_flows(job, deadline)
    else:
        exact = solve_paths(job, columns, rough.packing, deadline)
    if exact is not None:
        return _decompose(job, case, exact)
    run = _decompose(job, case, Fractional(columns, rough.x))
    note = (
        "the time limit cut the LP short, so a rough solution of it was used, and no guarantee "
        "is claimed"
    )
    return run._replace(notes=(note, *run.notes))


def _fptas(job: Job, packing: Packing) -> None:
    """Solve one link as a knapsack to within 1 + ε, and offer the answer.

    Each direction of a duplex link is a knapsack of its own.
    """
    problem, chosen, bound = job.problem, [], 0.0
    resource = problem.graph.arcs["resource"][problem.shortest.arcs]
    for members in (np.flatnonzero(resource == each) for each in np.unique(resource)):
        part = packing.take(members).contested()
        if len(part.capacity):
            taken, most = solve_knapsack(
                part, problem.options.epsilon, go_on=lambda _: not job.budget.interrupted
            )
        else:
            taken = part.greedy(np.argsort(-part.profit, kind="stable"))
            most = math.fsum(part.profit[taken])
        chosen.append(members[taken])
        bound += most
    job.offer(problem.shortest.take(np.concatenate(chosen)))
    job.tighten(bound)


def _local_ratio(job: Job, case: Case, packing: Packing) -> None:
    """Run the local ratio algorithm on one link or a line, and offer the answer.

    The two directions lie end to end on one axis. On a line, its links take the place of time.
    """
    problem, columns = job.problem, job.problem.shortest
    alternatives = problem.alternatives[columns.alternative]
    resource = problem.graph.arcs["resource"][columns.arcs[columns.at[:-1]]]
    if case.algorithm is Algorithm.LINK:
        start, end = (alternatives[name] + (resource << 40) for name in ("start", "end"))
    else:
        start, end = _along_the_line(problem, case, alternatives)
    capacity = case.capacity[resource]
    intervals = Intervals(packing.call, start, end, packing.bandwidth / capacity, packing.profit)
    wide = np.flatnonzero(packing.bandwidth > capacity // 2)
    chosen = local_ratio(intervals, wide, packing.greedy, lambda: not job.budget.interrupted)
    job.offer(columns.take(chosen))


def _along_the_line(problem: Problem, case: Case, alternatives: Alternatives) -> tuple[Ints, Ints]:
    """Return where each alternative begins and ends, counted in links."""
    ends = [node for node, degree in case.graph.degree if degree == 1]
    rooted = nx.Graph([(-1, end) for end in ends] + list(case.graph.edges()))
    order = list(nx.dfs_preorder_nodes(rooted, -1))[1:]
    position = np.zeros(len(problem.graph.nodes), np.int64)
    position[order] = np.arange(len(order))
    source, destination = position[alternatives["source"]], position[alternatives["destination"]]
    offset = ((source > destination) & (not problem.topology.arcs[0].link.shared)) * len(order)
    return np.minimum(source, destination) + offset, np.maximum(source, destination) + offset


def _decompose(job: Job, case: Case, fractional: Fractional) -> Run:
    """Turn a fractional solution into whole ones, and offer the best.

    It partitions the solution into bins, or on a general graph rounds it at random.
    """
    problem, is_used = job.problem, fractional.x > 1e-9
    support = np.flatnonzero(is_used & within_constraints(problem.demand, fractional.columns))
    columns, x = fractional.columns.take(support), fractional.x[support].clip(max=1)
    packing = pack(problem.demand, problem.calendar, columns)

    def go_on() -> bool:
        return not job.budget.interrupted

    if case.algorithm is Algorithm.ROUNDING:
        job.offer(columns.take(round_randomly(packing, x, job.rng, go_on)))
        return Run()
    first_fit = FirstFit(packing.capacity.tolist(), go_on)
    pieces = list(pieces_of(problem, case, Fractional(columns, x), packing))
    families = partition(problem, case, pieces, first_fit)
    weight = _offer_best(job, columns, families)
    if case.algorithm is Algorithm.RINGS and case.ratio == rings.RATIO < weight:
        weight, first_fit = partition_on_a_tree(job, case, Fractional(columns, x))
    note = "the time limit cut the partitioning short, so no guarantee is claimed"
    return Run(() if first_fit.complete else (note,), weight)


def _offer_best(job: Job, columns: Columns, families: list[Bins]) -> float:
    """Offer the most profitable bin of each family, and return the total weight of all bins."""
    for bins in families:
        job.offer(columns.take(np.array([piece.column for piece in bins.best()], np.int64)))
    return sum(bins.weight for bins in families)


def partition_on_a_tree(job: Job, case: Case, fractional: Fractional) -> tuple[float, FirstFit]:
    """Cut a tree of rings open into a tree, partition on that tree, and offer the best bin.

    Return the bins' weight, and the `FirstFit` that says whether all pieces were placed.
    """
    problem = job.problem
    columns, depth = rings.on_a_tree(problem, fractional.columns)
    packing = pack(problem.demand, problem.calendar, columns)
    first_fit = FirstFit(packing.capacity.tolist(), lambda: not job.budget.interrupted)
    pieces = list(pieces_of(problem, case, Fractional(columns, fractional.x), packing))
    return _offer_best(job, columns, trees.partition(pieces, first_fit, depth)), first_fit


def partition(problem: Problem, case: Case, pieces: list[Piece], first_fit: FirstFit) -> list[Bins]:
    """Pack pieces into families of bins by the case's algorithm."""
    if case.algorithm is Algorithm.STAR_BCA:
        return stars.partition_bca(pieces, first_fit)
    if case.algorithm is Algorithm.STAR_GCA:
        return stars.partition_gca(pieces, first_fit)
    if case.algorithm is Algorithm.TREE:
        return trees.partition(pieces, first_fit, problem.graph.nodes["depth"].tolist())
    return rings.partition(pieces, first_fit, case.graph)


def pieces_of(
    problem: Problem, case: Case, fractional: Fractional, packing: Packing
) -> Iterator[Piece]:
    """Yield each column of a fractional solution as a `Piece` for the bins."""
    columns, capacity = fractional.columns, case.capacity.tolist()
    used_at, used = (values.tolist() for values in cover(problem.demand, columns)[:2])
    heads, at = problem.graph.arcs["head"][columns.arcs].tolist(), columns.at.tolist()
    counts = packing.high - packing.low
    slots, slots_at = ranges(packing.low, counts), offsets(counts)[packing.at].tolist()
    fields = ["call", "source", "bandwidth", "start", "profit"]
    rows = problem.alternatives[fields][columns.alternative].tolist()
    for n, (call, source, bandwidth, start, profit) in enumerate(rows):
        resources = used[used_at[n] : used_at[n + 1]]
        yield Piece(
            column=n,
            call=call,
            weight=int(fractional.x[n] * WHOLE),
            profit=profit,
            bandwidth=bandwidth,
            start=start,
            nodes=(source, *heads[at[n] : at[n + 1]]),
            edges=tuple(Edge(capacity[resource], resource) for resource in resources),
            slots=slots[slots_at[n] : slots_at[n + 1]].tolist(),
        )
