"""A day's calls as they arrive, over gRPC: in 25 batches of a second each, or one by one.

Each figure is the profit of what stands at the end, over that of first come. An independent check
confirms that it all fits, and that no call that was accepted has been lost.
"""

import argparse
import tempfile
from pathlib import Path

from msgspec.structs import replace

from benchmarks import check
from benchmarks.running import print_head, print_row
from benchmarks.workload import generate
from tests.support.builders import values_of
from tests.support.service import Process

INPUTS, BATCHES = ["hose 10000", "mesh 5000"], 25
WAYS = {
    "fixed": {},
    "priced": {"priced": True},
    "paths move": {"movable": "path"},
    "alternatives move": {"movable": "alternative"},
    "singly, re-packed": {"movable": "alternative", "singly": True},
}


def profit_of(client, name, problem):
    booked = [(r.call.id, r.reservation) for r in client.list_calls(name, state="reserved")]
    accepted = [{"call": id, "alternative": r.alternative, "path": r.path} for id, r in booked]
    rejected = [{"call": r.call.id} for r in client.list_calls(name, state="rejected")]
    profit = sum(reservation.profit for _, reservation in booked)
    check.profit_of(problem, {"profit": profit, "accepted": accepted, "rejected": rejected})
    return profit


def earned(client, problem, *, priced=False, movable=None, singly=False, method="auto"):
    network, calls = values_of(problem)
    client.apply_network(name := "day", network)
    if priced:
        client.set_admission_policy(name, "congestion-pricing", price_batches=True)
    accepted, size = 0, len(calls) // BATCHES
    for first in range(0, len(calls), size):
        some = [replace(call, movable=movable) for call in calls[first : first + size]]
        if singly:
            accepted += sum(bool(client.admit_call(name, call).reservation) for call in some)
        else:
            client.submit_calls(name, some)
        accepted += client.commit_batch(name, time_limit=1, method=method).summary.accepted
    assert accepted == len(list(client.list_calls(name, state="reserved")))
    profit = profit_of(client, name, problem)
    client.delete_network(name, force=True)
    return profit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[3, 4, 5])
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
    args = parser.parse_args()
    print_head("Profit ÷ first come", "input", "seed", *args.ways)
    with (
        tempfile.TemporaryDirectory() as folder,
        Process(f"{folder}/cac.db", Path(folder, "log")) as server,
        server.client() as client,
    ):
        for name, seed in ((name, seed) for name in INPUTS for seed in args.seeds):
            problem, cells = generate(f"{name} --seed {seed}"), []
            base = earned(client, problem, method="first-come")
            for way in args.ways:
                is_moot = way == "paths move" and "hoses" in problem["network"]
                cells.append(
                    "–" if is_moot else f"{earned(client, problem, **WAYS[way]) / base:.3f}"
                )
            print_row(f"`{name}`", seed, *cells)


if __name__ == "__main__":
    main()
