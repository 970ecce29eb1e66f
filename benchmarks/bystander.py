"""What one caller's heaviest requests do to another tenant, on the same network and on another.

The bystander admits a small call on each network, and asks for liveness, every 20 ms from a
process of its own. Its slowest admission in a case is compared with its median just before.

A case that `grows` its windows or its occurrences first runs with a tenth of them, on another
server, so that the costs can be compared. A second table has every figure that has a target.
"""

import argparse
import itertools
import multiprocessing
import statistics
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from grpc_health.v1 import health_pb2, health_pb2_grpc

from benchmarks import disturbances, long_series, many_windows
from benchmarks.running import print_head, print_row
from benchmarks.scene import BUSY, MOST_WAIT, Scene
from benchmarks.workload import MIDNIGHT
from cac_controller import Alternative, Call, Client
from cac_controller.model.callers import Role
from cac_controller.server.callers import grant
from tests.support.builders import hoses
from tests.support.postgres import Postgres
from tests.support.service import CAC, Process, channel_to

PAUSE_SECONDS = 0.02
CALM_SECONDS = 2
LATER = MIDNIGHT + 400 * 86_400
"""When the bystander's calls are, so that they compete with nobody."""
MOST_GROWTH = 15
"""The most that ten times the windows or the occurrences may cost, as a multiple."""

CASES = {
    case.__name__: case for case in (*disturbances.CASES, *many_windows.CASES, *long_series.CASES)
}


def stand_by(address, token, targets, pipe):
    """Answer each message on the pipe with the latencies since the last one."""
    client, numbers = Client(address, token=token, retry_for=0), itertools.count()
    health = health_pb2_grpc.HealthStub(channel_to(address))

    def admit(network, ends):
        number = next(numbers)
        asked = Alternative(*ends, 1, LATER + number, 1)
        assert client.admit_call(network, Call(f"b{number}", (asked,))).call.tenant

    probes = {name: lambda target=target: admit(*target) for name, target in targets.items()}
    probes["liveness"] = lambda: health.Check(health_pb2.HealthCheckRequest(service="liveness"))
    latencies, turns = {name: [] for name in probes}, {name: threading.Lock() for name in probes}

    def keep_probing(name):
        while True:
            with turns[name]:
                began = time.perf_counter()
                try:
                    probes[name]()
                    latencies[name].append(time.perf_counter() - began)
                except Exception:
                    latencies[name].append(float("inf"))
            time.sleep(PAUSE_SECONDS)

    for name in probes:
        threading.Thread(target=keep_probing, args=[name], daemon=True).start()
    while pipe.recv():
        taken = {}
        for name, turn in turns.items():
            with turn:  # so that a probe that is under way counts
                taken[name], latencies[name] = latencies[name], []
        pipe.send(taken)


@contextmanager
def bystander(address, token, targets):
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    process = spawn.Process(target=stand_by, args=(address, token, targets, theirs))
    process.start()

    def latencies():
        ours.send(True)
        return ours.recv()

    try:
        latencies()
        yield latencies
    finally:
        process.kill()


@contextmanager
def scene_for(case, postgres, size, share):
    """Start a server on a new ledger, with the `flags` that a case asks for."""
    with ExitStack() as stack:
        # /tmp may live in memory
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=".")))
        database = postgres.new_database() if postgres else f"{folder}/cac.db"
        access, offset, command = folder / "access.json", folder / "offset", CAC
        tokens = {"ops": grant(access, "ops", Role.ADMIN, "", "")}
        for name in ("crowd", "neighbour", "bystander"):
            tokens[name] = grant(access, name, Role.BROKER, name, "")
        if getattr(case, "moves_clock", False):
            offset.touch()
            command = [sys.executable, "-m", "tests.system.rigged", offset, "none"]
        flags = ["--access-file", access, "--max-rate", "1000000", *getattr(case, "flags", ())]
        server = stack.enter_context(Process(database, folder / "log", *flags, command=command))
        admin, crowd, neighbour = (
            stack.enter_context(server.client(token=tokens[name], timeout=600))
            for name in ("ops", "crowd", "neighbour")
        )
        admin.set_hose_limits("other", hoses("ab", 10**9))
        yield Scene(admin, crowd, neighbour, server, tokens, database, offset, size, share)


def disturb(case, scene):
    """Run a case beside the bystander, and return its row of the first table."""
    title, ends = next(steps := case(scene))
    targets = {"same": (BUSY, ends), "other": ("other", "ab")}
    with bystander(scene.server.address, scene.tokens["bystander"], targets) as latencies:
        time.sleep(CALM_SECONDS / 2)
        latencies()
        time.sleep(CALM_SECONDS)
        calm = {name: statistics.median(times) for name, times in latencies().items()}
        scene.median, began = calm["same"], time.perf_counter()
        remark = next(steps)
        seconds = time.perf_counter() - began
        time.sleep(2 * PAUSE_SECONDS)  # so that even the shortest case has a probe of each kind
        slowest = {name: max(times) for name, times in latencies().items()}
    for name, who in (("same", "another tenant"), ("other", "another network")):
        scene.compare(f"slowest wait ÷ median, {who}", slowest[name], calm[name], most=MOST_WAIT)
    return (
        title,
        f"{seconds:.1f} s",
        f"{1000 * calm['same']:.1f} ms",
        *(f"{slowest[name] / calm[name]:.0f} ×" for name in ("same", "other")),
        f"{1000 * slowest['liveness']:.0f} ms",
        remark,
    )


def run_case(case, postgres, size):
    """Print a case's row, and return its figures."""
    small_costs = {}
    if grows := getattr(case, "grows", None):
        with scene_for(case, postgres, size, 0.1) as scene:
            disturb(case, scene)
        small_costs = scene.costs
    with scene_for(case, postgres, size, 1) as scene:
        print_row(*disturb(case, scene))
    for name, (small, unit) in small_costs.items():
        large, _ = scene.costs[name]
        measured = f"{large:.3g} ÷ {small:.3g} {unit}"
        scene.note(f"ten times the {grows}: {name}", measured, large / small, most=MOST_GROWTH)
    return scene.figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--databases", nargs="+", default=["SQLite", "PostgreSQL"])
    parser.add_argument("--size", type=float, default=1.0, help="scales each case, such as 0.1")
    args = parser.parse_args()
    for kind in args.databases:
        columns = "case", "takes", "calm median", "slowest, same", "slowest, other", "liveness", ""
        print_head(f"A bystander on {kind}", *columns)
        with ExitStack() as stack:
            postgres = stack.enter_context(Postgres()) if kind == "PostgreSQL" else None
            figures = {name: run_case(CASES[name], postgres, args.size) for name in args.cases}
        print_head(f"Targets on {kind}", "case", "figure", "measured", "ratio", "target")
        for name, found in figures.items():
            for each in found:
                print_row(name, each.name, each.measured, f"{each.ratio:.2f} ×", each.verdict)


if __name__ == "__main__":
    main()
