"""Abilene's measured day (Yin Zhang) as calls on hoses, through a live controller.

python -m benchmarks.abilene FILE, where FILE has 288 lines of 12 × 12 five-minute volumes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import check
from benchmarks.running import print_head, print_row
from benchmarks.workload import MIDNIGHT
from cac_controller import Alternative, Call, Hose
from tests.support.service import Process

SLOTS, SECONDS = 12, 3600


def day(path, share):
    """Each pair asks for its peak in each hour, worth its Gbit/s, or else for half of both.

    A hose side gets a share of the most that is asked of it in any hour.
    """
    rates = np.loadtxt(path).reshape(-1, SLOTS, 12, 12).max(axis=1) * 800 / 300_000 * 1000
    rates = np.ceil(rates * (1 - np.eye(12))).astype(int)
    sides = zip(rates.sum(axis=2).max(axis=0), rates.sum(axis=1).max(axis=0), strict=True)
    hoses = [
        Hose(f"n{node}", int(share * inward), int(share * outward))
        for node, (inward, outward) in enumerate(sides)
    ]
    calls = []
    for (hour, a, b), rate in np.ndenumerate(rates):
        start = MIDNIGHT + hour * SECONDS
        alternatives = [
            Alternative(f"n{a}", f"n{b}", part, start, SECONDS, part / 1e9)
            for part in (int(rate), int(rate) // 2)
            if part
        ]
        calls += [Call(f"{hour}h-{a}-{b}", tuple(alternatives))] if alternatives else []
    return hoses, calls


def checked_profit(hoses, records, profit):
    fields = Alternative.__struct_fields__
    problem = {
        "network": {
            "hoses": [{"node": h.node, "ingress": h.ingress, "egress": h.egress} for h in hoses]
        },
        "calls": [
            {
                "id": r.call.id,
                "alternatives": [{f: getattr(w, f) for f in fields} for w in r.call.alternatives],
            }
            for r in records
        ],
    }
    accepted = [
        {"call": r.call.id, "alternative": r.reservation.alternative}
        for r in records
        if r.reservation
    ]
    rejected = [{"call": r.call.id} for r in records if not r.reservation]
    return check.profit_of(problem, {"profit": profit, "accepted": accepted, "rejected": rejected})


def main():
    print_head(
        "Abilene's day, 10 s", "hoses ÷ peak", "calls", "asked", "first come", "ours", "upper bound"
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        Process(f"{folder}/cac.db", Path(folder, "log")) as server,
        server.client() as client,
    ):
        for share in (0.4, 0.7):
            (hoses, calls), name = day(sys.argv[1], share), f"abilene-{share}"
            client.set_hose_limits(name, hoses)
            client.submit_calls(name, calls)
            summary = client.commit_batch(name, time_limit=10).summary
            profit = checked_profit(hoses, list(client.list_calls(name)), summary.profit)
            figures = (
                sum(call.best_profit for call in calls),
                summary.first_come_profit,
                profit,
                summary.upper_bound,
            )
            print_row(share, f"{len(calls):,}", *(f"{figure:.2f}" for figure in figures))


if __name__ == "__main__":
    main()
