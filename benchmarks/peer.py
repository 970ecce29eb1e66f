"""Decide a problem the way an operator would without this product; print the decision.

    python -m benchmarks.peer PEER PROBLEM.json [--time-limit S] [--paths K]

first-come  arrival order, first alternative and shortest path that fits
greedy      the same, in order of profit per share of capacity used
highs, cbc, cp-sat  the integer program over each pair's K shortest paths

`trace` lists (seconds, profit) for each improvement. `seconds` leaves out reading and model
building, in the peer's favour. Needs numpy, scipy and networkx, and
highspy, pulp or ortools. Keep ortools in an environment of its own.
"""

import argparse
import json
import time
from collections import defaultdict, namedtuple
from functools import cache
from itertools import islice
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

from benchmarks.check import capacities, resources

Column = namedtuple("Column", "call alternative path profit bandwidth start end resources")


def list_columns(problem, limits, hops, paths):
    graph = nx.DiGraph(list(hops))

    @cache
    def routes(source, destination):
        if not hops:
            return [[source, destination]]
        if not nx.has_path(graph, source, destination):
            return []
        return list(islice(nx.shortest_simple_paths(graph, source, destination), paths))

    columns = []
    for number, call in enumerate(problem["calls"]):
        for index, alternative in enumerate(call["alternatives"]):
            for path in routes(alternative["source"], alternative["destination"]):
                used = resources(alternative, path, limits, hops)
                if all(alternative["bandwidth"] <= limits[resource] for resource in used):
                    span = alternative["start"], alternative["start"] + alternative["duration"]
                    columns.append(
                        Column(
                            number,
                            index,
                            path,
                            alternative["profit"],
                            alternative["bandwidth"],
                            *span,
                            used,
                        )
                    )
    return columns


def capacity_rows(columns, limits):
    """Return (bandwidth matrix, capacities), a row for each maximal overlap that can overflow."""
    users = defaultdict(list)
    for index, column in enumerate(columns):
        for resource in column.resources:
            users[resource].append((index, column.start, column.end, column.bandwidth))
    blocks, tops = [], []
    for resource, rows in users.items():
        index, start, end, bandwidth = np.array(rows).T
        starts = np.unique(start)
        starts = starts[np.unique(np.searchsorted(starts, end) - 1)]
        low, high = np.searchsorted(starts, start), np.searchsorted(starts, end)
        length = high - low
        row = np.arange(length.sum()) - np.repeat(length.cumsum() - length - low, length)
        block = sparse.csr_array(
            (np.repeat(bandwidth, length), (row, np.repeat(index, length))),
            shape=(len(starts), len(columns)),
        )
        blocks.append(block[block.sum(axis=1) > limits[resource]])
        tops += [limits[resource]] * blocks[-1].shape[0]
    return sparse.vstack(blocks, format="csr"), np.array(tops, dtype=np.int64)


def program(columns, limits):
    """Return the packing program A x <= b in small integers, one-per-call rows last."""
    matrix, tops = capacity_rows(columns, limits)
    unit = np.gcd.reduce([column.bandwidth for column in columns])
    matrix.data //= unit
    calls = np.array([column.call for column in columns])
    one_each = sparse.csr_array((np.ones_like(calls), (calls, np.arange(len(calls)))))
    bounds = np.concatenate([tops // unit, np.ones(one_each.shape[0], dtype=np.int64)])
    return sparse.vstack([matrix, one_each], format="csr"), bounds


def rows_of(matrix, bounds):
    for low, high, bound in zip(matrix.indptr, matrix.indptr[1:], bounds.tolist(), strict=False):
        if low < high:
            yield matrix.indices[low:high].tolist(), matrix.data[low:high].tolist(), bound


def first_fit(columns, matrix, bounds, args):
    matrix, free, chosen = matrix.tocsc(), bounds.copy(), []
    order = range(len(columns))
    started = time.perf_counter()
    if args.peer == "greedy":
        share = matrix.T @ np.where(bounds > 1, 1 / np.maximum(bounds, 1), 0)
        order = np.argsort(
            [-c.profit / (s + 1e-9) for c, s in zip(columns, share, strict=False)], kind="stable"
        )
    for index in order:
        span = slice(*matrix.indptr[index : index + 2])
        if (free[matrix.indices[span]] >= matrix.data[span]).all():
            free[matrix.indices[span]] -= matrix.data[span]
            chosen.append(index)
    return chosen, None, time.perf_counter() - started


def highs(columns, matrix, bounds, args):
    import highspy

    count, solver = len(columns), highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", args.time_limit)
    solver.addVars(count, np.zeros(count), np.ones(count))
    solver.changeColsCost(count, np.arange(count), [-float(c.profit) for c in columns])
    floors = np.full(len(bounds), -np.inf)
    solver.addRows(
        len(bounds), floors, bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    solver.changeColsIntegrality(count, np.arange(count), np.ones(count, dtype=np.uint8))
    solver.cbMipImprovingSolution.subscribe(
        lambda event: args.trace.append(
            (time.perf_counter() - started, -event.data_out.objective_function_value)
        )
    )
    started = time.perf_counter()
    solver.run()
    seconds, info = time.perf_counter() - started, solver.getInfo()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    chosen = np.flatnonzero(np.array(solver.getSolution().col_value) > 0.5) if found else []
    return chosen, -info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else None, seconds


def cbc(columns, matrix, bounds, args):
    import pulp

    model = pulp.LpProblem("admission", pulp.LpMaximize)
    take = [pulp.LpVariable(f"x{index}", cat="Binary") for index in range(len(columns))]
    model += pulp.LpAffineExpression(zip(take, (column.profit for column in columns), strict=False))
    for indices, values, bound in rows_of(matrix, bounds):
        model += (
            pulp.LpAffineExpression(zip((take[i] for i in indices), values, strict=False)) <= bound
        )
    started = time.perf_counter()
    model.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=args.time_limit, threads=2))
    found = model.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
    chosen = [index for index, x in enumerate(take) if found and (x.value() or 0) > 0.5]
    return chosen, None, time.perf_counter() - started


def cp_sat(columns, matrix, bounds, args):
    from ortools.sat.python import cp_model

    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    take = [model.new_bool_var("") for _ in columns]
    for indices, values, bound in rows_of(matrix, bounds):
        model.add(cp_model.LinearExpr.weighted_sum([take[i] for i in indices], values) <= bound)
    model.maximize(cp_model.LinearExpr.weighted_sum(take, [c.profit for c in columns]))
    solver.parameters.max_time_in_seconds = args.time_limit
    solver.parameters.num_workers = 8  # its full portfolio needs eight, whatever the cores

    class Tracer(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self):
            args.trace.append((self.wall_time, self.objective_value))

    if solver.solve(model, Tracer()) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return [], None, solver.wall_time
    chosen = [index for index, x in enumerate(take) if solver.value(x)]
    return chosen, solver.best_objective_bound, solver.wall_time


PEERS = {
    "first-come": first_fit,
    "greedy": first_fit,
    "highs": highs,
    "cbc": cbc,
    "cp-sat": cp_sat,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--time-limit", type=float, default=60.0)
    parser.add_argument("--paths", type=int, default=4)
    args = parser.parse_args(namespace=argparse.Namespace(trace=[]))
    problem = json.loads(args.problem.read_text())
    limits, hops = capacities(problem["network"])
    columns = list_columns(problem, limits, hops, args.paths)
    chosen, bound, seconds = PEERS[args.peer](columns, *program(columns, limits), args)
    names = [call["id"] for call in problem["calls"]]
    taken = {columns[index].call: columns[index] for index in chosen}
    decision = {
        "profit": sum(column.profit for column in taken.values()),
        "bound_over_paths": bound,
        "seconds": round(seconds, 3),
        "trace": args.trace,
        "accepted": [
            {"call": names[c.call], "alternative": c.alternative, "path": c.path}
            for c in taken.values()
        ],
        "rejected": [{"call": name} for number, name in enumerate(names) if number not in taken],
    }
    print(json.dumps(decision))


if __name__ == "__main__":
    main()
