"""What one caller's heaviest requests do to another tenant, on the same network and on another.

The bystander admits a small call on each network, and asks for liveness, every 20 ms from a
process of its own. Its slowest admission in a case is compared with its median just before.
"""

import argparse
import itertools
import multiprocessing
import statistics
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from grpc_health.v1 import health_pb2, health_pb2_grpc

from benchmarks.disturbances import CASES, Scene
from benchmarks.running import print_head, print_row
from benchmarks.workload import MIDNIGHT
from cac_controller import Alternative, Call, Client
from cac_controller.model.callers import Role
from cac_controller.server.callers import grant
from tests.support.builders import hoses
from tests.support.postgres import Postgres
from tests.support.service import Process, channel_to

PAUSE_SECONDS = 0.02
CALM_SECONDS = 2
LATER = MIDNIGHT + 400 * 86_400
"""When the bystander's calls are, so that they compete with nobody."""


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


def run_case(case, database, folder):
    access = folder / "access.json"
    tokens = {
        "ops": grant(access, "ops", Role.ADMIN, "", ""),
        **{name: grant(access, name, Role.BROKER, name, "") for name in ("crowd", "bystander")},
    }
    flags = ["--access-file", access, "--max-rate", "1000000", *getattr(case, "flags", ())]
    with Process(database, folder / "log", *flags) as server, ExitStack() as stack:
        admin, crowd = (
            stack.enter_context(server.client(token=tokens[n])) for n in ("ops", "crowd")
        )
        admin.set_hose_limits("other", hoses("ab", 10**9))
        steps = case(Scene(admin, crowd, server.address, tokens, database))
        title, ends = next(steps)
        targets = {"same": ("busy", ends), "other": ("other", "ab")}
        with bystander(server.address, tokens["bystander"], targets) as latencies:
            report(title, latencies, steps)


def report(title, latencies, steps):
    time.sleep(CALM_SECONDS / 2)
    latencies()
    time.sleep(CALM_SECONDS)
    calm = {name: statistics.median(times) for name, times in latencies().items()}
    began = time.perf_counter()
    remark = next(steps)
    seconds, slowest = time.perf_counter() - began, {n: max(t) for n, t in latencies().items()}
    print_row(
        title,
        f"{seconds:.1f} s",
        f"{1000 * calm['same']:.1f} ms",
        *(f"{slowest[name] / calm[name]:.0f} ×" for name in ("same", "other")),
        f"{1000 * slowest['liveness']:.0f} ms",
        remark(calm["same"]) if callable(remark) else remark,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--databases", nargs="+", default=["SQLite", "PostgreSQL"])
    args = parser.parse_args()
    for kind in args.databases:
        columns = "case", "takes", "calm median", "slowest, same", "slowest, other", "liveness", ""
        print_head(f"A bystander on {kind}", *columns)
        with ExitStack() as stack:
            postgres = stack.enter_context(Postgres()) if kind == "PostgreSQL" else None
            for name in args.cases:
                with tempfile.TemporaryDirectory(dir=".") as folder:  # /tmp may live in memory
                    database = postgres.new_database() if postgres else f"{folder}/cac.db"
                    run_case(CASES[name], database, Path(folder))


if __name__ == "__main__":
    main()
