"""The service under load: single admissions, a large batch, restarts and replicas."""

import argparse
import asyncio
import itertools
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import uvloop

from benchmarks.running import ours, print_head, print_row, workload
from benchmarks.workload import MIDNIGHT
from cac_controller import Alternative, Call, Hose
from cac_controller.v1 import admission_service_pb2 as pb
from tests.support.builders import values_of
from tests.support.postgres import Postgres
from tests.support.service import Process, free_port

CLIENTS, NODES, SECONDS = 32, [f"n{number}" for number in range(200)], 5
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


def admissions(addresses, until=None):
    """Admit from 32 clients for some seconds, or until told. Return the rate and the latencies."""
    rng, latencies = random.Random(0), []

    async def client(rpc):
        while not (until() if until else time.perf_counter() > began + SECONDS):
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


def report(name, measured, baseline):
    rate, latencies = measured
    times = (statistics.median(latencies), latencies[len(latencies) * 99 // 100], latencies[-1])
    print_row(
        name,
        f"{rate:,.0f}",
        f"{rate / baseline:.0%}",
        *(f"{1000 * each:,.1f} ms" for each in times),
    )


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


def empty_handler():
    address = f"127.0.0.1:{free_port()}"
    with subprocess.Popen(
        [sys.executable, "-m", "benchmarks.service", "--empty", address], stdout=subprocess.PIPE
    ) as server:
        server.stdout.readline()
        try:
            measured = admissions([address])
        finally:
            server.kill()
    print_head(
        "AdmitCall from 32 clients",
        "server",
        "calls a second",
        "÷ empty",
        "median",
        "p99",
        "slowest",
    )
    report("empty handler", measured, measured[0])
    return measured[0]


def admit(folder, baseline):
    for standing in (10_000, 100_000):
        with (
            Process(f"{folder}/{standing}.db", folder / "log") as server,
            server.client() as client,
        ):
            stand(client, standing)
            report(f"SQLite, {standing:,} standing", admissions([server.address]), baseline)


def replicas(folder, baseline):
    with (
        Postgres() as postgres,
        Process(url := postgres.new_database(), folder / "log") as one,
        one.client() as client,
    ):
        stand(client, 100_000)
        report("PostgreSQL, one replica", admissions([one.address]), baseline)
        with Process(url, folder / "log") as two:
            report("PostgreSQL, two replicas", admissions([one.address, two.address]), baseline)


def during(folder, baseline):
    network, calls = values_of(json.loads(workload("hose 100000 --seed 0").read_text()))
    with (
        Process(f"{folder}/during.db", folder / "log") as server,
        server.client() as client,
        ThreadPoolExecutor() as threads,
    ):
        stand(client, 100_000)
        client.set_hose_limits("load", network.hoses)
        client.submit_calls("load", [Call(f"day-{call.id}", call.alternatives) for call in calls])
        commit = threads.submit(client.commit_batch, "load", time_limit=15)
        report(
            "SQLite, while 100,000 are solved and stored",
            admissions([server.address], commit.done),
            baseline,
        )
        assert commit.result().summary.accepted


def million(folder, baseline):
    with Process(f"{folder}/million.db", folder / "log") as server, server.client() as client:
        stand(client, 1_000_000)
        report("SQLite, 1,000,000 standing", admissions([server.address]), baseline)
        server.kill()
        began = time.perf_counter()
        server.start()
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        memory, disk = (
            int(status.split("VmRSS:")[1].split()[0]) / 1e6,
            Path(f"{folder}/million.db").stat().st_size / 1e9,
        )
        print(
            f"\nRestart with a million: {time.perf_counter() - began:.1f} s, {memory:.2f} GB "
            f"of memory, {disk:.2f} GB on disk."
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


SUITES = {suite.__name__: suite for suite in (admit, replicas, during, million, round_trip)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--empty", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.empty:
        uvloop.run(serve_nothing(args.empty))
    with tempfile.TemporaryDirectory(dir=".") as folder:  # not /tmp, which may live in memory
        baseline = empty_handler()
        for name in args.suites:
            SUITES[name](Path(folder), baseline)


if __name__ == "__main__":
    main()
