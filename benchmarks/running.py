"""Runs one solver on one problem in a process of its own, and checks its answer independently."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from benchmarks import check

RESULTS = Path(__file__).parent / "results"
KEPT = (
    "profit",
    "upper_bound",
    "gap",
    "optimal",
    "seconds",
    "trace",
    "guarantee",
    "bin_weight",
    "first_come_profit",
    "accepted_calls",
)


def problem_file(name, write):
    """Return the path of a problem, writing it first if this run has not."""
    path = RESULTS / "problems" / f"{name.replace(' --', '_').replace(' ', '_')}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".part").open("w") as file:
            write(file)
        path.with_suffix(".part").rename(path)
    return path


def workload(description):
    command = [sys.executable, "-m", "benchmarks.workload", *description.split()]
    return problem_file(description, lambda file: subprocess.run(command, stdout=file, check=True))


def _measure(command, problem):
    """The check has a process of its own too, so that this one's memory never counts."""
    answer = problem.with_suffix(f".{os.getpid()}.{time.monotonic_ns()}.answer")
    began = time.perf_counter()
    with answer.open("w") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    if status:
        raise RuntimeError(f"{command} failed")
    wall = time.perf_counter() - began
    verdict = subprocess.check_output([sys.executable, "-m", __name__, problem, answer])
    answer.unlink()
    return json.loads(verdict) | {"wall": wall, "gigabytes": usage.ru_maxrss / 1e6}


def _stopped_by(decision):
    """Count the rejections by what stops their first alternative: "tag", "port", "link", ..."""
    firsts = (each["obstacles"][0] for each in decision["rejected"] if "obstacles" in each)
    return Counter("tag" if o.get("vlan") else o["resource"].partition(" ")[0] for o in firsts)


def ours(problem, *flags, cac=(sys.executable, "-m", "cac_controller")):
    return _measure([*cac, "solve", problem, "--json", *flags], problem)


def peer(name, problem, seconds, python=sys.executable, paths=4):
    return _measure(
        [python, "-m", "benchmarks.peer", name, problem, "--time-limit", seconds, "--paths", paths],
        problem,
    )


def record(suite, **row):
    with (RESULTS / f"{suite}.jsonl").open("a") as file:
        print(json.dumps(row), file=file)
    return row


def print_row(*cells):
    print("|", " | ".join(str(cell) for cell in cells), "|", flush=True)


def print_head(title, *columns):
    print(f"\n## {title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


if __name__ == "__main__":
    problem, decision = (json.loads(Path(name).read_text()) for name in sys.argv[1:])
    check.profit_of(problem, decision)
    kept = {key: decision[key] for key in KEPT if key in decision}
    print(json.dumps(kept | {"stopped_by": _stopped_by(decision)}))
