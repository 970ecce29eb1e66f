"""The service under load: single admissions, a large batch, restarts and replicas."""

import argparse
import asyncio
import itertools
import json
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import grpc
import uvloop

from benchmarks.running import RESULTS, ours, print_head, print_row, workload
from benchmarks.workload import MIDNIGHT
from cac_controller import Alternative, Call, Hose
from cac_controller.v1 import admission_service_pb2 as pb
from tests.support.builders import values_of
from tests.support.postgres import Postgres
from tests.support.release import Release
from tests.support.service import Process, free_port

CLIENTS, NODES, SECONDS = 32, [f"n{number}" for number in range(200)], 4
RUNS = 5
METHOD = "/cac_controller.v1.AdmissionService/AdmitCall"
_numbers = itertools.count()


def random_call(rng):
    """A call at any second of a week, so that no two share a step of the calendar."""
    start, length = MIDNIGHT + rng.randrange(7 * 86_400), rng.randrange(600, 7200)
    return Call(
        f"c{next(_numbers)}",
        (Alternative(*rng.sample(NODES, 2), rng.randrange(10**7, 10**8), start, length),),
    )


def stand(client, count, network="load"):
    """Add reservations, all of which fit."""
    rng = random.Random(count)
    client.set_hose_limits(network, [Hose(node, 10**11, 10**11) for node in NODES])
    for first in range(0, count, 100_000):
        client.submit_calls(network, [random_call(rng) for _ in range(min(100_000, count - first))])
        client.commit_batch(network, method="first-come")


def admissions(addresses):
    """Admit from 32 clients for some seconds. Return the rate and the latencies."""
    rng, latencies = random.Random(0), []

    async def client(rpc):
        while time.perf_counter() < began + SECONDS:
            call, request = random_call(rng), pb.AdmitCallRequest(network="load")
            alternative, request.request_id, request.call.id = (
                call.alternatives[0],
                call.id,
                call.id,
            )
            message = request.call.alternatives.add(
                source=alternative.source,
                destination=alternative.destination,
                bandwidth_bps=alternative.bandwidth,
            )
            message.start.seconds, message.duration.seconds = (
                alternative.start,
                alternative.duration,
            )
            sent = time.perf_counter()
            await rpc(request)
            latencies.append(time.perf_counter() - sent)

    async def run():
        channels = [
            grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
            for address in addresses
        ]
        for channel in channels:
            await channel.channel_ready()
        rpcs = [
            c.unary_unary(
                METHOD, pb.AdmitCallRequest.SerializeToString, pb.AdmitCallResponse.FromString
            )
            for c in channels
        ]
        await asyncio.gather(*(client(rpcs[n % len(rpcs)]) for n in range(CLIENTS)))
        for channel in channels:
            await channel.close()

    began = time.perf_counter()
    uvloop.run(run())
    return len(latencies) / (time.perf_counter() - began), sorted(latencies)


def report(name, measured, baseline, spread):
    rate, latencies = measured
    times = (statistics.median(latencies), latencies[len(latencies) * 99 // 100], latencies[-1])
    rates = f"{rate:,.0f}", f"{baseline:,.0f}", f"{rate / baseline:.0%}", spread
    print_row(name, *rates, *(f"{1000 * each:,.0f} ms" for each in times))


async def serve_nothing(address):
    async def answer(request, context):
        return pb.AdmitCallResponse()

    handler = grpc.unary_unary_rpc_method_handler(
        answer, pb.AdmitCallRequest.FromString, pb.AdmitCallResponse.SerializeToString
    )
    server = grpc.aio.server(
        handlers=[
            grpc.method_handlers_generic_handler(METHOD.split("/")[1], {"AdmitCall": handler})
        ]
    )
    server.add_insecure_port(address)
    await server.start()
    print("ready", flush=True)
    await server.wait_for_termination()


@contextmanager
def empty_handler():
    address = f"127.0.0.1:{free_port()}"
    command = [sys.executable, "-m", "benchmarks.service", "--empty", address]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        server.stdout.readline()
        try:
            yield address
        finally:
            server.kill()


def compare(name, addresses, empty):
    """Take turns with the empty handler, and report the run whose ratio to it is the median."""
    runs = [(admissions([empty]), admissions(addresses)) for _ in range(RUNS)]
    runs.sort(key=lambda run: run[1][0] / run[0][0])
    ratios = [ours[0] / theirs[0] for theirs, ours in runs]
    baseline, measured = runs[RUNS // 2]
    report(name, measured, baseline[0], f"{ratios[0]:.0%} to {ratios[-1]:.0%}")


def admit(folder, empty):
    for standing in (10_000, 100_000):
        with (
            Process(f"{folder}/{standing}.db", folder / "log") as server,
            server.client() as client,
        ):
            stand(client, standing)
            compare(f"SQLite, {standing:,} standing", [server.address], empty)


def replicas(folder, empty):
    with (
        Postgres() as postgres,
        Process(url := postgres.new_database(), folder / "log") as one,
        one.client() as client,
    ):
        stand(client, 100_000)
        compare("PostgreSQL, one replica", [one.address], empty)
        with Process(url, folder / "log") as two:
            compare("PostgreSQL, two replicas", [one.address, two.address], empty)


def start_up(server):
    """Return the seconds until a server is healthy, and its gigabytes of memory then."""
    began = time.perf_counter()
    with server:
        seconds = time.perf_counter() - began
        status = Path(f"/proc/{server.process.pid}/status").read_text()
    return seconds, int(status.split("VmRSS:")[1].split()[0]) / 1e6


def million(folder, empty):
    """The release fills a ledger. Today's code migrates a copy, and the two restart in turn."""
    release = Release(RESULTS / "release").install()
    old = Process(f"{folder}/old.db", folder / "log", command=release.cac)
    with old, old.client() as client:
        stand(client, 1_000_000)
        old.process.terminate()
        old.process.wait()
    new = Process(shutil.copy(f"{folder}/old.db", f"{folder}/new.db"), folder / "log")
    migrating, _ = start_up(new)
    pairs = sorted(
        ((start_up(new), start_up(old)) for _ in range(3)), key=lambda p: p[0][0] / p[1][0]
    )
    with new:
        compare("SQLite, 1,000,000 standing", [new.address], empty)
    (seconds, memory), (before, memory_before) = pairs[1]
    disk = Path(f"{folder}/new.db").stat().st_size / 1e9
    print(
        f"\nRestart with a million, the median of three: {seconds:.1f} s and {memory:.2f} GB, "
        f"{seconds / before:.2f} × the release's {before:.1f} s ({memory_before:.2f} GB). "
        f"The start that migrates takes {migrating:.1f} s. The ledger has {disk:.2f} GB."
    )


def round_trip(folder, _):
    problem = workload("hose 100000 --seed 0")
    offline = ours(problem, "--time-limit", 30)["wall"]
    network, calls = values_of(json.loads(problem.read_text()))
    with Process(f"{folder}/trip.db", folder / "log") as server, server.client() as client:
        began = time.perf_counter()
        client.apply_network("day", network)
        client.submit_calls("day", calls)
        client.commit_batch("day", time_limit=30)
        assert sum(1 for _ in client.list_calls("day")) == len(calls)
        served = time.perf_counter() - began
    print(
        f"\nSubmit, commit and list 100,000 calls: {served:.1f} s, {served / offline:.2f} × "
        f"`cac solve` ({offline:.1f} s)."
    )


SUITES = {suite.__name__: suite for suite in (admit, replicas, million, round_trip)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--empty", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.empty:
        uvloop.run(serve_nothing(args.empty))
    columns = "calls a second", "empty handler", "÷ empty", "all runs", "median", "p99", "slowest"
    print_head("AdmitCall from 32 clients", "server", *columns)
    # Not in /tmp, which may live in memory.
    with tempfile.TemporaryDirectory(dir=".") as folder, empty_handler() as empty:
        for name in args.suites:
            SUITES[name](Path(folder), empty)


if __name__ == "__main__":
    main()
