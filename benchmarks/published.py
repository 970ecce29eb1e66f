"""Print a published benchmark instance as a problem file.

python -m benchmarks.published {temporal-knapsack,knapsack,hard-knapsack,disjoint-paths} FILE
"""

import json
import sys

from benchmarks.workload import MIDNIGHT


def problem(links, calls):
    """Links are (a, b, capacity), and calls (source, destination, weight, start, end, profit)."""
    return {
        "network": {
            "links": [{"a": a, "b": b, "capacity": size, "shared": True} for a, b, size in links]
        },
        "calls": [
            {
                "id": f"c{number}",
                "alternatives": [
                    {
                        "source": source,
                        "destination": destination,
                        "bandwidth": weight,
                        "start": MIDNIGHT + start,
                        "duration": end - start,
                        "profit": profit,
                    }
                ],
            }
            for number, (source, destination, weight, start, end, profit) in enumerate(calls)
        ],
    }


def one_link(capacity, items):
    calls = [("a", "b", int(w), int(start), int(end), int(p)) for p, w, start, end in items]
    return problem([("a", "b", int(capacity))], calls)


def temporal_knapsack(rows):
    return one_link(rows[1][0], rows[2 : 2 + int(rows[0][0])])


def knapsack(rows):
    return one_link(rows[0][1], [(p, w, 0, 1) for p, w in rows[1 : 1 + int(rows[0][0])]])


def hard_knapsack(rows):
    return one_link(rows[-1][0], [(p, w, 0, 1) for _, p, w in rows[1:-1]])


def disjoint_paths(rows):
    count = int(rows[0][1])
    edges = sorted({tuple(sorted(row[:2])) for row in rows[1 : 1 + count]})
    return problem(
        [(a, b, 1) for a, b in edges], [(s, t, 1, 0, 1, 1) for s, t in rows[2 + count :]]
    )


READERS = {
    reader.__name__.replace("_", "-"): reader
    for reader in (temporal_knapsack, knapsack, hard_knapsack, disjoint_paths)
}


def read(kind, path):
    with open(path) as lines:
        return READERS[kind]([line.split() for line in lines if line.strip()])


def main():
    if len(sys.argv) != 3 or sys.argv[1] not in READERS:
        sys.exit(__doc__)
    print(json.dumps(read(*sys.argv[1:])))


if __name__ == "__main__":
    main()
