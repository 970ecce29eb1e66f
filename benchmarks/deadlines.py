"""What the solver gives for its time: in a moment, on large meshes, with circuits, and
beside the release."""

import argparse
import json
import random
from concurrent.futures import ThreadPoolExecutor

from benchmarks.running import RESULTS, ours, peer, print_head, print_row, problem_file, workload
from benchmarks.solver import PEER_SECONDS, RACES
from tests.support.release import Release

DAYS = RACES[:5]
MOMENT_SECONDS, PROVING_SECONDS = 0.6, 30
LARGE_MESHES = [
    ("mesh 20000 --nodes 500", 10),
    ("mesh 20000 --nodes 500", 60),
    ("mesh 100000 --nodes 1000", 120),
]
CIRCUITS, CIRCUIT_SECONDS = "mesh 2000 --circuits", 10
T0 = 2_051_222_400


def moment(seeds):
    """HiGHS, the best of the peers on these inputs, searches on one core. So two runs share."""
    print_head(f"Ours in {MOMENT_SECONDS} s ÷ HiGHS in {PEER_SECONDS} s", "input", *seeds)
    cases = {(name, seed): workload(f"{name} --seed {seed}") for name in DAYS for seed in seeds}
    with ThreadPoolExecutor(2) as threads:
        answers = threads.map(lambda problem: peer("highs", problem, PEER_SECONDS), cases.values())
        theirs = dict(zip(cases, answers, strict=True))
    for name in DAYS:
        ratios = [
            ours(cases[name, seed], "--time-limit", MOMENT_SECONDS)["profit"]
            / theirs[name, seed]["profit"]
            for seed in seeds
        ]
        print_row(f"`{name}`", *(f"{ratio:.3f}" for ratio in ratios))


def gaps(seeds):
    print_head(f"Gaps after {PROVING_SECONDS} s", "input", "seed", "release", "now", "÷ release")
    release, flags = Release(RESULTS / "release").install(), ("--time-limit", PROVING_SECONDS)
    for name, seed in ((name, seed) for seed in seeds for name in DAYS):
        problem = workload(f"{name} --seed {seed}")
        then, now = ours(problem, *flags, cac=release.cac)["gap"], ours(problem, *flags)["gap"]
        print_row(f"`{name}`", seed, f"{then:.2%}", f"{now:.2%}", f"{now / then:.2f}")


def meshes(seeds):
    print_head("Large meshes", "input", "seed", "limit", "took", "÷ first come", "gap", "memory")
    for name, limit in LARGE_MESHES:
        for seed in seeds:
            result = ours(problem := workload(f"{name} --seed {seed}"), "--time-limit", limit)
            first_come = (
                result["first_come_profit"]
                or (ours(problem, "--method", "first-come", "--time-limit", 600)["profit"])
            )
            print_row(
                f"`{name}`",
                seed,
                f"{limit} s",
                f"{result['seconds']:.1f} s",
                f"{result['profit'] / first_come:.3f}",
                f"{result['gap']:.1%}",
                f"{result['gigabytes']:.1f} GB",
            )


def circuits(seeds):
    print_head(f"Circuits in {CIRCUIT_SECONDS} s", "input", "seed", "÷ first come", "gap")
    for seed in seeds:
        result = ours(workload(f"{CIRCUITS} --seed {seed}"), "--time-limit", CIRCUIT_SECONDS)
        gain = result["profit"] / result["first_come_profit"]
        print_row(f"`{CIRCUITS}`", seed, f"{gain:.3f}", f"{result['gap']:.1%}")


def _one_resource(seed, network, count, seconds):
    """Write calls from a to b whose profit is their bandwidth, and which start within some time."""
    rng = random.Random(seed)

    def call(id):
        size, start = rng.randint(10**6, 10**8), T0 + rng.randrange(seconds)
        when = {"start": start, "duration": rng.randint(600, 7200)}
        wanted = {"source": "a", "destination": "b", "bandwidth": size, "profit": size, **when}
        return {"id": str(id), "alternatives": [wanted]}

    problem = {"network": network, "calls": [call(id) for id in range(count)]}
    return problem_file(f"dense {count} {seed}", lambda file: json.dump(problem, file))


def limits(seeds):
    print_head("Time taken ÷ the limit, at worst", "input", *(f"{each} s" for each in (2, 5)))
    hoses = {"hoses": [{"node": node, "ingress": 10**12, "egress": 10**12} for node in "ab"]}
    link = {"links": [{"a": "a", "b": "b", "capacity": 5 * 10**10}]}
    inputs = {
        "100,000 at once on two hoses": [_one_resource(s, hoses, 100_000, 1) for s in seeds],
        "50,000 over a day on one link": [_one_resource(s, link, 50_000, 86_400) for s in seeds],
    }
    for name in ("hose 100000", "tree 100000", "mesh 20000 --nodes 500", "mesh 100000"):
        inputs[f"`{name}`"] = [workload(f"{name} --seed {seed}") for seed in seeds]
    for name, problems in inputs.items():
        worst = [
            max(ours(problem, "--time-limit", limit)["seconds"] for problem in problems) / limit
            for limit in (2, 5)
        ]
        print_row(name, *(f"{ratio:.2f}" for ratio in worst))


SUITES = {suite.__name__: suite for suite in (moment, gaps, meshes, circuits, limits)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[3, 4, 5])
    args = parser.parse_args()
    ours(workload("hose 50"))  # compile the kernels
    for name in args.suites:
        SUITES[name](args.seeds)


if __name__ == "__main__":
    main()
