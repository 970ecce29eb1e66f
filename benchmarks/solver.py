"""The solver beside its peers, on the same inputs in one run. Every answer is checked.

Prints Markdown tables, and writes the raw figures and a plot to benchmarks/results.
"""

import argparse
import csv
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import published
from benchmarks.running import (
    RESULTS,
    ours,
    peer,
    print_head,
    print_row,
    problem_file,
    record,
    workload,
)

RACES = [
    "hose 10000",
    "hose 10000 --grid 1",
    "tree 5000",
    "rings 2000",
    "mesh 5000",
    "hose 1000",
    "hose 5000 --at-once",
]
PAPER = [
    *("hose 2000 --at-once --unit", "hose 2000 --at-once", "hose 2000 --unit", "hose 2000"),
    *("tree 2000 --at-once --unit --shared", "tree 2000 --at-once --unit"),
    *("rings 1000 --at-once --unit --shared", "rings 1000 --at-once --unit", "mesh 1000"),
]
OUR_SECONDS, PEER_SECONDS = 6, 60


def profit_at(result, seconds):
    return max((profit for time, profit in result["trace"] if time <= seconds), default=0)


def race(args):
    """HiGHS searches on one core, so two of its runs share the machine. The others have it all."""
    columns = [
        "first come",
        "greedy",
        "HiGHS 60 s",
        "CP-SAT 60 s",
        "CBC 6 s",
        "ours 6 s",
        "÷ best at 60 s",
        "÷ best at 6 s",
        "gap",
    ]
    print_head("Against the peers", "input", "seed", *columns)
    cases = [(name, seed) for seed in args.seeds for name in RACES]
    for pair in (cases[first : first + 2] for first in range(0, len(cases), 2)):
        problems = [workload(f"{name} --seed {seed}") for name, seed in pair]
        with ThreadPoolExecutor(2) as threads:
            by_highs = list(
                threads.map(lambda problem: peer("highs", problem, PEER_SECONDS), problems)
            )
        for (name, seed), problem, highs in zip(pair, problems, by_highs, strict=True):
            solvers = {"HiGHS": highs, "CP-SAT": peer("cp-sat", problem, PEER_SECONDS, args.cp_sat)}
            simple = {kind: peer(kind, problem, 1)["profit"] for kind in ("first-come", "greedy")}
            cbc = peer("cbc", problem, OUR_SECONDS)["profit"] if name == "hose 1000" else None
            limits = (0.5, 1, 2, OUR_SECONDS) if seed == args.seeds[0] else (OUR_SECONDS,)
            runs = [ours(problem, "--time-limit", limit) for limit in limits]
            record(
                "race", input=name, seed=seed, solvers=solvers, simple=simple, cbc=cbc, ours=runs
            )
            profit, profits = runs[-1]["profit"], [each["profit"] for each in solvers.values()]
            early = max(profit_at(each, OUR_SECONDS) for each in solvers.values())
            figures = [
                f"{value:,.0f}" if value else "–"
                for value in (*simple.values(), *profits, cbc, profit)
            ]
            ratios = [
                f"{profit / other:.4f}" if other else "none found"
                for other in (max(profits), early)
            ]
            print_row(f"`{name}`", seed, *figures, *ratios, f"{runs[-1]['gap']:.2%}")
    plot()


def plot():
    import matplotlib.pyplot as plt

    rows = [json.loads(line) for line in (RESULTS / "race.jsonl").read_text().splitlines()]
    rows = [row for row in rows if row["seed"] == rows[0]["seed"]]
    figure, grid = plt.subplots(2, 4, figsize=(13, 5.5), layout="constrained")
    for row, axes in zip(rows, grid.flat, strict=False):
        bound = min(run["upper_bound"] for run in row["ours"])
        axes.plot(
            *zip(*[(run["seconds"], run["profit"] / bound) for run in row["ours"]], strict=True),
            "o-",
            label="cac solve",
        )
        for name, result in row["solvers"].items():
            points = [*result["trace"], (max(result["seconds"], PEER_SECONDS), result["profit"])]
            axes.step(
                [time for time, _ in points],
                [profit / bound for _, profit in points],
                where="post",
                label=name,
            )
        for (name, profit), style in zip(row["simple"].items(), (":", "--"), strict=True):
            axes.axhline(profit / bound, color="grey", linestyle=style, label=name)
        axes.set(
            title=row["input"],
            xscale="log",
            xlim=(0.3, 80),
            ylim=(0.68, 1.01),
            xlabel="seconds",
            ylabel="profit ÷ upper bound",
        )
    grid.flat[-1].axis("off")
    grid.flat[-1].legend(*grid.flat[0].get_legend_handles_labels(), loc="center")
    figure.savefig(RESULTS / "profit-against-time.png", dpi=90)


def scale(args):
    print_head(
        "Large batches",
        "input",
        "seed",
        "asked for",
        "gap",
        "solving",
        "whole command",
        "peak memory",
    )
    runs = [(size, seed, ("--time-limit", 30)) for size in (10_000, 100_000) for seed in args.seeds]
    runs += [
        (size, args.seeds[0], ("--time-limit", 300, "--target-gap", 0.025))
        for size in (100_000, 1_000_000)
    ]
    for size, seed, flags in runs:
        result = record(
            "scale",
            size=size,
            seed=seed,
            flags=flags,
            **ours(workload(f"hose {size} --seed {seed}"), *flags),
        )
        seconds = [f"{result[key]:.1f} s" for key in ("seconds", "wall")]
        print_row(
            f"`hose {size}`",
            seed,
            " ".join(map(str, flags)),
            f"{result['gap']:.2%}",
            *seconds,
            f"{result['gigabytes']:.2f} GB",
        )


def small(_):
    print_head(
        "Small batches, with the default limit",
        "input",
        "proved optimal",
        "median",
        "slowest",
        "largest gap",
    )
    for size in (50, 100, 200):
        results = [
            record("small", size=size, **ours(workload(f"hose {size} --seed {seed}")))
            for seed in range(10)
        ]
        seconds = sorted(result["seconds"] for result in results)
        proved, gap = (
            sum(result["optimal"] for result in results),
            max(result["gap"] for result in results),
        )
        print_row(
            f"`hose {size}`",
            f"{proved} of 10",
            f"{seconds[5]:.1f} s",
            f"{seconds[-1]:.1f} s",
            f"{gap:.2%}",
        )


def instances(args):
    if not args.data:
        return
    print_head(
        "Published instances, 10 s",
        "set",
        "instance",
        "reference",
        "ours",
        "below it",
        "our bound",
        "solving",
    )
    with (args.data / "optima.csv").open() as file:
        optima = {row["instance"]: int(row["optimum"]) for row in csv.DictReader(file)}
    for kind in published.READERS:
        for path in sorted((args.data / kind).iterdir()):
            problem = problem_file(
                path.name,
                lambda file, kind=kind, path=path: json.dump(published.read(kind, path), file),
            )
            reference = optima.get(path.name) or peer("highs", problem, 10, paths=32)["profit"]
            result = record(
                "instances",
                instance=path.name,
                reference=reference,
                **ours(problem, "--time-limit", 10),
            )
            figures = (
                f"{result['profit']:,.0f}",
                f"{1 - result['profit'] / reference:.6%}",
                f"{result['upper_bound']:,.0f}",
            )
            print_row(kind, path.name, f"{reference:,}", *figures, f"{result['seconds']:.1f} s")


def paper(args):
    print_head(
        "The paper's algorithms",
        "input",
        "worst case",
        "bin weight",
        "profit ÷ LP bound",
        "solving",
    )
    for name in PAPER:
        result = record(
            "paper",
            input=name,
            **ours(workload(f"{name} --seed {args.seeds[0]}"), "--method", "paper"),
        )
        worst, weight = (
            f"{result[key]:.4g}" if result[key] else "–" for key in ("guarantee", "bin_weight")
        )
        print_row(
            f"`{name}`",
            worst,
            weight,
            f"{result['profit'] / result['upper_bound']:.3f}",
            f"{result['seconds']:.1f} s",
        )


def partitioning(_):
    subprocess.run([sys.executable, "-m", "benchmarks.partitioning"], check=True)


SUITES = {suite.__name__: suite for suite in (race, scale, small, instances, paper, partitioning)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument(
        "--seeds", nargs="+", type=int, default=[0, 3], help="1 and 2 were used for tuning"
    )
    parser.add_argument(
        "--cp-sat", default=".venv-cp-sat/bin/python", help="a Python with OR-Tools"
    )
    parser.add_argument(
        "--data", type=Path, help="a folder of published instances, with optima.csv"
    )
    args = parser.parse_args()
    ours(workload("hose 50"))  # compile the kernels
    for name in args.suites:
        (RESULTS / f"{name}.jsonl").unlink(missing_ok=True)
        SUITES[name](args)


if __name__ == "__main__":
    main()
