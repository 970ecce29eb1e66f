"""Real servers for tests: in this process on an injected clock, or as `cac serve`."""

import asyncio
import itertools
import json
import os
import random
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from urllib.request import ProxyHandler, build_opener

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from cac_controller import Client
from cac_controller.server.serve import in_background
from cac_controller.server.settings import ServerSettings
from cac_controller.v1.admission_service_pb2_grpc import AdmissionServiceStub
from cac_controller.v1.network_service_pb2_grpc import NetworkServiceStub
from tests.support.builders import NET, T0

CAC = [sys.executable, "-m", "cac_controller"]


PORTS = range(10_000, 32_000)
"""Below those that Linux gives to outgoing connections, which could take one from under a test."""

_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_OURS = list(PORTS[_WORKER :: int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))])
_ports = itertools.cycle(random.SystemRandom().sample(_OURS, len(_OURS)))


def free_port():
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := next(_ports))):
            return port


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=20) as page:
        return page.read().decode()


def channel_to(address):
    return grpc.insecure_channel(
        address, [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    )


def is_healthy(address, service=""):
    with channel_to(address) as channel:
        try:
            answer = health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(service=service), timeout=2
            )
        except grpc.RpcError:
            return False
    return answer.status == health_pb2.HealthCheckResponse.SERVING


def eventually(condition, seconds=60):
    """Wait for another process or thread to bring something about, and return it."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return result


class Service:
    """A server in this process. Its clock starts 1000 seconds before T0, and moves when told.

    It believes a jump of any size, unless it is given a `max_clock_jump`.
    """

    def __init__(self, database, **options):
        self.now = T0 - 1000
        places = {"listen": f"127.0.0.1:{free_port()}", "metrics_listen": "127.0.0.1:0"}
        options = {"max_clock_jump": 0} | options
        self.settings = ServerSettings(database=database, **places, **options)
        self.address = self.settings.listen

    def __enter__(self):
        self._stack = ExitStack()
        self.running = self._stack.enter_context(in_background(self.settings, lambda: self.now))
        self.client = self._stack.enter_context(Client(self.address, retry_for=0))
        self.channel = self._stack.enter_context(channel_to(self.address))
        self.admission, self.networks = (
            AdmissionServiceStub(self.channel),
            NetworkServiceStub(self.channel),
        )
        return self

    def __exit__(self, *_):
        self._stack.close()

    def restart(self):
        self.__exit__()
        return self.__enter__().client

    def at(self, offset):
        self.now = T0 + offset
        self.run(self.running.controller.tick())

    def run(self, coroutine):
        """Run something on the server's event loop, and return its result."""
        return asyncio.run_coroutine_threadsafe(coroutine, self.running.loop).result(120)

    def revisions(self, after=0, client=None):
        """Return the history so far, as a watcher receives it."""
        client = client or self.client
        last, found = client.list_calls(NET).revision, []
        if last > after:
            for revision in client.watch_events(NET, after):
                found.append(revision)
                if revision.number >= last:
                    break
        return found

    def story(self, after=0):
        return [
            (e.kind, e.record.call.id) for r in self.revisions(after) for e in r.events if e.record
        ]

    def metrics(self):
        families = text_string_to_metric_families(
            fetch(f"http://{self.running.metrics_address}/metrics")
        )
        return {
            (s.name, *(v for _, v in sorted(s.labels.items()))): s.value
            for f in families
            for s in f.samples
        }


class Process:
    """`cac serve` in a process of its own, which keeps its ports over restarts."""

    def __init__(self, database, log, *flags, command=CAC):
        self.address, self.metrics_address = (f"127.0.0.1:{free_port()}" for _ in range(2))
        places = ["--listen", self.address, "--metrics-listen", self.metrics_address]
        self.command, self.log = [*command, "serve", "--database", database, *places, *flags], log

    def start(self, wait=True):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self.command, stderr=log)
        if wait:
            eventually(lambda: self.process.poll() is not None or is_healthy(self.address), 180)
            assert self.process.poll() is None, self.log.read_text()
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def client(self, **options):
        return Client(self.address, **options)

    def logged(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()]

    def children(self):
        listing = subprocess.run(
            ["pgrep", "-P", str(self.process.pid)], capture_output=True, text=True
        )
        return [int(pid) for pid in listing.stdout.split()]
